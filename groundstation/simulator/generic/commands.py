"""Reads a command as flight software would: the reverse of encoding."""

from contextlib import suppress
from dataclasses import dataclass

from groundstation.base.errors import StationError
from groundstation.mission.encode.encoder import parts_of
from groundstation.mission.layers.base import Part, Tag
from groundstation.mission.model import Mission
from groundstation.mission.primitives.arguments import Argument
from groundstation.mission.primitives.cursor import PLACE_NAMES, Cursor, DecodeError
from groundstation.mission.primitives.types import DIGIT_BASES, FLOATS, STRINGS, width_of
from groundstation.protocol.bits import ByteOrder, read_bits, write_bits


@dataclass(frozen=True)
class HeardCommand:
    """A command that has been recognised."""

    name: str
    arguments: dict[str, float | str]
    """What the operator gave. A choice is its name, and a time is in Unix seconds."""
    parts: dict[str, float | str | None]
    """The value of every named part, as `sent()` gives it."""


class CommandReader:
    """Tells which of a mission's commands some bytes are, by its constants, its lengths and its checksums."""

    def __init__(self, mission: Mission, key: bytes | None) -> None:
        self._mission, self._key = mission, key or b""
        self._parts = {name: parts_of(mission.commanding, each) for name, each in mission.commands.items()}

    def read(self, data: bytes) -> HeardCommand | None:
        with suppress(DecodeError):
            for layer in (each for each in self._mission.commanding.layers if each.is_coding):
                data = layer.unwrap(data).data
            for name, parts in self._parts.items():
                with suppress(DecodeError, StationError, ValueError):
                    return self._read_as(name, parts, data)
        return None

    def _read_as(self, name: str, parts: list[tuple[Part, int]], data: bytes) -> HeardCommand:
        cursor = Cursor(data, {}, len(data))
        arguments: dict[str, float | str] = {}
        seals: list[tuple[int, Part, int, int, ByteOrder]] = []
        for index, (part, depth) in enumerate(parts):
            first, order = cursor.bit, getattr(part, "byte_order", None) or self._mission.commanding.byte_order
            if isinstance(part, Tag):
                cursor.take(8 * part.size_bytes, "")
            else:
                value = _value(part, order, cursor, parts[index + 1 :])
                cursor.scope[part.name or ""] = value
                _require_right(part, value, cursor, first)
                if part.is_asked and part.name:
                    arguments[part.name] = _as_given(part, value)
            if isinstance(part, Tag) or (part.checksum and width_of(part.type)):
                seals.append((depth, part, first, cursor.bit - first, order))
        if cursor.bit != 8 * len(data):
            raise DecodeError("it is too long")
        self._require_sealed(data, seals)
        return HeardCommand(
            name, arguments, {key: each for key, each in cursor.scope.items() if key not in PLACE_NAMES}
        )

    def _require_sealed(self, data: bytes, seals: list[tuple[int, Part, int, int, ByteOrder]]) -> None:
        """Blank the checksums and tags, work them out again from the inside, and compare."""
        own = bytearray(len(data))
        for _, _, first, width, order in seals:
            write_bits(own, first, width, order, (1 << width) - 1)
        own = bytearray(byte & ~mask for byte, mask in zip(data, own, strict=True))
        for _, part, first, width, order in sorted(seals, key=lambda each: each[0]):
            if isinstance(part, Tag):
                write_bits(own, first, width, "big", int.from_bytes(part.compute(bytes(own), first // 8, self._key)))
            elif checksum := part.checksum:
                place = _place(first, first + width, len(data))
                start, end = (
                    each if isinstance(each, int) else int(each(place) or 0) for each in (checksum.first, checksum.end)
                )
                write_bits(own, first, width, order, checksum.method()[1](bytes(own[start:end])))
        if own != data:
            raise DecodeError("a checksum or a tag is wrong")


def _value(part: Argument, order: ByteOrder, cursor: Cursor, following: list[tuple[Part, int]]) -> float | str:
    if width := width_of(part.type):
        word = read_bits(cursor.data, cursor.take(width, ""), width, order)
        raw: float = FLOATS[part.type].unpack(word.to_bytes(width // 8))[0] if part.type in FLOATS else word
        raw -= 1 << width if part.type[0] == "i" and word >> width - 1 else 0
    else:
        found = _bytes(part, order, cursor, following)
        if part.type in STRINGS:
            return found.hex() if part.type == "bytes" else found.rstrip(b"\0").decode()
        raw = float(found) if b"." in found else int(found, DIGIT_BASES[part.type])
    value = part.calibration.apply(raw) or 0 if part.calibration else raw
    return value + part.epoch if part.epoch else value


def _bytes(part: Argument, order: ByteOrder, cursor: Cursor, following: list[tuple[Part, int]]) -> bytes:
    until, rest = (part.until or "").encode(), cursor.data[cursor.bit >> 3 :]
    if isinstance(part.length, str):
        size = read_bits(cursor.data, cursor.take(width_of(part.length), ""), width_of(part.length), order)
    elif isinstance(part.length, int):
        size = part.length + (len(until) if part.type in DIGIT_BASES else 0)
    elif part.value is not None and part.type in STRINGS:
        size = len(part.string(part.value) + until)
    elif until:
        size = rest.index(until) + len(until)
    elif marker := next((_constant_bytes(each) for each, _ in following[:1]), b""):
        size = rest.index(marker)
    else:
        size = len(rest) - sum(_fixed_bits(each) for each, _ in following) // 8
    first = cursor.take(8 * max(size, 0), "") >> 3
    found = cursor.data[first : first + size]
    return found.partition(until)[0] if until else found


def _constant_bytes(part: Part) -> bytes:
    return part.string(part.value) if isinstance(part, Argument) and part.type in STRINGS and part.value else b""


def _fixed_bits(part: Part) -> int:
    if isinstance(part, Tag):
        return 8 * part.size_bytes
    size = part.length if isinstance(part.length, int) else len(_constant_bytes(part))
    return width_of(part.type) or 8 * (size + len(part.until or ""))


def _require_right(part: Argument, value: float | str, cursor: Cursor, first_bit: int) -> None:
    """Raise unless a constant or a length is what it must be."""
    if part.value is not None:
        given = part.check(part.value)
        is_right = (
            value == given
            if part.type in STRINGS
            else part.raw(float(value)) == part.raw(part.number(given)) or value == given
        )
    elif part.fill and part.fill.names <= set(PLACE_NAMES):
        is_right = value == part.fill(_place(first_bit, cursor.bit, cursor.end))
    else:
        is_right = not part.choices or value in part.choices.values()
    if not is_right:
        raise DecodeError("it is another command")


def _place(first_bit: int, end_bit: int, total_bytes: int) -> dict[str, float]:
    return {"bytes_before": first_bit // 8, "bytes_left": total_bytes - (end_bit + 7) // 8, "bytes_total": total_bytes}


def _as_given(part: Argument, value: float | str) -> float | str:
    return next((name for name, number in part.choices.items() if number == value), value)
