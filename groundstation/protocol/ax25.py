"""AX.25 frames. This is the only module that uses ax253, and it corrects what that library gets wrong."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from groundstation.base.errors import StationError
from groundstation.base.text import printable

_CALLSIGN = re.compile(r"([A-Z0-9]{1,6})(?:-(\d|1[0-5]))?")
_ADDRESS_BYTES = 7
_MAX_ADDRESSES = 10
_USUAL_HEADER_BYTES = 16
_COMMAND_BIT = _REPEATED_BIT = 0x80
_POLL_FINAL_BIT = 0x10
_SHIFTED_LETTERS, _PLAIN_LETTERS = bytes([0, *range(0x40, 0x100, 2)]), bytes([0, *range(0x20, 0x7F)])


@dataclass(slots=True)
class Ax25Frame:
    """The header and the information field of an AX.25 frame."""

    destination: str
    source: str
    path: tuple[str, ...]
    control: int
    pid: int | None
    info: bytes
    is_relayed: bool = False
    """Whether a digipeater has marked it as repeated."""


def normal_callsign(text: str) -> str:
    """Return a callsign in upper case and without "-0". SSID 16 is refused, as ax253 would turn it into 0."""
    match = _CALLSIGN.fullmatch(text.strip().upper())
    if match is None:
        raise StationError(f"{text[:20]!r} is no callsign: give 1 to 6 letters or digits, then -0 to -15 if needed")
    return match[1] if match[2] in (None, "0") else match[0]


def is_callsign(text: str) -> bool:
    return _CALLSIGN.fullmatch(text) is not None


@lru_cache(maxsize=64)
def addresses(destination: str, source: str, *, is_command: bool) -> bytes:
    """Return a frame's two address fields, marked as a command or as a response."""
    import ax253  # Imported here, since it is slow to load.

    frame = bytearray(bytes(ax253.Frame.ui(normal_callsign(destination), normal_callsign(source), info=b"")))
    frame[_ADDRESS_BYTES * (1 if is_command else 2) - 1] |= _COMMAND_BIT
    return bytes(frame[: 2 * _ADDRESS_BYTES])


def encode(destination: str, source: str, info: bytes, *, is_command: bool = True, pid: int = 0xF0) -> bytes:
    """Build an unnumbered information (UI) frame. It has no checksum, which the TNC adds."""
    return addresses(destination, source, is_command=is_command) + bytes([0x03, pid]) + info


def decode(data: bytes) -> Ax25Frame | None:
    """Parse an AX.25 frame, or return None if it is too short.

    The addresses are parsed here, because real satellites break their rules and ax253 refuses such frames.
    """
    if len(data) < 2 * _ADDRESS_BYTES + 1:
        return None
    # The usual header has two addresses, and is the same from frame to frame.
    is_usual = data[13] & 1 and len(data) >= _USUAL_HEADER_BYTES
    header = _usual_header(data[:_USUAL_HEADER_BYTES]) if is_usual else _header(data)
    destination, source, path, control, pid, size, is_relayed = header
    return Ax25Frame(destination, source, path, control, pid, data[size:], is_relayed)


def _header(data: bytes) -> tuple[str, str, tuple[str, ...], int, int | None, int, bool]:
    """Parse a header into the fields of `Ax25Frame`, with the header's size in place of the information field."""
    # A shifted character has its lowest bit clear, so a set one means plain ASCII, and no end mark to trust.
    is_shifted = not any(byte & 1 for byte in data[:6] + data[7:13])
    ends = range(2 * _ADDRESS_BYTES, min(len(data), _MAX_ADDRESSES * _ADDRESS_BYTES + 1), _ADDRESS_BYTES)
    end = next((end for end in ends if is_shifted and data[end - 1] & 1), 2 * _ADDRESS_BYTES)
    destination, source, *path = (
        _address(data[start : start + _ADDRESS_BYTES], is_shifted) for start in range(0, end, _ADDRESS_BYTES)
    )
    control = data[end]
    pid = data[end + 1] if _has_pid(control) and len(data) > end + 1 else None
    is_relayed = bool(path and data[3 * _ADDRESS_BYTES - 1] & _REPEATED_BIT)
    return destination, source, tuple(path), control, pid, end + 1 + (pid is not None), is_relayed


_usual_header = lru_cache(maxsize=256)(_header)


def looks_addressed(data: bytes) -> bool:
    """Return whether the data seems to begin with an AX.25 header.

    The test is lenient, since real satellites send blank, padded and unshifted callsigns.
    """
    if len(data) < 2 * _ADDRESS_BYTES + 1:
        return False
    letters, is_ui = data[:6] + data[7:13], data[14] & ~_POLL_FINAL_BIT == 0x03
    if not letters.strip(_SHIFTED_LETTERS):
        return is_ui or any(byte & 1 for byte in data[13 : _MAX_ADDRESSES * _ADDRESS_BYTES : _ADDRESS_BYTES])
    return is_ui and not letters.strip(_PLAIN_LETTERS)


@cache
def _has_pid(control: int) -> bool:
    from ax253 import FrameType

    return FrameType.from_control_byte(control) in (FrameType.I, FrameType.U_UI)


@lru_cache(maxsize=256)
def _address(field: bytes, is_shifted: bool) -> str:
    letters = bytes(byte >> 1 for byte in field[:6]) if is_shifted else field[:6]
    ssid = field[6] >> 1 & 0x0F
    return printable(letters.decode("latin-1").strip(" \0")) + (f"-{ssid}" if ssid else "")


def bits_on_air(frame_bytes: int) -> int:
    """Return a frame's length on the air in bits, with the checksum, two flags, and the stuffing of random data."""
    return round((frame_bytes + 4) * 8 * 1.016)
