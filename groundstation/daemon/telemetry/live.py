"""The latest values of each satellite, and their limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from groundstation.archive.archive import Archive
from groundstation.archive.intake import TakenIn
from groundstation.archive.samples import Sample
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.alarm_desk import AlarmDesk
from groundstation.daemon.telemetry.snapshot import HeldValue, Telemetry
from groundstation.mission.model import Mission
from groundstation.operations.alarms import Finding
from groundstation.operations.crediting import ACKNOWLEDGEMENT
from groundstation.operations.limits import LimitWatch
from groundstation.operations.records import Spans
from groundstation.settings.load import Settings


class LiveValues:
    """Keeps a `Telemetry` for each satellite. A stale packet is counted here, and changes nothing else."""

    def __init__(self, commons: Commons, alarms: AlarmDesk) -> None:
        self._commons, self._alarms = commons, alarms
        self._satellites: dict[str, Telemetry] = {}
        self._limits: dict[str, LimitWatch] = {}
        self.unknown_frames = 0
        self.last_source: str | None = None

    def of(self, name: str) -> Telemetry:
        """Empty for a satellite that a reload has just removed."""
        return self._satellites.get(name) or Telemetry(Mission(name=name))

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

    def take(self, reception: Reception, taken_in: TakenIn) -> None:
        frame, samples = taken_in.frame, taken_in.samples
        self.last_source = frame.source
        known = self._satellites.get(frame.satellite)
        if known is None:
            self.unknown_frames += 1
            return
        is_live = bool(samples) and samples[0].record is None
        # An acknowledgement has no clock, so only the command that it answers can tell that it is new.
        is_sign_of_life = not (frame.stale or frame.repaired) and frame.packet != ACKNOWLEDGEMENT
        self._satellites[frame.satellite] = Telemetry(
            known.mission,
            _with_sample(known.latest, reception, samples[0], taken_in.standing == "news") if is_live else known.latest,
            known.records_held,
            reception.heard_s if is_sign_of_life else known.last_heard_s,
            frames=known.frames + 1,
            frames_undecoded=known.frames_undecoded + (frame.packet is None),
            frames_stale=known.frames_stale + bool(frame.stale),
            records=known.records + (0 if is_live else len(samples)),
        )
        findings: Sequence[Finding] = [Finding(frame.satellite, "silent_pass", "", None)] * is_sign_of_life
        if is_live:
            findings = [*findings, *self._limits[frame.satellite].judge(samples[0].time, samples[0].readings)]
        for finding in findings:
            self._alarms.note(finding)


def _with_sample(
    latest: Mapping[str, HeldValue], reception: Reception, sample: Sample, is_news: bool
) -> dict[str, HeldValue]:
    taken_s = reception.heard_s - (reception.time - sample.time)
    if is_news:
        return {**latest, **dict.fromkeys(sample.values, HeldValue(sample, taken_s, taken_s))}
    found = dict(latest)
    for name, value in sample.values.items():
        # Where a doubtful packet contradicts a trusted one, neither can be relied on.
        is_same = name in latest and latest[name].sample.values[name] == value
        found[name] = HeldValue(sample, taken_s, latest[name].vouched_s if is_same else -math.inf)
    return found
