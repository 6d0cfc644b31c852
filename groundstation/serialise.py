"""Dataclasses as JSON: instants in ISO 8601, bytes in hex."""

import dataclasses
import json
from functools import cache
from typing import Any

from groundstation.times import iso


@cache
def _fields(kind: type) -> tuple[list[str], list[str]]:
    """The names of all fields, and of the instants."""
    # Annotations are read as text, since `Instant` is a plain float once evaluated.
    # A module with such fields therefore imports `annotations` from `__future__`.
    fields = dataclasses.fields(kind)
    return [f.name for f in fields], [f.name for f in fields if str(f.type).startswith("Instant")]


def members(value: Any) -> Any:
    """One level of a value, in types that `json` knows."""
    if isinstance(value, bytes):
        return value.hex()
    kind: type = type(value)
    names, instants = _fields(kind)
    found = {name: getattr(value, name) for name in names}
    for name in instants:
        if found[name] is not None:
            found[name] = iso(found[name])
    return found


_ENCODER = json.JSONEncoder(default=members, allow_nan=False, check_circular=False)


def to_json(value: object) -> str:
    return _ENCODER.encode(value)


def plain(value: object) -> Any:
    """The value as a reader of its JSON sees it."""
    return json.loads(to_json(value))
