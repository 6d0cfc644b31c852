"""One exchange with a satellite: a command is sealed, transmitted, and its answer waited for."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from groundstation.archive.archive import Archive
from groundstation.clock import Signal
from groundstation.daemon.base.announcer import Entry, Event
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.channel.transmission import Sender, Transmission
from groundstation.daemon.commanding.checks import CommandChecks, Proposal
from groundstation.daemon.commanding.counters import Counters
from groundstation.daemon.commanding.sealer import Sealed, Sealer
from groundstation.daemon.tracking.snapshot import Contact, Sky
from groundstation.errors import StationError
from groundstation.messages.commands import Check, Order
from groundstation.mission.decode import MAILBOX, Decoded
from groundstation.mission.model import Mission, Mode
from groundstation.operations.crediting import ACKNOWLEDGEMENT, FrameSummary
from groundstation.operations.gate import holding
from groundstation.operations.news import Challenge
from groundstation.operations.replies import Outgoing, ReplyMatcher, Report
from groundstation.protocol.envelope import Acknowledgement, Result, is_acknowledgement
from groundstation.protocol.framing import FRAMINGS, Frame
from groundstation.settings.load import SatelliteSettings

_CALLS_BEFORE_LEAPING = 3
_MOST_REPORTS = 1000
_COMMANDS_REMEMBERED = 100


@dataclass
class Rapport:
    """How calling a satellite has gone in one contact."""

    contact_began_s: float | None
    missed_calls: int = 0
    """Transmissions since it was last heard."""
    last_call_s: float = -math.inf
    has_acknowledged: bool = False
    fruitless_requests: int = 0
    """Requests for records, in a row, that brought none."""


class Exchanger:
    """Carries out one exchange at a time, and matches what is heard to it."""

    def __init__(
        self, commons: Commons, channels: Channels, checks: CommandChecks, counters: Counters, sky: Callable[[], Sky]
    ) -> None:
        self._commons, self._channels, self._sky = commons, channels, sky
        self._checks, self._counters = checks, counters
        self.sealer = Sealer(commons, counters)
        self.on_report: Callable[[Outgoing, Report], None] = lambda _, __: None
        self._rapport: dict[str, Rapport] = {}
        self._matchers: defaultdict[str, ReplyMatcher] = defaultdict(ReplyMatcher)
        self.on_late_answer: Callable[[Sealed], None] = lambda _: None
        self._awaited: Sealed | None = None
        self._recent: deque[Sealed] = deque(maxlen=_COMMANDS_REMEMBERED)
        self._heard = Signal()

    def rapport(self, satellite: str) -> Rapport:
        contact = self._sky().contact(satellite)
        began_s = contact.began_s if contact else None
        if satellite not in self._rapport or began_s not in (None, self._rapport[satellite].contact_began_s):
            self._rapport[satellite] = Rapport(began_s)
        return self._rapport[satellite]

    def unanswered_calls(self, contact: Contact) -> int:
        rapport = self._rapport.get(contact.booking.satellite)
        return rapport.missed_calls if rapport and rapport.contact_began_s == contact.began_s else 0

    def gate(self, mission: Mission) -> list[Check]:
        """The checks that any command to this satellite must pass."""
        return [*self._checks.gate(mission), *self._counter_checks(mission)]

    def checks(self, satellite: SatelliteSettings, order: Order) -> list[Check]:
        """Every check that the order would have to pass now, at its first try."""
        mission = satellite.mission
        proposal = Proposal(mission, order, self._checks.mode_for(mission, order))
        return [*self._checks.every(proposal), *self._counter_checks(mission)]

    async def seal(self, satellite: SatelliteSettings, order: Order, operator: str) -> Sealed | Check:
        """Takes a counter. If it cannot be sealed, gives the check that holds it."""
        if held := holding(self._counter_checks(satellite.mission)):
            return held
        leaps = satellite.mission.is_acknowledged and self._should_leap(satellite, order)
        try:
            return await self.sealer.seal(satellite, order, operator, leaps=leaps)
        except StationError as error:
            return Check("key", False, str(error))

    def frame(self, sealed: Sealed, mode: Mode) -> bytes:
        own_callsign = self._commons.settings.file.station.callsign
        return FRAMINGS[mode.upward.framing].build(sealed.satellite.mission.callsign or "", own_callsign, sealed.info)

    async def exchange(self, sealed: Sealed, sender: Sender | None = None) -> Check | None:
        """Transmits once and waits out the reply. If the gate is shut, gives the check that holds it."""
        name, proposal = sealed.satellite.name, self._proposal(sealed)
        own = _SealedSender(sealed, lambda: holding(list(self._checks.own(proposal))), sender or Sender())
        purpose, frame = self._checks.purpose(proposal), self.frame(sealed, proposal.mode)
        transmission = Transmission(purpose, frame, sealed.order.name, sealed.operator, own)
        channel = self._channels.to(name, proposal.mode)
        if held := await channel.transmit(transmission):
            return held
        rapport = self.rapport(name)
        sealed.sent_s = rapport.last_call_s = self._commons.clock.monotonic()
        rapport.missed_calls += 1
        self._awaited, sealed.is_reply_over = sealed, False
        if sealed.command_id is not None and not any(each is sealed for each in self._recent):
            self._recent.append(sealed)
        if sealed.outgoing:
            sealed.outgoing.sent_s = sealed.sent_s
            self._matchers[name].note_sent(sealed.outgoing)
        await self._wait_for_reply(sealed, proposal.mode)
        if sealed.answer or (sealed.outgoing and sealed.outgoing.reports):
            channel.note_answer()
        return None

    async def note_receptions(self, receptions: list[Reception]) -> None:
        """Looks for the acknowledgement. That comes straight from the channels, so it is seen on a full disk too."""
        sealed = self._awaited
        if sealed is None or sealed.envelope is None or (sealed.answer and not sealed.answer_heard_by):
            return
        mission = sealed.satellite.mission
        for reception in (each for each in receptions if not each.is_repaired):
            for contents in filter(None, map(reception.frame.contents, mission.framings)):
                if contents.source in (None, mission.callsign) and is_acknowledgement(contents.info):
                    self._note_answer(sealed, sealed.envelope.open_acknowledgement(contents.info, sealed.info))

    def note_partners_frame(self, station: str, frame: Frame) -> None:
        """Anyone who can write to the broker could make up a frame, so only the satellite's signature counts."""
        for sealed in filter(None, (self._awaited, *reversed(self._recent))):
            if sealed.answer or not (sealed.envelope and sealed.envelope.key):
                continue
            for contents in filter(None, map(frame.contents, sealed.satellite.mission.framings)):
                answer = sealed.envelope.open_acknowledgement(contents.info, sealed.info)
                if answer and answer.result == Result.OLD_COUNTER:
                    # There is no telling which try this answers, so it is no reason to seal the command again.
                    self._counters.follow(sealed.satellite, answer.highest_counter)
                elif answer:
                    sealed.answer, sealed.answer_heard_by = answer, station
                    self._heard.fire()
                    return self.on_late_answer(sealed)

    def _note_answer(self, sealed: Sealed, answer: Acknowledgement | None) -> None:
        if answer is None:
            sealed.direct_until_s = -math.inf  # The satellite has had an exchange with someone else.
            return
        is_old_counter = answer.result == Result.OLD_COUNTER
        if sealed.answer and sealed.answer != answer:
            return
        if is_old_counter and not self._counters.follow(sealed.satellite, answer.highest_counter):
            return
        sealed.answer_heard_by = None
        rapport = self.rapport(sealed.satellite.name)
        rapport.missed_calls, rapport.has_acknowledged = 0, True
        sealed.answer, sealed.is_answer_direct = answer, self._commons.clock.monotonic() <= sealed.direct_until_s
        sealed.is_reply_over |= is_old_counter  # Nothing follows that.
        self._heard.fire()

    def note_frame(self, frame: FrameSummary) -> None:
        """Follows a frame's decoding, so that the values of a reply are in place when the wait for it ends."""
        if (
            frame.stale
            or frame.repaired
            or frame.packet in (ACKNOWLEDGEMENT, MAILBOX)
            or frame.satellite not in self._rapport
        ):
            return
        self._rapport[frame.satellite].missed_calls = 0
        sealed = self._awaited
        if sealed and sealed.satellite.name == frame.satellite and frame.packet:
            sealed.is_reply_over |= frame.packet == sealed.satellite.mission.commanding.last_reply_packet
            self._heard.fire()

    def note_replies(self, mission: Mission, decoded: Decoded, info: bytes, heard_s: float) -> None:
        """For a fresh frame with a packet that may answer a plain command."""
        for packet, scope in decoded.replies:
            found = self._matchers[mission.name].match(packet, scope, decoded.readings, heard_s)
            if found is None or not self.sealer.is_genuine(mission.name, info, found[0].encoded.data):
                continue
            outgoing, report = found
            if len(outgoing.reports) < _MOST_REPORTS:
                outgoing.reports.append(report)
            if self._awaited and self._awaited.outgoing is outgoing and not mission.commanding.last_reply_packet:
                self._awaited.is_reply_over = True
            self._heard.fire()
            self.on_report(outgoing, report)

    def _counter_checks(self, mission: Mission) -> list[Check]:
        is_counted = any(each.name == mission.name and each.is_counted for each in self._commons.settings.satellites)
        return [self._counters.check(mission.name)] if is_counted else []

    def _should_leap(self, satellite: SatelliteSettings, order: Order) -> bool:
        """A silenced satellite, or one that we cannot hear, would not tell us that our counter is behind."""
        mission, rapport = satellite.mission, self.rapport(satellite.name)
        switched_to = mission.effect(order.name, order.arguments).get(mission.commanding.transmitter_value or "")
        if switched_to:
            return bool(rapport.missed_calls) or not rapport.has_acknowledged or self._checks.is_silenced(mission)
        return switched_to == 0 and rapport.missed_calls >= _CALLS_BEFORE_LEAPING

    def _proposal(self, sealed: Sealed) -> Proposal:
        """Every third unanswered call tries another mode, in case the satellite changed unheard."""
        mission, is_retry = sealed.satellite.mission, sealed.sent_s is not None
        usual = Proposal(mission, sealed.order, self._checks.mode_for(mission, sealed.order), is_retry)
        others, missed = [mode for mode in mission.modes if mode != usual.mode], self.rapport(mission.name).missed_calls
        if not others or missed % 3 != 2 or not self._channels.can_choose_mode(mission):
            return usual
        other = Proposal(mission, sealed.order, others[missed // 3 % len(others)], is_retry)
        return usual if holding(self._checks.every(other)) else other

    async def _wait_for_reply(self, sealed: Sealed, mode: Mode) -> None:
        mission, clock = sealed.satellite.mission, self._commons.clock
        command = mission.command(sealed.order.name)
        # The reply may come in another mode than the call went in.
        may_differ = self.rapport(mission.name).missed_calls > 1 or command.provisional
        modes = mission.modes if may_differ else (mode,)
        due_s = clock.monotonic() + max(self._checks.exchange_s(mission, each, command.reply_bytes) for each in modes)
        due_s += self._checks.beyond_usual_s(mode, len(sealed.info))
        sealed.direct_until_s = due_s
        while not sealed.is_reply_over and await clock.wait(self._heard, due_s - clock.monotonic()):
            pass


class _SealedSender(Sender):
    """Adds the command's conditions, and the storing of its counter, to what the caller has to say."""

    def __init__(self, sealed: Sealed, failing_condition: Callable[[], Check | None], caller: Sender) -> None:
        self._sealed, self._failing_condition, self._caller = sealed, failing_condition, caller

    def objection(self) -> Check | None:
        if self._sealed.answer:
            return Check("answer", False, "it has been answered meanwhile")
        return self._caller.objection() or self._failing_condition()

    def entry(self, overridden: list[Check]) -> Entry:
        sealed, callers_entry = self._sealed, self._caller.entry(overridden)
        counter = sealed.counter if sealed.sent_s is None else None

        def entry(archive: Archive) -> Sequence[Event]:
            if counter is not None:
                archive.commands.use_counter(sealed.satellite.name, Challenge(counter, sealed.sealed_at))
            return callers_entry(archive)

        return entry

    def after_entry(self, is_stored: bool) -> None:
        self._caller.after_entry(is_stored)
