"""The Earth's rotation, which turns SGP4's frame (TEME) into the Earth-fixed frame."""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from groundstation.base.times import DAY_S
from groundstation.orbit.site import Array

_UNIX_EPOCH_JD = 2_440_587.5
EARTH_ROTATION_RAD_S = 7.2921158553e-5


def julian_date(times: Array) -> tuple[Array, Array]:
    """Return Julian dates as whole and fractional parts, which keeps the microseconds."""
    days = np.floor(times / DAY_S)
    return _UNIX_EPOCH_JD + days, (times - days * DAY_S) / DAY_S


@cache
def _timescale() -> Any:
    from skyfield.iokit import Loader  # Here, as it is slow to load, and most commands have no use for it.

    return Loader(".", verbose=False).timescale(builtin=True)


@lru_cache(maxsize=16)
def _angle_table(first_day: int, last_day: int) -> tuple[Array, Array]:
    """Tabulate the sidereal angle, less a steady rotation, at both ends of each day.

    Both are needed because a leap second falls between one day's end and the next day's start.
    """
    from skyfield.sgp4lib import theta_GMST1982

    days = np.repeat(np.arange(first_day, last_day + 1), 2)
    seconds = np.tile([0.0, DAY_S - 1], len(days) // 2)
    moments = _timescale().utc(1970, 1, 1 + days, 0, 0, seconds)
    angle, _ = theta_GMST1982(moments.whole, moments.ut1_fraction)
    times = days * DAY_S + seconds
    return times, np.unwrap(angle - EARTH_ROTATION_RAD_S * (times - times[0]))


def sidereal_angle_rad(times: Array) -> Array:
    """Return the sidereal angle, interpolated from Skyfield's. Ignoring its UT1 would move a slow pass by minutes."""
    # Whole blocks of days, so that neighbouring calls share a table.
    first, last = int(times.min() // DAY_S) // 32 * 32, int(times.max() // DAY_S) // 32 * 32 + 31
    nodes, remainder = _angle_table(first, last)
    return np.asarray(np.interp(times, nodes, remainder) + EARTH_ROTATION_RAD_S * (times - nodes[0]))


def to_earth_frame(times: Array, position_km: Array, velocity_km_s: Array) -> tuple[Array, Array]:
    """Rotate SGP4's positions and velocities, a row for each time, into Earth-fixed ones, a row for each axis."""
    angle = sidereal_angle_rad(times)
    cos, sin = np.cos(angle), np.sin(angle)
    (x, y, z), (vx, vy, vz) = position_km.T, velocity_km_s.T
    x, y = cos * x + sin * y, cos * y - sin * x
    return np.array([x, y, z]), np.array(
        [cos * vx + sin * vy + EARTH_ROTATION_RAD_S * y, cos * vy - sin * vx - EARTH_ROTATION_RAD_S * x, vz]
    )
