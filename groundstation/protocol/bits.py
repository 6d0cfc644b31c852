"""Numbers of any width in bits, at any place in a run of bytes.

With the byte order "big", bits are taken from the top of each byte down, as in CCSDS. With "little" they are taken
from the bottom up, as a C compiler lays out bit fields on a little-endian processor.
"""

import struct
from collections.abc import Callable, Sequence
from typing import Literal

ByteOrder = Literal["big", "little"]
Place = tuple[int, int]
"""A number's first bit, and its width in bits."""

_STRUCT_CODES = {8: "B", 16: "H", 32: "I", 64: "Q"}


def read_bits(data: bytes | bytearray, first_bit: int, width: int, order: ByteOrder) -> int:
    """Read one unsigned number. The caller must have checked that the data is long enough."""
    end = first_bit + width + 7 >> 3
    shift = 8 * end - first_bit - width if order == "big" else first_bit & 7
    return int.from_bytes(data[first_bit >> 3 : end], order) >> shift & (1 << width) - 1


def reader_of(places: Sequence[Place], order: ByteOrder) -> Callable[[bytes, int], Sequence[int]]:
    """Return a function that reads every place at once, given the data and the bit from which places count."""
    span = max((first + width for first, width in places), default=0)
    cuts = [(span - first - width if order == "big" else first, (1 << width) - 1) for first, width in places]
    layout = _as_struct(places, order)

    def read(data: bytes, origin_bit: int) -> Sequence[int]:
        if layout and origin_bit % 8 == 0:
            return layout.unpack_from(data, origin_bit // 8)
        whole = read_bits(data, origin_bit, span, order)
        return [whole >> shift & mask for shift, mask in cuts]

    return read


def _as_struct(places: Sequence[Place], order: ByteOrder) -> struct.Struct | None:
    """Return a `Struct` for the places, or None unless they are whole words in rising order.

    Most packets are laid out so, and `struct` reads them far faster.
    """
    codes, end = ">" if order == "big" else "<", 0
    for first, width in places:
        if first < end or first % 8 or width not in _STRUCT_CODES:
            return None
        codes += f"{(first - end) // 8}x{_STRUCT_CODES[width]}"
        end = first + width
    return struct.Struct(codes)


def write_bits(data: bytearray, first_bit: int, width: int, order: ByteOrder, number: int) -> None:
    """Write one number into bits that are still zero. A negative number is written in two's complement."""
    start, end = first_bit >> 3, first_bit + width + 7 >> 3
    shift = 8 * end - first_bit - width if order == "big" else first_bit & 7
    joined = int.from_bytes(data[start:end], order) | (number & (1 << width) - 1) << shift
    data[start:end] = joined.to_bytes(end - start, order)
