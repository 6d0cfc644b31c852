"""Rectangular chips and bits, sampled at any rate. A bit is one period of the spreading code, or a single chip."""

import math
from functools import lru_cache

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.protocol.waveform import CODE_CHIPS

PHASES = 32
"""The number of steps within one sample at which a bit can start."""
TAIL = 8
"""The number of samples before and after a bit into which band limiting spreads it."""


def spreading_code() -> Samples:
    """Return PANSAT's spreading code as levels of ±1, where a 0 is +1.

    It begins with seven ones. Each later chip is the XOR of the one before it and the seventh before it.
    """
    chips = [1] * 7
    while len(chips) < CODE_CHIPS:
        chips.append(chips[-1] ^ chips[-7])
    return np.where(chips, -1.0, 1.0)


@lru_cache(maxsize=8)
def bit_shapes(samples_per_bit: float, is_spread: bool) -> Samples:
    """Return one bit's samples at each of `PHASES` + 1 delays. In row n, it begins at `TAIL` + n / `PHASES`."""
    chips = spreading_code() if is_spread else np.ones(1)
    length, chip = math.ceil(samples_per_bit) + 2 * TAIL, samples_per_bit / len(chips)
    frequencies = np.fft.rfftfreq(4 * length)
    spectrum = np.exp(-2j * np.pi * np.outer(frequencies, chip * (np.arange(len(chips)) + 0.5))) @ chips
    # A soft edge to the band keeps the tails short.
    spectrum *= chip * np.sinc(frequencies * chip) * np.sin(0.5 * np.pi * np.clip((0.5 - frequencies) / 0.04, 0, 1))
    delays = np.exp(-2j * np.pi * np.outer(TAIL + np.arange(PHASES + 1) / PHASES, frequencies))
    return np.fft.irfft(spectrum * delays)[:, :length].astype(np.float32)


def share_in_band(samples_per_chip: float) -> float:
    """Return the fraction of a rectangular chip's energy that the samples hold. The rest is in its side lobes."""
    return 1 - 2 / (math.pi**2 * samples_per_chip)


@compiled
def _overlap_add(levels: Samples, shapes: Samples, period: float) -> Samples:
    samples = np.zeros(int(len(levels) * period) + shapes.shape[1], np.float32)
    for bit in range(len(levels)):
        first = int(bit * period)
        shape, out = shapes[int((bit * period - first) * PHASES + 0.5)], samples[first : first + shapes.shape[1]]
        for index in range(len(out)):
            out[index] += np.float32(levels[bit]) * shape[index]
    return samples


def rectangular(levels: Samples, samples_per_bit: float, *, is_spread: bool) -> Samples:
    """Return the samples for a run of rectangular bits, given as levels of ±1."""
    # Doppler stretches one bit too little to change its shape.
    return _overlap_add(levels, bit_shapes(round(samples_per_bit, 1), is_spread), samples_per_bit)
