"""Files of frames: KISS, lines of hex, SatNOGS's time|hex export, tables with a column of hex, and space packets."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from groundstation.errors import StationError
from groundstation.protocol import kiss, space_packets
from groundstation.text import MIB, decode, read_bytes, read_lines
from groundstation.times import Instant, parse_cell_time

MAX_FILE_BYTES = 64 * MIB
MAX_FRAMES = 500_000
MAX_DAMAGED_LINES = 1000
_LATEST_TIME = 7.2e9


@dataclass(frozen=True, slots=True)
class FiledFrame:
    """A frame from a file, with its time if the file gives one."""

    data: bytes
    time: Instant | None


@dataclass(frozen=True)
class FrameFile:
    """The sound frames in a file, and what is wrong with the rest of it."""

    frames: list[FiledFrame]
    problems: list[str]


def read_frames(path: Path | str) -> FrameFile:
    return parse_frames(read_bytes(Path(path), MAX_FILE_BYTES), str(path))


def parse_frames(data: bytes, source: str = "frames") -> FrameFile:
    """Reads every sound frame. It is an error if there is none."""
    found = FrameFile([], [])
    is_kiss = data[:1] == b"\xc0" or (data[-1:] == b"\xc0" and b"\xc0\x00" in data)
    if _are_space_packets(data, is_sure_only=is_kiss):
        _read_space_packets(data, source, found)
    else:
        (_read_kiss if is_kiss else _read_lines)(data, source, found)
    if not found.frames:
        summary = f"{source} holds no frames (KISS, lines of hex, time|hex, or CCSDS packets)"
        raise StationError("\n".join([summary, *found.problems[:5]]))
    return found


def _add(found: FrameFile, source: str, frame: FiledFrame) -> None:
    if len(found.frames) >= MAX_FRAMES:
        raise StationError(f"{source} holds more than {MAX_FRAMES} frames; split it")
    found.frames.append(frame)


def _are_space_packets(data: bytes, *, is_sure_only: bool) -> bool:
    """They must follow one another to the file's end, or nearly: only the last of several may be cut short."""
    head = decode(data[:200])
    if not any(data[:200]) or sum(" " <= each <= "~" or each in "\t\n" for each in head) > 0.9 * len(head):
        return False
    at = count = 0
    while count <= MAX_FRAMES and (size := space_packets.packet_bytes(data, at)) and at + size <= len(data):
        at, count = at + size, count + 1
    return at == len(data) or (not is_sure_only and count > 1)


def _read_space_packets(data: bytes, source: str, found: FrameFile) -> None:
    at = 0
    while (size := space_packets.packet_bytes(data, at)) and at + size <= len(data):
        _add(found, source, FiledFrame(data[at : at + size], None))
        at += size
    if at < len(data):
        found.problems.append(f"{source}: the {len(data) - at} bytes from byte {at} on are no whole CCSDS packet")


def _read_kiss(data: bytes, source: str, found: FrameFile) -> None:
    decoder = kiss.Splitter()
    time: Instant | None = None
    for start in range(0, len(data), 1 << 16):
        for frame in decoder.feed(data[start : start + (1 << 16)]):
            if frame.kind == kiss.KissType.TIMESTAMP and len(frame.data) == 8:
                time = int.from_bytes(frame.data, "big") / 1000
                time = time if time < _LATEST_TIME else None
            elif frame.is_data:
                _add(found, source, FiledFrame(frame.data, time))
                time = None
    if decoder.oversized:
        found.problems.append(f"{source}: {decoder.oversized} frames over {kiss.MAX_FRAME_BYTES} bytes left out")
    if data[:1] != b"\xc0":
        found.problems.append(f"{source}: the file begins in the middle of a frame")
    if decoder.is_mid_frame:
        found.problems.append(f"{source}: the file ends in the middle of a frame")


def _read_lines(data: bytes, source: str, found: FrameFile) -> None:
    headings: list[str] = []
    separator = ","
    for number, raw in read_lines(data, source):
        line = raw.strip().rstrip(",;")
        if not line.strip(',;|\t"') or line.startswith(("#", "sep=")):
            continue
        try:
            separator = separator if headings else next((mark for mark in "|\t;," if mark in line), ",")
            cells = [cell.strip(' "') for cell in next(csv.reader([line], delimiter=separator))]
            if {"hex", "frame"} & {cell.lower() for cell in cells}:
                headings = [cell.lower() for cell in cells]
                continue
            frame = _frame(cells, headings)
        except (StationError, csv.Error) as error:
            found.problems.append(f"{source}, line {number}: {error}")
            if len(found.problems) > MAX_DAMAGED_LINES:
                raise StationError(f"{found.problems[0]}\n{source}: over {MAX_DAMAGED_LINES} bad lines") from None
        else:
            _add(found, source, frame)


def _frame(cells: list[str], headings: list[str]) -> FiledFrame:
    if headings:
        row = dict(zip(headings, cells, strict=False))
        when, digits = row.get("time") or row.get("timestamp", ""), row.get("hex") or row.get("frame", "")
    else:
        filled = [cell for cell in cells if cell] or [""]
        when, digits = (filled[0], filled[1]) if len(filled) > 1 else ("", filled[0])
    try:
        data = bytes.fromhex(re.sub(r"0[xX]|[:']", "", digits))
    except ValueError:
        raise StationError(f"{digits[:30]!r} is not a whole number of bytes in hex") from None
    if not 0 < len(data) <= kiss.MAX_FRAME_BYTES:
        raise StationError(f"a frame has 1 to {kiss.MAX_FRAME_BYTES} bytes, not {len(data)}")
    return FiledFrame(data, parse_cell_time(when) if when else None)
