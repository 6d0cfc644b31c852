"""FTL0, by which a file is uploaded over a connection."""

from enum import IntEnum
from typing import NamedTuple

DATA_BYTES = 254
"""The data in a packet that fills one frame. Some servers cannot take a packet that is split over two."""


class Ftl0Type(IntEnum):
    """The packets of an upload."""

    DATA, DATA_END, LOGIN, UPLOAD, GO, ERROR, ACCEPTED, REFUSED = range(8)


class Ftl0Error(IntEnum):
    """Why a server will not take an upload."""

    ILL_FORMED_COMMAND, BAD_CONTINUE, FILE_SYSTEM_ERROR, NO_SUCH_FILE = range(1, 5)
    MANDATORY_ITEM_MISSING, NO_HEADER, FILE_LOCKED, NO_SUCH_DESTINATION = 6, 7, 9, 10
    PARTIAL_FILE, ALREADY_COMPLETE, NO_ROOM, BAD_HEADER, WRONG_HEADER_SUM, WRONG_BODY_SUM = range(11, 17)


class Ftl0Packet(NamedTuple):
    """One packet, in either direction."""

    type: int
    data: bytes = b""

    def to_bytes(self) -> bytes:
        return bytes([len(self.data) & 0xFF, len(self.data) >> 8 << 5 | self.type]) + self.data

    @property
    def numbers(self) -> tuple[int, int]:
        """The file's number, and then its size in an UPLOAD or the offset to resume at in a GO."""
        return int.from_bytes(self.data[:4], "little"), int.from_bytes(self.data[4:8], "little")

    @property
    def code(self) -> int:
        return int.from_bytes(self.data[:1])


def with_numbers(type_: Ftl0Type, first: int, second: int) -> Ftl0Packet:
    return Ftl0Packet(type_, first.to_bytes(4, "little") + second.to_bytes(4, "little"))


def take_packet(stream: bytearray) -> Ftl0Packet | None:
    """Remove and return the first packet in the stream, or return None if not all of it has come."""
    if len(stream) < 2 or len(stream) < (end := 2 + (stream[1] >> 5 << 8 | stream[0])):
        return None
    packet = Ftl0Packet(stream[1] & 0x1F, bytes(stream[2:end]))
    del stream[:end]
    return packet


def explain(code: int) -> str:
    """Return an error code's meaning in words."""
    return next((each.name.lower().replace("_", " ") for each in Ftl0Error if each == code), f"error {code}")
