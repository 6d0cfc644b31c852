"""Where the station stands, and how much of the sky it sees."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from groundstation.base.errors import StationError

Array: TypeAlias = NDArray[np.float64]
LOWEST_MASK_DEG = -10.0


@dataclass(frozen=True)
class Site:
    """A place on the Earth from which satellites are watched."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float = 0.0

    def __post_init__(self) -> None:
        for what, value, low, high in (
            ("latitude", self.latitude_deg, -90, 90),
            ("longitude", self.longitude_deg, -180, 360),
            ("altitude in metres", self.altitude_m, -500, 10_000),
        ):
            if not low <= value <= high:
                raise StationError(f"{what} {value:g} is impossible: it runs from {low} to {high}")

    @cached_property
    def position_km(self) -> Array:
        """The site's position in the Earth-fixed frame."""
        from skyfield.toposlib import wgs84  # Here, as it is slow to load.

        return np.array(wgs84.latlon(self.latitude_deg, self.longitude_deg, self.altitude_m).itrs_xyz.km)

    @cached_property
    def axes(self) -> Array:
        """The unit vectors east, north and up, as rows, in the Earth-fixed frame."""
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        east = [-math.sin(longitude), math.cos(longitude), 0.0]
        up = [math.cos(latitude) * east[1], -math.cos(latitude) * east[0], math.sin(latitude)]
        return np.array([east, np.cross(up, east), up])


@dataclass(frozen=True)
class Horizon:
    """The lowest usable elevation: (azimuth, elevation) points in degrees, joined by straight lines."""

    points: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        if not 1 <= len(self.points) <= 3600:
            raise StationError("a horizon has 1 to 3600 points")
        seen: dict[float, float] = {}
        for azimuth_deg, elevation_deg in self.points:
            if not 0 <= azimuth_deg <= 360:
                raise StationError(f"the horizon's azimuth {azimuth_deg:g} is outside 0 to 360")
            if not LOWEST_MASK_DEG <= elevation_deg < 90:
                raise StationError(f"the horizon {elevation_deg:g}° is outside {LOWEST_MASK_DEG:g} to 90")
            if seen.setdefault(azimuth_deg % 360, elevation_deg) != elevation_deg:
                raise StationError(f"azimuth {azimuth_deg:g} has two elevations; set a wall's 0.1° apart")

    @classmethod
    def fixed(cls, elevation_deg: float) -> "Horizon":
        return cls(((0.0, elevation_deg),))

    @cached_property
    def _table(self) -> Array:
        """The sorted azimuths and their elevations, with one point repeated past each end to wrap around north."""
        points = sorted({(azimuth % 360, elevation) for azimuth, elevation in self.points})
        before, after = (points[-1][0] - 360, points[-1][1]), (points[0][0] + 360, points[0][1])
        return np.array([before, *points, after], dtype=float).T.copy()

    @property
    def lowest_deg(self) -> float:
        return float(self._table[1].min())

    @property
    def steepest_slope(self) -> float:
        return float(np.abs(np.diff(self._table[1]) / np.diff(self._table[0])).max())

    def elevation_deg(self, azimuth_deg: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(azimuth_deg, dtype=float) % 360, *self._table))
