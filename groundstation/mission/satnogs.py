"""The optional decoders of the satnogs-decoders package. It is AGPL, and imported only when a mission names one."""

import importlib
import re
from functools import cache
from typing import Any

from groundstation.errors import StationError, suggestion

LIST_MARK = "___"
"""Stands in a field's name for the position in a list."""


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


def decode(name: str, frame: bytes) -> dict[str, object] | None:
    decoder = _decoder(name)
    try:
        return dict(_package().get_fields(decoder.from_bytes(frame)))
    except Exception:  # Generated parsers say "not my frame" with any exception at all.
        return None
