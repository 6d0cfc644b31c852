"""The places on the Earth that a satellite passes over."""

from dataclasses import dataclass

import numpy as np

from groundstation.base.times import Instant
from groundstation.orbit.earth import to_earth_frame
from groundstation.orbit.elements import EARTH_RADIUS_KM
from groundstation.orbit.look import Orbit, propagate
from groundstation.orbit.site import Site

Place = tuple[float, float]
"""A longitude and a latitude, in degrees."""

_POINTS_IN_AN_ORBIT = 120
_ECCENTRICITY_SQUARED = 0.00669438


@dataclass(frozen=True)
class GroundTrack:
    """The places below a satellite, from half an orbit back to one and a half ahead."""

    behind: list[Place]
    ahead: list[Place]
    """The places to come, starting with the present one."""
    footprint_deg: float
    """The radius of the area that can see the satellite now, as an angle at the Earth's centre."""
    station: Place


def ground_track(orbit: Orbit, site: Site, now: Instant) -> GroundTrack | None:
    """Return the ground track around `now`, or None if the object has decayed."""
    present = _POINTS_IN_AN_ORBIT // 2
    times = now + (np.arange(2 * _POINTS_IN_AN_ORBIT + 1) - present) * orbit.elements.period_s / _POINTS_IN_AN_ORBIT
    (x, y, z), _ = to_earth_frame(times, *propagate(orbit.model, times))
    level_km, radius_km = np.hypot(x, y), np.sqrt(x * x + y * y + z * z)
    if orbit.look(site, now) is None or not np.isfinite(radius_km).all():
        return None
    # This approximates the geodetic latitude, which maps use, to within a kilometre.
    latitudes = np.arctan2(z, level_km * (1 - _ECCENTRICITY_SQUARED * EARTH_RADIUS_KM / radius_km))
    places = [(east, north) for east, north in np.degrees([np.arctan2(y, x), latitudes]).T.round(2).tolist()]
    footprint_deg = float(np.degrees(np.arccos(min(EARTH_RADIUS_KM / radius_km[present], 1))))
    station = (site.longitude_deg + 180) % 360 - 180, site.latitude_deg
    return GroundTrack(places[: present + 1], places[present:], footprint_deg, station)
