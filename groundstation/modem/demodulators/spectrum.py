"""A window of samples as its spectrum, in which tuning, filtering and changing the rate are one step."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.tracking import moving_mean


class Band(NamedTuple):
    """Where a signal lies, in multiples of the baud rate."""

    centre: float
    width: float


@lru_cache(maxsize=64)
def _response(size: int, symbols: int, cutoff: float, roll_off: float) -> Samples:
    """Return a low-pass response for the bins of a complex FFT: 1 near zero, and half power at `cutoff`."""
    away = np.abs(np.fft.fftfreq(size, symbols / size))
    return np.asarray(np.cos(0.5 * np.pi * np.clip((away - cutoff) / (2 * roll_off) + 0.5, 0, 1)), np.float32)


def spectrum_of(samples: Samples) -> Samples:
    """Return the spectrum, from the lowest frequency up. For audio, the negative frequencies are left out."""
    # Without a norm, numpy works in double precision and takes two or three times as long.
    if np.iscomplexobj(samples):
        return np.fft.fftshift(np.fft.fft(samples, norm="ortho"))
    return np.fft.rfft(samples, norm="ortho")


class Spectrum:
    """A window that lasts `symbols` symbols. Frequencies are in multiples of the baud rate, whatever that is."""

    def __init__(self, samples: Samples, symbols: int) -> None:
        self.samples, self.symbols, self.is_iq = samples, symbols, np.iscomplexobj(samples)
        count = len(samples) if self.is_iq else len(samples) // 2 + 1
        self._zero = count // 2 if self.is_iq else 0
        self.limits = -self._zero / symbols, (count - self._zero) / symbols
        """The lowest and the highest frequency that the samples can hold."""

    @cached_property
    def bins(self) -> Samples:
        return spectrum_of(self.samples)

    def low_pass(self, samples_per_symbol: int, cutoff: float, roll_off: float) -> Samples:
        """Return the audio, low-pass filtered and resampled."""
        size = samples_per_symbol * self.symbols
        count = min(size // 2, len(self.bins))
        return np.fft.irfft(self.bins[:count] * _response(size, self.symbols, cutoff, roll_off)[:count], size)

    def tuned(self, centre: float, samples_per_symbol: int, cutoff: float, roll_off: float) -> Samples:
        """Return the band around `centre` as complex baseband samples."""
        size = samples_per_symbol * self.symbols
        first = self._zero + round(centre * self.symbols) - size // 2
        start, end = max(first, 0), min(first + size, len(self.bins))
        chosen = np.zeros(size, np.complex64)
        chosen[start - first : end - first] = self.bins[start:end]
        return np.fft.ifft(np.fft.ifftshift(chosen) * _response(size, self.symbols, cutoff, roll_off))

    def find_band(self, widths: tuple[float, ...], max_offset: float) -> Band:
        """Find the strongest signal within `max_offset` of zero, and which of the widths suits it best."""
        group = max(self.symbols // 32, 1)
        count = len(self.bins) // group
        power = np.abs(self.bins[: count * group]).reshape(count, group) ** 2
        power, step = power.mean(axis=1, dtype=np.float64), group / self.symbols
        centres = (group * np.arange(count) + (group - 1) / 2 - self._zero) / self.symbols
        # Noise may be anything from most of the band to a little of it, as behind a narrow filter.
        floor = max(
            float(np.percentile(power, 30)), 1e-3 * float(moving_mean(power.astype(np.float32), 8).max()), 1e-30
        )
        # The logarithm keeps a steady carrier, which is strong in one bin only, from passing for the signal.
        excess = np.log(np.maximum(power / floor, 0.5)).astype(np.float32) - np.float32(0.1)
        best_score, best = -np.inf, Band(0.0, widths[0])
        for width in widths:
            reach = round(width / step / 2)
            sums = np.convolve(excess, np.ones(2 * reach + 1, np.float32))[reach : reach + count]
            scores = np.where(np.abs(centres) <= max_offset, sums / np.sqrt(width), -np.inf)
            at = int(np.argmax(scores))
            if scores[at] > best_score:
                near = slice(max(at - reach, 0), at + reach + 1)
                above = np.clip(power[near] - floor, 1e-3 * floor, 4 * np.percentile(power[near], 75) + floor)
                best_score, best = scores[at], Band(float(above @ centres[near] / above.sum()), width)
        return best
