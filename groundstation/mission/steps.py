"""Compiles a packet's fields, once, into the steps that read them."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from groundstation.mission.checksums import Checksum
from groundstation.mission.conversion import Store, calibrator, number_store, part_of, time_in
from groundstation.mission.cursor import Cursor, Misfit, Step
from groundstation.mission.fields import Glossary, PacketField
from groundstation.mission.spellings import DIGIT_BASES, FLOATS, width_of
from groundstation.mission.text_fields import cutter, length_of, number_reader, seeker
from groundstation.protocol.bits import ByteOrder, read_bits, reader_of
from groundstation.text import printable

_LONGEST_RUN_BITS = 1024
_MOST_KNOWN = 128

_Slot = tuple[str, int, dict[int, float] | None, Store]
"""A binary number within a run: its name, which word holds it, the values of recent words, and what stores any other.

Flags and slow sensors repeat the same few words, so their values are looked up. None says that a word is its own value.
It is a plain tuple, as Python unpacks no other kind quickly.
"""


@dataclass(frozen=True)
class Compiler:
    """Makes steps from fields. Its members are what the fields inherit from their packet and their group."""

    glossary: Glossary
    order: ByteOrder
    separator: str
    needed: Collection[str]
    """The names that a formula or a condition looks at. Only these need to go into the scope."""
    tests_after: Callable[[str], list[Step]]
    """The packet's conditions that can be decided once the field of this name is read."""
    is_hidden: bool = False

    def steps(self, fields: Sequence[PacketField]) -> list[Step]:
        """Binary numbers at fixed places are gathered into runs, each of which is read at once."""
        steps: list[Step] = []
        run: list[tuple[int, PacketField]] = []
        next_bit = 0

        def end_run() -> None:
            steps.extend([self._run(list(run))] if run else [])
            run.clear()

        for field in map(self.glossary.filled, fields):
            place = _place_bits(field)
            if _is_fixed(field) and (place or 0) >= 0:
                if run and not self._joins(run[0], field, next_bit if place is None else place):
                    end_run()
                first = place if place is not None else next_bit if run else 0
                run.append((first, field))
                next_bit = first + width_of(field.type)
            else:
                end_run()
                steps.append(self._placed(field))
            if tests := self.tests_after(field.name or ""):
                end_run()
                steps += tests
        end_run()
        return steps

    def _joins(self, opener: tuple[int, PacketField], field: PacketField, first: int) -> bool:
        has_same_frame = _place_bits(opener[1]) is not None or _place_bits(field) is None
        has_same_order = (field.byte_order or self.order) == (opener[1].byte_order or self.order)
        return has_same_frame and has_same_order and 0 <= first - opener[0] < _LONGEST_RUN_BITS

    def _run(self, run: list[tuple[int, PacketField]]) -> Step:
        (start, opener), (last, closer) = run[0], run[-1]
        order, is_placed = opener.byte_order or self.order, _place_bits(opener) is not None
        ends = [(first - start + width_of(field.type), field) for first, field in run]
        span, stop = max(end for end, _ in ends), last - start + width_of(closer.type)
        named = [((first - start, width_of(field.type)), field) for first, field in run if field.name]
        # Several fields may each take some bits of one word.
        places = sorted({place for place, _ in named})
        slots = [self._slot(field, bisect_left(places, place)) for place, field in named]
        read_words = reader_of(places, order)

        def read_run(cursor: Cursor) -> None:
            first = cursor.origin + start if is_placed else cursor.bit
            if first + span > 8 * cursor.end:
                raise cursor.too_short(next(_what(field) for end, field in ends if first + end > 8 * cursor.end))
            words, values, suffix = read_words(cursor.data, first), cursor.readings.values, cursor.suffix
            cursor.bit = first + stop
            for name, word, known, work_out in slots:
                if known is None:
                    values[name + suffix] = words[word]
                elif (value := known.get(words[word])) is not None:
                    values[name + suffix] = value
                else:
                    work_out(cursor, words[word])

        return read_run

    def _slot(self, field: PacketField, word: int) -> _Slot:
        name, raw_of, store = field.name or "", _interpreter(field), self._store(field)
        known: dict[int, float] = {}
        has_more_to_store = field.formula or field.labels or field.epoch is not None
        if has_more_to_store or name in self.needed or not self._is_shown(field):
            return name, word, known, lambda cursor, number: store(cursor, raw_of(number))
        value_of = calibrator(field)

        def work_out(cursor: Cursor, number: int) -> None:
            if (value := value_of(raw := raw_of(number))) is None:
                return store(cursor, raw)
            if len(known) >= _MOST_KNOWN:
                known.clear()
            cursor.readings.values[name + cursor.suffix] = known[number] = value

        is_converted = field.calibration or field.no_reading or field.open or field.shorted
        is_own_value = (field.type or "").startswith("u") and field.bit is None and not is_converted
        return name, word, None if is_own_value else known, work_out

    def _is_shown(self, field: PacketField) -> bool:
        return bool(field.name) and not (self.is_hidden or field.hidden)

    def _store(self, field: PacketField) -> Store:
        return number_store(field, not self._is_shown(field)) if field.name else lambda _, __: None

    def _placed(self, field: PacketField) -> Step:
        """Everything about one field: whether it is there, where, and how often."""
        place, seek, when = _place_bits(field), seeker(field), field.when
        read = self._group(field) if field.is_group else self._single(field)
        names = [each.name for each in self.glossary.every([field]) if each.name and each.origin != each.name]
        # What one item of a repeat lacks must not be taken from the item before.
        nothing = dict.fromkeys(prefix + name for name in names for prefix in ("", "raw:"))
        read = read if field.count is None else _repeated(field, read, nothing)

        def step(cursor: Cursor) -> None:
            if when and not cursor.evaluate(when):
                return
            if place is not None:
                cursor.bit = place + (cursor.origin if place >= 0 else 8 * cursor.end)
                if not cursor.origin <= cursor.bit <= 8 * cursor.end:
                    raise cursor.too_short(_what(field))
            if seek is None or seek(cursor):
                read(cursor)
            elif field.checksum:
                cursor.damage = cursor.damage or "its checksum is missing"

        return step

    def _single(self, field: PacketField) -> Step:
        what, order, store = _what(field), field.byte_order or self.order, self._store(field)
        if not field.type:
            origin = field.origin and f"raw:{field.origin}"

            def derive(cursor: Cursor) -> None:
                raw = cursor.scope.get(origin) if origin else 0
                store(cursor, part_of(field, None if isinstance(raw, str) else raw))

            return derive
        if width := width_of(field.type):
            raw_of = _interpreter(field)
            return _checked(field, store, lambda c: raw_of(read_bits(c.data, c.take(width, what), width, order)))
        cut = cutter(field, order, self.separator, what)
        if field.type in DIGIT_BASES:
            number = number_reader(field.type, what)
            return _checked(field, store, lambda cursor: part_of(field, number(cut(cursor))))
        name, is_shown = field.name or "", self._is_shown(field)

        def read_string(cursor: Cursor) -> None:
            found = cut(cursor)
            text = found.hex() if field.type == "bytes" else found.rstrip(b"\0 ").decode(errors="replace")
            if field.time_format:
                return store(cursor, time_in(text.strip(), field.time_format))
            cursor.scope[name] = cursor.scope[f"raw:{name}"] = text
            if is_shown:
                cursor.readings.text[name + cursor.suffix] = printable(text)

        return read_string

    def _group(self, group: PacketField) -> Step:
        order, what = group.byte_order or self.order, _what(group)
        inner = replace(self, order=order, is_hidden=self.is_hidden or group.hidden)
        length, members = length_of(group, order, what), self.glossary.members(group)
        if not group.tags:
            steps = inner.steps(members)
            return lambda cursor: _within(cursor, steps, length(cursor) if length else None, what)
        width = width_of(group.tags)
        by_tag = groupby(sorted(members, key=lambda each: each.tag or 0), lambda each: each.tag or 0)
        cases = {tag: inner.steps(list(fields)) for tag, fields in by_tag}

        def read_items(cursor: Cursor) -> None:
            while cursor.bit + width <= 8 * cursor.end:
                tag = read_bits(cursor.data, cursor.take(width, what), width, order)
                if tag not in cases and not length:
                    raise Misfit(f"it has the unknown tag {tag}, so nothing after that can be found")
                _within(cursor, cases.get(tag, []), length(cursor) if length else None, f"the item with tag {tag}")

        return read_items


