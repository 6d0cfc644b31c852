"""Matches what is heard to what was sent: acknowledgements in our envelope, and a mission's own replies."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace

from groundstation.base.clock import Signal
from groundstation.base.times import Instant
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.commanding.counters import Counters
from groundstation.daemon.commanding.encoder import EncodedCommand
from groundstation.daemon.commanding.plugins import Plugins
from groundstation.ingest.samples import IngestedFrame
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.model import Mission
from groundstation.operations.commanding.delivery import Answer
from groundstation.operations.commanding.evidence import LATE_S, Arrival, Departure, Tie, why_not_evidence
from groundstation.operations.commanding.replies import Report
from groundstation.protocol.envelope import Acknowledgement, Result, is_acknowledgement
from groundstation.protocol.framing import Frame

_TRANSMISSIONS_REMEMBERED = 200
_MOST_REPORTS = 1000
_MOST_BEING_JUDGED = 50


class Answers:
    """Remembers each satellite's latest transmissions, and gives each the packets that are evidence of its fate."""

    def __init__(
        self,
        context: DaemonContext,
        counters: Counters,
        plugins: Plugins,
        on_answer: Callable[[EncodedCommand], None],
        on_report: Callable[[EncodedCommand, Report], None],
    ) -> None:
        self._context, self._counters, self._plugins = context, counters, plugins
        self._on_answer, self._on_report = on_answer, on_report
        self.heard = Signal()
        self._newest_first: defaultdict[str, deque[EncodedCommand]] = defaultdict(
            lambda: deque(maxlen=_TRANSMISSIONS_REMEMBERED)
        )
        self._being_judged: set[asyncio.Task[None]] = set()

    def expect(self, encoded: EncodedCommand) -> None:
        """Begin to listen for the answer to a frame that is leaving."""
        self.forget(encoded)
        self._newest_first[encoded.satellite.name].appendleft(encoded)

    def forget(self, encoded: EncodedCommand) -> None:
        if encoded in (sent := self._newest_first[encoded.satellite.name]):
            sent.remove(encoded)

    def latest(self, satellite: str) -> EncodedCommand | None:
        return next(iter(self._newest_first.get(satellite, ())), None)

    def departure(self, mission: Mission, sent_s: float, due_s: float, *, is_latest: bool = True) -> Departure:
        """Describe a transmission as things stand now."""
        settings = self._context.settings
        fixed = (each.upper().removesuffix("-0") for packet in mission.packets for each in packet.match.destination)
        callsigns = {settings.file.station.callsign, mission.callsign or "", *fixed}
        is_alone = self._context.turns.was_alone(settings, mission.name, sent_s)
        return Departure(sent_s, due_s, callsigns, is_latest, is_alone)

    def note_receptions(self, receptions: list[Reception]) -> None:
        """Look for acknowledgements. They come straight from the channels, so they are seen on a full disk too."""
        for latest in filter(None, map(self.latest, self._newest_first)):
            if not latest.envelope:
                continue
            mission = latest.satellite.mission
            for reception in receptions:
                for contents in filter(None, map(reception.frame.contents, mission.framings)):
                    if contents.source in (None, mission.callsign) and is_acknowledgement(contents.info):
                        self._note_acknowledgement(latest, contents.info, reception.arrival(contents))

    def note_partners_frame(self, station: str, frame: Frame, time: Instant) -> None:
        """Look for an acknowledgement that a partner heard. Anyone might write to the broker, so it must be signed."""
        clock = self._context.clock
        for latest in filter(None, map(self.latest, self._newest_first)):
            if not (latest.envelope and latest.envelope.key):
                continue
            for contents in filter(None, map(frame.contents, latest.satellite.mission.framings)):
                if (found := self._acknowledged_by(latest.satellite.name, contents.info)) is None:
                    continue
                encoded, acknowledgement = found
                # The partner's clock may be behind ours, but what is signed over a command cannot be older than it.
                heard_s = max(clock.monotonic() - (clock.now() - time), encoded.first_sent_s)
                arrival = Arrival(heard_s, contents.destination, is_relayed=contents.is_relayed)
                if encoded.answer or not self._is_evidence(encoded, arrival, Tie.COUNT):
                    continue
                if acknowledgement.result == Result.OLD_COUNTER:
                    # There is no telling which try this answers, so it is no reason to encode the command again.
                    self._counters.follow(encoded.satellite, acknowledgement.highest_counter)
                else:
                    self._take_answer(encoded, Answer(acknowledgement, heard_by=station))

    def note_replies(self, reception: Reception, ingested: IngestedFrame) -> None:
        """Look among a frame's packets for replies to a plain command."""
        mission, contents = ingested.identified.mission, ingested.identified.contents
        for packet in ingested.packets:
            if mission and contents and packet.decoded.replies and packet.decoded.origin:
                # A packet that spans frames was made before the first of them.
                heard_s = reception.heard_s - (reception.time - packet.decoded.origin.began)
                arrival, result = reception.arrival(contents), packet.result
                arrival = replace(arrival, heard_s=heard_s, freshness=result.freshness, is_repeat=result.is_repeat)
                # Of a packet that spans frames, the plug-in is shown the packet, since no one frame has it.
                info = packet.decoded.origin.whole if packet.decoded.origin.is_joined else contents.info
                self._note_packet(mission, packet.decoded, arrival, info)

    def _note_packet(self, mission: Mission, packet: Decoded, arrival: Arrival, info: bytes) -> None:
        [(name, scope)] = packet.replies
        for encoded in self._newest_first.get(mission.name, ()):
            reply = encoded.reply_reader.read(name, scope, packet.readings) if encoded.reply_reader else None
            if reply is None:
                continue
            ends_it = reply.tie is Tie.ORDER and reply.report.meaning in ("completed", "failed")
            if ends_it and (earlier := self._still_running_before(encoded, packet, arrival)):
                earlier.may_have_ended = True
                encoded.passed_over = "it may be that of an earlier command which had not ended"
            elif self._is_evidence(encoded, replace(arrival, other_id=reply.other_id), reply.tie):
                self._note_reply(encoded, reply.report, info)
            # An older transmission with the same count is one from before the count wrapped.
            if encoded.first_sent_s <= arrival.heard_s:
                break

    def _still_running_before(
        self, encoded: EncodedCommand, packet: Decoded, arrival: Arrival
    ) -> EncodedCommand | None:
        """Return the oldest transmission before this one that was accepted, has not ended, and fits this reply too."""
        [(name, scope)] = packet.replies
        for each in reversed(self._newest_first[encoded.satellite.name]):
            if each is encoded:
                break
            is_running = {report.meaning for report in each.reports} == {"accepted"} and not each.may_have_ended
            is_recent = arrival.heard_s <= each.due_s + LATE_S
            if is_running and is_recent and each.reply_reader and each.reply_reader.read(name, scope, packet.readings):
                return each
        return None

    def _is_evidence(self, encoded: EncodedCommand, arrival: Arrival, tie: Tie) -> bool:
        mission = encoded.satellite.mission
        before = (each for each in self._newest_first[mission.name] if each.first_sent_s <= arrival.heard_s)
        departure = self.departure(
            mission, encoded.first_sent_s, encoded.due_s, is_latest=next(before, None) is encoded
        )
        reason = why_not_evidence(arrival, departure, tie)
        encoded.passed_over = reason or encoded.passed_over
        return reason is None

    def _acknowledged_by(self, satellite: str, info: bytes) -> tuple[EncodedCommand, Acknowledgement] | None:
        if not is_acknowledgement(info):
            return None
        for encoded in self._newest_first[satellite]:
            if encoded.envelope and (acknowledgement := encoded.envelope.decode_acknowledgement(info, encoded.info)):
                return encoded, acknowledgement
        return None

    def _note_acknowledgement(self, latest: EncodedCommand, info: bytes, arrival: Arrival) -> None:
        found = self._acknowledged_by(latest.satellite.name, info)
        if not (found and found[0] is latest) and not arrival.is_repaired:
            latest.direct_until_s = -math.inf  # The satellite has had some other exchange.
        if found is None:
            return
        encoded, acknowledgement = found
        known = encoded.answer
        if known and (known.heard_by is None or known.acknowledgement != acknowledgement):
            return
        if not self._is_evidence(encoded, arrival, Tie.COUNT):
            return
        if acknowledgement.result == Result.OLD_COUNTER:
            if not self._counters.follow(encoded.satellite, acknowledgement.highest_counter):
                return
            encoded.is_reply_over = True  # No packet follows this refusal.
        is_direct = self._context.clock.monotonic() <= encoded.direct_until_s
        self._take_answer(encoded, Answer(acknowledgement, is_direct))

    def _take_answer(self, encoded: EncodedCommand, answer: Answer) -> None:
        encoded.answer = answer
        self.heard.fire()
        self._on_answer(encoded)

    def _note_reply(self, encoded: EncodedCommand, report: Report, info: bytes) -> None:
        async def take_if_genuine() -> None:
            if await self._plugins.is_genuine(encoded.satellite.name, info, encoded.info):
                self._take_report(encoded, report)
            else:
                encoded.passed_over = "the plug-in did not find it genuine"

        if not self._plugins.judges_replies(encoded.satellite.name):
            self._take_report(encoded, report)
        elif len(self._being_judged) >= _MOST_BEING_JUDGED:
            encoded.passed_over = f"{_MOST_BEING_JUDGED} replies were waiting for the plug-in"
        else:
            self._being_judged.add(task := asyncio.create_task(take_if_genuine()))
            task.add_done_callback(self._being_judged.discard)

    def _take_report(self, encoded: EncodedCommand, report: Report) -> None:
        mission = encoded.satellite.mission
        if len(encoded.reports) < _MOST_REPORTS:
            encoded.reports.append(report)
        # Each report of progress restarts the wait for the command's completion.
        command = mission.command(encoded.order.name)
        if "completed" in mission.expected_reports(command):
            encoded.due_s = max(encoded.due_s, self._context.clock.monotonic() + command.completion_wait_s)
        encoded.is_reply_over |= not mission.commanding.last_reply_packet
        self.heard.fire()
        self._on_report(encoded, report)
