"""Rectangular chips and bits, as they are in samples at any rate. A bit is a whole code, or a single chip."""

import math
from functools import lru_cache

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.protocol.waveform import CODE_CHIPS

PHASES = 32
"""A bit's start is placed to this fraction of a sample."""
TAIL = 8
"""Samples before and after a bit, into which the band's limit spreads it."""


def spreading_code() -> Samples:
    """Seven ones, and then each chip is the sum of the one before it and the seventh before it. A 0 is sent as +1."""
    chips = [1] * 7
    while len(chips) < CODE_CHIPS:
        chips.append(chips[-1] ^ chips[-7])
    return np.where(chips, -1.0, 1.0)


@lru_cache(maxsize=8)
def bit_shapes(samples_a_bit: float, is_spread: bool) -> Samples:
    """A row for each of the `PHASES` and for one more: a bit that begins so far past sample `TAIL`."""
    chips = spreading_code() if is_spread else np.ones(1)
    length, chip = math.ceil(samples_a_bit) + 2 * TAIL, samples_a_bit / len(chips)
    frequencies = np.fft.rfftfreq(4 * length)
    spectrum = np.exp(-2j * np.pi * np.outer(frequencies, chip * (np.arange(len(chips)) + 0.5))) @ chips
    # A soft edge to the band keeps the tails short.
    spectrum *= chip * np.sinc(frequencies * chip) * np.sin(0.5 * np.pi * np.clip((0.5 - frequencies) / 0.04, 0, 1))
    delays = np.exp(-2j * np.pi * np.outer(TAIL + np.arange(PHASES + 1) / PHASES, frequencies))
    return np.fft.irfft(spectrum * delays)[:, :length].astype(np.float32)


def share_in_band(samples_a_chip: float) -> float:
    """Of a rectangular chip's energy. The rest lies in side lobes that the samples cannot hold."""
    return 1 - 2 / (math.pi**2 * samples_a_chip)


@compiled
def _add_up(levels: Samples, shapes: Samples, period: float) -> Samples:
    samples = np.zeros(int(len(levels) * period) + shapes.shape[1], np.float32)
    for bit in range(len(levels)):
        first = int(bit * period)
        shape, out = shapes[int((bit * period - first) * PHASES + 0.5)], samples[first : first + shapes.shape[1]]
        for index in range(len(out)):
            out[index] += np.float32(levels[bit]) * shape[index]
    return samples


def rectangular(levels: Samples, samples_a_bit: float, *, is_spread: bool) -> Samples:
    """Of levels of ±1."""
    # Doppler stretches one bit too little to change its shape.
    return _add_up(levels, bit_shapes(round(samples_a_bit, 1), is_spread), samples_a_bit)
