"""Writes a mission's tables as TOML in the style of the bundled files: one field to a line."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

Keys = dict[str, Any]
"""A table of the mission file."""

_MAX_INLINE = 100
_ESCAPES = {'"': '\\"', "\\": "\\\\"}


def toml_lines(tables: Keys) -> Iterator[str]:
    for key, value in tables.items():
        if key == "packets":
            for packet in value:
                yield from ("", "[[packets]]", *_assignments(packet))
        elif key in ("kinds", "headers", "commands"):
            for name, table in value.items():
                yield from _table(f"{key}.{_key(name)}", table)
        elif isinstance(value, dict):
            yield from _table(key, value) if value else ()
        else:
            yield from _assignments({key: value})


def _table(heading: str, table: Keys) -> Iterator[str]:
    long_labels = table.get("labels") if "." in heading and len(_inline(table.get("labels", 0))) > _MAX_INLINE else None
    yield from ("", f"[{heading}]")
    yield from _assignments({key: each for key, each in table.items() if not (long_labels and key == "labels")})
    if long_labels:
        yield from _table(f"{heading}.labels", long_labels)


def _assignments(table: Keys) -> Iterator[str]:
    return (f"{_key(key)} = {_inline(value)}" for key, value in table.items())


def _inline(value: object, indent: str = "") -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(each, indent)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        items = [_inline(each, indent + "  ") for each in value]
        if not value or (not isinstance(value[0], dict) and sum(map(len, items)) < _MAX_INLINE):
            return "[" + ", ".join(items) + "]"
        return "[\n" + "".join(f"{indent}  {each},\n" for each in items) + indent + "]"
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return str(value).lower() if isinstance(value, bool) else repr(value)


def _escaped(character: str) -> str:
    if character.isprintable():
        return _ESCAPES.get(character, character)
    code = ord(character)
    return f"\\U{code:08X}" if code > 0xFFFF else f"\\u{code:04X}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)
