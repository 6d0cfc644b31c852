"""Sets of whole numbers, as sorted runs: the bytes of a file that have come, or the times that a directory covers."""

from collections.abc import Sequence

Span = tuple[int, int]
"""The first number, and the one after the last."""


def joined(spans: Sequence[Span], new: Span) -> list[Span]:
    """Return the spans with one more added, merging those that touch."""
    first, end = new
    if first >= end:
        return list(spans)
    touching = [each for each in spans if each[0] <= end and each[1] >= first]
    merged = (min(first, touching[0][0]), max(end, touching[-1][1])) if touching else new
    return [*(each for each in spans if each[1] < first), merged, *(each for each in spans if each[0] > end)]


def holes_in(spans: Sequence[Span], first: int, end: int) -> list[Span]:
    """Return the parts of the range from `first` to `end` that the spans do not cover."""
    holes = []
    for start, stop in [*spans, (end, end)]:
        if first < min(start, end):
            holes.append((first, min(start, end)))
        first = max(first, stop)
    return holes


def without(spans: Sequence[Span], gone: Span) -> list[Span]:
    """Return the spans with one range removed."""
    return [hole for first, end in spans for hole in holes_in([gone], first, end)]
