"""One object's mean elements at one epoch, whatever file they came from."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sgp4.api import WGS72, Satrec

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import DAY_S, Instant

EARTH_RADIUS_KM = 6378.137
EARTH_MU_KM3_S2 = 398_600.8
MAX_NORAD_ID = 999_999_999
REHEARSAL = " REHEARSAL"
"""The suffix of the name of a set that `elements rehearsal` made up."""
_SGP4_EPOCH = -631_238_400.0  # 1949-12-31
_DESIGN_EPOCH = 1_767_225_600.0  # 2026-01-01; fixed, so that daemon and simulator agree


@dataclass(frozen=True, slots=True)
class ElementSet:
    """The mean elements from which SGP4 predicts one object."""

    name: str
    norad_id: int
    epoch: Instant
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    ascending_node_deg: float
    argument_of_perigee_deg: float
    mean_anomaly_deg: float
    bstar: float = 0.0
    is_design: bool = False
    """Whether this is a design orbit, which describes no real object and so never grows stale."""

    def __post_init__(self) -> None:
        for what, value, low, high in (
            ("catalogue number", self.norad_id, 0, MAX_NORAD_ID),
            ("mean motion", self.mean_motion_rev_day, 0.001, 20),
            ("eccentricity", self.eccentricity, 0, 0.999),
            ("inclination", self.inclination_deg, 0, 180),
            ("ascending node", self.ascending_node_deg, -360, 360),
            ("argument of perigee", self.argument_of_perigee_deg, -360, 360),
            ("mean anomaly", self.mean_anomaly_deg, -360, 360),
            ("BSTAR", self.bstar, -1000, 1000),
        ):
            if not low <= value <= high:
                raise StationError(f"{what} {value} is outside {low} to {high}")

    @property
    def is_made_up(self) -> bool:
        """Whether this is a design or rehearsal orbit, which only the simulator flies."""
        return self.is_design or self.name.upper().endswith(REHEARSAL)

    @property
    def period_s(self) -> float:
        return DAY_S / self.mean_motion_rev_day

    @property
    def semi_major_axis_km(self) -> float:
        return math.cbrt(EARTH_MU_KM3_S2 * (self.period_s / math.tau) ** 2)

    def delayed(self, seconds: float) -> ElementSet:
        """Return a set on the same track that reaches each point `seconds` later."""
        anomaly_deg = (self.mean_anomaly_deg - 360 * seconds / self.period_s) % 360
        return replace(self, mean_anomaly_deg=anomaly_deg) if seconds else self

    def age_s(self, now: Instant) -> float:
        """Return the time from the epoch, either way: a set from the future predicts as badly as an old one."""
        return 0.0 if self.is_design else abs(now - self.epoch)


def sgp4_model(elements: ElementSet, number: int = 0) -> Any:
    """Build the sgp4 library's model of a set.

    The catalogue number is left at 0 unless given: the library cannot hold large ones, and needs one only to write a
    TLE.
    """
    model = Satrec()
    model.sgp4init(
        WGS72,
        "i",
        number,
        (elements.epoch - _SGP4_EPOCH) / DAY_S,
        elements.bstar,
        0.0,  # SGP4 ignores both derivatives of the mean motion.
        0.0,
        elements.eccentricity,
        math.radians(elements.argument_of_perigee_deg),
        math.radians(elements.inclination_deg),
        math.radians(elements.mean_anomaly_deg),
        elements.mean_motion_rev_day * math.tau / 1440,
        math.radians(elements.ascending_node_deg),
    )
    return model


def design_orbit(name: str, norad_id: int, altitude_km: float, inclination_deg: float) -> ElementSet:
    """Return the elements of a circular orbit without drag."""
    period_s = math.tau * math.sqrt((EARTH_RADIUS_KM + altitude_km) ** 3 / EARTH_MU_KM3_S2)
    return ElementSet(
        name, norad_id, _DESIGN_EPOCH, DAY_S / period_s, 0.0, inclination_deg, 0.0, 0.0, 0.0, is_design=True
    )


def nearest_sets(sets: Iterable[ElementSet], time: Instant) -> list[ElementSet]:
    """Return, for each object, the set whose epoch is nearest to `time`."""
    nearest: dict[int, ElementSet] = {}
    for each in sets:
        held = nearest.get(each.norad_id)
        if held is None or abs(each.epoch - time) < abs(held.epoch - time):
            nearest[each.norad_id] = each
    return list(nearest.values())


def select(sets: Sequence[ElementSet], wanted: str) -> list[ElementSet]:
    """Return every set of the one object that has this number, this name, or this part of a name."""
    text = wanted.strip().casefold()
    number = int(text) if text.isdecimal() and len(text) < 12 else None
    numbers = (
        {each.norad_id for each in sets if each.norad_id == number}
        or {each.norad_id for each in sets if each.name.casefold() == text}
        or {each.norad_id for each in sets if text in each.name.casefold().replace(")", "").split(" (")}
        or {each.norad_id for each in sets if number is None and text in each.name.casefold()}
    )
    if not numbers:
        hint = "" if number is not None else "; " + suggestion(wanted, (each.name for each in sets))
        raise StationError(f"no object {wanted!r} among the element sets{hint}")
    chosen = [each for each in sets if each.norad_id in numbers]
    if len(numbers) > 1:
        names = ", ".join(f"{each.name} ({each.norad_id})" for each in nearest_sets(chosen, 0)[:6])
        raise StationError(f"{wanted!r} fits {len(numbers)} objects, such as {names}; give the number")
    return chosen
