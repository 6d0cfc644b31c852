"""The lines in which Dire Wolf and kissutil show what they hear: `[0.3] SOURCE>DESTINATION,PATH:text<0x0d>`.

Such a line has the whole payload, but not the spare bits of the addresses, which are rebuilt as a command's.
"""

import re
from collections.abc import Iterable, Iterator

from groundstation.base.errors import StationError
from groundstation.base.times import parse_time
from groundstation.protocol import ax25
from groundstation.protocol.frame_text.entries import STAMP, Entry, FiledFrame, checked

_LINE = re.compile(
    r"^\[\d+(?:\.\d+)*(?P<sent>[LH])?(?P<stamp> [^\]\n]{0,40})?\] "
    r"(?P<source>[^\s>]{0,9})>(?P<path>[^\s:]{0,90}):(?P<text>.*)",
    re.MULTILINE,
)
_NOT_PLAIN_UI = re.compile(r"\((?:[A-Z]{1,5}) (?:cmd|res|cc=)")
_CUT_AT_BYTES = 500


def is_monitor_log(text: str) -> bool:
    return _LINE.search(text) is not None


def read_monitor(lines: Iterable[tuple[int, str]], *, has_raw_bytes: bool) -> Iterator[Entry]:
    """Yield the frame in each received monitor line, or what is wrong with it.

    With `has_raw_bytes`, each character stands for one byte of the file, which no editor has converted.
    """
    is_first = True
    for number, line in lines:
        if (match := _LINE.match(line)) is None or match["sent"]:
            continue
        try:
            stamp = STAMP.search(match["stamp"] or "")
            data = checked(_header(match) + _payload(match["text"], has_raw_bytes))
            yield FiledFrame(data, stamp and parse_time(stamp[0]))
        except StationError as error:
            yield f"line {number}: {error}; `direwolf -d p` logs every frame exactly"
        else:
            if is_first:
                yield f"line {number} and on: a monitor line lacks the spare bits of its addresses, so they are rebuilt"
            is_first = False


def _header(match: re.Match[str]) -> bytes:
    destination, *path = match["path"].split(",")
    last_repeated = max((index for index, each in enumerate(path) if each.endswith("*")), default=-1)
    header = bytearray(ax25.addresses(_callsign(destination), _callsign(match["source"]), is_command=True))
    for index, name in enumerate(_callsign(each.removesuffix("*")) for each in path):
        header[-1] &= 0xFE
        header += ax25.addresses(name, name, is_command=index > last_repeated)[7:]
    return bytes(header) + b"\x03\xf0"


def _callsign(text: str) -> str:
    if not ax25.is_callsign(text):
        raise StationError(f"the address {text[:12]!r} cannot be rebuilt")
    return text


def _payload(text: str, has_raw_bytes: bool) -> bytes:
    if _NOT_PLAIN_UI.match(text):
        raise StationError("this is no plain UI frame")
    if not (text.isascii() or has_raw_bytes):
        raise StationError("its letters beyond ASCII could be bytes as they came, or an editor's conversion of them")
    data = re.sub(r"<0x([0-9a-fA-F]{2})>", lambda byte: chr(int(byte[1], 16)), text).encode("latin-1")
    if len(data) == _CUT_AT_BYTES:
        raise StationError(f"Dire Wolf shows only the first {_CUT_AT_BYTES} bytes")
    return data
