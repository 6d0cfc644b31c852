"""Makes a row of the waterfall from each second of samples."""

import numpy as np

from groundstation.messages.modem import WATERFALL_BINS, WATERFALL_FLOOR
from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.tracking import power_of

_MAX_SEGMENTS_PER_S, _SEGMENTS_AVERAGED = 2000, 64


class Waterfall:
    """A spectrum for each second. It shows the strongest moment, so that a short burst is not averaged away."""

    def __init__(self, sample_rate: float, *, is_iq: bool) -> None:
        self._sample_rate, self._is_iq = sample_rate, is_iq
        self._size = WATERFALL_BINS * (1 if is_iq else 2)
        self._step = max(self._size, round(sample_rate / _MAX_SEGMENTS_PER_S))
        self._segments: list[Samples] = []
        self._count = 0
        self.span_hz = (-sample_rate / 2 if is_iq else 0.0), sample_rate / 2

    def feed(self, samples: Samples) -> bytes | None:
        """Take samples, and return a row of levels whenever a second is complete."""
        self._count += len(samples)
        if len(samples) >= self._size:
            self._segments.append(np.lib.stride_tricks.sliding_window_view(samples, self._size)[:: self._step].copy())
        if self._count < self._sample_rate or not self._segments:
            return None
        segments = np.nan_to_num(np.vstack(self._segments))
        self._segments, self._count = [], 0
        power = power_of(np.fft.fft(segments * np.hanning(self._size).astype(np.float32), norm="ortho"))
        power = np.fft.fftshift(power, axes=1) if self._is_iq else power[:, :WATERFALL_BINS]
        moments = np.array([each.mean(axis=0) for each in np.array_split(power, len(power) // _SEGMENTS_AVERAGED or 1)])
        # The noise floor comes from the quietest moment, since a spread signal fills the whole band.
        floor = np.median(moments, axis=1).min()
        half_db = 20 * np.log10((moments[moments.sum(axis=1).argmax()] + 1e-20) / (floor + 1e-20))
        return bytes(np.clip(np.nan_to_num(half_db) + WATERFALL_FLOOR, 0, 255).astype(np.uint8))
