"""Judges stored telemetry by the mission's limits."""

from collections.abc import Iterable, Iterator

from groundstation.archive.samples import Sample, SampleStore
from groundstation.base.times import DAY_S
from groundstation.mission.model import Mission
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry.limits import Past, judge_stored


def judge_new_stored(store: SampleStore, mission: Mission, new: Iterable[Sample]) -> Iterator[Finding]:
    """Judge new stored samples among their neighbours in time, since they arrive in any order."""
    persistence = max((limits.persistence for limits in mission.limits.values()), default=1)
    by_packet: dict[str, list[Sample]] = {}
    for sample in sorted(new, key=lambda each: each.time):
        by_packet.setdefault(sample.packet, []).append(sample)
    for own in by_packet.values():
        before = store.stored_near(own[0], -DAY_S, persistence)
        # Those that follow were judged without these, which may complete a run that breaks a limit.
        after = store.stored_near(own[-1], DAY_S, persistence - 1)
        yield from judge_stored(mission, list(map(_as_past, before)), list(map(_as_past, own + after)))


def _as_past(sample: Sample) -> Past:
    return Past(sample.time, sample.readings, not sample.time_problem, sample.event.text if sample.event else None)
