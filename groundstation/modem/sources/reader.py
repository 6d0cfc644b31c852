"""The interface that every source's reader has."""

import pkgutil
from collections.abc import Callable, Iterator
from typing import NamedTuple

from groundstation.modem.compiled import Samples
from groundstation.settings.modem import ModemSection
from groundstation.settings.sample_sources import SampleSource


class Block(NamedTuple):
    """One block of samples from a source."""

    samples: Samples
    centre_hz: float | None = None
    """The frequency to which the receiver is tuned, if the modem tunes it."""


WantedCentre = Callable[[], float | None]
"""Returns the frequency in Hz to which the receiver should now be tuned, if there is one."""
Reader = Callable[[ModemSection, WantedCentre], Iterator[Block]]
"""Yields the samples of one connection. It raises `OSError` or `StationError` when the source fails."""


def reader_for(source: SampleSource) -> Reader:
    """Import the reader that a source names."""
    reader: Reader = pkgutil.resolve_name(source.reader)
    return reader
