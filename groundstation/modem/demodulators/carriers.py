"""Removes steady carriers from a spread signal. Each costs a thousandth of the signal's band."""

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.modem.demodulators.tracking import power_of

_SIZE, _SEGMENTS, _BLOCK = 16_384, 4, 2048
_MAX_CARRIERS = 4
_MIN_PEAK = 6.0
"""A carrier's threshold, as a multiple of the 99th percentile. A strong preamble has lines too, but hundreds."""
_TAPER = np.hanning(_SIZE).astype(np.float32)


@compiled
def _subtract(samples: Samples, tone: Samples) -> None:
    """Subtract a tone in place, with the amplitude and phase that it has in each block."""
    for first in range(0, len(samples), len(tone)):
        block, total = samples[first : first + len(tone)], np.complex64(0)
        for index in range(len(block)):
            total += block[index] * np.conj(tone[index])
        amplitude = np.complex64(total / len(block))
        for index in range(len(block)):
            block[index] -= amplitude * tone[index]


def remove_carriers(samples: Samples) -> None:
    """Subtract the strongest steady carriers from the samples, in place."""
    starts = np.linspace(0, len(samples) - _SIZE, _SEGMENTS).astype(int)
    segments = np.stack([samples[start : start + _SIZE] * _TAPER for start in starts])
    power = power_of(np.fft.fft(segments, norm="ortho")).mean(axis=0)
    threshold = _MIN_PEAK * np.partition(power, -_SIZE // 100)[-_SIZE // 100]
    for _ in range(_MAX_CARRIERS):
        peak = int(np.argmax(power))
        if power[peak] <= threshold:
            return
        near = peak + np.arange(-2, 3)
        frequency = near @ power[near % _SIZE] / power[near % _SIZE].sum() / _SIZE
        _subtract(samples, np.exp(2j * np.pi * frequency * np.arange(_BLOCK)).astype(np.complex64))
        power[(peak + np.arange(-8, 9)) % _SIZE] = 0
