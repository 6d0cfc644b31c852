"""Samples many satellites at many times in one array, and finds roots for all of them together."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from groundstation.base.times import DAY_S
from groundstation.orbit.earth import EARTH_ROTATION_RAD_S, julian_date, to_earth_frame
from groundstation.orbit.elements import EARTH_MU_KM3_S2
from groundstation.orbit.look import Orbit
from groundstation.orbit.site import Array, Site

# A table of samples has these rows and a column for each sample, sorted by satellite and then time.
SATELLITE, TIME, SINE, SINE_RATE, CLIMB, RANGE, RANGE_RATE, RADIUS = range(8)
POSITION, VELOCITY = slice(8, 11), slice(11, 14)

Objective = Callable[[Array], tuple[Array, Array]]
"""A function of samples that returns the value whose zero is sought, and an estimate of its slope."""


class Sampler:
    """Evaluates many orbits at many times in one go, for the pass search."""

    def __init__(self, orbits: Sequence[Orbit], site: Site, is_slow: NDArray[np.bool_]) -> None:
        self._models = [orbit.model for orbit in orbits]
        self._is_slow = is_slow.tolist()
        self.site = site

    def at(self, satellites: Array, times: Array) -> Array:
        """Return the table of samples for these pairs of a satellite's index and a time, sorted by satellite."""
        table = np.empty((14, len(times)))
        if not len(times):
            return table
        position, velocity = to_earth_frame(times, *self._propagate(satellites, times))
        sight = position - self.site.position_km[:, None]
        up = self.site.axes[2]
        height, rise = np.einsum("i,ij->j", up, sight), np.einsum("i,ij->j", up, velocity)
        range2, opening = _dot(sight, sight), _dot(sight, velocity)
        distance = np.sqrt(range2)
        turning = rise * range2 - height * opening
        table[SATELLITE], table[TIME], table[RANGE] = satellites, times, distance
        # Where SGP4 fails, the satellite counts as out of sight.
        table[SINE] = np.fmax(height / distance, -1)
        table[SINE_RATE] = turning / (range2 * distance)
        # This has the sign of the elevation's rate but is nearly a sinusoid, so its zero is easy to find.
        table[CLIMB] = turning / _dot(sight, position)
        table[RANGE_RATE] = opening / distance
        table[RADIUS] = np.sqrt(_dot(position, position))
        table[POSITION], table[VELOCITY] = position, velocity
        return table

    def _propagate(self, satellites: Array, times: Array) -> tuple[Array, Array]:
        position, velocity = np.empty((len(times), 3)), np.empty((len(times), 3))
        whole, fraction = julian_date(times)
        edges = np.searchsorted(satellites, np.arange(len(self._models) + 1)).tolist()
        for model, is_slow, first, last in zip(self._models, self._is_slow, edges, edges[1:], strict=False):
            if first == last:
                continue
            part = slice(first, last)
            _, position[part], velocity[part] = model.sgp4_array(whole[part], fraction[part])
            if is_slow:
                # SGP4's velocity leaves out the Moon and Sun, which is most of a high object's drift.
                # So take it from the position one second on, less half of that second's acceleration.
                _, later, later_velocity = model.sgp4_array(whole[part], fraction[part] + 1 / DAY_S)
                velocity[part] = later - position[part] - (later_velocity - velocity[part]) / 2
        return position, velocity

    def refine(
        self, before: Array, after: Array, guess: Array, objective: Objective, tolerance_s: Array | float
    ) -> Array:
        """Return the samples at the zeros between `before` and `after`, by Newton's method with bisection."""
        found = np.empty_like(before)
        open_ = np.arange(before.shape[1])
        low, high, low_is_positive = before[TIME], after[TIME], objective(before)[0] > 0
        time = np.where((guess > low) & (guess < high), guess, (low + high) / 2)
        last_time = last_value = time
        tolerances_s = np.broadcast_to(tolerance_s, time.shape)
        for turn in range(80):
            if not len(open_):
                break
            found[:, open_] = here = self.at(before[SATELLITE, open_], time)
            value, slope = objective(here)
            if turn and objective is elevation_extremum:
                slope = (value - last_value) / (time - last_time)
            is_early = (value > 0) == low_is_positive
            low, high = np.where(is_early, time, low), np.where(is_early, high, time)
            step = -value / slope
            # Late in the search, halving takes every other turn, which bounds its length.
            is_inside = (time + step >= low) & (time + step <= high) & (turn < 8 or turn % 2 == 1)
            go_on = np.where(is_inside, np.abs(step), high - low) > tolerances_s[open_]
            last_time, last_value = time[go_on], value[go_on]
            time = np.where(is_inside, time + step, (low + high) / 2)[go_on]
            open_, low, high, low_is_positive = open_[go_on], low[go_on], high[go_on], low_is_positive[go_on]
        return found

    def off_plane_sine(self, table: Array) -> Array:
        """Return the sine of the site's angle from each orbit's plane."""
        (x, y, z), (vx, vy, vz) = table[POSITION], table[VELOCITY]
        vx, vy = vx - EARTH_ROTATION_RAD_S * y, vy + EARTH_ROTATION_RAD_S * x
        pole = np.array([y * vz - z * vy, z * vx - x * vz, x * vy - y * vx])
        site = self.site.position_km / np.linalg.norm(self.site.position_km)
        return np.asarray(np.einsum("i,ij->j", site, pole) / np.sqrt(_dot(pole, pole)))

    def range_minimum(self, table: Array) -> tuple[Array, Array]:
        """Return a value that is zero at the least range, and its slope."""
        sight = table[POSITION] - self.site.position_km[:, None]
        (x, y, _), (vx, vy, _) = table[POSITION], table[VELOCITY]
        pull = EARTH_MU_KM3_S2 / table[RADIUS] ** 3 * _dot(sight, table[POSITION])
        # The frame turns, which for a geostationary object cancels nearly all of gravity.
        pull -= EARTH_ROTATION_RAD_S * (
            sight[0] * (EARTH_ROTATION_RAD_S * x + 2 * vy) + sight[1] * (EARTH_ROTATION_RAD_S * y - 2 * vx)
        )
        return table[RANGE] * table[RANGE_RATE], np.abs(_dot(table[VELOCITY], table[VELOCITY]) - pull)


def elevation_extremum(table: Array) -> tuple[Array, Array]:
    """Return a value that is zero at a highest or lowest elevation, and its slope.

    The slope is good only for the first step, after which secants take over.
    """
    return table[CLIMB], -_dot(table[VELOCITY], table[VELOCITY]) / table[RADIUS]


def radial_speed_km_s(table: Array) -> Array:
    """Return the speed away from the Earth's centre."""
    return np.asarray(_dot(table[POSITION], table[VELOCITY]) / table[RADIUS])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", a, b))
