"""Any file of frames, told apart by its content: KISS, space packets, or one of the kinds of text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from groundstation.errors import StationError
from groundstation.protocol import kiss, space_packets
from groundstation.protocol.frame_text.dumps import is_dump, read_dumps
from groundstation.protocol.frame_text.entries import Entry, FiledFrame
from groundstation.protocol.frame_text.monitor import is_monitor_log, read_monitor
from groundstation.protocol.frame_text.records import read_json
from groundstation.protocol.frame_text.rows import read_rows
from groundstation.text import MIB, decode, numbered_lines, read_bytes, refuse_too_many_lines
from groundstation.times import Instant, parse_time

MAX_FILE_BYTES = 64 * MIB
MAX_FRAMES = 500_000
MAX_DAMAGED_LINES = 1000
_LATEST_TIME = 7.2e9
_SHORTEST_AMONG_PROSE = 8
_SATNOGS_NAME = re.compile(r"(?:^|/)data_\d+_(\d{4}-\d\d-\d\d)T(\d\d)-(\d\d)-(\d\d)(?:_g?\d+)?$")
_COLOUR = re.compile(r"\x1b\[[\d;]{0,30}[mJ]")
_NOT_FRAMES = {
    r"^ *[\d.]+ s +-?[\d.]+ dB ": "this is what `demodulate` prints for reading; run it with --json",
    r"^chan,utime,isotime": "Dire Wolf's CSV log has only what it decoded; keep what `direwolf -d p` prints",
    r"^-> Packet from ": "this is what gr-satellites decoded; run it with --hexdump or --kiss_out",
    r"^.{0,40}\bFm \S+ To \S+ .{0,80}<": "a monitor window shows payloads without their headers; log KISS instead",
}

__all__ = ["FiledFrame", "FrameFile", "parse_frames", "read_frames"]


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
    if (name := _SATNOGS_NAME.search(source)) and 0 < len(data) <= kiss.MAX_FRAME_BYTES:
        # SatNOGS keeps each frame of an observation as it is, in a file that is named for its time.
        found.frames.append(FiledFrame(data, parse_time("{} {}:{}:{}".format(*name.groups()))))
    elif _are_space_packets(data, is_sure_only=is_kiss):
        _read_space_packets(data, source, found)
    else:
        (_read_kiss if is_kiss else _read_text)(data, source, found)
    if not found.frames:
        summary = f"{source} holds no frames (KISS, hex, a dump, a log of Dire Wolf, JSON, or CCSDS packets)"
        raise StationError("\n".join([summary, *found.problems[:5]]))
    return found


def _add(found: FrameFile, source: str, frame: FiledFrame) -> None:
    if len(found.frames) >= MAX_FRAMES:
        raise StationError(f"{source} holds more than {MAX_FRAMES} frames; split it")
    found.frames.append(frame)


def _are_space_packets(data: bytes, *, is_sure_only: bool) -> bool:
    """They must follow one another to the file's end, or nearly: only the last of several may be cut short."""
    head = _COLOUR.sub("", decode(data[:200]))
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


def _read_text(data: bytes, source: str, found: FrameFile) -> None:
    try:
        for entry in _entries(data, source):
            if isinstance(entry, FiledFrame):
                _add(found, source, entry)
                continue
            found.problems.append(f"{source}, {entry}")
            if len(found.problems) > MAX_DAMAGED_LINES:
                raise StationError(f"{found.problems[0]}\n{source}: over {MAX_DAMAGED_LINES} bad lines")
    except StationError as error:
        raise StationError(str(error) if str(error).startswith(source) else f"{source}: {error}") from None
    if len(found.problems) > len(found.frames) and len(found.problems) > 2:
        # Among so much else, a short line of digits is more likely a number than a frame.
        found.frames[:] = [each for each in found.frames if each.time or len(each.data) >= _SHORTEST_AMONG_PROSE]


def _entries(data: bytes, source: str) -> Iterator[Entry]:
    # Dire Wolf colours its lines, and prints many bytes as they come.
    is_raw = b"\0" not in data[:200] and not _is_utf_8(data)
    text = _COLOUR.sub("", decode(data))
    refuse_too_many_lines(text)  # At once, as telling the kinds apart looks at every line.
    if is_dump(text):
        return read_dumps(_stripped(text))
    if is_monitor_log(text):
        text = _COLOUR.sub("", data.decode("latin-1")).replace("\r", "") if is_raw else text
        return read_monitor(numbered_lines(text), has_raw_bytes=is_raw)
    if re.search(r'"(frame|hex|pdu)"\s*:\s*"', text[:200_000], re.IGNORECASE):
        return read_json(text)
    for sign, why in _NOT_FRAMES.items():
        if re.search(sign, text[:20_000], re.MULTILINE):
            raise StationError(f"{source} holds no frames: {why}")
    return read_rows(_stripped(text))


def _stripped(text: str) -> Iterator[tuple[int, str]]:
    """Without what a spreadsheet adds."""
    for number, raw in numbered_lines(text):
        line = raw.strip().rstrip(",;\t ")
        if line.strip(',;|\t"'):
            yield number, line[1:-1].strip() if line[0] == line[-1] == '"' and line.count('"') == 2 else line


def _is_utf_8(data: bytes) -> bool:
    return data.isascii() or len(data.decode(errors="ignore").encode()) == len(data)
