"""How far the measured margin falls short of the predicted, for how long, and in which directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal, TypeAlias

from groundstation.messages.signal import MarginReading

ALARM_DB, CLEAR_DB = 3.0, 2.0
LASTING_S = 30.0
_LEAST_READINGS = 3
COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_BAND_DEG = 20
_LEAST_CELLS = 3

Pattern: TypeAlias = Literal["none", "too few", "even", "by elevation", "by direction"]
MEANINGS: dict[Pattern, str] = {
    "none": "The margin is as predicted, or better.",
    "too few": "The margin falls short, but frames came from too little of the sky to say why.",
    "even": "The margin falls short evenly: look at cables, connectors, the preamplifier, or the budget's figures.",
    "by elevation": "The shortfall changes with elevation, alike on both sides: look at the antenna's alignment.",
    "by direction": "The margin falls short in some directions only: look for a building, or a source of noise, there.",
}


@dataclass(frozen=True)
class SkyCell:
    """The frames from one patch of sky, and the median of what they fell short by."""

    direction: str
    lowest_deg: int
    highest_deg: int
    frames: int
    shortfall_db: float


def compass_point(azimuth_deg: float) -> str:
    return COMPASS[round(azimuth_deg / 45) % 8]


def lasting_shortfall_db(readings: Sequence[MarginReading]) -> float | None:
    """Return the median shortfall of the newest readings that span half a minute, or None if there are too few."""
    recent: list[MarginReading] = []
    for reading in reversed(readings):
        recent.append(reading)
        if len(recent) >= _LEAST_READINGS and recent[0].time - reading.time >= LASTING_S:
            # Count one reading a second, or one fade during a download would outweigh the rest.
            return median({round(each.time): each.shortfall_db for each in recent}.values())
    return None


def by_sky(readings: Sequence[MarginReading]) -> list[SkyCell]:
    """Group readings by patch of sky, in the order in which the pass went through the patches."""
    groups: dict[tuple[str, int], list[float]] = {}
    for each in readings:
        lowest_deg = _BAND_DEG * min(max(int(each.elevation_deg // _BAND_DEG), 0), 3)
        groups.setdefault((compass_point(each.azimuth_deg), lowest_deg), []).append(each.shortfall_db)
    return [
        SkyCell(direction, lowest, lowest + _BAND_DEG if lowest < 60 else 90, len(found), round(median(found), 1))
        for (direction, lowest), found in groups.items()
    ]


def pattern_of(cells: Sequence[SkyCell]) -> Pattern:
    """Classify how the shortfall varies across the sky."""

    def spread_db(some: Sequence[SkyCell]) -> float:
        return max(each.shortfall_db for each in some) - min(each.shortfall_db for each in some)

    if all(each.shortfall_db < CLEAR_DB for each in cells):
        return "none"
    bands = [[each for each in cells if each.lowest_deg == lowest] for lowest in {each.lowest_deg for each in cells}]
    if len(cells) < _LEAST_CELLS or len(bands) < 2:
        return "too few"
    if max(map(spread_db, bands)) > ALARM_DB:
        return "by direction"
    if spread_db(cells) < CLEAR_DB:
        return "even"
    # Only if the worst elevation has been seen both rising and setting can it be the elevation that matters.
    worst = max(cells, key=lambda each: each.shortfall_db)
    steps = {COMPASS.index(each.direction) for each in cells if each.lowest_deg == worst.lowest_deg}
    return "by elevation" if any(1 < (a - b) % 8 < 7 for a in steps for b in steps) else "too few"
