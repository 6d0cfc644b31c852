"""Reads samples from a named pipe or from standard input."""

from collections.abc import Iterator

from groundstation.base.errors import StationError
from groundstation.modem.samples.recording import open_recording
from groundstation.modem.sources.reader import Block, WantedCentre
from groundstation.settings.modem import ModemSection


def read(settings: ModemSection, _centre: WantedCentre) -> Iterator[Block]:
    """Yield samples until the pipe ends."""
    with open_recording(settings.input, settings.input_rate, settings.format) as recording:
        if recording.is_iq != settings.input_format.is_iq or recording.problems:
            raise StationError("its header does not agree with the sample rate and the format that were given")
        yield from map(Block, recording.blocks)
