"""The optional decoders of the satnogs-decoders package. It is AGPL, and imported only when a mission names one."""

import importlib
import re
from collections.abc import Iterator, Sequence
from enum import Enum
from functools import cache
from typing import Any

from groundstation.base.errors import StationError, suggestion
from groundstation.base.text import printable
from groundstation.mission.decode.conversion import number_store, selected_bits
from groundstation.mission.decode.matching import Matcher
from groundstation.mission.primitives.cursor import Cursor, DecodeError
from groundstation.mission.primitives.formula import as_value
from groundstation.mission.schema.fields import PacketField
from groundstation.mission.schema.packets import MAX_VALUES

LIST_MARK = "___"
"""The placeholder for a list index in a decoder's field name."""
_HEADER_PATH = re.compile(r"ax25_?header|ssid_raw|callsign_ror")


class SatnogsReader:
    """Reads a frame with one decoder, and applies the fields that the mission file lists for it."""

    def __init__(self, decoder: str, fields: Sequence[PacketField], matcher: Matcher) -> None:
        self._decoder, self._fields, self._matcher = decoder, fields, matcher
        self._names: set[str] = set()

    def read(self, cursor: Cursor, frame: bytes) -> None:
        found = decode(self._decoder, frame)
        if not found:
            raise DecodeError("the SatNOGS decoder finds nothing in it")
        listed = {each.source or each.name for each in self._fields}
        for key, raw in found.items():
            cursor.scope[key] = raw
            # Lists in a frame make new names, which must not grow without bound.
            if len(self._names) < MAX_VALUES:
                self._names.add(key)
            if key not in self._names or (is_header_field(self._decoder, key) and key not in listed):
                continue
            if isinstance(raw, str):
                cursor.readings.text[key] = printable(raw)
            elif key not in listed:
                cursor.readings.values[key] = as_value(raw)
        for each in self._fields:
            number = found.get(each.source or each.name or "", 0 if each.formula and not each.origin else None)
            if isinstance(number, int | float):
                number_store(each, each.hidden)(cursor, selected_bits(each, number))
        for each in self._fields:
            for step in self._matcher.tests_after(each.name or ""):
                step(cursor)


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
