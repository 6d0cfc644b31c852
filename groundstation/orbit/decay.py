"""Finds how far from its epoch an element set still describes an orbit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from groundstation.base.times import Instant, in_zone
from groundstation.orbit.elements import EARTH_RADIUS_KM, ElementSet

# The mean perigee, in Earth radii, at which SGP4's wobble about it starts to touch the ground.
_LOWEST_PERIGEE = 1 + 15 / EARTH_RADIUS_KM
_FIRST_PROBE_MIN = 720.0


@dataclass(frozen=True)
class Lifetime:
    """The span of time in which an element set describes an orbit. An end beyond the times asked about is infinite."""

    first: float
    last: float

    def holds(self, time: Instant) -> bool:
        return self.first < time < self.last

    def problem(self) -> str | None:
        """Say how the lifetime cuts short the times asked about, or return None if it does not."""
        if self.last < math.inf:
            return f"decayed (by its elements, about {in_zone(self.last)})"
        if self.first > -math.inf:
            return f"its elements do not reach back before {in_zone(self.first)}"
        return None


def lifetime(elements: ElementSet, model: Any, start: Instant, end: Instant) -> Lifetime:
    """Find the ends of the orbit's lifetime that lie between `start` and `end`.

    The search walks outward from the epoch, because long after decay SGP4 reports success again.
    """
    first = elements.epoch - 60 * _reach_min(model, -1, (elements.epoch - start) / 60)
    last = elements.epoch + 60 * _reach_min(model, +1, (end - elements.epoch) / 60)
    return Lifetime(first if first >= start else -math.inf, last if last <= end else math.inf)


def _reach_min(model: Any, direction: int, needed_min: float) -> float:
    """Return the minutes from the epoch until the model fails, or infinity if it lasts for `needed_min`."""
    # The stretch in which the model fails lasts at least three times as long as the life before it,
    # so doubling steps cannot jump over it.
    good, probe = 0.0, _FIRST_PROBE_MIN
    while good < needed_min:
        if not _is_orbiting(model, direction * probe):
            while probe - good > 0.1:
                middle = (good + probe) / 2
                good, probe = (middle, probe) if _is_orbiting(model, direction * middle) else (good, middle)
            return good
        good, probe = probe, probe * 2
    return math.inf


def _is_orbiting(model: Any, minutes: float) -> bool:
    error, _, _ = model.sgp4_tsince(minutes)
    # Negative drag, or going back in time, inflates an orbit without limit.
    return bool(not error and model.am * (1 - model.em) > _LOWEST_PERIGEE and model.am < 2 * model.a)
