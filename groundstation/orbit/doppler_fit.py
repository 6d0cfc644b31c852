"""Identifies an object, and corrects its elements, from the frequencies at which it was heard."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from groundstation.base.errors import StationError
from groundstation.base.times import DAY_S, span
from groundstation.orbit.elements import ElementSet
from groundstation.orbit.look import LIGHT_KM_S, Orbit
from groundstation.orbit.site import Array, Site

LEAST_OBSERVATIONS, _LEAST_SPAN_S = 8, 60.0
_MOST_SEARCHED = 60
_GRID_STEP_S = 30.0
_BETWEEN_PASSES_S = 1200.0
_LOWEST_DEG = -3.0
_MAX_RELATIVE_RMS = 0.7e-6
"""The largest RMS residual of a good fit, as a share of the frequency: 300 Hz on 70 cm.

A cheap oscillator wanders by less.
"""
_LEAST_SWING = 5e-6
_CLEARLY_WORSE = 16.0
"""The rise in chi-squared at which one fit is clearly worse than another."""
_MAX_SIGMA_S = 5.0
_USUAL_OFFSET_S = 20.0


@dataclass(frozen=True)
class Observations:
    """Frequencies as they were heard, with their Doppler, in order of time."""

    times: Array
    frequencies_hz: Array

    def only(self, chosen: NDArray[np.bool_] | slice) -> Observations:
        return Observations(self.times[chosen], self.frequencies_hz[chosen])

    def passes(self) -> list[slice]:
        """Split the observations at long gaps, and return a slice for each pass."""
        edges = [0, *(np.flatnonzero(np.diff(self.times) > _BETWEEN_PASSES_S) + 1).tolist(), len(self.times)]
        return [slice(*each) for each in pairwise(edges)]


@dataclass(frozen=True)
class DopplerFit:
    """How well one set explains the observations, with the transmitter's frequency and a time offset fitted."""

    elements: ElementSet
    """The element set as it was given."""
    corrected: ElementSet
    rms_hz: float
    rest_frequency_hz: float
    time_offset_s: float
    """How much later the satellite comes than the set says."""
    time_offset_doubt_s: float
    """The standard deviation of the time offset."""
    is_up: bool
    """Whether the object was above the horizon for the observations."""
    residuals_hz: Array


@dataclass(frozen=True)
class Ranking:
    """The fits of the candidates, best first, with any reasons to doubt the best."""

    fits: list[DopplerFit]
    observations: Observations
    outliers: int
    """How many observations were left out."""
    rivals: list[DopplerFit]
    """The fits that the observations cannot tell from the best."""
    problem: str | None
    """Why even the best fit must be rejected, or None if it need not be."""
    caveats: list[str]
    """Why the best fit may be wrong even if it is not rejected."""


def _residuals(elements: ElementSet, site: Site, observations: Observations) -> tuple[Array, float]:
    """Return the frequencies heard less those predicted, and the rest frequency that minimises them."""
    factors = 1 - Orbit(elements).track(site, observations.times).range_rate_km_s / LIGHT_KM_S
    rest_hz = float(factors @ observations.frequencies_hz / (factors @ factors))
    return np.nan_to_num(observations.frequencies_hz - rest_hz * factors, nan=1e9), rest_hz


def _adjusted(elements: ElementSet, middle: float, offset_s: float, growth_s_day: float = 0.0) -> ElementSet:
    """Return the set delayed by `offset_s` at the time `middle`, and by `growth_s_day` more each day."""
    slower = replace(elements, mean_motion_rev_day=elements.mean_motion_rev_day * (1 - growth_s_day / DAY_S))
    return slower.delayed(offset_s + growth_s_day * (elements.epoch - middle) / DAY_S)


