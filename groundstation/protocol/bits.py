"""Numbers of any width in bits, at any place in a run of bytes.

With the byte order "big", bits are taken from the top of each byte down, as in CCSDS. With "little" they are taken
from the bottom up, as a C compiler lays out bit fields on a little-endian processor.
"""

from typing import Literal

ByteOrder = Literal["big", "little"]


def read_bits(data: bytes, first_bit: int, width: int, order: ByteOrder) -> int:
    """The caller has seen that the data is long enough."""
    end = first_bit + width + 7 >> 3
    shift = 8 * end - first_bit - width if order == "big" else first_bit & 7
    return int.from_bytes(data[first_bit >> 3 : end], order) >> shift & (1 << width) - 1


def write_bits(data: bytearray, first_bit: int, width: int, order: ByteOrder, number: int) -> None:
    """The bits must still be zero. A negative number is written in two's complement."""
    start, end = first_bit >> 3, first_bit + width + 7 >> 3
    shift = 8 * end - first_bit - width if order == "big" else first_bit & 7
    joined = int.from_bytes(data[start:end], order) | (number & (1 << width) - 1) << shift
    data[start:end] = joined.to_bytes(end - start, order)
