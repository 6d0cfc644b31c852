"""Decimates samples to a rate that suits the demodulators, and shifts IQ in frequency with continuous phase."""

from collections.abc import Callable

import numpy as np

from groundstation.modem.compiled import Samples, compiled

_CHUNK_S = 0.02
_TAPS_PER_STEP = 10
_INFINITY = 0x7F80_0000


@compiled
def zero_non_finite(numbers: Samples) -> float:
    """Replace NaN and infinity by 0 in place, as one would spoil a whole window. Return the largest magnitude."""
    # Read as integers, floats of one sign keep their order, and these comparisons can use vector instructions.
    words, largest = numbers.view(np.int32), np.zeros(1, np.int32)
    most = largest[0]
    for index in range(len(words)):
        most = max(most, np.int32(words[index] & 0x7FFF_FFFF))
    if most >= _INFINITY:
        most = largest[0]
        for index in range(len(words)):
            words[index] = words[index] if words[index] & 0x7FFF_FFFF < _INFINITY else 0
            most = max(most, np.int32(words[index] & 0x7FFF_FFFF))
    largest[0] = most
    return float(largest.view(np.float32)[0])


@compiled
def derotate(samples: Samples, phase: float, first_step: float, last_step: float) -> float:
    """Derotate samples in place, and return the phase at which to continue.

    The rotation per sample, in radians, changes linearly from `first_step` to `last_step`.
    """
    count = len(samples)
    change = (last_step - first_step) / count
    turn, step, bend = np.exp(-1j * phase), np.exp(-1j * first_step), np.exp(-1j * change)
    for index in range(count):
        samples[index] *= turn
        turn, step = turn * step, step * bend
    return float((phase + count * first_step + change * count * (count - 1) / 2) % (2 * np.pi))


@compiled
def _decimate(numbers: Samples, taps: Samples, factor: int) -> Samples:
    kept = np.empty((len(numbers) - len(taps)) // factor + 1, np.float32)
    for index in range(len(kept)):
        some, total = numbers[index * factor : index * factor + len(taps)], np.float32(0)
        for tap in range(len(taps)):
            total += some[tap] * taps[tap]
        kept[index] = total
    return kept


class FrontEnd:
    """A frequency shifter and decimator. It works in fixed chunks, so its output does not depend on block sizes."""

    def __init__(self, sample_rate: float, *, is_iq: bool, min_rate: float) -> None:
        self._in_rate, self._is_iq = sample_rate, is_iq
        self._factor = max(int(sample_rate // min_rate), 1)
        self.sample_rate = sample_rate / self._factor
        self._chunk = self._factor * max(round(_CHUNK_S * self.sample_rate), 1)
        reach = _TAPS_PER_STEP * self._factor // 2
        taps = np.sinc(0.9 * np.arange(-reach, reach + 1) / self._factor) * np.kaiser(2 * reach + 1, 6)
        self._taps = (taps / taps.sum()).astype(np.float32)
        kind = np.complex64 if is_iq else np.float32
        # Half a filter of silence first, so that the first sample out is at the time of the first one in.
        self._waiting, self._history = np.zeros(0, kind), np.zeros(reach, kind)
        self._taken = 0
        self._phase = 0.0

    def feed(self, samples: Samples, shift_hz: Callable[[int], float] | None = None) -> Samples:
        """Return the samples, shifted and decimated. `shift_hz` gives the frequency to move to 0, by sample index."""
        if self._factor == 1 and shift_hz is None:
            self._taken += len(samples)
            return samples
        waiting = np.concatenate([self._waiting, samples], dtype=self._waiting.dtype)
        zero_non_finite(waiting.view(np.float32))
        whole = len(waiting) - len(waiting) % self._chunk
        ready, self._waiting = waiting[:whole], waiting[whole:]
        for chunk in ready.reshape(-1, self._chunk):
            if shift_hz and self._is_iq:
                first, last = (2 * np.pi * shift_hz(self._taken + each) / self._in_rate for each in (0, self._chunk))
                self._phase = derotate(chunk, self._phase, first, last)
            self._taken += self._chunk
        return ready if self._factor == 1 or not whole else self._filtered(ready)

    def finish(self, shift_hz: Callable[[int], float] | None = None) -> Samples:
        """Flush the filter with silence, and return the last samples."""
        return self.feed(np.zeros(2 * self._chunk, self._waiting.dtype), shift_hz)

    def _filtered(self, ready: Samples) -> Samples:
        samples = np.concatenate([self._history, ready])
        parts = (samples.real, samples.imag) if self._is_iq else (samples,)
        kept = [_decimate(np.ascontiguousarray(each), self._taps, self._factor) for each in parts]
        self._history = samples[len(kept[0]) * self._factor :]
        return np.stack(kept, axis=1).view(samples.dtype).ravel()
