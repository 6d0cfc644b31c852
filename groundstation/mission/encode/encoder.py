"""Encodes a command's checked arguments into bytes.

The layers, the shared header, the opcode, the arguments and the trailer become one list of parts. Parts that do not
depend on the layout get their values first. Then lengths are filled in, and last the checksums, from the inside out.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import Instant
from groundstation.mission.layers.base import COUNT, Part, Tag
from groundstation.mission.layers.stack import apply_codings, wrappings
from groundstation.mission.primitives.arguments import Argument, Arguments
from groundstation.mission.primitives.cursor import PLACE_NAMES
from groundstation.mission.primitives.formula import Formula, as_written
from groundstation.mission.primitives.types import DIGIT_BASES, FLOATS, STRINGS, width_of
from groundstation.mission.schema.commands import Command, Commanding
from groundstation.protocol.bits import ByteOrder, write_bits

TIME = "unix_time"
_PLACEHOLDER_TIME = 1.8e9
_SHORT_CYCLES = 3200
"""A multiple of the cycle of every count of up to seven bits or two digits, and not of 256."""
_DIGITS = {"decimal": "d", "hex": "X", "binary": "b"}


class Encoded(NamedTuple):
    """A command's bytes, and the values that a reply can be matched against."""

    data: bytes
    sent: dict[str, float | str | None]
    """The value of each part that has a name."""
    counted: set[str]
    """The names of the parts that depend on the command count, and so tell one transmission from another."""


@dataclass
class _Piece:
    """One part while it is being laid out."""

    part: Part
    order: ByteOrder
    depth: int
    """0 for the command's own parts, and higher for each layer around them."""
    first_bit: int = 0
    width: int = 0
    bits: int | None = None

    @property
    def fill(self) -> Formula | None:
        return self.part.fill if isinstance(self.part, Argument) else None


def encode(
    rules: Commanding,
    command: Command,
    checked: Arguments,
    count: int = 1,
    now: Instant | None = None,
    key: bytes = b"",
) -> Encoded:
    """Encode a command. Leave out `count`, `now` and `key` only to test that it encodes, or to learn its size."""
    pieces = [
        _Piece(part, getattr(part, "byte_order", None) or rules.byte_order, depth)
        for part, depth in parts_of(rules, command)
    ]
    scope: dict[str, float | str | None] = {COUNT: count, TIME: _PLACEHOLDER_TIME if now is None else now}
    counted = {COUNT}
    for piece in pieces:
        _set_given(piece, checked, scope)
    for piece in pieces:
        if piece.fill and piece.fill.names.isdisjoint(PLACE_NAMES):
            _set_fill(piece, scope, counted)
    total_bytes = _lay_out(pieces)
    data = bytearray(total_bytes)
    for piece in pieces:
        if piece.bits is None and piece.fill:
            _put_place_in_scope(piece, scope, total_bytes)
            _set_fill(piece, scope, counted)
        write_bits(data, piece.first_bit, piece.width, piece.order, piece.bits or 0)
    for piece in sorted((each for each in pieces if each.bits is None), key=lambda each: each.depth):
        _put_place_in_scope(piece, scope, total_bytes)
        _set_checksum(piece, bytes(data), scope, key)
        write_bits(data, piece.first_bit, piece.width, piece.order, piece.bits or 0)
    whole = apply_codings(rules.layers, bytes(data))
    if not 0 < len(whole) <= rules.max_bytes:
        raise StationError(f"it comes to {len(whole)} bytes; a command has 1 to {rules.max_bytes} (max_bytes)")
    return Encoded(whole, {name: each for name, each in scope.items() if name not in PLACE_NAMES}, counted)


def short_counts(rules: Commanding, command: Command, checked: Arguments) -> set[str]:
    """Return the names of the counted parts that soon wrap round, such as CSP's source port."""
    first = encode(rules, command, checked)
    try:
        later = encode(rules, command, checked, count=1 + _SHORT_CYCLES)
    except StationError:  # Such a count does not fit, so it never wraps.
        return set()
    return {name for name in first.counted if first.sent.get(name) == later.sent.get(name)}


def parts_of(rules: Commanding, command: Command) -> list[tuple[Part, int]]:
    """Return a command's parts in the order sent, with `set` applied, each with its depth in the layers."""
    settings = rules.set | command.set
    layers = list(enumerate(reversed(wrappings(rules.layers, settings)), 1))
    before = [(part, depth) for depth, (head, _) in reversed(layers) for part in head] + [(p, 0) for p in rules.header]
    after = [(p, 0) for p in rules.trailer] + [(part, depth) for depth, (_, tail) in layers for part in tail]
    names = [part.name for part, _ in before + after if isinstance(part, Argument) and part.name]
    if unknown := settings.keys() - set(names):
        name = min(unknown)
        raise StationError(f"set: no layer, header or trailer has a {name!r}; {suggestion(name, names)}")
    opcode = [Argument.model_construct(type="bytes", value=command.opcode.hex())] if command.opcode else []
    own: list[tuple[Part, int]] = [(part, 0) for part in (*opcode, *command.arguments)]
    return [*_with_settings(before, settings), *own, *_with_settings(after, settings)]


