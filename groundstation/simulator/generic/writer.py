"""Writes the payload of a packet as its mission describes it: the reverse of decoding."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from groundstation.base.times import Instant
from groundstation.mission.decode.conversion import number_store, selected_bits
from groundstation.mission.model import Mission
from groundstation.mission.primitives.cursor import Cursor
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.primitives.types import DIGIT_BASES, FLOATS, STRINGS, width_of
from groundstation.mission.schema.fields import PacketField
from groundstation.mission.schema.packets import Packet, Records, TimeRule
from groundstation.protocol.bits import ByteOrder, read_bits, write_bits
from groundstation.simulator.generic.conditions import values_for
from groundstation.simulator.generic.plausible import plausible_label, plausible_value, raw_for, raw_range

Wanted = Mapping[str, float | str]
"""Values by name, or raw numbers under "raw:NAME". A text may be a label."""
_RECORDS, _RECORD_INTERVAL_S, _SMALL_COUNT = 4, 60, 2
_DIGITS = {"hex": "X", "binary": "b", "decimal": "d"}


@dataclass
class _Word:
    """Where a number was written, for the later fields that take some of its bits."""

    first_bit: int
    width: int
    order: ByteOrder


class PayloadWriter:
    """The work on one packet. What `wanted` leaves open is made plausible, in the way that `variant` chooses."""

    def __init__(
        self, mission: Mission, packet: Packet, wanted: Wanted, now: Instant, elapsed_s: float, variant: int
    ) -> None:
        self._mission, self._packet, self._now, self._elapsed_s, self._variant = (
            mission,
            packet,
            now,
            elapsed_s,
            variant,
        )
        self._data, self._bit = bytearray(), 0
        self._opening = b""
        self._cursor = Cursor(b"", {}, 0)
        self._words: dict[str, _Word] = {}
        self._checksums: list[tuple[PacketField, int, int, ByteOrder]] = []
        every = list(mission.definitions.walk(packet.all_fields))
        formulas = (each for field in every for key, each in field.formulas.items() if key in ("count", "length"))
        self._sizes = {name.rpartition(":")[2] for formula in formulas for name in formula.names}
        fixed = {
            f"raw:{name}": test.equals[0] if test.equals else test.min or test.max or 0
            for name, test in packet.match.values.items()
        }
        self._wanted = _calendar(packet.time, now) | dict(wanted) | values_for(packet.match.when, {}) | fixed
        names = {name for layer in mission.layers_of(packet) for name in layer.names}
        self.numbers = {
            k.removeprefix("raw:"): v
            for k, v in self._wanted.items()
            if k.removeprefix("raw:") in names and not isinstance(v, str)
        }
        """The numbers of the layers that the packet decides."""
        self._layer_names = names
        for name in names:
            self._cursor.scope[name] = self._cursor.scope[f"raw:{name}"] = self.numbers.get(name, 0)

    def payload(self) -> bytes:
        packet, match = self._packet, self._packet.match
        pattern = next(filter(None, match.hex), b"") or "".join(match.text[:1]).encode()
        # Fields of text come after the words that the packet begins with, or are those words themselves.
        if (first := next(self._mission.definitions.walk(packet.fields), None)) and not (packet.start or match.offset):
            if first.after or first.key:
                self._append(pattern)
            elif first.type == "text" and packet.separator:
                self._opening = pattern.rstrip(packet.separator.encode())
        self._fields(packet.fields, packet.byte_order, 0, "")
        if packet.records:
            self._records(packet.records)
        data = bytearray(packet.start) + self._data
        data = data.ljust(max([match.offset + len(pattern), *match.length[:1]]), b"\0")
        for at, byte in enumerate(pattern):
            mask = match.mask[at] if match.mask else 0xFF
            data[match.offset + at] = data[match.offset + at] & ~mask | byte & mask
        head, self._data = data[: packet.start], data[packet.start :]
        for each in self._checksums:
            self._checksum(*each)
        return bytes(head + self._data)

    def _records(self, records: Records) -> None:
        first = len(self._data) if records.offset is None else records.offset
        count, now = records.count or _RECORDS, self._now // _RECORD_INTERVAL_S * _RECORD_INTERVAL_S
        elapsed_s, wanted = self._elapsed_s, self._wanted
        for index in range(count):
            age_s = _RECORD_INTERVAL_S * (count - index)
            self._now, self._elapsed_s, self._bit = now - age_s, elapsed_s - age_s, 8 * (first + index * records.size)
            self._wanted = values_for(records.when, {}) | _calendar(records.time, self._now) | wanted
            self._fields(
                records.fields,
                self._packet.byte_order,
                self._bit,
                "" if self._packet.has_timed_records else f"_{index + 1}",
            )
        self._reach(8 * (first + count * records.size))

    def _fields(self, fields: Sequence[PacketField], order: ByteOrder, origin: int, suffix: str) -> None:
        for field in map(self._mission.definitions.with_kind, fields):
            if field.when and not self._evaluate(field.when):
                continue
            if (place := field.offset_bits if field.offset is None else 8 * field.offset) is not None:
                self._bit = origin + place if place >= 0 else 8 * len(self._data)
            if marker := field.after or (field.key and f"{' ' if self._data else ''}{field.key}="):
                # The separator that ended the field before may begin the marker.
                is_begun = len(marker) > 1 and self._data.endswith(marker[:1].encode())
                self._append(marker[is_begun:].encode())
            count = field.count if isinstance(field.count, int | None) else int(self._evaluate(field.count) or 0)
            for own in (
                [suffix] if count is None else (f"{suffix}_{n + 1}" for n in range(min(count, field.max_repeats)))
            ):
                (self._group if field.is_group else self._single)(field, field.byte_order or order, own)

    def _group(self, group: PacketField, order: ByteOrder, suffix: str) -> None:
        members = self._mission.definitions.members(group)
        items = [[each for each in members if each.tag == tag] for tag in dict.fromkeys(each.tag for each in members)]
        for fields in items:
            if group.tags:
                self._put(width_of(group.tags), order, fields[0].tag or 0)
            prefix = _Word(self._bit, width_of(group.length) if isinstance(group.length, str) else 0, order)
            self._put(prefix.width, order, 0)
            start = self._bit
            self._fields(fields, order, start, suffix)
            if prefix.width:
                self._overwrite(prefix, self._bit - start + 7 >> 3)
            elif (size := self._size(group)) is not None:
                self._bit = start + 8 * size
                self._reach(self._bit)

    def _single(self, field: PacketField, order: ByteOrder, suffix: str) -> None:
        name = field.name or ""
        if field.time_code:
            code = field.time_code.code_for(self._now, field.epoch)
            if field.source:
                self.numbers[field.source] = int.from_bytes(code)
            else:
                self._append(code)
        elif field.type in STRINGS:
            self._string(field, order, suffix)
        elif field.type or field.origin:
            self._number(field, order, suffix)
        elif name:
            number_store(field, True)(self._cursor, 0)

    def _string(self, field: PacketField, order: ByteOrder, suffix: str) -> None:
        name = field.name or ""
        text = str(
            self._wanted.get(name + suffix, self._wanted.get(f"raw:{name}", "ok" if field.type == "text" else "00"))
        )
        text = datetime.fromtimestamp(self._now, UTC).strftime(field.time_format) if field.time_format else text
        text, self._opening = self._opening.decode(errors="replace") or text, b""
        self._cursor.scope[name] = self._cursor.scope[f"raw:{name}"] = text
        self._delimited(field, order, bytes.fromhex(text) if field.type == "bytes" else text.encode(), b"\0")

    def _number(self, field: PacketField, order: ByteOrder, suffix: str) -> None:
        raw, width, shift = self._raw(field, suffix), width_of(field.type), field.bit or 0
        scope, origin = self._cursor.scope, field.origin or ""
        if field.type in DIGIT_BASES:
            is_whole = field.type != "decimal" or raw == int(raw)
            text = format(int(raw) << shift, _DIGITS[field.type]) if is_whole else f"{raw:.4f}"
            start = self._bit
            self._delimited(field, order, text.encode().zfill(self._size(field) or (2 if field.checksum else 0)), b" ")
            self._checksums += [(field, start, self._size(field) or 2, order)] if field.checksum else []
        elif width:
            word = _Word(self._bit, width, order)
            self._put(width, order, 0)
            self._words[field.name or ""] = word
            self._set_bits(
                word, field, int.from_bytes(FLOATS[field.type].pack(raw)) if field.type in FLOATS else int(raw)
            )
            self._checksums += [(field, word.first_bit, width, order)] if field.checksum else []
        elif origin in self._words and f"raw:{origin}" not in self._wanted:
            self._set_bits(self._words[origin], field, int(raw))
        elif origin in self._layer_names and (field.bit is not None or self._is_own_choice(field, suffix)):
            self.numbers[origin] = raw if field.bit is None else int(self.numbers.get(origin, 0)) | int(raw) << shift
        else:
            known = scope.get(f"raw:{origin}")
            raw = selected_bits(field, None if isinstance(known, str) else known) or 0
        if field.name:
            number_store(field, True)(self._cursor, raw)

    def _is_own_choice(self, field: PacketField, suffix: str) -> bool:
        """Return whether a field that copies a layer's number sets it. A layer knows its own counts better."""
        is_measured = field.is_time or field.unit or field.calibration or field.formula or field.labels
        return field.origin not in self.numbers and bool(is_measured or (field.name or "") + suffix in self._wanted)

    def _raw(self, field: PacketField, suffix: str) -> float:
        name, wanted = (field.name or "") + suffix, self._wanted
        if isinstance(raw := wanted.get(f"raw:{name}", wanted.get(f"raw:{field.name}")), int | float):
            return raw
        if not field.name or field.checksum:
            return 0
        limits, choices = self._mission.limits.get(name), random.Random(f"{name} {self._variant}")
        value = wanted.get(name)
        if (
            self._packet.time
            and self._packet.time.year
            and name in self._packet.time.year.names
            and field.raw_bits <= 8
        ):
            value = value % 100 if isinstance(value, int) else value
        if isinstance(value, str):
            return next((number for number, label in field.labels.items() if label.lower() == value.lower()), 0)
        if value is None and field.is_time:
            value = self._now
        elif value is None and field.name in self._sizes:
            return _SMALL_COUNT if self._variant % 2 == 0 else choices.randint(0, 8)
        elif (
            value is None
            and field.labels
            and not (limits and limits.model_fields_set & {"warning_low", "warning_high"})
        ):
            return plausible_label(field, limits) if self._variant < 2 else choices.choice(list(field.labels))
        elif value is None:
            value = plausible_value(field, limits, choices, self._elapsed_s)
        if value is not None:
            raw = raw_for(field, value, lambda each: self._value_of(field, each))
            # A usual value may lie beyond what this sensor can read.
            if name in wanted or self._value_of(field, raw) is not None:
                return raw
        if field.type in FLOATS:
            return round(choices.uniform(0, 2), 2)
        # A converter reads about mid-scale. Anything else is a small count, unless that has been tried in vain.
        high = int(min(raw_range(field)[1], 4095))
        is_converted = field.calibration or field.formula or self._variant
        return (
            choices.randint(0 if self._variant else high // 4, high * 3 // 4 + 1 if high > 1 else high)
            if is_converted
            else 0
        )

    def _value_of(self, field: PacketField, raw: float) -> float | None:
        number_store(field, True)(self._cursor, raw)
        value = self._cursor.scope[field.name or ""]
        return None if isinstance(value, str) else value

    def _delimited(self, field: PacketField, order: ByteOrder, data: bytes, filler: bytes) -> None:
        """Append text or bytes with whatever shows their end."""
        data += (field.until or "").encode()
        if isinstance(field.length, str):
            self._put(width_of(field.length), order, len(data))
        elif (size := self._size(field)) is not None:
            data = data.ljust(size, filler)[:size]
        is_separated = field.type != "bytes" and not field.until and field.length is None
        self._append(data + (self._packet.separator[:1].encode() if is_separated else b""))

    def _size(self, field: PacketField) -> int | None:
        """Return a field's length in bytes, or None if it is free to choose: it has none, or takes what is left."""
        if isinstance(field.length, Formula):
            return None if "bytes_left" in field.length.names else int(self._evaluate(field.length) or 0)
        return field.length if isinstance(field.length, int) else None

    def _checksum(self, field: PacketField, first_bit: int, size: int, order: ByteOrder) -> None:
        assert field.checksum
        self._bit, ends = first_bit, (field.checksum.first, field.checksum.end)
        first, end = (each if isinstance(each, int) else int(self._evaluate(each) or 0) for each in ends)
        value = field.checksum.method()[1](bytes(self._data[first:end]))
        if field.type in DIGIT_BASES:
            self._data[first_bit // 8 : first_bit // 8 + size] = format(value, f"0{size}{_DIGITS[field.type]}").encode()
        else:
            self._overwrite(_Word(first_bit, size, order), value)

    def _evaluate(self, formula: Formula) -> float | None:
        cursor = self._cursor
        cursor.data, cursor.bit, cursor.end = bytes(self._data), self._bit, len(self._data)
        return cursor.evaluate(formula)

    def _set_bits(self, word: _Word, field: PacketField, raw: int) -> None:
        shift, mask = field.bit or 0, (1 << (word.width if field.bit is None else field.bits)) - 1
        before = read_bits(self._data, word.first_bit, word.width, word.order)
        self._overwrite(word, before & ~(mask << shift) | (raw & mask) << shift)

    def _overwrite(self, word: _Word, number: int) -> None:
        old, new = bytearray(len(self._data)), bytearray(len(self._data))
        write_bits(old, word.first_bit, word.width, word.order, (1 << word.width) - 1)
        write_bits(new, word.first_bit, word.width, word.order, number)
        for at in range(word.first_bit >> 3, word.first_bit + word.width + 7 >> 3):
            self._data[at] = self._data[at] & ~old[at] | new[at]

    def _put(self, width: int, order: ByteOrder, number: int) -> None:
        self._reach(self._bit + width)
        write_bits(self._data, self._bit, width, order, number)
        self._bit += width

    def _append(self, data: bytes) -> None:
        self._put(8 * len(data), "big", int.from_bytes(data))

    def _reach(self, bit: int) -> None:
        self._data = self._data.ljust(bit + 7 >> 3, b"\0")


def _calendar(rule: TimeRule | None, time: Instant) -> dict[str, float | str]:
    """Return the values of the calendar fields that give this time."""
    at = datetime.fromtimestamp(time, UTC)
    day = at.day if rule and rule.month else at.timetuple().tm_yday
    parts = {"year": at.year, "month": at.month, "day": day, "hour": at.hour, "minute": at.minute, "second": at.second}
    found: dict[str, float | str] = {}
    for key, formula in rule.calendar.items() if rule else ():
        if formula and formula.names:
            name = min(formula.names, key=formula.text.find)
            found |= dict.fromkeys(formula.names, 0)
            found[name] = parts[key] - (formula(found) or 0)
    return found
