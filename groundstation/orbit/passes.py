"""Finds the passes of satellites over a station."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundstation.base.errors import StationError
from groundstation.base.times import DAY_S, Instant
from groundstation.orbit.earth import EARTH_ROTATION_RAD_S
from groundstation.orbit.elements import ElementSet
from groundstation.orbit.look import Orbit
from groundstation.orbit.search import needed_spans, search
from groundstation.orbit.site import Array, Horizon, Site
from groundstation.orbit.skyline import find_maximum, visible_spans

MAX_WINDOW_S = 366 * DAY_S
REACH_S = 3 * DAY_S
"""How far outside the window the true ends of a pass are sought."""

_OBJECT_DAYS_AT_ONCE = 1000


@dataclass(frozen=True, slots=True)
class Pass:
    """One stretch of time in which a satellite is above the horizon."""

    satellite: str
    norad_id: int
    aos: Instant | None
    """The time of rising, or None if the object was up for three days before the window."""
    tca: Instant
    """The time of the highest elevation."""
    los: Instant | None
    """The time of setting, or None if the object stays up for three days after the window."""
    max_elevation_deg: float
    min_range_km: float

    def within(self, start: Instant, end: Instant) -> tuple[Instant, Instant]:
        """Return AOS and LOS, with the window's ends standing in for any that the pass lacks."""
        return start if self.aos is None else self.aos, end if self.los is None else self.los


@dataclass(frozen=True)
class Forecast:
    """The passes found in a window of time, and the objects that could not be followed through it."""

    passes: list[Pass]
    """The passes, in order of AOS."""
    problems: dict[int, str]
    """A message, by catalogue number, for each object that has decayed or whose elements do not reach the window."""


def find_passes(
    sets: Sequence[ElementSet],
    site: Site,
    horizon: Horizon,
    start: Instant,
    end: Instant,
    progress: Callable[[int], object] | None = None,
) -> Forecast:
    """Find every pass that overlaps the window, with its true AOS and LOS.

    `progress` is called with the number of objects in each batch that is done.
    """
    if not 0 < end - start <= MAX_WINDOW_S:
        raise StationError(f"the window must be longer than 0 and at most {MAX_WINDOW_S / DAY_S:g} days")
    forecast = Forecast([], {})
    reach = start - REACH_S, start, end, end + REACH_S
    batch = max(1, int(_OBJECT_DAYS_AT_ONCE / max((end - start) / DAY_S, 1)))
    for first in range(0, len(sets), batch):
        orbits, spans = [], []
        for elements in sets[first : first + batch]:
            orbit = Orbit(elements)
            life = orbit.lifetime(start - REACH_S, end + REACH_S)
            if not (life.holds(start) and life.holds(end)):
                forecast.problems[elements.norad_id] = orbit.lifetime(start, end).problem() or "decayed"
            if life.first < end and life.last > start:
                orbits.append(orbit)
                spans.append([min(max(t, life.first), life.last) for t in reach])
        if orbits:
            forecast.passes.extend(_passes(orbits, site, horizon, np.array(spans)))
        if progress:
            progress(len(sets[first : first + batch]))
    forecast.passes.sort(key=lambda each: -math.inf if each.aos is None else each.aos)
    return forecast


def _passes(orbits: list[Orbit], site: Site, horizon: Horizon, spans: Array) -> Iterator[Pass]:
    spans = needed_spans(orbits, site, horizon.lowest_deg, spans)
    rows = search(orbits, site, horizon.lowest_deg, spans)
    is_level = horizon.steepest_slope == 0
    for index, aos, tca, los, elevation_deg, range_km in rows.tolist():
        orbit = orbits[int(index)]
        aos = aos if aos > -math.inf else None
        los = los if los < math.inf else None
        found = Pass(orbit.elements.name, orbit.elements.norad_id, aos, tca, los, elevation_deg, range_km)
        if is_level:
            yield found
        else:
            yield from _cut_by_skyline(found, orbit, site, horizon, spans[int(index)].tolist())


def _cut_by_skyline(whole: Pass, orbit: Orbit, site: Site, horizon: Horizon, span: list[float]) -> Iterator[Pass]:
    """Yield the parts of a pass that clear a horizon which varies with azimuth."""
    reach_from, start, end, reach_to = span
    for rise, set_ in visible_spans(orbit, site, horizon, *whole.within(reach_from, reach_to)):
        if set_ >= start and rise <= end:
            part = replace(whole, aos=rise if rise > reach_from else None, los=set_ if set_ < reach_to else None)
            ends = part.within(start, end)
            tca, elevation_deg = find_maximum(lambda times: orbit.track(site, times).elevation_deg, *ends)
            _, nearness = find_maximum(lambda times: -orbit.track(site, times).slant_range_km, *ends)
            yield replace(part, tca=tca, max_elevation_deg=elevation_deg, min_range_km=-nearness)


def first_high_pass(elements: ElementSet, site: Site, horizon: Horizon, after: Instant) -> Pass:
    """Return the first pass above 45° in the coming week, or else the highest."""
    found = find_passes([elements], site, horizon, after, after + 7 * DAY_S).passes
    found = [each for each in found if each.aos is not None and each.aos > after]
    if not found:
        raise StationError(f"{elements.name} does not rise over this station in the coming week")
    return max(found, key=lambda each: min(each.max_elevation_deg, 45))


def rehearsal(elements: ElementSet, site: Site, horizon: Horizon, aos: Instant) -> ElementSet:
    """Return the same orbit, moved in time and turned with the Earth so that a high pass begins at `aos`."""
    rise, _ = first_high_pass(elements, site, horizon, elements.epoch).within(0, 0)
    # Without drag, SGP4's steady rates carry the elements to that moment exactly.
    model, minutes = Orbit(elements).model, (rise - elements.epoch) / 60
    return replace(
        elements,
        epoch=aos,
        ascending_node_deg=math.degrees(model.nodeo + model.nodedot * minutes + EARTH_ROTATION_RAD_S * (aos - rise))
        % 360,
        argument_of_perigee_deg=math.degrees(model.argpo + model.argpdot * minutes) % 360,
        mean_anomaly_deg=math.degrees(model.mo + model.mdot * minutes) % 360,
        is_design=False,
    )
