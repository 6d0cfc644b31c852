"""The Sun's direction to about 0.01°, which spares a 17 MB ephemeris, and the Earth's shadow."""

import numpy as np
from numpy.typing import NDArray

from groundstation.base.times import DAY_S
from groundstation.orbit.elements import EARTH_RADIUS_KM
from groundstation.orbit.look import Orbit, propagate
from groundstation.orbit.site import Array

_J2000 = 946_728_000.0


def sun_direction(times: Array) -> Array:
    """Return unit vectors to the Sun, in the equator and equinox of date, by the Astronomical Almanac's formula."""
    days = (times - _J2000) / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439 - 4e-7 * days)
    return np.array([np.cos(longitude), np.cos(tilt) * np.sin(longitude), np.sin(tilt) * np.sin(longitude)]).T


def is_sunlit(orbit: Orbit, times: Array) -> NDArray[np.bool_]:
    """Return whether the satellite is outside the Earth's shadow, taken as a cylinder, at each time."""
    position_km, _ = propagate(orbit.model, times)
    sunward_km = (position_km * sun_direction(times)).sum(axis=1)
    off_axis_km2 = (position_km**2).sum(axis=1) - sunward_km**2
    return np.asarray((sunward_km > 0) | (off_axis_km2 > EARTH_RADIUS_KM**2))
