"""The framings that a mission's modes can name, and a frame that is parsed only once.

A TNC or modem has already dealt with flags, scrambling and error correction. What is left to tell framings apart
here is whether there is a header of addresses, and how long a frame takes on the air.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from groundstation.protocol import ax25
from groundstation.protocol.ax25 import Ax25Frame


@dataclass(frozen=True, slots=True)
class BareFrame:
    """The contents of a frame without addresses: all of it is the payload."""

    info: bytes
    source: None = None
    destination: None = None
    is_relayed: bool = False


Contents: TypeAlias = Ax25Frame | BareFrame


@dataclass(frozen=True)
class Framing:
    """How a payload is wrapped for the air. To add one, add a row to `FRAMINGS`."""

    has_addresses: bool
    bits_on_air: Callable[[int], int]
    """For a frame of this many bytes."""

    def build(self, destination: str, source: str, payload: bytes) -> bytes:
        return ax25.encode(destination, source, payload) if self.has_addresses else payload


def _with_overhead(overhead_bytes: int) -> Callable[[int], int]:
    return lambda frame_bytes: 8 * (frame_bytes + overhead_bytes)


FRAMINGS = {
    "ax25": Framing(True, ax25.bits_on_air),
    "ax25-g3ruh": Framing(True, ax25.bits_on_air),
    # A sync word of 4 bytes, the length in 3 or 1, and 32 of Reed-Solomon parity.
    "ax100-golay": Framing(False, _with_overhead(4 + 3 + 32)),
    "ax100-rs": Framing(False, _with_overhead(4 + 1 + 32)),
    "raw": Framing(False, _with_overhead(0)),
}
AX25 = FRAMINGS["ax25"]


class Frame:
    """The bytes of one frame. Whoever looks into it gets the same parsed contents."""

    __slots__ = ("_as_ax25", "data")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._as_ax25 = ax25.decode(data)

    @property
    def has_addresses(self) -> bool:
        """Whether it looks as if it begins with an AX.25 header."""
        return self._as_ax25 is not None and ax25.looks_addressed(self.data)

    def contents(self, framing: Framing = AX25) -> Contents | None:
        """None if the frame is too short to have this framing."""
        return self._as_ax25 if framing.has_addresses else BareFrame(self.data)
