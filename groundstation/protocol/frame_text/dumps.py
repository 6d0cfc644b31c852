"""Hex dumps, in which a frame runs over several rows that each begin with an offset.

gr-satellites, Dire Wolf and the KISS loggers write them, as do xxd, od and Wireshark. A frame is taken only if its
offsets follow on, and if it has the length that the log states.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from groundstation.base.errors import StationError
from groundstation.base.times import Instant, parse_time
from groundstation.protocol import kiss
from groundstation.protocol.frame_text.entries import STAMP, Entry, FiledFrame, checked, inside_kiss, looks_like_kiss

_ROW = re.compile(
    r"(?:(?:0x)?(?P<offset>[0-9a-f]{3,8})(?::\s+|\s+(?=[0-9a-f]{2}(?:\s|$)))|(?P<count>\d{1,5}) ?>\s*)"
    r"(?P<body>[0-9a-f]{2}.*)",
    re.IGNORECASE | re.ASCII,
)
_FIRST_ROW = re.compile(
    r"""^[ \t"]*(?:(?:0x)?0{3,8}(?::[ \t]+[0-9a-f]{2}|[ \t]+[0-9a-f]{2}[ \t][0-9a-f]{2}\s)"""
    r"|[01] ?>[ \t]*[0-9a-f]{2}\s)|pdu vector contents",
    re.IGNORECASE | re.MULTILINE,
)
_LENGTH = re.compile(
    r"^(?:pdu[ _]length|[ISU] frame .*, length|[<>]{3} .* total length) *= *(\d{1,9})|\[(\d{1,9}) Bytes ", re.IGNORECASE
)
_MONITOR = re.compile(r"\[\d+(?:\.\d+)*(?P<sent>[LH>])?[^\]]*\]")
_MAX_ROW_CHARS = 300


def is_dump(text: str) -> bool:
    return _FIRST_ROW.search(text) is not None


@dataclass
class _Dump:
    """One frame's dump: what the lines before it said, and its bytes so far."""

    time: Instant | None = None
    stated_bytes: int | None = None
    is_kiss: bool | None = None
    is_transmitted: bool = False
    """Whether the log shows it as transmitted, not received."""
    line: int = 0
    data: bytearray = field(default_factory=bytearray)
    problem: str | None = None


def read_dumps(lines: Iterable[tuple[int, str]]) -> Iterator[Entry]:
    """Yield each received frame in the dumps, or what is wrong with it."""
    dump, are_lengths_stated, number = _Dump(), False, 0
    for number, line in lines:
        row = _ROW.fullmatch(line) if len(line) < _MAX_ROW_CHARS else None
        is_first = row is not None and (int(row["count"]) <= 1 if row["count"] else not int(row["offset"], 16))
        if dump.line and line == "*":
            dump.problem = dump.problem or f"line {number}: rows are left out here; dump the file again with -v"
        elif dump.line and (is_first or (row is None and not _is_damaged_row(line, dump))):
            yield from _finished(dump, are_lengths_stated)
            dump = _Dump()
        if row:
            dump.line = dump.line or number
            _add_row(dump, row, number)
        elif dump.line and line != "*":
            dump.problem = dump.problem or f"line {number}: this row is damaged"
        elif not dump.line:
            if dump.stated_bytes and (_LENGTH.search(line) or _MONITOR.match(line)):
                yield f"line {number}: the frame before this has no rows"
                dump = _Dump()
            _note_heading(dump, line)
            are_lengths_stated |= dump.stated_bytes is not None
    if dump.line:
        yield from _finished(dump, are_lengths_stated)
    elif dump.stated_bytes:
        yield f"line {number}: the file is cut off before its last frame"


def _is_damaged_row(line: str, dump: _Dump) -> bool:
    return dump.stated_bytes != len(dump.data) and bool(re.match(r"[0-9a-fA-F]{3,8}:\s|\d{1,5} ?>", line))


def _note_heading(dump: _Dump, line: str) -> None:
    """Take the time, length and direction of the next frame from a line above its rows."""
    if monitor := _MONITOR.match(line):
        # The rest of this line came off the air.
        line, dump.is_transmitted, dump.time = monitor[0], bool(monitor["sent"]), None
    if stamp := STAMP.search(line, 0, 60):
        with suppress(StationError):
            dump.time = parse_time(stamp[0])
    if length := _LENGTH.search(line):
        dump.stated_bytes, dump.is_kiss = int(length[1] or length[2]), "KISS" in line.upper()
        dump.is_transmitted = line.startswith("<<<") or (dump.is_transmitted and not line.startswith(">>>"))


def _add_row(dump: _Dump, row: re.Match[str], number: int) -> None:
    held = len(dump.data)
    if row["count"]:
        follows_on = int(row["count"]) - held in (0, 1)
    else:
        bases = "xdo" if len(row["offset"]) == 7 else "x"  # od's octal and decimal offsets have seven digits.
        follows_on = row["offset"].lower().lstrip("0") in (f"{held:{base}}".lstrip("0") for base in bases)
    if not follows_on:
        dump.problem = dump.problem or f"line {number}: a row is missing or cut short before this one"
    elif (data := _row_bytes(row["body"])) is None:
        dump.problem = dump.problem or f"line {number}: this row is damaged"
    elif held <= 2 * kiss.MAX_FRAME_BYTES:
        dump.data += data


def _row_bytes(body: str) -> bytes | None:
    """Parse the bytes of one row, or return None if it is damaged.

    An ASCII column may follow them, and may look like hex. It is recognised by showing those same bytes.
    """
    wide, narrow = ([each.start() for each in re.finditer(gap, body)] for gap in (r"\s\s+|\t", r"\s+"))
    for cut in (*reversed(wide), len(body), *reversed(narrow)):
        try:
            data = bytes.fromhex(body[:cut])
        except ValueError:
            continue
        shown = re.sub(r"[^!-~]", ".", "".join(body[cut:].split()))
        letters = "".join(chr(each) if 32 < each < 127 else "." for each in data if each != 32)
        # A spreadsheet's separators are stripped from the end of each line, and so are such letters.
        if cut == len(body) or shown.rstrip(',;"') in (letters.rstrip(',;"'), f"|{letters}|", f">{letters}<"):
            return data
    return None


def _finished(dump: _Dump, are_lengths_stated: bool) -> Iterator[Entry]:
    if dump.is_transmitted:
        return
    if dump.problem:
        yield f"{dump.problem}, so the frame at line {dump.line} is left out"
        return
    try:
        if are_lengths_stated and dump.stated_bytes is None:
            raise StationError("these rows have no heading with their length, as the others have")
        data = checked(bytes(dump.data), dump.stated_bytes)
        if dump.is_kiss and not (data[0] == data[-1] == 0xC0):
            raise StationError("this is said to be a KISS frame, and does not begin and end with C0")
    except StationError as error:
        yield f"line {dump.line}: {error}"
    else:
        is_kiss = looks_like_kiss(data) if dump.is_kiss is None else dump.is_kiss
        yield from (FiledFrame(each, dump.time) for each in (inside_kiss(data) if is_kiss else [data]))
