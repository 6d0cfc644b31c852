"""The unconnected half of PACSAT: files and directory entries that anyone may keep, and the requests for them."""

import re
import struct
from binascii import crc_hqx
from collections.abc import Sequence
from typing import NamedTuple

from groundstation.protocol.ax25 import Ax25Frame
from groundstation.protocol.pacsat.header import MAX_FILE_BYTES, MAX_HEADER_BYTES, FileHeader, Item, parse_header
from groundstation.protocol.spans import Span

EVERYONE = "QST-1"
FILE_PID, DIRECTORY_PID = 0xBB, 0xBD
BLOCK_BYTES = 244
END_OF_TIME = 0x8000_0000
TRY_LATER, NO_SUCH_FILE, NOT_DOWNLOADABLE, MALFORMED = 1, 2, 3, 5
SEND_ALL, SEND_HOLES = 0x10, 0x12
_HAS_LENGTH, _IN_BYTES, _VERSION, _IS_LAST, _IS_NEWEST = 0x01, 0x02, 0x0C, 0x20, 0x40
_MAX_HOLES, _MAX_PERIODS = 45, 29
_DIRECTORY_HEAD = struct.Struct("<BIIII")
_REQUEST_HEAD = struct.Struct("<BIH")
_MAX_PARTIAL_ENTRIES = 64


class FilePiece(NamedTuple):
    """Some bytes of a file. The offset counts from the start of its header."""

    number: int
    offset: int
    data: bytes


class DirectoryPiece(NamedTuple):
    """Some bytes of a file's header, with the promise that no other file was uploaded in `period`."""

    number: int
    offset: int
    data: bytes
    period: Span


class QueueState(NamedTuple):
    """The server's broadcast queue: whether it takes requests, and whose it is serving."""

    is_open: bool
    callsigns: list[str]


class ServerReply(NamedTuple):
    """The server's answer to a request."""

    callsign: str
    code: int
    """The error code, or 0 for OK."""


Broadcast = FilePiece | DirectoryPiece | QueueState | ServerReply


def parse(frame: Ax25Frame) -> Broadcast | None:
    """Parse a PACSAT broadcast frame. Return None for any other frame, and for a piece whose CRC is wrong."""
    info = frame.info
    if frame.control & 0xEF != 0x03:
        return None
    if frame.destination in ("PBLIST", "PBFULL", "PBSHUT"):
        words = info.decode("latin-1").upper().replace("\0", " ").split()[1:]
        return QueueState(frame.destination == "PBLIST", [re.split(r"[\\/]", each)[0] for each in words[:32]])
    if frame.destination != EVERYONE:
        found = re.match(rb"OK|NO -(\d{1,3})", info) if frame.pid in (FILE_PID, DIRECTORY_PID) else None
        return ServerReply(frame.destination, int(found[1] or 0)) if found else None
    if len(info) < 11 or crc_hqx(info, 0) or info[0] & (_VERSION | _HAS_LENGTH):
        return None
    if frame.pid == FILE_PID:
        piece = FilePiece(int.from_bytes(info[1:5], "little"), int.from_bytes(info[6:9], "little"), info[9:-2])
        return piece if piece.offset + len(piece.data) <= MAX_FILE_BYTES else None
    if frame.pid == DIRECTORY_PID and len(info) >= _DIRECTORY_HEAD.size + 2:
        _, number, offset, oldest, newest = _DIRECTORY_HEAD.unpack_from(info)
        return DirectoryPiece(number, offset, info[_DIRECTORY_HEAD.size : -2], (oldest, newest + 1))
    return None


class DirectoryJoiner:
    """Puts together the headers that take more than one frame."""

    def __init__(self) -> None:
        self._begun: dict[int, bytes] = {}

    def add(self, piece: DirectoryPiece) -> FileHeader | None:
        """Add one piece, and return the header once it is complete and valid."""
        before = self._begun.pop(piece.number, b"")
        if piece.offset > len(before) or piece.offset > MAX_HEADER_BYTES:
            return None
        if header := parse_header(data := before[: piece.offset] + piece.data):
            return header if header.is_valid and header.number(Item.NUMBER) == piece.number else None
        self._begun[piece.number] = data
        if len(self._begun) > _MAX_PARTIAL_ENTRIES:
            del self._begun[next(iter(self._begun))]
        return None


def file_request(number: int, holes: Sequence[Span] | None) -> bytes:
    """Build a request for as many of a file's holes as fit, or with None for the whole file."""
    if holes is None:
        return _REQUEST_HEAD.pack(SEND_ALL, number, BLOCK_BYTES)
    # A length has two bytes. This is the most that is a whole number of blocks.
    most = 0xFFFF // BLOCK_BYTES * BLOCK_BYTES
    parts = [(at, min(end - at, most)) for first, end in holes[:_MAX_HOLES] for at in range(first, end, most)]
    listed = b"".join(at.to_bytes(3, "little") + size.to_bytes(2, "little") for at, size in parts[:_MAX_HOLES])
    return _REQUEST_HEAD.pack(SEND_HOLES, number, BLOCK_BYTES) + listed


def directory_request(periods: Sequence[Span]) -> bytes:
    """Build a directory request for the newest periods that fit, since new mail matters most."""
    listed = b"".join(struct.pack("<II", first, end - 1) for first, end in periods[-_MAX_PERIODS:])
    return struct.pack("<BH", SEND_ALL, BLOCK_BYTES) + listed


def file_frame(piece: FilePiece, file_type: int, *, is_last: bool) -> bytes:
    """Build the information field that broadcasts one piece of a file."""
    head = struct.pack("<BIB", _IN_BYTES | (_IS_LAST if is_last else 0), piece.number, file_type)
    return _with_crc(head + piece.offset.to_bytes(3, "little") + piece.data)


def directory_frame(piece: DirectoryPiece, *, is_last: bool, is_newest: bool) -> bytes:
    """Build the information field that broadcasts one piece of a directory entry."""
    flags = (_IS_LAST if is_last else 0) | (_IS_NEWEST if is_newest else 0)
    oldest, end = piece.period
    return _with_crc(_DIRECTORY_HEAD.pack(flags, piece.number, piece.offset, oldest, end - 1) + piece.data)


def _with_crc(data: bytes) -> bytes:
    return data + crc_hqx(data, 0).to_bytes(2)