def _with_settings(parts: list[tuple[Part, int]], settings: Mapping[str, str | float]) -> Iterator[tuple[Part, int]]:
    for part, depth in parts:
        if isinstance(part, Argument) and part.name and part.name in settings:
            given = settings[part.name]
            is_formula = isinstance(given, str) and part.type not in STRINGS and not part.choices
            # A date such as 2026-01-02 must not be read as a subtraction.
            is_formula &= part.epoch is None or not re.match(r"\d{4}-\d\d-", str(given))
            how = {"value": None, "fill": Formula(str(given))} if is_formula else {"value": given, "fill": None}
            part = part.model_copy(update={**how, "checksum": None})
        elif isinstance(part, Argument) and part.is_asked:
            if part.default is None:
                raise StationError(f"nothing gives {part.name or 'a part of the header'} a value; add it to set")
            part = part.model_copy(update={"value": part.default})
        yield part, depth


def _set_given(piece: _Piece, checked: Arguments, scope: dict[str, float | str | None]) -> None:
    """Set a part's bits if the operator or the mission gives its value, and otherwise only its width."""
    part = piece.part
    if isinstance(part, Tag):
        piece.width, piece.order = 8 * part.size_bytes, "big"
    elif part.fill or part.checksum:
        digits = part.length if isinstance(part.length, int) else 0
        piece.width = width_of(part.type) or 8 * (digits + len((part.until or "").encode()))
    else:
        given = checked[part.name or ""] if part.value is None else part.check(part.value)
        if part.type in STRINGS:
            data = part.string(given)
            _put_bytes(
                piece, part, data.ljust(part.length, b"\0") if isinstance(part.length, int) and not part.until else data
            )
            if part.name:
                scope.update({part.name: given, f"len:{part.name}": len(data)})
        else:
            _put_number(piece, part, part.number(given), scope)


def _set_fill(piece: _Piece, scope: dict[str, float | str | None], counted: set[str]) -> None:
    """Set a part's bits from its `fill` formula."""
    part = piece.part
    assert isinstance(part, Argument) and part.fill
    if unknown := part.fill.names - scope.keys():
        name = min(unknown)
        raise StationError(f"the fill of {part.name or part.type} names {as_written(name)}; {suggestion(name, scope)}")
    if (value := part.fill(scope)) is None:
        raise StationError(f"the formula {part.fill.text[:40]!r} gives no number")
    if part.fill.names & counted:
        counted.add(part.name or "")
        # A sequence count wraps round.
        if part.type[0] == "u":
            value %= 1 << width_of(part.type)
        elif part.type in DIGIT_BASES and isinstance(part.length, int):
            value %= DIGIT_BASES[part.type] ** min(part.length, 64)
    is_stepped = part.type not in FLOATS and part.calibration is None
    _put_number(piece, part, int(value) if TIME in part.fill.names and is_stepped else value, scope)


def _set_checksum(piece: _Piece, data: bytes, scope: dict[str, float | str | None], key: bytes) -> None:
    """Set the bits of a checksum or a tag from the command's other bytes."""
    part = piece.part
    if isinstance(part, Tag):
        piece.bits = int.from_bytes(part.compute(data, piece.first_bit // 8, key))
        return
    assert part.checksum
    ends = [each if isinstance(each, int) else each(scope) for each in (part.checksum.first, part.checksum.end)]
    first, stop = (-1 if each is None else int(each) for each in ends)
    if not 0 <= first < stop <= len(data):
        raise StationError("a checksum's first and end do not mark out bytes of the command")
    _put_number(piece, part, part.checksum.method()[1](data[first:stop]), scope)


def _put_number(piece: _Piece, part: Argument, value: float, scope: dict[str, float | str | None]) -> None:
    raw = part.raw(value)
    if part.name:
        scope[part.name] = value
    if part.type in DIGIT_BASES:
        digits = part.length if isinstance(part.length, int) else 0
        raw = round(raw, 9)  # A calibration leaves the noise of binary fractions.
        is_whole = raw == int(raw)
        text = (f"{int(raw):{_DIGITS[part.type]}}" if is_whole else f"{raw:.9f}".rstrip("0")).zfill(digits)
        if digits and len(text) > digits:
            raise StationError(
                f"{part.name or 'a number'} comes to {text[:30]}, which is more than {digits} characters"
            )
        return _put_bytes(piece, part, text.encode())
    piece.width = width_of(part.type)
    piece.bits = int.from_bytes(FLOATS[part.type].pack(raw)) if part.type in FLOATS else int(raw)


def _put_bytes(piece: _Piece, part: Argument, data: bytes) -> None:
    data += (part.until or "").encode()
    if isinstance(part.length, str):
        data = len(data).to_bytes(width_of(part.length) // 8, piece.order) + data
    elif isinstance(part.length, int) and part.until and part.type in STRINGS:
        data = data.ljust(part.length, b"\0")[: part.length]
    piece.width, piece.bits = 8 * len(data), int.from_bytes(data, piece.order)


def _lay_out(pieces: list[_Piece]) -> int:
    """Give each part its position, and return the command's size in bytes."""
    bit, order = 0, None
    for piece in pieces:
        if bit % 8 and piece.order != order:
            raise StationError("two parts of different byte_order share a byte")
        piece.first_bit = bit
        bit += piece.width
        order = piece.order
    if bit % 8:
        raise StationError(f'its parts come to {bit} bits; pad them with {{ type = "u{-bit % 8}", value = 0 }}')
    return bit // 8


def _put_place_in_scope(piece: _Piece, scope: dict[str, float | str | None], total_bytes: int) -> None:
    left = total_bytes - (piece.first_bit + piece.width + 7) // 8
    scope.update(bytes_before=piece.first_bit // 8, bytes_left=left, bytes_total=total_bytes)
