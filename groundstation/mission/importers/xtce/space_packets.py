"""Recognises a CCSDS primary header among imported parts, since XTCE does not say what is a length or a count."""

import re
from collections.abc import Iterator, Sequence

from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.layers.base import COUNT
from groundstation.mission.primitives.types import width_of

_APID, _COUNT, _SEQUENCE, _LENGTH = (5, 11), (18, 14), (16, 16), (32, 16)
"""The first bit and the width of fields of the header. Some files have the flags and the count as one."""


def is_primary_header(parts: Sequence[Keys]) -> bool:
    """Return whether parts or fields begin as a space packet does: with a length, after an APID or a count."""
    at = dict(_places(parts))
    is_named = _LENGTH in at and re.search("len|size", parts[at[_LENGTH]].get("name", ""), re.IGNORECASE)
    is_ccsds = any("ccsds" in parts[index].get("name", "").lower() for index in at.values())
    return _LENGTH in at and bool(_COUNT in at or (is_named and (_APID in at or is_ccsds)))


def with_length_and_count(parts: list[Keys]) -> list[Keys]:
    """Return a command's parts, with those of a primary header's length and count filling themselves in."""
    if not is_primary_header(parts):
        return parts
    at, parts = dict(_places(parts)), list(parts)
    parts[at[_LENGTH]] = _filled(parts[at[_LENGTH]], 16, "bytes_left - 1")
    if _COUNT in at:
        parts[at[_COUNT]] = _filled(parts[at[_COUNT]], 14, COUNT)
    elif _SEQUENCE in at:
        word = parts[at[_SEQUENCE]]
        given = word.get("value", word.get("default"))
        flags = {"type": "u2", "value": given >> 14 if isinstance(given, int) else 0b11}
        parts[at[_SEQUENCE] : at[_SEQUENCE] + 1] = [flags, _filled(word, 14, COUNT)]
    return parts


def _filled(part: Keys, width: int, formula: str) -> Keys:
    return ({"name": part["name"]} if "name" in part else {}) | {"type": f"u{width}", "fill": formula}


def _places(parts: Sequence[Keys]) -> Iterator[tuple[tuple[int, int], int]]:
    """Yield the first bit and the width of each part within six bytes, with its index."""
    bit = 0
    for index, part in enumerate(parts):
        if bit >= 48 or not (width := width_of(part.get("type"))) or part.get("byte_order"):
            return
        yield (bit, width), index
        bit += width
