"""FSK and GMSK from the audio of an FM receiver, where they are two-level pulses of unknown shape."""

from typing import NamedTuple

import numpy as np

from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.equaliser import equalise, taps
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum
from groundstation.modem.demodulators.tracking import gain_for, halves_at, sample_at, slow_mean, symbol_places

_RATE = 4
"""Samples per symbol."""


class Assumptions(NamedTuple):
    """What one lane expects of a signal. Each reach is in symbols, each way."""

    timing_reach: int
    mean_reach: int
    fit_reach: int
    rounds: int = 2
    """How many times to fit the equaliser and decide the symbols."""
    treble: float = 0.0
    """How much to sharpen the pulses for the first guess, against a receiver's de-emphasis."""
    max_rate_error: float = 0.004
    ahead: float = 1.0
    """Below 1, the clock is taken mostly from the past, so that the next burst cannot spoil the end of this one."""
    is_square: bool = False
    """Whether to keep square pulses' energy above the baud rate. Most FM receivers give only noise there."""


SQUARE = Assumptions(
    timing_reach=320, mean_reach=600, fit_reach=1024, max_rate_error=0.0005, ahead=0.15, is_square=True
)
STEADY = Assumptions(timing_reach=192, mean_reach=160, fit_reach=640, treble=0.4)
BRIEF = Assumptions(timing_reach=96, mean_reach=48, fit_reach=192, rounds=1, max_rate_error=0.012)


def demodulate(spectrum: Spectrum, lanes: tuple[Assumptions, ...] = (STEADY, SQUARE, BRIEF)) -> list[Lane]:
    """Return one lane for each set of assumptions."""
    wide, narrow = spectrum.low_pass(_RATE, 0.8, 0.2), spectrum.low_pass(_RATE, 0.56, 0.25)
    return [_lane(spectrum.low_pass(_RATE, 0.7, 0.75) if each.is_square else wide, narrow, each) for each in lanes]


def _lane(wide: Samples, narrow: Samples, assumed: Assumptions) -> Lane:
    # Mistuning adds a constant to the audio.
    mean = slow_mean(narrow, _RATE * assumed.mean_reach)
    narrow = narrow - mean
    gain = gain_for(narrow, _RATE * assumed.mean_reach)
    wide, narrow = (wide - mean) * gain, narrow * gain
    if assumed.treble:
        narrow[_RATE // 2 :] -= np.float32(assumed.treble) * narrow[: -_RATE // 2]
        narrow *= gain_for(narrow, _RATE * assumed.mean_reach)
    # The clock shows where a symbol differs from its neighbours, so the slow part of the signal is only noise to it.
    edges = narrow.copy()
    edges[_RATE:-_RATE] -= np.float32(0.5) * (narrow[: -2 * _RATE] + narrow[2 * _RATE :])
    places = symbol_places(edges * edges, _RATE, assumed.timing_reach, assumed.max_rate_error, assumed.ahead)
    halves = halves_at(wide, _RATE * places, _RATE)
    guesses = sample_at(narrow, _RATE * places)
    return equalise(places, taps(halves, 5), guesses, assumed.fit_reach, assumed.rounds, assumed.mean_reach)
