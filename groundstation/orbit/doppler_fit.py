"""Which object was heard, and how far off its elements are, from the frequencies at which it was heard."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from groundstation.errors import StationError
from groundstation.orbit.elements import ElementSet
from groundstation.orbit.look import LIGHT_KM_S, Orbit
from groundstation.orbit.site import Array, Site
from groundstation.times import DAY_S, span

LEAST_OBSERVATIONS, _LEAST_SPAN_S = 8, 60.0
_MOST_SEARCHED = 60
_GRID_STEP_S = 30.0
_BETWEEN_PASSES_S = 1200.0
_LOWEST_DEG = -3.0
_MOST_RMS = 0.7e-6
"""Of the frequency: 300 Hz on 70 cm. A cheap oscillator wanders by less."""
_LEAST_SWING = 5e-6
_CLEARLY_WORSE = 16.0
"""In squared standard deviations, summed over the observations."""
_MOST_DOUBT_S = 5.0
_USUAL_OFFSET_S = 20.0


@dataclass(frozen=True)
class Observations:
    """Frequencies as they were heard, with their Doppler, in order of time."""

    times: Array
    frequencies_hz: Array

    def only(self, chosen: NDArray[np.bool_] | slice) -> Observations:
        return Observations(self.times[chosen], self.frequencies_hz[chosen])

    def passes(self) -> list[slice]:
        edges = [0, *(np.flatnonzero(np.diff(self.times) > _BETWEEN_PASSES_S) + 1).tolist(), len(self.times)]
        return [slice(*each) for each in pairwise(edges)]


@dataclass(frozen=True)
class DopplerFit:
    """How well one set explains the observations, with the transmitter's frequency and a time offset fitted."""

    elements: ElementSet
    """As it was given."""
    corrected: ElementSet
    rms_hz: float
    rest_frequency_hz: float
    time_offset_s: float
    """Positive if the satellite comes later than the set says."""
    time_offset_doubt_s: float
    """One standard deviation."""
    is_up: bool
    """It was above the horizon for the observations."""
    residuals_hz: Array


@dataclass(frozen=True)
class Ranking:
    """The candidates, best first, and how far that can be believed."""

    fits: list[DopplerFit]
    observations: Observations
    outliers: int
    """How many observations were left out."""
    rivals: list[DopplerFit]
    """Those that the observations cannot tell from the best."""
    problem: str | None
    """Why even the best is no answer."""
    caveats: list[str]
    """Why the best may be wrong all the same."""


def _misses(elements: ElementSet, site: Site, observations: Observations) -> tuple[Array, float]:
    """Heard less predicted, and the transmitter's frequency that makes those least."""
    factors = 1 - Orbit(elements).track(site, observations.times).range_rate_km_s / LIGHT_KM_S
    rest_hz = float(factors @ observations.frequencies_hz / (factors @ factors))
    return np.nan_to_num(observations.frequencies_hz - rest_hz * factors, nan=1e9), rest_hz


def _adjusted(elements: ElementSet, middle: float, offset_s: float, growth_s_day: float = 0.0) -> ElementSet:
    """Late by `offset_s` at the time `middle`, and by so much more each day."""
    slower = replace(elements, mean_motion_rev_day=elements.mean_motion_rev_day * (1 - growth_s_day / DAY_S))
    return slower.delayed(offset_s + growth_s_day * (elements.epoch - middle) / DAY_S)


