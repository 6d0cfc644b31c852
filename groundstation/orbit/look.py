"""Look angles, range and Doppler: a satellite as seen from the station."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from groundstation.base.times import Instant
from groundstation.orbit.decay import Lifetime, lifetime
from groundstation.orbit.earth import julian_date, to_earth_frame
from groundstation.orbit.elements import ElementSet, sgp4_model
from groundstation.orbit.site import Array, Site

LIGHT_KM_S = 299_792.458


@dataclass(frozen=True)
class Look:
    """Where a satellite is at one moment, as seen from a site."""

    time: Instant
    azimuth_deg: float
    elevation_deg: float
    slant_range_km: float
    range_rate_km_s: float


@dataclass(frozen=True)
class SkyTrack:
    """Where a satellite is at many times, as seen from a site, in arrays."""

    times: Array
    azimuth_deg: Array
    elevation_deg: Array
    slant_range_km: Array
    range_rate_km_s: Array


def propagate(model: Any, times: Array) -> tuple[Array, Array]:
    """Return the TEME positions in km and velocities in km/s, with a row for each time."""
    _, position_km, velocity_km_s = model.sgp4_array(*julian_date(times))
    return position_km, velocity_km_s


class Orbit:
    """Predicts where the object of one element set is."""

    def __init__(self, elements: ElementSet) -> None:
        self.elements = elements
        self.model = sgp4_model(elements)

    def lifetime(self, start: Instant, end: Instant) -> Lifetime:
        return lifetime(self.elements, self.model, start, end)

    def track(self, site: Site, times: ArrayLike) -> SkyTrack:
        """Return the look angles and range at many times. They mean nothing outside the orbit's lifetime."""
        times = np.asarray(times, dtype=float)
        position, velocity = to_earth_frame(times, *propagate(self.model, times))
        sight = position - site.position_km[:, None]
        east, north, up = site.axes @ sight
        level_km = np.hypot(east, north)
        range_km = np.hypot(level_km, up)
        return SkyTrack(
            times,
            np.degrees(np.arctan2(east, north)) % 360,
            np.degrees(np.arctan2(up, level_km)),
            range_km,
            (sight * velocity).sum(axis=0) / range_km,
        )

    def look(self, site: Site, time: Instant) -> Look | None:
        """Return the look angles and range at one time, or None if that is outside the orbit's lifetime."""
        if not self.lifetime(time, time).holds(time):
            return None
        seen = self.track(site, [time])
        values = (seen.azimuth_deg, seen.elevation_deg, seen.slant_range_km, seen.range_rate_km_s)
        return Look(time, *(float(each[0]) for each in values)) if np.isfinite(values[2][0]) else None


def doppler_hz(frequency_hz: float, range_rate_km_s: float) -> float:
    """Return the Doppler shift of a signal that crosses the link in either direction."""
    return -frequency_hz * range_rate_km_s / LIGHT_KM_S


def separation_deg(a: tuple[ArrayLike, ArrayLike], b: tuple[ArrayLike, ArrayLike]) -> Array:
    """Return the angle between two (azimuth, elevation) directions. Elevations may run past the zenith."""
    azimuth_a, elevation_a, azimuth_b, elevation_b = (np.radians(angle) for angle in (*a, *b))
    cosine = np.sin(elevation_a) * np.sin(elevation_b)
    cosine = cosine + np.cos(elevation_a) * np.cos(elevation_b) * np.cos(azimuth_a - azimuth_b)
    return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))
