"""Reads samples from a sound card."""

from collections.abc import Iterator

import numpy as np

from groundstation.modem.samples.sound_card import sound_stream
from groundstation.modem.sources.reader import Block, WantedCentre
from groundstation.settings.modem import ModemSection, sound_card_in


def read(settings: ModemSection, _centre: WantedCentre) -> Iterator[Block]:
    """Yield 40 ms of samples at a time. Two channels are I and Q, or are averaged into audio."""
    layout, device = settings.input_format, sound_card_in(settings.input) or ""
    with sound_stream(device, settings.input_rate, layout.channels, is_input=True) as stream:
        while True:
            block, _ = stream.read(settings.input_rate // 25)
            yield Block(block.view(np.complex64).ravel() if layout.is_iq else block.mean(axis=1))
