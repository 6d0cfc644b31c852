"""Cuts a pass by a horizon that varies with azimuth."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from groundstation.orbit.look import Orbit
from groundstation.orbit.site import Array, Horizon, Site

_COARSE_STEP_S = 16.0
_FINE_STEPS = 32


def visible_spans(
    orbit: Orbit, site: Site, horizon: Horizon, start: float, end: float
) -> Iterator[tuple[float, float]]:
    """Return the spans in which the satellite clears the horizon, using half-second steps wherever it is close."""

    def clearance_deg(times: Array) -> Array:
        seen = orbit.track(site, times)
        return seen.elevation_deg - horizon.elevation_deg(seen.azimuth_deg)

    coarse = np.linspace(start, end, math.ceil((end - start) / _COARSE_STEP_S) + 2)
    seen = orbit.track(site, coarse)
    distance_deg = np.abs(seen.elevation_deg - horizon.elevation_deg(seen.azimuth_deg))
    turned_deg = np.abs((np.diff(seen.azimuth_deg) + 180) % 360 - 180)
    change_deg = turned_deg * (horizon.steepest_slope + 1) + np.abs(np.diff(seen.elevation_deg))
    in_doubt = np.minimum(distance_deg[:-1], distance_deg[1:]) <= 2 * change_deg
    fine = coarse[:-1][in_doubt, None] + np.arange(1, _FINE_STEPS) * (coarse[1] - coarse[0]) / _FINE_STEPS
    times = np.sort(np.concatenate([coarse, fine.ravel()]))
    is_clear = clearance_deg(times) > 0
    index = np.flatnonzero(is_clear[:-1] != is_clear[1:])
    low, high = times[index], times[index + 1]
    for _ in range(12 if len(index) else 0):
        middle = (low + high) / 2
        is_early = (clearance_deg(middle) > 0) == is_clear[index]
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    edges = ((low + high) / 2).tolist()
    if is_clear[0]:
        edges.insert(0, start)
    if is_clear[-1]:
        edges.append(end)
    return zip(edges[::2], edges[1::2], strict=True)


def find_maximum(function: Callable[[Array], Array], start: float, end: float) -> tuple[float, float]:
    """Return the time and value of a smooth function's maximum, found by sampling ever more closely."""
    count = math.ceil((end - start) / 60) + 33
    while True:
        times = np.linspace(start, end, count)
        values = function(times)
        best = int(np.argmax(values))
        if times[1] - times[0] < 0.02:
            return float(times[best]), float(values[best])
        start, end, count = times[max(best - 1, 0)], times[min(best + 1, count - 1)], 65
