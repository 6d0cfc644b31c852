"""Plans a whole pass for a rotator with limits and a slew rate.

For any azimuth of the rotator there is one best elevation, which may lie past the zenith. So a plan is a route
through azimuth and time, and the cheapest is found by dynamic programming. The plain track, the overlap past
360°, the flip and the sweep over the top are all such routes.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from groundstation.base.times import Instant
from groundstation.messages.passes import Gap
from groundstation.orbit.look import Orbit, SkyTrack, separation_deg
from groundstation.orbit.site import Array, Site
from groundstation.settings.sections import RotatorSection

GAP_DEG = 5.0
_MAX_STEPS = 1200
# Past this error the signal is gone, so a short time far off beats a long time somewhat off.
_LOST_DEG, _LOST_COST = 20.0, 1e9
# Among routes that point equally well, the plainest wins.
_OVERLAP_COST, _FLIP_COST, _TURN_COST_PER_DEG = 1e-4, 1e-2, 2e-3


@dataclass(frozen=True)
class RotatorPoint:
    """Where the rotator should be at one time, and how far that is from the satellite."""

    time: Instant
    azimuth_deg: float
    elevation_deg: float
    error_deg: float


@dataclass(frozen=True)
class RotatorPlan:
    """The rotator's route through one pass."""

    strategy: str
    max_error_deg: float
    gaps: list[Gap]
    points: list[RotatorPoint]

    def position_at(self, time: Instant) -> tuple[float, float]:
        index = bisect.bisect_left(self.points, time - 0.5, key=lambda point: point.time)
        point = self.points[min(index, len(self.points) - 1)]
        return point.azimuth_deg, point.elevation_deg


def within_limits(rotator: RotatorSection, azimuth_deg: float, elevation_deg: float) -> tuple[float, float]:
    (least_az, most_az), (least_el, most_el) = rotator.azimuth_range_deg, rotator.elevation_range_deg
    return min(max(azimuth_deg, least_az), most_az), min(max(elevation_deg, least_el), most_el)


def as_bearing(rotator: RotatorSection, position: tuple[float, float]) -> tuple[float, float]:
    """Return a position with its azimuth turned into the rotator's range, if it is a compass bearing.

    An azimuth from 0 to 360° that lies outside the range, such as 270 in -180 to 180, is taken for a bearing.
    """
    (low, high), (azimuth, elevation) = rotator.azimuth_range_deg, position
    turns = (azimuth + turn for turn in ((0, -360, 360) if 0 <= azimuth <= 360 else ()))
    return next((each for each in turns if low <= each <= high), azimuth), elevation


def plan_rotator(orbit: Orbit, site: Site, start: Instant, end: Instant, rotator: RotatorSection) -> RotatorPlan:
    # Whole seconds between the ends, so that the points are still at most 1 s apart once printed.
    track = orbit.track(site, np.unique([start, *np.arange(math.ceil(start), end), end]))
    steps_deg = rotator.slew_deg_s * np.diff(track.times)
    azimuth = _slewed(_on_target(_route(track, rotator), track, rotator), steps_deg)
    elevation = _slewed(_best_elevation(azimuth, track.azimuth_deg, track.elevation_deg, rotator), steps_deg)
    error = separation_deg((azimuth, elevation), (track.azimuth_deg, track.elevation_deg))
    edges = np.flatnonzero(np.diff(np.concatenate([[0], error > GAP_DEG, [0]]))).tolist()
    gaps = [
        Gap(float(track.times[first]), float(track.times[last - 1]), float(error[first:last].max()))
        for first, last in zip(edges[::2], edges[1::2], strict=True)
    ]
    columns = (each.tolist() for each in (track.times, azimuth, elevation, error))
    points = [RotatorPoint(*row) for row in zip(*columns, strict=True)]
    return RotatorPlan(_strategy(azimuth, elevation, track, rotator), float(error.max()), gaps, points)


