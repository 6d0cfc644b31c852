"""The basic types of a mission file's values, each with its validator."""

import math
import re
import struct
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from groundstation.base.errors import StationError
from groundstation.base.text import printable
from groundstation.mission.primitives.formula import Formula
from groundstation.protocol.space_packets import MAX_PACKET_BYTES

CELSIUS = "°C"
DIGIT_BASES = {"decimal": 10, "hex": 16, "binary": 2}
"""The types of numbers that are written out as text."""
STRINGS = ("text", "bytes")
FLOATS = {"f16": struct.Struct(">e"), "f32": struct.Struct(">f"), "f64": struct.Struct(">d")}
VALUE_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}")
_INTEGER = re.compile(r"[ui]([1-9]|[1-5][0-9]|6[0-4])")

T = TypeVar("T")


def is_integer(type_: str | None) -> bool:
    return bool(_INTEGER.fullmatch(type_ or ""))


def width_of(type_: str | None) -> int:
    """Return a type's width in bits, or 0 if it has no fixed width."""
    return int(type_[1:]) if type_ and (type_ in FLOATS or is_integer(type_)) else 0


def range_of(is_signed: bool, width: int) -> tuple[int, int]:
    return (-1 << width - 1, (1 << width - 1) - 1) if is_signed else (0, (1 << width) - 1)


def as_value_error(check: Callable[[Any], T]) -> Callable[[Any], T]:
    """Wrap a check to raise `ValueError` for `StationError`, so that pydantic reports the mistake's place."""

    def checked(given: object) -> T:
        try:
            return check(given)
        except StationError as error:
            raise ValueError(str(error)) from None

    return checked


def as_list(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


def _type(name: str) -> str:
    if not (width_of(name) or name in DIGIT_BASES or name in STRINGS):
        known = "u1 to u64, i1 to i64, f16, f32, f64, decimal, hex, binary, text or bytes"
        raise ValueError(f"no type {name[:30]!r}; give {known}")
    return name


def _identifier(name: str) -> str:
    if not (name.isascii() and name.isidentifier() and len(name) <= 64):
        raise ValueError(f"{name[:30]!r}: use up to 64 letters, digits and underscores, starting with a letter")
    return name


def _value_name(name: str) -> str:
    if not VALUE_NAME.fullmatch(name):
        raise ValueError(f"{name[:30]!r}: use up to 128 letters, digits, underscores, dots and hyphens")
    return name


def _hex(text: object) -> bytes:
    try:
        return bytes.fromhex(text.removeprefix("0x"))  # type: ignore[attr-defined]
    except (ValueError, AttributeError):
        raise ValueError('give bytes as hex in quotes, such as "1a2b"') from None


def _unit(text: str) -> str:
    is_celsius = text.lower().replace(" ", "") in ("°c", "ºc", "℃", "degc", "c", "celsius")
    return CELSIUS if is_celsius else printable(text)


def as_formula(text: object) -> Formula:
    if not isinstance(text, str | Formula):
        raise ValueError('give a formula in quotes, such as "raw * 0.1"')
    return as_value_error(Formula)(text) if isinstance(text, str) else text


def _amount(given: object) -> int | Formula:
    if isinstance(given, str | Formula):
        return as_formula(given)
    if type(given) is not int or not 0 <= given <= MAX_PACKET_BYTES:
        raise ValueError(f"give a whole number from 0 to {MAX_PACKET_BYTES}, or a formula in quotes")
    return given


def _length(given: object) -> int | str | Formula:
    return given if isinstance(given, str) and given[:1] == "u" and is_integer(given) else _amount(given)


def _scalar(given: object) -> float | str:
    if isinstance(given, str | int) or (isinstance(given, float) and math.isfinite(given)):
        return int(given) if isinstance(given, bool) else given
    raise ValueError("give a number, or text in quotes")


def _epoch(given: object) -> float:
    try:
        moment = datetime.fromisoformat(given.isoformat() if isinstance(given, date) else str(given))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise ValueError("give a time, such as 2000-01-01T00:00:00Z") from None


TypeName = Annotated[str, AfterValidator(_type)]
Identifier = Annotated[str, AfterValidator(_identifier)]
ValueName = Annotated[str, AfterValidator(_value_name)]
Hex = Annotated[bytes, BeforeValidator(_hex)]
Unit = Annotated[str, Field(max_length=24), AfterValidator(_unit)]
Description = Annotated[str, Field(max_length=1000), AfterValidator(lambda text: printable(" ".join(text.split())))]
Offset = Annotated[int, Field(ge=0, lt=MAX_PACKET_BYTES)]
Size = Annotated[int, Field(ge=1, le=MAX_PACKET_BYTES)]
IntegerBytes = Annotated[int, Field(ge=0, le=8)]
"""The size of an integer in a header, or 0 if the header lacks it."""
Marker = Annotated[str, Field(min_length=1, max_length=64)]
FormulaText = Annotated[Formula, PlainValidator(as_formula)]
Amount = Annotated[int | Formula, PlainValidator(_amount)]
Length = Annotated[int | str | Formula, PlainValidator(_length)]
"""A length in bytes: a number, a formula, or the type of a count that comes first."""
Scalar = Annotated[float | str, PlainValidator(_scalar)]
"""A number or text. An integer stays an integer, so that all of its 64 bits are kept."""
Epoch = Annotated[float, PlainValidator(_epoch)]
