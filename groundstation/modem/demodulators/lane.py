"""What a demodulator gives."""

from typing import NamedTuple

from groundstation.modem.compiled import Samples


class Lane(NamedTuple):
    """One reading of a window's symbols. Each array has one entry for each symbol."""

    places: Samples
    """Its middle, in nominal symbols from the window's start."""
    levels: Samples
    """The sign is the bit, and the size is how sure that is."""
    energy: Samples
    noise: Samples
    """The sum of `energy` over the sum of `noise` is the Eb/N0 of a stretch."""
    offset_hz: Samples | None = None
