"""Converts dataclasses to JSON and back, with instants in ISO 8601 and bytes in hex."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from groundstation.base.times import iso, parse_time

_NO_MEMBERS: dict[str, Any] = {}


@cache
def _fields(kind: type) -> tuple[list[str], list[str]]:
    """Return the names of all of a dataclass's fields, and the names of those that are instants."""
    # Annotations are read as text, since `Instant` is a plain float once evaluated.
    # A module with such fields therefore imports `annotations` from `__future__`.
    fields = dataclasses.fields(kind)
    return [f.name for f in fields], [f.name for f in fields if str(f.type).startswith("Instant")]


def members(value: Any) -> Any:
    """Convert bytes, or the top level of a dataclass, to types that `json` knows."""
    if isinstance(value, bytes):
        return value.hex()
    kind: type = type(value)
    names, instants = _fields(kind)
    # Where the fields are all that it has, copying them at once is ten times as fast.
    own = getattr(value, "__dict__", _NO_MEMBERS)
    found = own.copy() if len(own) == len(names) else {name: getattr(value, name) for name in names}
    for name in instants:
        if found[name] is not None:
            found[name] = iso(found[name])
    return found


_ENCODER = json.JSONEncoder(default=members, allow_nan=False, check_circular=False)


def to_json(value: object) -> str:
    return _ENCODER.encode(value)


def each_as_compact_json(values: Iterable[object]) -> list[str]:
    """Return each value as JSON without spaces. It is ten times as fast as `to_json`, for use on every frame."""
    import orjson  # Here, as most commands have no use for it.

    texts = []
    for value in values:
        try:
            texts.append(orjson.dumps(value, members, orjson.OPT_PASSTHROUGH_DATACLASS).decode())
        except TypeError:  # It takes no key that is not text, and no text that is not valid Unicode.
            texts.append(to_json(value))
    return texts


def whole_numbers_as_json(numbers: Sequence[int]) -> str:
    """Return integers as JSON, to hand many to SQLite as one parameter. Each must fit in 64 bits."""
    import orjson

    return orjson.dumps(numbers).decode()


def plain(value: object) -> Any:
    """Return the value as a reader of its JSON sees it."""
    return json.loads(to_json(value))


_hints = cache(get_type_hints)


def from_plain(kind: Any, value: Any) -> Any:
    """Rebuild a value of type `kind` from JSON that this program wrote. Unknown keys are left out."""
    origin, inner = get_origin(kind), get_args(kind)
    if value is None:
        return None
    if origin in (Union, UnionType):
        # A union of ours is either something or None, or of types that JSON has itself.
        return from_plain(inner[0], value) if type(None) in inner else value
    if origin is list:
        return [from_plain(inner[0], each) for each in value]
    if origin is tuple:
        kinds = inner[:1] * len(value) if inner[-1] is ... else inner
        return tuple(from_plain(*pair) for pair in zip(kinds, value, strict=True))
    if origin is dict:
        return {key: from_plain(inner[1], each) for key, each in value.items()}
    if kind is bytes:
        return bytes.fromhex(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        names, instants = _fields(kind)
        found = {name: from_plain(_hints(kind)[name], value[name]) for name in names if name in value}
        return kind(**found | {name: parse_time(found[name]) for name in instants if found.get(name)})
    return kind(value) if isinstance(kind, type) and issubclass(kind, Enum) else value
