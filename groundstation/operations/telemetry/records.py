"""On-board records: which the station lacks, and when each was taken."""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from groundstation.base.times import Instant
from groundstation.mission.decode.entries import as_count
from groundstation.protocol.spans import holes_in

Spans = list[tuple[int, int]]
"""Record numbers as sorted, separate ranges. Each includes its first number and not its second."""

MARK_INTERVAL_S = 240.0
_LEAST_BASELINE_S = 3600.0
_MAX_DRIFT = 2e-3
_MARK_ERROR_S = 5.0


def with_numbers(held: Spans, numbers: Iterable[int]) -> Spans:
    """Return the ranges with these record numbers added."""
    merged: Spans = []
    for first, end in sorted([*held, *((number, number + 1) for number in numbers)]):
        if merged and first <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((first, end))
    return merged


def gaps(held: Spans, oldest: int, next_: int) -> Spans:
    """Return the records that the satellite has and the station lacks, oldest first, as those are overwritten first."""
    return holes_in(held, oldest, next_)


def next_request(missing: Spans, batch: int) -> tuple[int, int]:
    """Return the first number and the count of the records to ask for next.

    The request spans neighbouring gaps, as a repeated record costs less than a turnaround.
    """
    first = missing[0][0]
    return first, min(max(end for start, end in missing if start < first + batch) - first, batch)


@dataclass(slots=True, order=True)
class ClockMark:
    """The on-board clock's reading at a known time."""

    time: Instant
    boot: int
    clock_s: float

    def agrees_with(self, other: "ClockMark") -> bool:
        elapsed_s = other.time - self.time
        error_s = abs(other.clock_s - self.clock_s - elapsed_s)
        return self.boot == other.boot and error_s <= _MARK_ERROR_S + _MAX_DRIFT * abs(elapsed_s)


def clock_mark(names: tuple[str, str], time: Instant, values: Mapping[str, float | None]) -> ClockMark | None:
    """Return a packet's reading of the clock, or None unless it has both of the names: the boot's and the clock's."""
    boot, clock_s = as_count(values.get(names[0])), values.get(names[1])
    return None if boot is None or clock_s is None else ClockMark(time, boot, clock_s)


class OnboardClock:
    """Converts readings of a satellite's clock to true times. That clock drifts, and starts again at each boot."""

    def __init__(self, marks: Sequence[ClockMark]) -> None:
        latest = {mark.boot: mark for mark in sorted(marks)}
        # Marks that the newest contradicts were made while the station's own clock was wrong.
        self._marks: dict[int, list[ClockMark]] = {boot: [] for boot in latest}
        for mark in sorted(marks):
            if mark.agrees_with(latest[mark.boot]):
                self._marks[mark.boot].append(mark)
        spans = [(each[-1].clock_s - each[0].clock_s, each[-1].time - each[0].time) for each in self._marks.values()]
        ticks_s, true_s = max(spans, default=(0.0, 0.0))
        self._rate = true_s / ticks_s if ticks_s >= _LEAST_BASELINE_S else 1.0

    def time_of(self, boot: int, clock_s: float, fallback: ClockMark | None = None) -> Instant | None:
        """Return the true time of a reading, or None if that boot has no marks and `fallback` is not one of it."""
        if not (marks := self._marks.get(boot) or ([fallback] if fallback and fallback.boot == boot else [])):
            return None
        index = bisect.bisect(marks, clock_s, key=lambda mark: mark.clock_s)
        if 0 < index < len(marks):
            before, after = marks[index - 1 : index + 1]
            share = (clock_s - before.clock_s) / (after.clock_s - before.clock_s)
            return before.time + share * (after.time - before.time)
        nearest = marks[0] if index == 0 else marks[-1]
        return nearest.time + (clock_s - nearest.clock_s) * self._rate
