"""Parses a command's arguments as people type them."""

from collections.abc import Iterable

from groundstation.base.errors import StationError


def parse_arguments(words: Iterable[str]) -> dict[str, str]:
    given: dict[str, str] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals or name in given:
            raise StationError(f"write each argument once, as name=value, not {word[:30]!r}")
        given[name] = value
    return given