def fit_one(
    elements: ElementSet, site: Site, observations: Observations, most_offset_s: float, *, fits_period: bool = False
) -> DopplerFit:
    """Fit the rest frequency and the time offset of one set, and optionally its period, by least squares."""
    few = observations.only(slice(None, None, len(observations.times) // _MOST_SEARCHED + 1))
    middle = observations.times.mean()
    grid_s = np.linspace(-most_offset_s, most_offset_s, 2 * math.ceil(most_offset_s / _GRID_STEP_S) + 1)
    guess = np.zeros(2 if fits_period else 1)
    guess[0] = min(grid_s, key=lambda each: float(np.abs(_residuals(elements.delayed(each), site, few)[0]).sum()))

    def residuals(trial: Array) -> Array:
        return _residuals(_adjusted(elements, middle, *trial), site, observations)[0]

    # The Gauss-Newton method, from the best point of the grid.
    for _ in range(8):
        here = residuals(guess)
        slopes = np.column_stack([(residuals(guess + 0.1 * each) - here) / 0.1 for each in np.eye(len(guess))])
        step = np.clip(np.linalg.lstsq(slopes, -here, rcond=None)[0], -_GRID_STEP_S, _GRID_STEP_S)
        before, guess = guess, np.clip(guess + step, -most_offset_s, most_offset_s)
        if np.abs(guess - before).max() < 0.005:
            break
    corrected = _adjusted(elements, middle, *guess)
    residuals_hz, rest_hz = _residuals(corrected, site, observations)
    rms_hz = float(np.sqrt(np.mean(residuals_hz**2)))
    sigma_s = rms_hz / (float(np.linalg.norm(slopes[:, 0])) + 1e-9)
    is_up = bool(np.mean(Orbit(corrected).track(site, few.times).elevation_deg > _LOWEST_DEG) >= 0.9)
    return DopplerFit(elements, corrected, rms_hz, rest_hz, float(guess[0]), sigma_s, is_up, residuals_hz)


def rank(sets: Sequence[ElementSet], site: Site, observations: Observations, most_offset_s: float) -> Ranking:
    """Fit each set to the observations, and rank the fits. Objects far below the horizon are left out."""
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
    # A few outliers would drown the differences between candidates, so they are found by the median and dropped.
    steadiest = min(fits, key=lambda each: (not each.is_up, _deviations(each).mean()))
    is_outlier = _deviations(steadiest) > max(8 * float(np.median(_deviations(steadiest))), 10)
    outliers = int(is_outlier.sum()) if is_outlier.mean() <= 0.1 else 0
    if outliers:
        observations = observations.only(~is_outlier)
        fits = ranked(observations)
    # Real errors are not independent, so many observations prove less than their number says.
    limit_hz = max(fits[0].rms_hz, 1) * max(math.sqrt(1 + _CLEARLY_WORSE / (len(observations.times) - 6)), 1.15)
    rivals = [each for each in fits[1:] if each.is_up and each.rms_hz < limit_hz]
    problem = _rejection_reason(fits[0], observations, most_offset_s)
    return Ranking(fits, observations, outliers, rivals, problem, _caveats(fits[0], observations))


def _caveats(best: DopplerFit, observations: Observations) -> list[str]:
    # Neighbouring residuals differ by the noise alone, whatever the fit has missed.
    noise_hz = float(np.median(np.abs(np.diff(best.residuals_hz)))) / 0.954
    caveats = []
    if best.rms_hz > noise_hz * (1.2 + 3 / math.sqrt(len(observations.times))) + 5:
        caveats.append(
            f"the fit misses by {best.rms_hz:.0f} Hz, though the noise is only {noise_hz:.0f} Hz: "
            "the object heard may be another, or its transmitter drifts, or its set is wrong in more than time"
        )
    if len(observations.passes()) == 1:
        caveats.append(
            "one pass cannot tell a late object from its neighbour, or from a transmitter that drifts; add another"
        )
    return caveats


def _deviations(fit: DopplerFit) -> Array:
    deviations: Array = np.abs(fit.residuals_hz - np.median(fit.residuals_hz))
    return deviations


def correct(elements: ElementSet, site: Site, observations: Observations, most_offset_s: float) -> Ranking:
    """Move a set along its track to fit the observations.

    Its period is corrected too if there are several passes and that fits clearly better.
    """
    found = rank([elements], site, observations, most_offset_s)
    plain, kept = found.fits[0], found.observations
    if len(kept.passes()) > 1:
        with_period = fit_one(elements, site, kept, most_offset_s, fits_period=True)
        if len(kept.times) * (plain.rms_hz**2 - with_period.rms_hz**2) > _CLEARLY_WORSE * with_period.rms_hz**2:
            caveats = _caveats(with_period, kept)
            if len(kept.passes()) == 2:
                caveats.append(
                    "the period rests on two passes alone, so a wrong clock in either would not show; add a third"
                )
            return replace(
                found, fits=[with_period], problem=_rejection_reason(with_period, kept, most_offset_s), caveats=caveats
            )
    return found


def _rejection_reason(best: DopplerFit, observations: Observations, most_offset_s: float) -> str | None:
    """Say why the best fit must be rejected, or return None if it is usable."""
    name = f"{best.elements.name} ({best.elements.norad_id})"
    if np.ptp(observations.frequencies_hz) < _LEAST_SWING * best.rest_frequency_hz:
        return "the frequency hardly changes; the observations must still have their Doppler, and cover more of a pass"
    if not best.is_up:
        return "no object was above the horizon for all the observations; check the site, and that times are UTC"
    if best.rms_hz > _MAX_RELATIVE_RMS * best.rest_frequency_hz:
        return (
            f"no object fits: the best, {name}, misses by {best.rms_hz:,.0f} Hz. The observations may be of two "
            f"transmitters, or the site or the clock wrong, or the set more than {most_offset_s:g} s off"
        )
    if abs(best.time_offset_s) >= most_offset_s > 0:
        return f"the best fit, {name}, lies at the limit of {most_offset_s:g} s; raise --max-offset-s"
    if best.time_offset_doubt_s > _MAX_SIGMA_S:
        return f"the observations fix the time only to ±{best.time_offset_doubt_s:.0f} s; give the middle of a pass too"
    return None
