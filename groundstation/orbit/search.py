"""Finds the passes of many satellites over a level mask at once.

Each orbit is sampled a few times a revolution. Every peak of elevation that could reach the mask, and every
dip that could fall below it, is refined and joins the samples. Between neighbours the elevation then crosses
the mask at most once, so no pass is too short to be found.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from groundstation.base.times import DAY_S
from groundstation.orbit.earth import EARTH_ROTATION_RAD_S
from groundstation.orbit.elements import EARTH_RADIUS_KM, ElementSet
from groundstation.orbit.look import Orbit
from groundstation.orbit.samples import (
    CLIMB,
    RADIUS,
    RANGE,
    RANGE_RATE,
    SATELLITE,
    SINE,
    SINE_RATE,
    TIME,
    Sampler,
    elevation_extremum,
    radial_speed_km_s,
)
from groundstation.orbit.site import Array, Site

# A low, round orbit has one peak a revolution, half a revolution from each dip. Others can have several.
_LOW_SWEEP_RAD = math.radians(110)
_SLOW_SWEEP_RAD = math.radians(24)
# Covers the wobble of the plane and the tilt of the vertical.
_PLANE_ALLOWANCE_RAD = math.radians(0.6)
_CROSSING_TOLERANCE_S = 0.02
# A share of the step between samples: 0.15 s for a low orbit, and more where the peak is flatter.
_PEAK_TOLERANCE = 1e-4
# The columns of `spans`. The search reaches past the window, to find the true ends of a pass that overlaps it.
_SEARCH_FROM, _WINDOW_START, _WINDOW_END, _SEARCH_TO = range(4)
_WINDOW = slice(_WINDOW_START, _WINDOW_END + 1)


def _is_slow(elements: ElementSet) -> bool:
    """Return whether the orbit is high or eccentric, so that it may have several peaks in a revolution."""
    apogee_km = elements.semi_major_axis_km * (1 + elements.eccentricity) - EARTH_RADIUS_KM
    return apogee_km > 2000 or elements.eccentricity > 0.05


def _step_s(elements: ElementSet) -> float:
    e = elements.eccentricity
    perigee_rad_s = math.tau / elements.period_s * math.sqrt(1 + e) / math.pow(1 - e, 1.5)
    if _is_slow(elements):
        return max(_SLOW_SWEEP_RAD / max(perigee_rad_s, EARTH_ROTATION_RAD_S), 60.0)
    return _LOW_SWEEP_RAD / (perigee_rad_s + EARTH_ROTATION_RAD_S)


def needed_spans(orbits: Sequence[Orbit], site: Site, mask_deg: float, spans: Array) -> Array:
    """Narrow the spans to search. Only an object that is up at an end of the window is followed past that end."""
    sampler = Sampler(orbits, site, np.zeros(len(orbits), dtype=bool))
    ends = sampler.at(np.repeat(np.arange(len(orbits), dtype=float), 2), spans[:, _WINDOW].ravel())
    is_up = (ends[SINE] > math.sin(math.radians(mask_deg)) - 1e-6).reshape(-1, 2)
    periods_s = np.array([[orbit.elements.period_s] for orbit in orbits])
    # The Earth cannot keep up with an object that circles it twice a day, so such a pass soon ends.
    margins_s = np.where(is_up, np.where(periods_s < 0.55 * DAY_S, 2 * periods_s, np.inf), 0)
    first = np.maximum(spans[:, _SEARCH_FROM], spans[:, _WINDOW_START] - margins_s[:, 0])
    last = np.minimum(spans[:, _SEARCH_TO], spans[:, _WINDOW_END] + margins_s[:, 1])
    return np.column_stack([first, spans[:, _WINDOW], last])


def search(orbits: Sequence[Orbit], site: Site, mask_deg: float, spans: Array) -> Array:
    """Find the passes that overlap each orbit's window.

    `spans` has a row for each orbit: search from, window start, window end, search to. The result has a row for each
    pass: the orbit's index, AOS, TCA, LOS, highest elevation and least range. An AOS or LOS outside the search is
    infinite.
    """
    sampler = Sampler(orbits, site, np.array([_is_slow(orbit.elements) for orbit in orbits]))
    steps_s = np.array([_step_s(orbit.elements) for orbit in orbits])
    mask = math.sin(math.radians(mask_deg))
    with np.errstate(all="ignore"):
        grid = sampler.at(*_grid(spans, steps_s))
        table = _with_turning_points(sampler, grid, mask_deg)
        table, is_up = _with_crossings(sampler, table, mask)
        return _summarise(sampler, table, is_up, mask, spans)


def _grid(spans: Array, steps_s: Array) -> tuple[Array, Array]:
    """Return the satellites and times to sample: even steps before, in and after the window, including its ends."""
    lengths_s = np.diff(spans, axis=1)
    counts = np.ceil(lengths_s / steps_s[:, None]).astype(int)
    strides_s = np.column_stack([lengths_s / np.maximum(counts, 1), np.zeros(len(spans))]).ravel()
    counts = np.column_stack([counts, np.ones(len(spans), dtype=int)]).ravel()
    stretch = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(stretch)) - np.repeat(np.cumsum(counts) - counts, counts)
    return (stretch // 4).astype(float), spans.ravel()[stretch] + within * strides_s[stretch]


def _with_turning_points(sampler: Sampler, grid: Array, mask_deg: float) -> Array:
    """Add the peaks and dips of elevation to the samples, and drop the samples that no longer matter."""
    is_up, is_rising = grid[SINE] > math.sin(math.radians(mask_deg)), grid[CLIMB] > 0
    turns = (grid[SATELLITE, :-1] == grid[SATELLITE, 1:]) & (is_rising[:-1] != is_rising[1:])
    index = np.flatnonzero(turns & (is_rising[:-1] | is_up[:-1] | is_up[1:]))
    index = index[_may_be_seen(sampler, grid[:, index], grid[:, index + 1], mask_deg)]
    before, after = grid[:, index], grid[:, index + 1]
    # The first guess takes the climb for a sinusoid at the orbit's rate.
    span_s = after[TIME] - before[TIME]
    rate = np.sqrt(-elevation_extremum(before)[1] / before[RADIUS])
    early, late = np.abs(before[CLIMB]), np.abs(after[CLIMB])
    phase = np.arctan2(early * np.sin(rate * span_s), early * np.cos(rate * span_s) + late)
    found = sampler.refine(before, after, before[TIME] + phase / rate, elevation_extremum, _PEAK_TOLERANCE * span_s)
    # Only samples beside a turning point or above the mask matter from here on.
    near = is_up.copy()
    near[index] = near[index + 1] = True
    near[:-1] |= is_up[1:]
    near[1:] |= is_up[:-1]
    kept = np.flatnonzero(near)
    return np.insert(grid[:, kept], np.searchsorted(kept, index + 1), found, axis=1)


def _may_be_seen(sampler: Sampler, before: Array, after: Array, mask_deg: float) -> NDArray[np.bool_]:
    """Return whether the site comes near enough to the orbit's plane, between two samples, to be in the footprint."""
    outward = np.maximum(np.abs(radial_speed_km_s(before)), np.abs(radial_speed_km_s(after)))
    highest_km = np.maximum(before[RADIUS], after[RADIUS]) + outward * (after[TIME] - before[TIME]) / 2 + 20
    mask_rad = math.radians(mask_deg)
    site_km = np.linalg.norm(sampler.site.position_km)
    reach_rad = np.arccos(np.minimum(site_km * math.cos(mask_rad) / highest_km, 1)) - mask_rad
    # The site's path between the two samples is an arc, which bulges by this much.
    bulge = (EARTH_ROTATION_RAD_S * (after[TIME] - before[TIME])) ** 2 / 8
    reach = np.sin(np.minimum(reach_rad + _PLANE_ALLOWANCE_RAD, math.pi / 2)) + bulge
    first, second = sampler.off_plane_sine(before), sampler.off_plane_sine(after)
    return np.asarray((np.minimum(first, second) <= reach) & (np.maximum(first, second) >= -reach))


