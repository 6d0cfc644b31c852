"""What the readers of frame files give, and the steps that they share."""

import re
from dataclasses import dataclass

from groundstation.base.errors import StationError
from groundstation.base.times import Instant, parse_cell_time
from groundstation.protocol import kiss

STAMP = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?[T ]+\d\d?:\d\d:\d\d(?:\.\d+)?(?:Z\b| ?UTC\b|[-+]\d\d:?\d\d\b)?", re.IGNORECASE
)
"""A time as loggers write it. One without a zone is taken to be in UTC."""
_DATA_TYPES = {bytes([port << 4]) for port in range(16)}


@dataclass(frozen=True, slots=True)
class FiledFrame:
    """A frame from a file, with its time if the file gives one."""

    data: bytes
    time: Instant | None


Entry = FiledFrame | str
"""A frame, or a message that gives the number of a line and what is wrong with it."""


def checked(data: bytes, stated_bytes: int | None = None) -> bytes:
    """Return a frame's bytes, or raise `StationError` if their length is impossible or is not the one stated."""
    if stated_bytes not in (None, len(data)):
        raise StationError(f"this frame has {len(data)} bytes, and is said to have {stated_bytes}")
    if not 0 < len(data) <= kiss.MAX_FRAME_BYTES:
        raise StationError(f"a frame has 1 to {kiss.MAX_FRAME_BYTES} bytes, not {len(data)}")
    return data


def from_hex(digits: str) -> bytes:
    try:
        return bytes.fromhex(re.sub(r"0[xX]|[:']", "", digits))
    except ValueError:
        raise StationError(f"{digits[:30]!r} is not a whole number of bytes in hex") from None


def time_in(text: str) -> Instant | None:
    """Parse a time, which may also be in Unix seconds or milliseconds. Return None for empty text."""
    if re.fullmatch(r"1\d{9}(\.\d+)?|1\d{12}", text, re.ASCII):
        return float(text) / (1000 if text.isdigit() and len(text) > 10 else 1)
    return parse_cell_time(text) if text else None


def looks_like_kiss(data: bytes) -> bool:
    return len(data) > 3 and data[0] == data[-1] == 0xC0 and data.lstrip(b"\xc0")[:1] in _DATA_TYPES


def inside_kiss(data: bytes) -> list[bytes]:
    """Return the data frames in some bytes of KISS."""
    return [each.data for each in kiss.Splitter().feed(data) if each.is_data]