def _within(cursor: Cursor, steps: list[Step], size_bytes: int | None, what: str) -> None:
    outer = cursor.origin, cursor.end
    cursor.origin, cursor.steps_left = cursor.bit, cursor.steps_left - len(steps) - 1
    if cursor.steps_left < 0:
        raise Misfit("it has more parts than one packet may have")
    if size_bytes is not None:
        cursor.take(8 * size_bytes, what)
        cursor.bit, cursor.end = cursor.origin, cursor.bit + 7 >> 3
    for step in steps:
        step(cursor)
    if size_bytes is not None:
        cursor.bit = cursor.origin + 8 * size_bytes
    cursor.origin, cursor.end = outer


def _repeated(field: PacketField, read: Step, nothing: dict[str, None]) -> Step:
    what = f"the count of {_what(field)}"

    def repeat(cursor: Cursor) -> None:
        count, suffix = cursor.amount(field.count or 0, what), cursor.suffix
        if count > field.most_repeats:
            raise Misfit(f"{what} is {count}, above its max_count of {field.most_repeats}")
        for number in range(1, count + 1):
            cursor.suffix = f"{suffix}_{number}"
            cursor.scope.update(nothing)
            read(cursor)
        cursor.suffix = suffix

    return repeat


def _checked(field: PacketField, store: Store, read: Callable[[Cursor], float | None]) -> Step:
    checksum: Checksum | None = field.checksum
    if checksum is None:
        return lambda cursor: store(cursor, read(cursor))
    summer, what = checksum.method()[1], f"the reach of {_what(field)}"

    def verify(cursor: Cursor) -> None:
        first, end, own = cursor.amount(checksum.first, what), cursor.amount(checksum.end, what), cursor.bit >> 3
        given = read(cursor)
        blanked = cursor.data[:own] + bytes((cursor.bit + 7 >> 3) - own) + cursor.data[cursor.bit + 7 >> 3 :]
        if (worked_out := summer(blanked[first:end])) != given:
            said = f"{given:#x}" if isinstance(given, int) else "nothing"
            cursor.damage = (
                cursor.damage or f"its checksum is wrong: it says {said}, and its bytes give {worked_out:#x}"
            )
        store(cursor, given)

    return verify


def _interpreter(field: PacketField) -> Callable[[int], float]:
    """From the word that holds the field's bits to the number that they stand for."""
    shift, mask = field.bit or 0, (1 << field.raw_bits) - 1
    if layout := FLOATS.get(field.type or ""):
        return lambda word: layout.unpack((word >> shift & mask).to_bytes(layout.size))[0]
    sign = 1 << field.raw_bits - 1 if field.is_signed else 0
    return lambda word: (word >> shift & mask ^ sign) - sign


def _is_fixed(field: PacketField) -> bool:
    is_found = field.after or field.key or field.when or field.count is not None
    return width_of(field.type) > 0 and not (is_found or field.checksum or field.is_group)


def _place_bits(field: PacketField) -> int | None:
    return field.offset_bits if field.offset is None else 8 * field.offset


def _what(field: PacketField) -> str:
    return field.name or field.include or ("a group" if field.is_group else "a field without a name")
