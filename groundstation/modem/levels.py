"""Notices samples that are silent or clipped."""

import numpy as np

from groundstation.modem.compiled import Samples

_FULL_SCALE, _SILENCE = 0.985, 1e-4
_BEYOND = 1.05
"""Floats that go past this have no full scale to be clipped at."""
_CLIPPED_SHARE = 0.02


class LevelWatch:
    """Judges all the samples that it has been shown."""

    def __init__(self) -> None:
        self.count = self._numbers = self._clipped = 0
        self._lowest, self._highest = np.inf, -np.inf

    def note(self, samples: Samples) -> None:
        if len(samples):
            # Some are as good as all, and an odd stride takes I and Q in turn.
            numbers = np.nan_to_num(samples.view(np.float32)[::7])
            self.count, self._numbers = self.count + len(samples), self._numbers + len(numbers)
            self._clipped += int(np.count_nonzero((np.abs(numbers) >= _FULL_SCALE) & (np.abs(numbers) <= _BEYOND)))
            self._lowest, self._highest = (
                min(self._lowest, float(numbers.min())),
                max(self._highest, float(numbers.max())),
            )

    def problem(self) -> str | None:
        if self.count and self._highest - self._lowest < _SILENCE:
            return "the samples are silent; check the receiver's squelch, its volume, and what it is connected to"
        if self._clipped > _CLIPPED_SHARE * self._numbers:
            return f"{self._clipped / self._numbers:.0%} of the samples are clipped; turn the gain or the volume down"
        return None
