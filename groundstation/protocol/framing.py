"""The table of framings that a mission's modes can name, and a frame that is parsed only once.

To add a framing, add a row to `FRAMINGS`. If our modem is to have it, the row names a class in `modem/framers/`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from groundstation.protocol import ax25
from groundstation.protocol.ax25 import Ax25Frame


@dataclass(slots=True)
class BareFrame:
    """The contents of a frame without addresses: all of it is the payload."""

    info: bytes
    source: None = None
    destination: None = None
    is_relayed: bool = False


Contents: TypeAlias = Ax25Frame | BareFrame


@dataclass(frozen=True)
class Framing:
    """How a payload is wrapped for transmission.

    A TNC or modem deals with flags, scrambling and error correction. The rest of the station needs only
    `has_addresses` and `bits_on_air`.
    """

    has_addresses: bool
    """Whether a frame begins with an AX.25 header."""
    bits_on_air: Callable[[int], int]
    """Returns the number of bits that are transmitted for a frame of this many bytes."""
    framer: str | None = None
    """The modem's `Framer` class, as `module:class`, or None if our modem lacks this framing."""
    framer_options: Mapping[str, object] = field(default_factory=dict, hash=False)
    """The arguments with which that class is constructed."""

    def build(self, destination: str, source: str, payload: bytes) -> bytes:
        """Return the frame that carries a payload, with an AX.25 header if this framing has one."""
        return ax25.encode(destination, source, payload) if self.has_addresses else payload


def _with_overhead(overhead_bytes: int) -> Callable[[int], int]:
    return lambda frame_bytes: 8 * (frame_bytes + overhead_bytes)


_HDLC = "groundstation.modem.framers.hdlc:Hdlc"
_AX100 = "groundstation.modem.framers.ax100:Ax100"
FRAMINGS = {
    "ax25": Framing(True, ax25.bits_on_air, _HDLC, {"is_scrambled": False}),
    "ax25-g3ruh": Framing(True, ax25.bits_on_air, _HDLC, {"is_scrambled": True}),
    # A sync word of 4 bytes, the length in 3 or 1, and 32 of Reed-Solomon parity.
    "ax100-golay": Framing(False, _with_overhead(4 + 3 + 32), _AX100, {"has_golay": True}),
    "ax100-rs": Framing(False, _with_overhead(4 + 1 + 32), _AX100, {"has_golay": False}),
    "raw": Framing(False, _with_overhead(0)),
}
AX25 = FRAMINGS["ax25"]
MODEM_FRAMINGS = tuple(name for name, row in FRAMINGS.items() if row.framer)


class Frame:
    """The bytes of one frame, parsed once for everything that reads it, and as AX.25 only if something asks."""

    __slots__ = ("_as_ax25", "data")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._as_ax25: Ax25Frame | None = None

    @property
    def has_addresses(self) -> bool:
        """Whether the frame appears to begin with an AX.25 header."""
        return ax25.looks_addressed(self.data)

    def contents(self, framing: Framing = AX25) -> Contents | None:
        """Return the frame as parsed with this framing, or None if it is too short for that."""
        if not framing.has_addresses:
            return BareFrame(self.data)
        self._as_ax25 = self._as_ax25 or ax25.decode(self.data)
        return self._as_ax25
