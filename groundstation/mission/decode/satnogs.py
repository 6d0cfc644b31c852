"""The optional decoders of the satnogs-decoders package. It is AGPL, and imported only when a mission names one."""

import importlib
import re
from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import Any

from groundstation.base.errors import StationError, suggestion

LIST_MARK = "___"
"""The placeholder for a list index in a decoder's field name."""
_HEADER_PATH = re.compile(r"ax25_?header|ssid_raw|callsign_ror")


def _package() -> Any:
    try:
        return importlib.import_module("satnogsdecoders.decoder")
    except ImportError:
        raise StationError("needs the satnogs extra (AGPL): pip install satnogs-decoders") from None


@cache
def _decoder(name: str) -> Any:
    offered = {key.lower(): kind for key, kind in vars(_package()).items() if hasattr(kind, "from_bytes")}
    key = name.lower().replace("_", "")
    if key not in offered:
        raise StationError(f"no SatNOGS decoder {name!r}; {suggestion(key, offered)}")
    return offered[key]


def field_names(name: str) -> list[str]:
    return re.findall(r":field (\w+):", _decoder(name).__doc__ or "")


def decode(name: str, frame: bytes) -> dict[str, float | str] | None:
    """Decode a frame, or return None if the decoder refuses it. Lists become NAME_1, NAME_2 and so on; bytes, hex."""
    decoder = _decoder(name)
    try:
        found = _package().get_fields(decoder.from_bytes(frame))
    except Exception:  # Generated parsers say "not my frame" with any exception at all.
        return None
    return dict(pair for key, value in found.items() for pair in _flattened(key, value))


def _flattened(key: str, value: object) -> Iterator[tuple[str, float | str]]:
    if isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from _flattened(f"{key}_{number}", each)
    elif isinstance(value, Enum):
        yield from _flattened(key, value.value)
    elif isinstance(value, bytes):
        yield key, value.hex()
    elif isinstance(value, int | float | str):
        yield key, int(value) if isinstance(value, bool) else value


def is_header_field(name: str, key: str) -> bool:
    """Return whether a decoder's field is part of the AX.25 header, and so is not telemetry."""
    return key in _header_fields(name) or key.startswith("rpt_instance")


@cache
def _header_fields(name: str) -> set[str]:
    paths = re.findall(r":field (\w+): *(\S+)", _decoder(name).__doc__ or "")
    return {key for key, path in paths if _HEADER_PATH.search(path) or key in ("ctl", "pid", "src_ssid", "dest_ssid")}
