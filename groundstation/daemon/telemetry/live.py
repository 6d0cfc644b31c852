"""The latest values of each satellite, and their limits."""

import math
from collections.abc import Mapping
from dataclasses import replace

from groundstation.archive.archive import Archive
from groundstation.archive.samples import Sample
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.alarms import AlarmManager
from groundstation.daemon.telemetry.snapshot import HeldValue, Telemetry
from groundstation.ingest.samples import IngestedFrame
from groundstation.mission.model import Mission
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry.identify import ACKNOWLEDGEMENT
from groundstation.operations.telemetry.limits import LimitWatch
from groundstation.operations.telemetry.records import Spans
from groundstation.settings.load import Settings

_NEVER = -math.inf


class LiveValues:
    """Keeps a `Telemetry` for each satellite. A stale packet is counted here, and changes nothing else."""

    def __init__(self, alarms: AlarmManager) -> None:
        self._alarms = alarms
        self._satellites: dict[str, Telemetry] = {}
        self._limits: dict[str, LimitWatch] = {}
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
            found[each.name] = Telemetry(each.mission, latest, archive.samples.held(each.name))
        return found

    def apply(self, recalled: Mapping[str, Telemetry]) -> None:
        """Take up new settings. A satellite that stays keeps what has been heard of it."""
        self._satellites = {
            name: replace(self._satellites.get(name, each), mission=each.mission) for name, each in recalled.items()
        }
        self._limits = {name: LimitWatch(each.mission, self._alarms.present(name)) for name, each in recalled.items()}

    def hold_records(self, name: str, held: Spans) -> None:
        if name in self._satellites:
            self._satellites[name] = replace(self._satellites[name], records_held=held)

    def take(self, reception: Reception, ingested: IngestedFrame) -> None:
        """Count one frame, and take its live sample into the latest values and the limits."""
        frame, name = ingested.frame, ingested.frame.satellite
        self.last_source = frame.source
        if (known := self._satellites.get(name)) is None:
            self.unknown_frames += 1
            return
        latest, last_heard_s = known.latest, known.last_heard_s
        # An acknowledgement has no clock, so only the command that it answers can tell that it is new.
        if not (frame.stale or frame.repaired) and frame.packet != ACKNOWLEDGEMENT:
            last_heard_s = reception.heard_s
            self._alarms.note(Finding(name, "silent_pass", "", None))
        live = [sample for sample in ingested.samples if sample.record is None]
        for sample in live:
            taken_s = reception.heard_s - (reception.time - sample.time)
            if ingested.result.freshness == "fresh":
                held = HeldValue(sample, taken_s, taken_s, frame.destination)
                latest = {**latest, **dict.fromkeys(sample.values, held)}
            else:
                latest = {**latest, **_doubtful_values(latest, sample, taken_s)}
            for finding in self._limits[name].judge(sample.time, sample.readings):
                self._alarms.note(finding)
        self._satellites[name] = replace(
            known,
            latest=latest,
            last_heard_s=last_heard_s,
            frames=known.frames + 1,
            frames_undecoded=known.frames_undecoded + (frame.packet is None),
            frames_stale=known.frames_stale + bool(frame.stale),
            records=known.records + len(ingested.samples) - len(live),
        )


def _doubtful_values(latest: Mapping[str, HeldValue], sample: Sample, taken_s: float) -> dict[str, HeldValue]:
    """Return the values of a doubtful packet. Where one contradicts a fresh value, neither can be relied on."""
    found = dict.fromkeys(sample.values, HeldValue(sample, taken_s, _NEVER))
    for name, value in sample.values.items():
        if (held := latest.get(name)) and held.fresh_s > _NEVER and held.sample.values[name] == value:
            found[name] = HeldValue(sample, taken_s, held.fresh_s, held.destination)
    return found
