"""Finds the fields that have no fixed width: text, bytes, and numbers that are written out."""

import re
from collections.abc import Callable

from groundstation.mission.primitives.cursor import Cursor, DecodeError
from groundstation.mission.primitives.types import DIGIT_BASES, width_of
from groundstation.mission.schema.fields import PacketField
from groundstation.protocol.bits import ByteOrder, read_bits

_NUMBERS = {
    "decimal": rb"[-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,3})?(?!\d)",
    "hex": rb"[-+]?(?:0[xX])?[0-9a-fA-F]{1,32}(?![0-9a-fA-F])",
    "binary": rb"[01]{1,64}(?!\d)",
}
_NO_NUMBER = rb"(?i:[-+]?(?:nan|inf)|null|none|n/a)"
_BLANKS = b" \t\r\n\0"


def length_of(field: PacketField, order: ByteOrder, what: str) -> Callable[[Cursor], int] | None:
    """Return a function that gives the field's length in bytes, reading any length prefix. None if it has no length."""
    length = field.length
    if isinstance(length, str):
        width = width_of(length)
        return lambda cursor: read_bits(cursor.data, cursor.take(width, what), width, order)
    return None if length is None else lambda cursor: cursor.amount(length, f"the length of {what}")


def seeker(field: PacketField) -> Callable[[Cursor], bool] | None:
    """Return a function that moves past the field's marker or key, or None if it has neither.

    The function returns False if the packet lacks the key.
    """
    if field.after:
        marker = field.after.encode()

        def pass_marker(cursor: Cursor) -> bool:
            # The field before has moved past its separator, with which the marker may begin.
            at = cursor.data.find(marker, max((cursor.bit >> 3) - (len(marker) > 1), cursor.origin >> 3), cursor.end)
            if at < 0:
                raise DecodeError(f"it has no {field.after!r}")
            cursor.bit = 8 * (at + len(marker))
            return True

        return pass_marker
    if field.key:
        key = re.compile(rb"(?<![\w.])" + re.escape(field.key.encode()) + rb"\"? {0,8}[=:] {0,8}")

        def find_key(cursor: Cursor) -> bool:
            if found := key.search(cursor.data, cursor.origin >> 3, cursor.end):
                cursor.bit, cursor.has_key = 8 * found.end(), True
            return found is not None

        return find_key
    return None


def cutter(field: PacketField, order: ByteOrder, separator: str, what: str) -> Callable[[Cursor], bytes]:
    """Return a function that reads the field's bytes, and moves past them and whatever ends them."""
    until, separators = (field.until or "").encode(), separator.encode()
    if length := length_of(field, order, what):

        def cut_by_length(cursor: Cursor) -> bytes:
            size = length(cursor)
            first = cursor.take(8 * size, what)
            if first % 8 == 0:
                found = cursor.data[first >> 3 : cursor.bit >> 3]
            else:
                found = read_bits(cursor.data, first, 8 * size, order).to_bytes(size, order)
            rest = cursor.data[cursor.bit >> 3 : cursor.end]
            if field.type != "bytes" and rest and rest[0] in separators:
                cursor.bit += 8
            return found.partition(until)[0] if until else found

        return cut_by_length
    pattern, may_be_empty = _token(field, until, separators)

    def cut_by_pattern(cursor: Cursor) -> bytes:
        at = cursor.bit + 7 >> 3
        # After a last separator there is still one field, which is empty.
        is_after_separator = at > 0 and cursor.data[at - 1 : at] in separators and at == cursor.end
        if at > cursor.end or (at == cursor.end and not (may_be_empty or is_after_separator)):
            raise cursor.too_short(what)
        if (found := pattern.match(cursor.data, at, cursor.end)) is None:
            raise DecodeError(f"{what} is {_shown(cursor.data[at : cursor.end])}, which is no {field.type} number")
        cursor.bit = 8 * found.end()
        if found.end() == at and separator:
            cursor.bit += 1  # Step past the empty last field, so that it is read only once.
        return found[found.lastindex or 1]

    return cut_by_pattern


def _token(field: PacketField, until: bytes, separator: bytes) -> tuple[re.Pattern[bytes], bool]:
    """Return the pattern that captures the field, and whether the field may be empty at the packet's end."""
    if until:
        return re.compile(rb"(.*?)(?:" + re.escape(until) + rb"|\Z)", re.DOTALL), False
    if separator and field.type != "bytes":
        ends = re.escape(separator) + rb"\r\n"
        # Spaces that align columns do not count as empty fields.
        return re.compile(rb" *([^" + ends + rb"]*)(?:\r\n|[" + ends + rb"]|\Z)"), False
    if field.type in DIGIT_BASES and field.key:
        # A unit may follow the number, but not what looks like more digits. If the next key follows, it is blank.
        number = b"(?>" + _NUMBERS[field.type or ""] + rb")(?![A-Za-z.]{1,2}\d)"
        return re.compile(rb"(?:(?=[A-Za-z_][\w.]*[=:]|[,;\r\n\0]|\Z))()|(" + _NO_NUMBER + b"|" + number + b")"), True
    if field.type in DIGIT_BASES:
        return re.compile(rb" *(" + _NO_NUMBER + b"|" + _NUMBERS[field.type] + rb")"), False
    return re.compile(rb"(.*)", re.DOTALL), True


def number_reader(type_: str, what: str) -> Callable[[bytes], float | None]:
    """Return a parser of written numbers. A blank or "nan" is no reading; any other text raises `DecodeError`."""
    number, no_number, base = re.compile(_NUMBERS[type_]), re.compile(_NO_NUMBER), DIGIT_BASES[type_]

    def read(text: bytes) -> float | None:
        text = text.strip(_BLANKS)
        if number.fullmatch(text):
            return int(text, base) if base != 10 or text.lstrip(b"+-").isdigit() else float(text)
        if text and not no_number.fullmatch(text):
            raise DecodeError(f"{what} is {_shown(text)}, which is no {type_} number")
        return None

    return read


def _shown(text: bytes) -> str:
    return repr(text[:16].decode(errors="replace"))
