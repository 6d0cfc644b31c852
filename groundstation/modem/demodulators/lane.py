"""The output of a demodulator."""

from typing import NamedTuple

from groundstation.modem.compiled import Samples


class Lane(NamedTuple):
    """One reading of a window's symbols. Each array has one entry for each symbol."""

    places: Samples
    """Each symbol's middle, in nominal symbols from the window's start."""
    levels: Samples
    """Soft decisions: the sign is the bit, and the magnitude is the confidence."""
    energy: Samples
    noise: Samples
    """The sum of `energy` over the sum of `noise` is the Eb/N0 of a stretch."""
    offset_hz: Samples | None = None
