"""Detects silent or clipped samples."""

import numpy as np

from groundstation.modem.compiled import Samples

_FULL_SCALE, _SILENCE = 0.985, 1e-4
_OVER_RANGE = 1.05
"""A float above this shows that the source has no full scale, so it does not count as clipped."""
_CLIPPED_SHARE = 0.02


class LevelMonitor:
    """Level statistics over all the samples that it has been given."""

    def __init__(self) -> None:
        self.count = self._numbers = self._clipped = 0
        self._lowest, self._highest = np.inf, -np.inf

    def note(self, samples: Samples) -> None:
        if len(samples):
            # A subset is enough, and an odd stride takes I and Q in turn.
            numbers = np.nan_to_num(samples.view(np.float32)[::7])
            self.count += len(samples)
            self._numbers += len(numbers)
            self._clipped += int(np.count_nonzero((np.abs(numbers) >= _FULL_SCALE) & (np.abs(numbers) <= _OVER_RANGE)))
            self._lowest = min(self._lowest, float(numbers.min()))
            self._highest = max(self._highest, float(numbers.max()))

    def problem(self) -> str | None:
        """Describe the silence or clipping so far, or return None if the levels are good."""
        if self.count and self._highest - self._lowest < _SILENCE:
            return "the samples are silent; check the receiver's squelch, its volume, and what it is connected to"
        if self._clipped > _CLIPPED_SHARE * self._numbers:
            return f"{self._clipped / self._numbers:.0%} of the samples are clipped; turn the gain or the volume down"
        return None