def fit_one(
    elements: ElementSet, site: Site, observations: Observations, most_offset_s: float, *, fits_period: bool = False
) -> DopplerFit:
    few, middle = (
        observations.only(slice(None, None, len(observations.times) // _MOST_SEARCHED + 1)),
        observations.times.mean(),
    )
    grid_s = np.linspace(-most_offset_s, most_offset_s, 2 * math.ceil(most_offset_s / _GRID_STEP_S) + 1)
    guess = np.zeros(1 + fits_period)
    guess[0] = min(grid_s, key=lambda each: float(np.abs(_misses(elements.delayed(each), site, few)[0]).sum()))

    def misses(trial: Array) -> Array:
        return _misses(_adjusted(elements, middle, *trial), site, observations)[0]

    # Gauss and Newton's method, from the best point of the grid.
    for _ in range(8):
        here = misses(guess)
        slopes = np.column_stack([(misses(guess + 0.1 * each) - here) / 0.1 for each in np.eye(len(guess))])
        step = np.clip(np.linalg.lstsq(slopes, -here, rcond=None)[0], -_GRID_STEP_S, _GRID_STEP_S)
        before, guess = guess, np.clip(guess + step, -most_offset_s, most_offset_s)
        if np.abs(guess - before).max() < 0.005:
            break
    corrected = _adjusted(elements, middle, *guess)
    residuals_hz, rest_hz = _misses(corrected, site, observations)
    rms_hz = float(np.sqrt(np.mean(residuals_hz**2)))
    doubt_s = rms_hz / (float(np.linalg.norm(slopes[:, 0])) + 1e-9)
    is_up = bool(np.mean(Orbit(corrected).track(site, few.times).elevation_deg > _LOWEST_DEG) >= 0.9)
    return DopplerFit(elements, corrected, rms_hz, rest_hz, float(guess[0]), doubt_s, is_up, residuals_hz)


def rank(sets: Sequence[ElementSet], site: Site, observations: Observations, most_offset_s: float) -> Ranking:
    """Objects that were nowhere near the station's sky are left out."""
    times = observations.times
    if len(times) < LEAST_OBSERVATIONS or times[-1] - times[0] < _LEAST_SPAN_S:
        raise StationError(
            f"{len(times)} observations are too few, or too close together: it takes {LEAST_OBSERVATIONS} over "
            f"{span(_LEAST_SPAN_S)}, and best a whole pass or two"
        )
    # Near the horizon, a low satellite's elevation changes by under a degree in 12 s.
    probe, lowest_deg = [times[len(times) // 2]], _LOWEST_DEG - 5 - most_offset_s / 12
    near = [each for each in sets if Orbit(each).track(site, probe).elevation_deg[0] > lowest_deg]
    if not near:
        raise StationError("none of the objects was above the horizon then; check the site, and that times are UTC")

    def ranked(some: Observations) -> list[DopplerFit]:
        fits = [fit_one(each, site, some, most_offset_s) for each in near]
        weight = len(some.times) / max(min(each.rms_hz for each in fits), 1) ** 2
        # Of two that fit alike, the likelier is the one whose set is less wrong.
        return sorted(
            fits, key=lambda f: (not f.is_up, weight * f.rms_hz**2 + (f.time_offset_s / _USUAL_OFFSET_S) ** 2)
        )

    fits = ranked(observations)
    # A few wild points would drown the differences between candidates. The median does not feel them.
    steadiest = min(fits, key=lambda each: (not each.is_up, _deviations(each).mean()))
    is_wild = _deviations(steadiest) > max(8 * float(np.median(_deviations(steadiest))), 10)
    if outliers := int(is_wild.sum()) * (is_wild.mean() <= 0.1):
        observations = observations.only(~is_wild)
        fits = ranked(observations)
    # Real errors are not independent, so many observations prove less than their number says.
    limit_hz = max(fits[0].rms_hz, 1) * max(math.sqrt(1 + _CLEARLY_WORSE / (len(observations.times) - 6)), 1.15)
    rivals = [each for each in fits[1:] if each.is_up and each.rms_hz < limit_hz]
    problem = objection(fits[0], observations, most_offset_s)
    return Ranking(fits, observations, int(outliers), rivals, problem, _caveats(fits[0], observations))


def _caveats(best: DopplerFit, observations: Observations) -> list[str]:
    # Neighbours differ by the noise alone, whatever the fit has missed.
    noise_hz = float(np.median(np.abs(np.diff(best.residuals_hz)))) / 0.954
    is_misshapen = best.rms_hz > noise_hz * (1.2 + 3 / math.sqrt(len(observations.times))) + 5
    misshapen = (
        f"the fit misses by {best.rms_hz:.0f} Hz, though the noise is only {noise_hz:.0f} Hz: the object heard may be "
        "another, or its transmitter drifts, or its set is wrong in more than time"
    )
    alone = "one pass cannot tell a late object from its neighbour, or from a transmitter that drifts; add another"
    return [misshapen] * is_misshapen + [alone] * (len(observations.passes()) == 1)


def _deviations(fit: DopplerFit) -> Array:
    deviations: Array = np.abs(fit.residuals_hz - np.median(fit.residuals_hz))
    return deviations


def correct(elements: ElementSet, site: Site, observations: Observations, most_offset_s: float) -> Ranking:
    """Moves a set along its track. With passes enough to tell, and if that fits clearly better, its period too."""
    found = rank([elements], site, observations, most_offset_s)
    plain, kept = found.fits[0], found.observations
    if len(kept.passes()) > 1:
        fuller = fit_one(elements, site, kept, most_offset_s, fits_period=True)
        if len(kept.times) * (plain.rms_hz**2 - fuller.rms_hz**2) > _CLEARLY_WORSE * fuller.rms_hz**2:
            unchecked = "the period rests on two passes alone, so a wrong clock in either would not show; add a third"
            caveats = _caveats(fuller, kept) + [unchecked] * (len(kept.passes()) == 2)
            return replace(found, fits=[fuller], problem=objection(fuller, kept, most_offset_s), caveats=caveats)
    return found


def objection(best: DopplerFit, observations: Observations, most_offset_s: float) -> str | None:
    name = f"{best.elements.name} ({best.elements.norad_id})"
    if np.ptp(observations.frequencies_hz) < _LEAST_SWING * best.rest_frequency_hz:
        return "the frequency hardly changes; the observations must still have their Doppler, and cover more of a pass"
    if not best.is_up:
        return "no object was above the horizon for all the observations; check the site, and that times are UTC"
    if best.rms_hz > _MOST_RMS * best.rest_frequency_hz:
        return (
            f"no object fits: the best, {name}, misses by {best.rms_hz:,.0f} Hz. The observations may be of two "
            f"transmitters, or the site or the clock wrong, or the set more than {most_offset_s:g} s off"
        )
    if abs(best.time_offset_s) >= most_offset_s > 0:
        return f"the best fit, {name}, lies at the limit of {most_offset_s:g} s; raise --max-offset-s"
    if best.time_offset_doubt_s > _MOST_DOUBT_S:
        return f"the observations fix the time only to ±{best.time_offset_doubt_s:.0f} s; give the middle of a pass too"
    return None