def _best_elevation(azimuth: Array, target_azimuth: Array, target_elevation: Array, rotator: RotatorSection) -> Array:
    height = np.radians(target_elevation)
    ahead = np.cos(height) * np.cos(np.radians(target_azimuth - azimuth))
    return np.asarray(np.clip(90 - np.degrees(np.arctan2(ahead, np.sin(height))), *rotator.elevation_range_deg))


def _route(track: SkyTrack, rotator: RotatorSection) -> Array:
    """Return the azimuths of the cheapest route through a grid of azimuth and time."""
    count = min(len(track.times), _MAX_STEPS)
    if count < 2:
        return np.clip(track.azimuth_deg, *rotator.azimuth_range_deg)
    times = np.linspace(track.times[0], track.times[-1], count)
    azimuths = np.interp(times, track.times, np.unwrap(track.azimuth_deg, period=360))
    elevations = np.interp(times, track.times, track.elevation_deg)
    low, high = rotator.azimuth_range_deg
    step_deg = min(max(rotator.slew_deg_s * (times[1] - times[0]), 0.1), high - low)
    reach = math.ceil(step_deg)
    cell_deg = step_deg / reach
    cells = np.append(np.arange(low, high - 1e-9, cell_deg), high)
    overlap_cost = _OVERLAP_COST * (cells > low + 360)
    totals = np.full((count, len(cells) + 2 * reach), np.inf)
    so_far = np.zeros(len(cells))
    turn_cost = _TURN_COST_PER_DEG * cell_deg * np.abs(np.arange(-reach, reach + 1))
    for index in range(count):
        elevation = _best_elevation(cells, azimuths[index], elevations[index], rotator)
        error = separation_deg((cells, elevation), (azimuths[index], elevations[index]))
        # The tenth power makes the worst moment count most. Half a cell of error is only the grid's.
        excess_deg = np.maximum(error - cell_deg / 2, 0)
        lost = (excess_deg / _LOST_DEG) ** 10
        cost = _LOST_COST * lost / (1 + lost) + excess_deg**2
        totals[index, reach:-reach] = so_far + cost + overlap_cost + _FLIP_COST * (elevation > 90)
        so_far = (sliding_window_view(totals[index], 2 * reach + 1) + turn_cost).min(axis=1)
    route = [int(np.argmin(totals[-1])) - reach]
    for row in totals[-2::-1]:
        route.append(route[-1] - reach + int(np.argmin(row[route[-1] : route[-1] + 2 * reach + 1] + turn_cost)))
    return np.asarray(np.interp(track.times, times, cells[route[::-1]]))


def _on_target(route: Array, track: SkyTrack, rotator: RotatorSection) -> Array:
    """Snap the route from the grid to the satellite's own azimuth, or its opposite, wherever that is close by."""
    offset = (track.azimuth_deg - route + 90) % 180 - 90
    is_close = np.abs(offset) * np.cos(np.radians(track.elevation_deg)) < 0.75
    return np.asarray(
        np.clip(np.where(is_close & (np.abs(offset) < 3), route + offset, route), *rotator.azimuth_range_deg)
    )


def _slewed(angles: Array, steps_deg: Array) -> Array:
    """Limit the angles to the slew rate, by taking the mean of following late and of starting early."""

    def follow(targets: list[float], steps: list[float]) -> list[float]:
        positions = targets[:1]
        for target, step in zip(targets[1:], steps, strict=True):
            positions.append(min(max(target, positions[-1] - step), positions[-1] + step))
        return positions

    late = follow(angles.tolist(), steps_deg.tolist())
    early = follow(angles[::-1].tolist(), steps_deg[::-1].tolist())
    return np.asarray((np.array(late) + np.array(early[::-1])) / 2)


def _strategy(azimuth: Array, elevation: Array, track: SkyTrack, rotator: RotatorSection) -> str:
    is_flipped = elevation > 90
    turned_deg = np.unwrap(track.azimuth_deg, period=360) - azimuth
    if np.ptp(turned_deg) > 270:
        return "unwind"
    if is_flipped.any():
        return "flip" if is_flipped.all() else "flip over the top"
    return "overlap" if azimuth.max() > rotator.azimuth_range_deg[0] + 360 else "plain"
