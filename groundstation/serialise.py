"""Dataclasses as JSON: instants in ISO 8601, bytes in hex."""

import dataclasses
import json
from functools import cache
from typing import Any

from groundstation.times import iso


@cache
def _fields(kind: type) -> tuple[tuple[str, bool], ...]:
    # Annotations are read as text, since `Instant` is a plain float once evaluated.
    # A module with such fields therefore imports `annotations` from `__future__`.
    return tuple((f.name, str(f.type).startswith("Instant")) for f in dataclasses.fields(kind))


def members(value: Any) -> Any:
    """One level of a value, in types that `json` knows."""
    if isinstance(value, bytes):
        return value.hex()
    kind: type = type(value)
    return {
        name: iso(member) if is_instant and member is not None else member
        for name, is_instant in _fields(kind)
        for member in [getattr(value, name)]
    }


_ENCODER = json.JSONEncoder(default=members, allow_nan=False)


def to_json(value: object) -> str:
    return _ENCODER.encode(value)


def plain(value: object) -> Any:
    """The value as a reader of its JSON sees it."""
    return json.loads(to_json(value))