def _with_crossings(sampler: Sampler, table: Array, mask: float) -> tuple[Array, NDArray[np.bool_]]:
    """Add the crossings of the mask to the samples, and also return which samples belong to a pass."""

    def on_the_mask(samples: Array) -> tuple[Array, Array]:
        # The height above the mask's cone: nearer a straight line than the elevation is.
        above = samples[SINE] - mask
        return above * samples[RANGE], samples[SINE_RATE] * samples[RANGE] + above * samples[RANGE_RATE]

    is_up = table[SINE] > mask
    index = np.flatnonzero((table[SATELLITE, :-1] == table[SATELLITE, 1:]) & (is_up[:-1] != is_up[1:]))
    before, after = table[:, index], table[:, index + 1]
    inside, outside = np.where(is_up[index], before, after), np.where(is_up[index], after, before)
    guess = inside[TIME] + np.sign(outside[TIME] - inside[TIME]) * _time_to_mask_s(sampler, inside, mask)
    found = sampler.refine(before, after, guess, on_the_mask, _CROSSING_TOLERANCE_S)
    value, slope = on_the_mask(found)
    found[TIME] -= np.clip(np.nan_to_num(value / slope), -_CROSSING_TOLERANCE_S, _CROSSING_TOLERANCE_S)
    found[SINE] = mask
    return np.insert(table, index + 1, found, axis=1), np.insert(is_up, index + 1, True)


