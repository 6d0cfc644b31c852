"""The files and the directory in a capture of a downlink."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce

from groundstation.protocol import ax25, spans
from groundstation.protocol.pacsat import broadcast
from groundstation.protocol.pacsat.broadcast import DirectoryJoiner, DirectoryPiece, FilePiece
from groundstation.protocol.pacsat.header import FileHeader, Item, is_whole_file, parse_header

FileKey = tuple[str, int]
"""The server's callsign, and the file's number."""


@dataclass
class Capture:
    """Every sound piece, by its file, and the newest directory entry of each file."""

    pieces: defaultdict[FileKey, list[FilePiece]] = field(default_factory=lambda: defaultdict(list))
    directory: dict[FileKey, FileHeader] = field(default_factory=dict)
    damaged: int = 0


def read_capture(frames: Iterable[bytes]) -> Capture:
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
    held: list[spans.Span] = []
    for first, end in sorted((each.offset, each.offset + len(each.data)) for each in pieces):
        held[-1:] = spans.joined(held[-1:], (first, end))
    return held


def whole_file(pieces: list[FilePiece]) -> bytes | None:
    """Where pieces contradict each other, the earlier and the later are each tried, and just one must be right."""
    held = held_spans(pieces)
    if not held or held[0][0]:
        return None
    found = set()
    for order in (pieces, pieces[::-1]):
        data = bytes(reduce(_laid_over, order, bytearray(held[0][1])))
        if (header := parse_header(data)) and header.number(Item.NUMBER) == pieces[0].number:
            data = data[: header.number(Item.SIZE)]
            found |= {data} if is_whole_file([data], header) else set()
    if len(found) != 1:
        return None
    # A sum does not notice bytes that have changed places, so a piece that differs only so leaves the file in doubt.
    [data] = found
    for piece in pieces:
        own = data[piece.offset : piece.offset + len(piece.data)]
        if own != piece.data[: len(own)] and sum(own) == sum(piece.data[: len(own)]):
            return None
    return data


def _laid_over(data: bytearray, piece: FilePiece) -> bytearray:
    fitting = piece.data[: max(len(data) - piece.offset, 0)]
    data[piece.offset : piece.offset + len(fitting)] = fitting
    return data
