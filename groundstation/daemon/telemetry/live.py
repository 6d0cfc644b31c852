"""The latest values of each satellite, and their limits."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

from groundstation.archive.archive import Archive
from groundstation.archive.intake import TakenIn
from groundstation.archive.samples import Sample
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.alarm_desk import AlarmDesk
from groundstation.daemon.telemetry.snapshot import HeldValue, Telemetry
from groundstation.mission.model import Mission
from groundstation.operations.alarms import Finding
from groundstation.operations.crediting import ACKNOWLEDGEMENT
from groundstation.operations.limits import LimitWatch
from groundstation.operations.records import Spans
from groundstation.settings.load import Settings

_NEVER = -math.inf
_Heard = tuple[Sample, float, bool]
"""A live sample, when it was taken by the monotonic clock, and whether it is news."""


class LiveValues:
    """Keeps a `Telemetry` for each satellite. A stale packet is counted here, and changes nothing else."""

    def __init__(self, alarms: AlarmDesk) -> None:
        self._alarms = alarms
        self._satellites: dict[str, Telemetry] = {}
        self._limits: dict[str, LimitWatch] = {}
        self.unknown_frames = 0
        self.last_source: str | None = None

    def of(self, name: str) -> Telemetry:
        """Empty for a satellite that a reload has just removed, and for a station on the ground."""
        return self._satellites.get(name) or Telemetry(Mission(name=name or "local"))

    @staticmethod
    def recall(archive: Archive, settings: Settings) -> dict[str, Telemetry]:
        """What `apply` needs from the disk. It runs in a thread."""
        found = {}
        for each in settings.satellites:
            latest: dict[str, HeldValue] = {}
            for sample in archive.samples.newest(each.name, 50, heard_here=True):
                latest |= dict.fromkeys(sample.values, HeldValue(sample, -math.inf, -math.inf))
            found[each.name] = Telemetry(each.mission, latest, archive.samples.held(each.name))
        return found

    def apply(self, recalled: Mapping[str, Telemetry]) -> None:
        """Takes up new settings. A satellite that stays keeps what has been heard of it."""
        self._satellites = {
            name: replace(self._satellites.get(name, each), mission=each.mission) for name, each in recalled.items()
        }
        self._limits = {name: LimitWatch(each.mission, self._alarms.present(name)) for name, each in recalled.items()}

    def hold_records(self, name: str, held: Spans) -> None:
        if name in self._satellites:
            self._satellites[name] = replace(self._satellites[name], records_held=held)

    def take(self, frames: Sequence[tuple[Reception, TakenIn]]) -> None:
        """Each satellite gets one new snapshot for all of them."""
        by_satellite: defaultdict[str, list[tuple[Reception, TakenIn]]] = defaultdict(list)
        for each in frames:
            by_satellite[each[1].frame.satellite].append(each)
            self.last_source = each[1].frame.source
        for name, own in by_satellite.items():
            if name in self._satellites:
                self._satellites[name] = self._after(self._satellites[name], own)
            else:
                self.unknown_frames += len(own)

    def _after(self, known: Telemetry, frames: list[tuple[Reception, TakenIn]]) -> Telemetry:
        name, last_heard_s = known.mission.name, None
        undecoded = stale = samples_stored = 0
        live: list[_Heard] = []
        for reception, each in frames:
            frame, samples = each.frame, each.samples
            undecoded += frame.packet is None
            stale += bool(frame.stale)
            samples_stored += len(samples)
            # An acknowledgement has no clock, so only the command that it answers can tell that it is new.
            if not (frame.stale or frame.repaired) and frame.packet != ACKNOWLEDGEMENT:
                last_heard_s = reception.heard_s
            if samples and (sample := samples[0]).record is None:
                live.append((sample, reception.heard_s - (reception.time - sample.time), each.standing == "news"))
        findings = self._limits[name].judge_many([sample for sample, _, _ in live])
        for finding in [Finding(name, "silent_pass", "", None)] * (last_heard_s is not None) + findings:
            self._alarms.note(finding)
        return Telemetry(
            known.mission,
            _with_samples(known.latest, live),
            known.records_held,
            known.last_heard_s if last_heard_s is None else last_heard_s,
            frames=known.frames + len(frames),
            frames_undecoded=known.frames_undecoded + undecoded,
            frames_stale=known.frames_stale + stale,
            records=known.records + samples_stored - len(live),
        )


def _with_samples(latest: Mapping[str, HeldValue], live: list[_Heard]) -> dict[str, HeldValue]:
    found = dict(latest)
    is_any_vouched = any(each.vouched_s > _NEVER for each in found.values())
    for (sample, taken_s, is_news), following in zip_longest(live, live[1:]):
        is_any_vouched |= is_news
        # The next may well replace every one of its values. A doubtful one does so unless it can inherit some trust.
        if following and (following[2] or not is_any_vouched) and following[0].values.keys() == sample.values.keys():
            continue
        if is_news:
            found.update(dict.fromkeys(sample.values, HeldValue(sample, taken_s, taken_s)))
            continue
        # Where a doubtful packet contradicts a trusted one, neither can be relied on.
        agreed = {
            name: HeldValue(sample, taken_s, held.vouched_s)
            for name, value in sample.values.items()
            if (held := found.get(name)) and held.vouched_s > _NEVER and held.sample.values[name] == value
        }
        found.update(dict.fromkeys(sample.values, HeldValue(sample, taken_s, _NEVER)), **agreed)
    return found
