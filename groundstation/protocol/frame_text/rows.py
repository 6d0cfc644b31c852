"""One frame to a line, in hex: alone, after a time, or in a table."""

import csv
import re
from collections.abc import Iterable, Iterator

from groundstation.base.errors import StationError
from groundstation.protocol import ax25
from groundstation.protocol.frame_text.entries import (
    STAMP,
    Entry,
    FiledFrame,
    checked,
    from_hex,
    inside_kiss,
    looks_like_kiss,
    time_in,
)

_FRAME_HEADINGS = ("hex", "frame")
_TIME_HEADINGS = ("time", "timestamp", "utc", "date")
_STATED_LENGTH = re.compile(r"(?:len|length|size)\s*[:=]\s*(\d{1,9})(?: bytes)?", re.IGNORECASE | re.ASCII)
_LEADING_STAMP = re.compile(rf"\[?(?P<stamp>{STAMP.pattern})\]?:?\s+(?=[0-9a-f])", re.IGNORECASE)
_BYTE = re.compile(r"(?:0x)?[0-9a-f]{2}", re.IGNORECASE)
_NOT_HEX = re.compile(r"[^0-9a-fA-FxX:' ]")
_USUAL_ROW_BYTES = (16, 30)
"""The row lengths at which programs usually wrap a long frame."""
_OTHER_ROW_BYTES = (20, 24, 32, 40, 64)
_HEADING_ADVICE = "if each line is a whole frame, put the word hex on a line above them"


def read_rows(lines: Iterable[tuple[int, str]]) -> Iterator[Entry]:
    """Yield the frame on each line, or what is wrong with it."""
    headings: list[str] = []
    separator = ","
    wrap_detector = _WrapDetector()
    for number, line in lines:
        if line.startswith(("#", "sep=")):
            continue
        try:
            separator = separator if headings else next((mark for mark in "|\t;," if mark in line), ",")
            cells = [cell.strip(' "') for cell in next(csv.reader([line], delimiter=separator))]
            if any(cell.lower() in _FRAME_HEADINGS for cell in cells):
                headings = [cell.lower() for cell in cells]
                continue
            frames = [_under_headings(cells, headings)] if headings else _without_headings(cells)
        except (StationError, csv.Error) as error:
            yield f"line {number}: {error}"
            continue
        if not headings and frames and frames[0].time is None:
            wrap_detector.check(number, line, frames[0].data)
        yield from frames


def _under_headings(cells: list[str], headings: list[str]) -> FiledFrame:
    row = dict(zip(headings, cells, strict=False))
    digits, when = (next((row[k] for k in keys if row.get(k)), "") for keys in (_FRAME_HEADINGS, _TIME_HEADINGS))
    if row.get("date") and row.get("time") and not STAMP.match(when):
        when = f"{row['date']} {when}"
    return FiledFrame(checked(from_hex(digits)), time_in(when))


def _without_headings(cells: list[str]) -> list[FiledFrame]:
    cells = [cell for cell in cells if cell] or [""]
    when, stated_bytes = "", None
    if stamp := _LEADING_STAMP.match(cells[0]):
        when, cells[0] = stamp["stamp"], cells[0][stamp.end() :]
    elif len(cells) > 1 and not _BYTE.fullmatch(cells[0]):
        when = cells.pop(0)
    for cell in cells[:-1]:
        if length := _STATED_LENGTH.fullmatch(cell):
            stated_bytes = int(length[1])
            cells.remove(cell)
    data, time = from_hex(_frame_digits(cells)), time_in(when)
    if not looks_like_kiss(data):
        return [FiledFrame(checked(data, stated_bytes), time)]
    frames = inside_kiss(data)
    if not frames or not all(map(_is_addressed, frames)):
        raise StationError(f"this could be a frame, or a frame inside KISS; {_HEADING_ADVICE}")
    return [FiledFrame(each, time) for each in frames]


def _frame_digits(cells: list[str]) -> str:
    """Return the hex digits of the frame among a row's cells, or raise `StationError` if that is ambiguous."""
    if len(cells) > 2 and all(map(_BYTE.fullmatch, cells)):
        if all(map(str.isdecimal, cells)):
            raise StationError("these bytes could be decimal or hex")
        return "".join(cells)
    if len(cells) > 1:
        # A number is a length, a station or a satellite. A frame with a damaged digit is still the frame.
        cells = [c for c in cells if not (c.isdecimal() and len(c) < 11) and len(_NOT_HEX.findall(c)) < 0.15 * len(c)]
        if len(cells) != 1:
            raise StationError("there is no telling which column is the frame; head that one with the word hex")
    first, *others = cells[0].split() or [""]
    if ":" in cells[0] and (others or len(first) < 9 or len(first) % 3 != 2):
        raise StationError(f"{cells[0][:30]!r} has a time or an offset in it, without a date or a first row")
    if len(first) > 2 and first.isdecimal() and others and len(others[0]) != len(first):
        raise StationError(f"{first[:20]} could be a time, a count or the frame's first bytes; {_HEADING_ADVICE}")
    return cells[0]


def _is_addressed(data: bytes) -> bool:
    return len(data) >= 15 and ax25.looks_addressed(data)


class _WrapDetector:
    """Detects lines that are really the rows of longer frames. If there is one, no line of the file can be trusted."""

    def __init__(self) -> None:
        self._last, self._last_number, self._last_word = b"", -1, ""
        self._full_rows = 0

    def check(self, number: int, line: str, data: bytes) -> None:
        last, word = self._last, line.split()[0]
        follows = number == self._last_number + 1 and len(data) <= len(last) and not _is_addressed(data)
        self._full_rows = self._full_rows + 1 if follows and len(last) in _USUAL_ROW_BYTES else 0
        is_cut_ax25 = follows and len(last) in (*_USUAL_ROW_BYTES, *_OTHER_ROW_BYTES) and _is_addressed(last)
        is_tail = self._full_rows > 0 and len(data) < len(last)
        # An offset that is grouped like the bytes after it: 0000, then 0010.
        has_offsets = follows and not self._last_word.strip("0") and word == f"{16:0{len(word)}x}" != line
        if is_cut_ax25 or is_tail or (has_offsets and len(word) > 2):
            raise StationError(f"line {number}: this could be the rest of the frame above it; {_HEADING_ADVICE}")
        self._last, self._last_number, self._last_word = data, number, word
