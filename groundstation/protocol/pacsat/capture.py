"""The files and the directory in a capture of a downlink."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from groundstation.protocol import ax25, spans
from groundstation.protocol.pacsat import broadcast
from groundstation.protocol.pacsat.broadcast import DirectoryJoiner, DirectoryPiece, FilePiece
from groundstation.protocol.pacsat.header import FileHeader, Item, is_whole_file, parse_header

FileKey = tuple[str, int]
"""The server's callsign, and the file's number."""


@dataclass
class Capture:
    """The valid pieces of each file in a capture, and each file's newest directory entry."""

    pieces: defaultdict[FileKey, list[FilePiece]] = field(default_factory=lambda: defaultdict(list))
    directory: dict[FileKey, FileHeader] = field(default_factory=dict)
    damaged: int = 0


def read_capture(frames: Iterable[bytes]) -> Capture:
    """Collect the file pieces and directory entries in some frames, and count the damaged ones."""
    capture, joiners = Capture(), defaultdict[str, DirectoryJoiner](DirectoryJoiner)
    for frame in filter(None, map(ax25.decode, frames)):
        found = broadcast.parse(frame)
        if isinstance(found, FilePiece):
            capture.pieces[frame.source, found.number].append(found)
        elif isinstance(found, DirectoryPiece) and (header := joiners[frame.source].add(found)):
            capture.directory[frame.source, found.number] = header
        elif found is None and frame.destination == broadcast.EVERYONE:
            capture.damaged += frame.pid in (broadcast.FILE_PID, broadcast.DIRECTORY_PID)
    return capture


def held_spans(pieces: list[FilePiece]) -> list[spans.Span]:
    """Return the ranges of bytes that the pieces cover."""
    held: list[spans.Span] = []
    for first, end in sorted((each.offset, each.offset + len(each.data)) for each in pieces):
        held[-1:] = spans.joined(held[-1:], (first, end))
    return held


def whole_file(pieces: list[FilePiece]) -> bytes | None:
    """Assemble a file from its pieces, or return None if it is incomplete, damaged or ambiguous.

    Where pieces contradict each other, the earlier and the later are each tried. Exactly one result must be valid.
    """
    held = held_spans(pieces)
    if not held or held[0][0]:
        return None
    found = set()
    for order in (pieces, pieces[::-1]):
        data = _overlaid(order, held[0][1])
        if (header := parse_header(data)) and header.number(Item.NUMBER) == pieces[0].number:
            data = data[: header.number(Item.SIZE)]
            if is_whole_file([data], header):
                found.add(data)
    if len(found) != 1:
        return None
    # A sum does not notice bytes that have changed places, so a piece that differs only so leaves the file in doubt.
    [data] = found
    for piece in pieces:
        own = data[piece.offset : piece.offset + len(piece.data)]
        if own != piece.data[: len(own)] and sum(own) == sum(piece.data[: len(own)]):
            return None
    return data


def _overlaid(pieces: list[FilePiece], size: int) -> bytes:
    data = bytearray(size)
    for piece in pieces:
        data[piece.offset : piece.offset + len(piece.data)] = piece.data
    return bytes(data[:size])
