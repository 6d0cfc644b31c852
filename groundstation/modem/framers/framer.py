"""The interface of a framer, and the G3RUH scrambler that framers share."""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from groundstation.modem.compiled import Samples, compiled

SCRAMBLER_MEMORY = 17


class FoundFrame(NamedTuple):
    """A frame, without its checksum or parity, and the bits in which it lay."""

    data: bytes
    start: int
    end: int
    is_repaired: bool = False


class Framer(Protocol):
    """One framing, in both directions."""

    min_frame_bytes: ClassVar[int]
    max_frame_bytes: ClassVar[int]
    min_ebn0_db: ClassVar[float]
    """Below this Eb/N0, a frame is taken for noise that has passed the framing's check by chance."""

    def find(self, levels: Samples, *, repairs: bool) -> tuple[list[FoundFrame], int]:
        """Return the frames in these symbols, and the first symbol that is needed again once more have come."""

    def bits(self, frame: bytes, preamble_bits: int) -> Samples:
        """Return the symbols that transmit one frame, as 0 and 1."""


def descrambled(bits: Samples) -> Samples:
    """Descramble with G3RUH's polynomial, 1 + x¹² + x¹⁷. The first seventeen bits come out wrong."""
    clear = bits.copy()
    clear[12:] ^= bits[:-12]
    clear[17:] ^= bits[:-17]
    return clear


@compiled
def scrambled(bits: Samples) -> Samples:
    sent = np.zeros(len(bits) + SCRAMBLER_MEMORY, np.uint8)
    for index in range(len(bits)):
        sent[index + 17] = bits[index] ^ sent[index + 5] ^ sent[index]
    return sent[SCRAMBLER_MEMORY:]
