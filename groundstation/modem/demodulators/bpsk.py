"""BPSK, from IQ or from the audio of an SSB receiver. The carrier may lie anywhere, and drift."""

import numpy as np

from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.equaliser import equalise, taps
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum, spectrum_of
from groundstation.modem.demodulators.tracking import (
    gain_for,
    halves_at,
    moving_mean,
    power_of,
    sample_at,
    symbol_places,
    track_line,
)

_RATE = 4
"""Samples per symbol."""
_MAX_RATE_ERROR = 0.004
_MAX_DRIFT_HZ = 50.0
"""How far the carrier may move from its mean within a window."""
# For each lane, how many symbols each way give the clock, and how many give the carrier's phase.
_REACHES = ((320, 96), (160, 32), (64, 10))


def demodulate(spectrum: Spectrum, baud: float, max_offset: float) -> list[Lane]:
    """Find the carrier within `max_offset` baud rates of zero, and return a lane for each of `_REACHES`."""
    rough = spectrum.find_band((1.2,), max_offset).centre
    centre = round((rough + _carrier(spectrum.tuned(rough, 2, 0.55, 0.15))) * spectrum.symbols) / spectrum.symbols
    narrow, wide = spectrum.tuned(centre, _RATE, 0.5, 0.25), spectrum.tuned(centre, _RATE, 0.8, 0.2)
    gain = gain_for(narrow, _RATE * 48)
    wide, narrow = wide * gain, narrow * gain
    return [_lane(wide, narrow, centre, baud, *reaches) for reaches in _REACHES]


def _carrier(samples: Samples) -> float:
    """Estimate the carrier from two samples per symbol. Squaring removes the data, and leaves a line at twice it."""
    squared = (samples * gain_for(samples, 2 * 48)) ** 2
    power = power_of(spectrum_of(squared))
    twice = np.fft.fftshift(np.fft.fftfreq(len(squared), 1 / 2))
    return float(twice[np.argmax(moving_mean(power, 2) * (np.abs(twice) < 0.5))] / 2)


def _lane(wide: Samples, narrow: Samples, centre: float, baud: float, timing_reach: int, phase_reach: int) -> Lane:
    places = symbol_places(power_of(narrow), _RATE, timing_reach, _MAX_RATE_ERROR)
    middles = sample_at(narrow, _RATE * places)
    steps, doubled = track_line(middles * middles, phase_reach, 4 * np.pi * _MAX_DRIFT_HZ / baud)
    phase = np.interp(np.arange(len(middles)), steps, doubled / 2).astype(np.float32)
    back = np.cos(phase) - 1j * np.sin(phase)
    halves = halves_at(wide, _RATE * places, _RATE) * np.repeat(back, 2)
    offset_hz = (centre + np.diff(phase, prepend=phase[0]) / (2 * np.pi)) * baud
    # A receiver's lopsided filter puts some of each symbol into its neighbours' quadrature.
    inputs = [*taps(halves.real, 4), *taps(halves.imag, 2)]
    lane = equalise(places, inputs, (middles * back).real, 320, 1)
    return lane._replace(offset_hz=offset_hz[: len(lane.places)])