def _time_to_mask_s(sampler: Sampler, inside: Array, mask: float) -> Array:
    """Estimate the time to the mask, as if the satellite flew straight out to the range at which it meets it."""
    site_km = np.linalg.norm(sampler.site.position_km)
    edge_km = np.sqrt(inside[RADIUS] ** 2 - site_km**2 * (1 - mask**2)) - site_km * mask
    opening, speed2 = sampler.range_minimum(inside)
    room = np.sqrt(opening**2 + speed2 * (edge_km**2 - inside[RANGE] ** 2))
    return np.asarray((room - np.abs(opening)) / speed2)


def _summarise(sampler: Sampler, table: Array, is_up: NDArray[np.bool_], mask: float, spans: Array) -> Array:
    """Reduce each run of samples above the mask to one row of `search`'s result."""
    joined = is_up[:-1] & is_up[1:] & (table[SATELLITE, :-1] == table[SATELLITE, 1:])
    starts = np.concatenate([[True], ~joined])[: len(is_up)][is_up]
    table = table[:, is_up]
    if not table.size:
        return np.empty((0, 6))
    first = np.flatnonzero(starts)
    last, number = np.append(first[1:], len(starts)) - 1, np.cumsum(starts) - 1
    owner = table[SATELLITE, first].astype(int)
    aos = np.where(table[SINE, first] == mask, table[TIME, first], -np.inf)
    los = np.where(table[SINE, last] == mask, table[TIME, last], np.inf)
    start, end = spans[owner, _WINDOW_START], spans[owner, _WINDOW_END]
    # On a side where a pass has no end, its peak and least range are taken within the window.
    counts = table[TIME] >= np.where(np.isinf(aos), start, -np.inf)[number]
    counts &= table[TIME] <= np.where(np.isinf(los), end, np.inf)[number]
    highest = np.lexsort((np.where(counts, table[SINE], -2), number))[last]
    least_km = np.minimum.reduceat(np.where(counts, table[RANGE], np.inf), first)

    is_closing = table[RANGE_RATE] < 0
    index = np.flatnonzero(~starts[1:] & counts[:-1] & counts[1:] & is_closing[:-1] & ~is_closing[1:])
    before, after = table[:, index], table[:, index + 1]
    nearer = np.where(before[RANGE] < after[RANGE], before, after)
    shift_s = -np.divide(*sampler.range_minimum(nearer))
    # Most passes are nearest within moments of their peak, where a parabola is exact enough.
    np.fmin.at(least_km, number[index], _range_after_km(nearer, np.where(np.abs(shift_s) < 5, shift_s, 0)))
    far = ~(np.abs(shift_s) < 5)
    found = sampler.refine(before[:, far], after[:, far], (nearer[TIME] + shift_s)[far], sampler.range_minimum, 0.2)
    np.fmin.at(least_km, number[index[far]], found[RANGE])

    elevation_deg = np.degrees(np.arcsin(np.minimum(table[SINE, highest], 1)))
    passes = np.column_stack([owner, aos, table[TIME, highest], los, elevation_deg, least_km])
    return np.asarray(passes[(los >= start) & (aos <= end)])


def _range_after_km(table: Array, shift_s: Array) -> Array:
    return np.asarray(np.sqrt(table[RANGE] ** 2 + table[RANGE] * table[RANGE_RATE] * shift_s))
