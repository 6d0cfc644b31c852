"""Reads and builds the bit-field headers and the checksums that several layers have."""

from collections.abc import Mapping

from groundstation.mission.layers.base import Part, Payload
from groundstation.mission.primitives.arguments import Argument
from groundstation.mission.primitives.checksums import Checksum, named_checksum
from groundstation.mission.primitives.cursor import DecodeError
from groundstation.mission.primitives.formula import Formula
from groundstation.protocol.bits import ByteOrder

BitLayout = tuple[tuple[str, int], ...]
"""The name and the width in bits of each field of a header, the most significant first."""


def header_bytes(layout: BitLayout) -> int:
    return sum(width for _, width in layout) // 8


def read_header(standard: str, layout: BitLayout, data: bytes, order: ByteOrder = "big") -> Payload:
    """Read a header off the front of the data. `standard` names it in the error if the data is too short."""
    size = header_bytes(layout)
    if len(data) < size:
        raise DecodeError(f"it is too short for its {standard} header")
    word = int.from_bytes(data[:size], order)
    numbers: dict[str, float | None] = {}
    for name, width in reversed(layout):
        numbers[name] = word & (1 << width) - 1
        word >>= width
    return Payload(data[size:], numbers)


def write_header(layout: BitLayout, numbers: Mapping[str, float], order: ByteOrder = "big") -> bytes:
    """Return the bytes of a header. A number that is not given is 0, and one that is too large wraps round."""
    word = 0
    for name, width in layout:
        word = word << width | int(numbers.get(name, 0)) % (1 << width)
    return word.to_bytes(header_bytes(layout), order)


def with_checksum(name: str, data: bytes) -> bytes:
    width, checksum_of = named_checksum(name)
    return data + checksum_of(data).to_bytes(width // 8)


def header_parts(layout: BitLayout, defaults: Mapping[str, int | str], order: ByteOrder = "big") -> list[Part]:
    """Return a header as parts of a command. A default is a number or a formula; the mission must `set` the rest."""
    parts: list[Part] = []
    for name, width in layout if order == "big" else reversed(layout):
        default = defaults.get(name)
        keys = {"fill": Formula(default)} if isinstance(default, str) else {"value": default}
        parts.append(Argument.model_construct(name=name, type=f"u{width}", byte_order=order, **keys))
    return parts


def checksum_part(name: str, first: int) -> Part:
    """Return a big-endian checksum, by its name in a mission file, of the command from offset `first` up to itself."""
    return Argument(type=f"u{named_checksum(name)[0]}", byte_order="big", checksum=Checksum(name=name, first=first))
