"""Reads any file of frames, and tells its kind from its content: KISS, a link's capture, or one of the text formats."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.text import MIB, decode, numbered_lines, read_bytes, refuse_too_many_lines
from groundstation.base.times import Instant, parse_time
from groundstation.protocol import fprime, kiss, space_packets
from groundstation.protocol.frame_text.dumps import is_dump, read_dumps
from groundstation.protocol.frame_text.entries import Entry, FiledFrame
from groundstation.protocol.frame_text.monitor import is_monitor_log, read_monitor
from groundstation.protocol.frame_text.records import read_json
from groundstation.protocol.frame_text.rows import read_rows
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.protocol.link_framings.table import LINK_FRAMINGS, framing_of, transfer_frame_bytes

MAX_FILE_BYTES = 64 * MIB
MAX_FRAMES = 500_000
MAX_DAMAGED_LINES = 1000
MAX_JUNK_BYTES = 256 << 10
_LONGEST_LEAD_BYTES = 4096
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
    """The valid frames in a file, and what is wrong with the rest of it."""

    frames: list[FiledFrame]
    problems: list[str]


def read_frames(path: Path | str) -> FrameFile:
    """Read every valid frame in a file. Raise `StationError` if there is none."""
    return parse_frames(read_bytes(Path(path), MAX_FILE_BYTES), str(path))


def parse_frames(data: bytes, source: str = "frames") -> FrameFile:
    """Parse every valid frame in a file's bytes. Raise `StationError` if there is none."""
    found = FrameFile([], [])
    is_kiss = data[:1] == b"\xc0" or (data[-1:] == b"\xc0" and b"\xc0\x00" in data)
    if (name := _SATNOGS_NAME.search(source)) and 0 < len(data) <= kiss.MAX_FRAME_BYTES:
        # SatNOGS keeps each frame of an observation as it is, in a file that is named for its time.
        found.frames.append(FiledFrame(data, parse_time("{} {}:{}:{}".format(*name.groups()))))
    elif form := _captured_link(data):
        _read_capture(data, form, source, found)
    elif packets := _space_packets(data, must_be_whole=is_kiss):
        for packet in packets:
            _add(found, source, FiledFrame(packet, None))
        if (at := sum(map(len, packets))) < len(data):
            found.problems.append(f"{source}: the {len(data) - at} bytes from byte {at} on are no whole CCSDS packet")
    elif is_kiss:
        _read_kiss(data, source, found)
    else:
        _read_text(data, source, found)
    if not found.frames:
        summary = (
            f"{source} holds no frames (KISS, hex, a dump, a log of Dire Wolf, JSON, CCSDS packets or F Prime frames)"
        )
        raise StationError("\n".join([summary, *found.problems[:5]]))
    return found


def _add(found: FrameFile, source: str, frame: FiledFrame) -> None:
    if len(found.frames) >= MAX_FRAMES:
        raise StationError(f"{source} holds more than {MAX_FRAMES} frames; split it")
    found.frames.append(frame)


def _captured_link(data: bytes) -> LinkFormat | None:
    """Return the framing of a capture of F Prime frames or of transfer frames, or None if it is neither."""
    at = data.find(fprime.START_WORD, 0, _LONGEST_LEAD_BYTES)
    end = at + (fprime.frame_bytes(data, at) or 0)
    # A capture may begin in mid-frame. Where frames of another kind only carry F Prime's, these are not adjacent.
    if at >= 0 and (at == 0 or data.startswith(fprime.START_WORD, end)) and framing_of(data[at:end]) == "fprime":
        return LinkFormat("fprime")
    size = transfer_frame_bytes(data)
    return LinkFormat("tm", frame_bytes=size) if size and (size == len(data) or 2 * size <= len(data)) else None


def _read_capture(data: bytes, form: LinkFormat, source: str, found: FrameFile) -> None:
    framing = LINK_FRAMINGS[form.name](form)
    for start in range(0, len(data), 1 << 16):
        for frame in framing.feed(data[start : start + (1 << 16)]):
            _add(found, source, FiledFrame(frame.data, None))
        if framing.junk_bytes > MAX_JUNK_BYTES:
            raise StationError(
                f"{source} begins with {framing.title}, but over {MAX_JUNK_BYTES >> 10} KiB of it are none"
            )
    while frames := framing.stop_waiting():
        for frame in frames:
            _add(found, source, FiledFrame(frame.data, None))
    if left := len(data) - sum(len(each.data) for each in found.frames):
        found.problems.append(f"{source}: {left} bytes belong to no whole frame with a right checksum")


def _space_packets(data: bytes, *, must_be_whole: bool) -> list[bytes]:
    """Return the file's space packets, or none unless it is a run of them.

    They must follow one another to its end. Unless `must_be_whole`, the last of several may be cut short.
    """
    head = _COLOUR.sub("", decode(data[:200]))
    # A first packet may be filled with letters, but no text has the sequence flags of a whole packet.
    is_text = sum(" " <= each <= "~" or each in "\t\n" for each in head) > 0.9 * len(head) and data[2:3] < b"\xc0"
    if not any(data[:200]) or is_text:
        return []
    packets = list(islice(space_packets.whole_packets(data), MAX_FRAMES + 1))
    is_whole = sum(map(len, packets)) == len(data)
    return packets if is_whole or (not must_be_whole and len(packets) > 1) else []


def _read_kiss(data: bytes, source: str, found: FrameFile) -> None:
    splitter = kiss.Splitter()
    time: Instant | None = None
    for start in range(0, len(data), 1 << 16):
        for frame in splitter.feed(data[start : start + (1 << 16)]):
            if frame.kind == kiss.KissType.TIMESTAMP and len(frame.data) == 8:
                time = int.from_bytes(frame.data, "big") / 1000
                time = time if time < _LATEST_TIME else None
            elif frame.is_data:
                _add(found, source, FiledFrame(frame.data, time))
                time = None
    if splitter.oversized:
        found.problems.append(f"{source}: {splitter.oversized} frames over {kiss.MAX_FRAME_BYTES} bytes left out")
    if data[:1] != b"\xc0":
        found.problems.append(f"{source}: the file begins in the middle of a frame")
    if splitter.is_mid_frame:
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
        # In a file that is mostly not frames, a short line of digits is more likely a number than a frame.
        found.frames[:] = [each for each in found.frames if each.time or len(each.data) >= _SHORTEST_AMONG_PROSE]


def _entries(data: bytes, source: str) -> Iterator[Entry]:
    """Tell which text format a file has, and read it with that format's reader."""
    # Dire Wolf colours its lines, and prints many bytes as they come.
    is_raw = b"\0" not in data[:200] and not _is_utf_8(data)
    text = _COLOUR.sub("", decode(data))
    refuse_too_many_lines(text)  # This comes first, as telling the kinds apart looks at every line.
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
    """Yield the numbered lines that are not empty, without the quotes and separators that a spreadsheet adds."""
    for number, raw in numbered_lines(text):
        line = raw.strip().rstrip(",;\t ")
        if line.strip(',;|\t"'):
            yield number, line[1:-1].strip() if line[0] == line[-1] == '"' and line.count('"') == 2 else line


def _is_utf_8(data: bytes) -> bool:
    return data.isascii() or len(data.decode(errors="ignore").encode()) == len(data)
