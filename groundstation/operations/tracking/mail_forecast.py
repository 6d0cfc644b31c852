"""Forecasts the pass in which each file's transfer should finish."""

from collections.abc import Sequence
from itertools import pairwise

from groundstation.base.times import Instant
from groundstation.messages.passes import Slot
from groundstation.operations.tracking.pass_capacity import PassPoint

SHARE_FOR_FILES = 0.7
"""The share of the link's bits that carry files. Headers, turnarounds, commands and lost frames take the rest."""


def usable_s(points: Sequence[PassPoint], slots: Sequence[Slot], now: Instant, floor_db: float) -> float:
    """Return the seconds left of a pass in which the satellite has the antenna and both margins suffice."""

    def is_usable(point: PassPoint) -> bool:
        up_db, down_db = point.uplink_margin_db, point.downlink_margin_db
        has_margin = (up_db is None or up_db > floor_db) and (down_db is None or down_db > 0)
        return has_margin and point.time >= now and any(slot.start <= point.time < slot.end for slot in slots)

    return sum(after.time - point.time for point, after in pairwise(points) if is_usable(point))


def finishing_passes(needs_s: Sequence[float], passes: Sequence[tuple[Instant, float]]) -> list[Instant | None]:
    """Return the AOS of the pass in which each file finishes, or None if it does not.

    The files go one after another. Each pass is given by its AOS and its usable seconds.
    """
    found: list[Instant | None] = []
    needed_s = 0.0
    for need_s in needs_s:
        needed_s += need_s
        had_s, aos = 0.0, None
        for start, length_s in passes:
            if length_s and (had_s := had_s + length_s) >= needed_s:
                aos = start
                break
        found.append(aos)
    return found


def air_time_s(size_bytes: int, rate_bps: float) -> float:
    return 8 * size_bytes / (rate_bps * SHARE_FOR_FILES)
