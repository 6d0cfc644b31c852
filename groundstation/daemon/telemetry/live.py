"""The latest values and events of each satellite, and the alarms that they raise."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from groundstation.archive.archive import Archive
from groundstation.archive.samples import Sample
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.alarms import AlarmManager
from groundstation.daemon.telemetry.snapshot import EVENTS_SHOWN, HeldValue, Telemetry
from groundstation.ingest.samples import IngestedFrame, IngestedPacket
from groundstation.messages.events import SEVERITIES
from groundstation.mission.model import Mission
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry import findings
from groundstation.operations.telemetry.dating import time_warning
from groundstation.operations.telemetry.identify import ACKNOWLEDGEMENT
from groundstation.operations.telemetry.limits import LimitWatch, Past, judge_stored, quoting, worst_of_each
from groundstation.operations.telemetry.records import Spans
from groundstation.settings.model import Settings

log = logging.getLogger(__name__)

_NEVER = -math.inf
_EVENTS_KEPT = 2000
_SAME_PASS_S, _SLOW_CLOCK_S = 600.0, 15.0

Heard = Sequence[tuple[Reception, IngestedFrame]]


class LiveValues:
    """Keeps a `Telemetry` for each satellite. A stale packet is counted here, and changes nothing else."""

    def __init__(self, alarms: AlarmManager) -> None:
        self._alarms = alarms
        self._satellites: dict[str, Telemetry] = {}
        self._limits: dict[str, LimitWatch] = {}
        self._on_time_s: dict[str, float] = {}
        """When each satellite last sent a packet whose own time was the present."""
        self.unknown_frames = 0
        self.last_source: str | None = None

    def of(self, name: str) -> Telemetry:
        """Return a satellite's telemetry. It is empty for one that a reload removed, and for a peer on the ground."""
        return self._satellites.get(name) or Telemetry(Mission(name=name or "local"))

    @staticmethod
    def recall(archive: Archive, settings: Settings) -> dict[str, Telemetry]:
        """Read what `apply` needs from the archive. It runs in a thread."""
        found = {}
        for each in settings.satellites:
            latest: dict[str, HeldValue] = {}
            for sample in archive.samples.newest(each.name, 50, heard_here=True):
                latest |= dict.fromkeys(sample.values, HeldValue(sample, -math.inf, -math.inf))
            events = tuple(archive.samples.events(each.name, -math.inf, math.inf, SEVERITIES, EVENTS_SHOWN))
            found[each.name] = Telemetry(each.mission, latest, archive.reception.held(each.name), newest_events=events)
        return found

    def apply(self, recalled: Mapping[str, Telemetry]) -> None:
        """Take up new settings. A satellite that stays keeps what has been heard of it."""
        self._satellites = {
            name: _under(self._satellites.get(name, each), each.mission) for name, each in recalled.items()
        }
        self._limits = {name: LimitWatch(each.mission, self._alarms.present(name)) for name, each in recalled.items()}

    def hold_records(self, name: str, held: Spans) -> None:
        if name in self._satellites:
            self._satellites[name] = replace(self._satellites[name], records_held=held)

    def take(self, heard: Heard) -> None:
        """Count a batch of frames, and take their samples into the latest values, the limits and the events."""
        by_satellite: dict[str, list[tuple[Reception, IngestedFrame]]] = {}
        for each in heard:
            by_satellite.setdefault(each[1].frame.satellite, []).append(each)
            self.last_source = each[1].frame.source
        for name, own in by_satellite.items():
            if name in self._satellites:
                self._take_own(name, own)
                self._take_events(name, [each for _, each in own], is_heard_here=True)
            else:
                self.unknown_frames += len(own)

    def take_from_partners(self, frames: Sequence[IngestedFrame]) -> None:
        """Take the events that only partners heard. Trouble on board is trouble, whoever hears of it."""
        for name in self._satellites.keys() & {each.frame.satellite for each in frames}:
            self._take_events(name, [each for each in frames if each.frame.satellite == name], is_heard_here=False)

    def _take_own(self, name: str, heard: Heard) -> None:
        known = self._satellites[name]
        latest, last_heard_s, stored = dict(known.latest), known.last_heard_s, 0
        last_of_kind = {}
        for reception, ingested in heard:
            frame = ingested.frame
            if frame.stale or frame.repaired:
                continue
            # An acknowledgement has no clock, so only the command that it answers can tell that it is new.
            if frame.packet != ACKNOWLEDGEMENT:
                last_heard_s = reception.heard_s
            for packet in ingested.packets:
                last_of_kind[packet.decoded.packet] = packet.decoded
                for sample in packet.samples:
                    if sample.stored:
                        stored += 1
                    else:
                        self._take_live(latest, sample, packet, reception, frame.destination)
                if packet.samples and packet.decoded.entries[-1].time:
                    self._judge_times(name, packet, reception)
        if last_heard_s != known.last_heard_s:
            self._alarms.note(Finding(name, "silent_pass", "", None))
        for decoded in last_of_kind.values():
            self._alarms.note(findings.length_finding(name, decoded))
        frames = [each.identified for _, each in heard]
        if gap := next((gap for each in frames for gap in each.gaps), None):
            log.warning("%s: %s", name, gap)
        self._satellites[name] = replace(
            known,
            latest=latest,
            last_heard_s=last_heard_s,
            frames=known.frames + len(heard),
            frames_undecoded=known.frames_undecoded + sum(not each.is_understood for each in frames),
            frames_stale=known.frames_stale + sum(bool(each.frame.stale) for _, each in heard),
            frames_missing=known.frames_missing + sum(each.frames_missing for each in frames),
            gaps=known.gaps + sum(len(each.gaps) for each in frames),
            records=known.records + stored,
        )

    def _take_live(
        self,
        latest: dict[str, HeldValue],
        sample: Sample,
        packet: IngestedPacket,
        reception: Reception,
        destination: str | None,
    ) -> None:
        # A clock that runs ahead must not make a packet look as if it were made after a command.
        began = packet.decoded.origin.began if packet.decoded.origin else reception.time
        taken_s = reception.heard_s - (reception.time - min(sample.time, packet.result.taken, began))
        if packet.result.freshness == "fresh":
            newer = dict.fromkeys(sample.values, HeldValue(sample, taken_s, taken_s, destination))
        else:
            newer = _doubtful_values(latest, sample, taken_s)
        if packet.decoded.entries[0].time or began < reception.time:
            # Packets can overtake one another, as on two virtual channels.
            newer = {
                name: each for name, each in newer.items() if name not in latest or latest[name].taken_s <= taken_s
            }
            if sample.values and not newer:
                mission = self._satellites[sample.satellite].mission
                for finding in judge_stored(mission, [], [Past(sample.time, sample.readings)]):
                    self._alarms.note(finding)
                return
        latest.update(newer)
        for finding in self._limits[sample.satellite].judge(sample.time, sample.readings):
            self._alarms.note(quoting(finding, sample.event.text if sample.event else None))

    def _judge_times(self, name: str, packet: IngestedPacket, reception: Reception) -> None:
        decoded, dating = packet.decoded, packet.datings[0]
        is_live = decoded.entries[0].time is not None and not decoded.entries[0].is_stored
        # An event may well be sent late, and a packet that a partner helped with only counts as late.
        may_be_late = decoded.entries[0].event or (decoded.origin and decoded.origin.is_imported)
        if warning := time_warning(decoded.packet, packet.datings):
            is_stored = not (is_live and dating.problem)
            self._alarms.note(findings.wrong_time_finding(name, decoded.packet, warning, is_stored))
        elif is_live and reception.is_wired:
            if not dating.is_stored and (own := decoded.entries[0].time) and own.seconds is not None:
                self._alarms.note(findings.board_clock_finding(name, own.seconds - dating.time))
        elif is_live and not dating.is_stored:
            self._on_time_s[name] = reception.heard_s
            self._alarms.note(Finding(name, "clock", "", None))
        elif is_live and not may_be_late:
            # What is only a little late is no playback, so that is said sooner.
            patience_s = _SAME_PASS_S if reception.time - dating.time > _SAME_PASS_S else _SLOW_CLOCK_S
            if reception.heard_s - self._on_time_s.get(name, _NEVER) > patience_s:
                self._alarms.note(findings.slow_clock_finding(name, decoded.packet, dating.time, reception.time))

    def _take_events(self, name: str, frames: Sequence[IngestedFrame], *, is_heard_here: bool) -> None:
        known = self._satellites[name]
        samples = (sample for each in frames for packet in each.packets for sample in packet.samples if sample.event)
        if not (events := [event for each in samples if (event := each.flight_event)]):
            return
        # A flood of events changes each alarm once, to quote the newest of the worst.
        for finding in worst_of_each(filter(None, map(findings.event_finding, reversed(events)))):
            self._alarms.note(finding)
        self._satellites[name] = replace(
            known,
            newest_events=tuple(sorted((*known.newest_events, *events), key=lambda e: (e.time, e.id))[-EVENTS_SHOWN:]),
            events_heard=(*known.events_heard, *events)[-_EVENTS_KEPT:] if is_heard_here else known.events_heard,
            event_counts=Counter(known.event_counts) + Counter(each.severity for each in events),
        )


def _under(known: Telemetry, mission: Mission) -> Telemetry:
    """Return telemetry under a new mission file, without the values that it no longer has or now reads otherwise."""
    changed = (
        {each.name for each in known.mission.packets if each not in mission.packets} if known.mission != mission else ()
    )
    kept = {k: each for k, each in known.latest.items() if k in mission.units and each.sample.packet not in changed}
    return replace(known, mission=mission, latest=kept)


def _doubtful_values(latest: Mapping[str, HeldValue], sample: Sample, taken_s: float) -> dict[str, HeldValue]:
    """Return the values of a doubtful packet. Where one contradicts a fresh value, neither can be relied on."""
    found = dict.fromkeys(sample.values, HeldValue(sample, taken_s, _NEVER))
    for name, value in sample.values.items():
        if (held := latest.get(name)) and held.fresh_s > _NEVER and held.sample.values[name] == value:
            found[name] = HeldValue(sample, taken_s, held.fresh_s, held.destination)
    return found
