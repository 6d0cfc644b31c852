"""Compiles a packet's fields, once, into the steps that read them."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from struct import Struct

from groundstation.base.text import printable
from groundstation.mission.decode.conversion import Store, calibrator, number_store, selected_bits, unix_time_of
from groundstation.mission.decode.text_fields import cutter, length_of, number_reader, seeker
from groundstation.mission.primitives.cursor import Cursor, DecodeError, Step
from groundstation.mission.primitives.formula import LARGEST_FLOAT
from groundstation.mission.primitives.time_codes import TimeCode
from groundstation.mission.primitives.types import DIGIT_BASES, FLOATS, width_of
from groundstation.mission.schema.fields import Definitions, PacketField
from groundstation.protocol.bits import ByteOrder, read_bits, reader_of

_MAX_RUN_BITS = 1024
_MAX_CACHED = 128
_NOT_CACHED: dict[int, float] = {}

_Slot = tuple[str, int, dict[int, float] | None, Store]
"""A binary number within a run: its name, the index of its word, a cache of values by word, and the store for a miss.

Flags and slow sensors repeat the same few words, hence the cache. It is None where the word is the value itself.
A slot is a plain tuple, because Python unpacks no other kind quickly.
"""


@dataclass(frozen=True)
class Compiler:
    """Compiles fields into steps. Its attributes are what the fields inherit from their packet and their group."""

    definitions: Definitions
    order: ByteOrder
    separator: str
    needed: Collection[str]
    """The names that a formula or a match refers to. Only these need to go into the scope."""
    tests_after: Callable[[str], list[Step]]
    """Returns the match tests that can run once the field of this name is read."""
    is_hidden: bool = False

    def steps(self, fields: Sequence[PacketField]) -> list[Step]:
        """Return the steps that read these fields. Binary numbers at fixed places are read together, in runs."""
        steps: list[Step] = []
        run: list[tuple[int, PacketField]] = []
        next_bit = 0

        def end_run() -> None:
            if run:
                steps.append(self._run(list(run)))
            run.clear()

        for field in self._inlined(fields):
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

    def _inlined(self, fields: Sequence[PacketField]) -> Iterator[PacketField]:
        """Yield the fields, with the members of a group in its place if the group only gathers them."""
        for field in map(self.definitions.with_kind, fields):
            is_plain = field.is_group and field.model_fields_set <= {"fields", "include", "description"}
            # Offsets and keys count from the start of a group, so one with those inside must stay.
            if is_plain and all(_place_bits(each) is None and not each.key for each in self.definitions.members(field)):
                yield from self._inlined(self.definitions.members(field))
            else:
                yield field

    def _joins(self, opener: tuple[int, PacketField], field: PacketField, first: int) -> bool:
        """Return whether a field at bit `first` can join the run that `opener` begins."""
        has_same_frame = _place_bits(opener[1]) is not None or _place_bits(field) is None
        has_same_order = (field.byte_order or self.order) == (opener[1].byte_order or self.order)
        return has_same_frame and has_same_order and 0 <= first - opener[0] < _MAX_RUN_BITS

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
            cursor.furthest_bit = max(cursor.furthest_bit, cursor.bit, first + span)
            cursor.bit = first + stop
            for name, word, cache, convert in slots:
                if cache is None:
                    values[name + suffix] = words[word]
                elif (value := cache.get(words[word])) is not None:
                    values[name + suffix] = value
                else:
                    convert(cursor, words[word])

        return read_run

    def _slot(self, field: PacketField, word: int) -> _Slot:
        name, raw_of, store = field.name or "", _interpreter(field), self._store(field)
        cache: dict[int, float] = {}
        has_more_to_store = field.formula or field.labels or field.epoch is not None
        if has_more_to_store or name in self.needed or not self._is_shown(field):
            return name, word, cache, lambda cursor, number: store(cursor, raw_of(number))
        value_of = calibrator(field)
        is_converted = field.calibration or field.no_reading or field.open or field.shorted
        if field.type in FLOATS and not is_converted:
            return name, word, _NOT_CACHED, _plain_float(name, FLOATS[field.type])

        def convert(cursor: Cursor, number: int) -> None:
            if (value := value_of(raw := raw_of(number))) is None:
                return store(cursor, raw)
            if len(cache) >= _MAX_CACHED:
                cache.clear()
            cursor.readings.values[name + cursor.suffix] = cache[number] = value

        is_own_value = (field.type or "").startswith("u") and field.bit is None and not is_converted
        return name, word, None if is_own_value else cache, convert

    def _is_shown(self, field: PacketField) -> bool:
        return bool(field.name) and not (self.is_hidden or field.hidden)

    def _store(self, field: PacketField) -> Store:
        return number_store(field, not self._is_shown(field)) if field.name else lambda _, __: None

    def _placed(self, field: PacketField) -> Step:
        """Return the step for a field outside a run. It decides whether the field is there, where, and how often."""
        place, seek, when = _place_bits(field), seeker(field), field.when
        read = self._group(field) if field.is_group else self._single(field)
        names = [each.name for each in self.definitions.walk([field]) if each.name and each.origin != each.name]
        # These are cleared for each item of a repeat, so that it cannot inherit a value from the item before.
        nothing = dict.fromkeys(prefix + name for name in names for prefix in ("", "raw:"))
        if field.count is not None:
            read = _repeated(field, read, nothing)

        def step(cursor: Cursor) -> None:
            if when and not cursor.evaluate(when):
                return
            if place is not None:
                cursor.furthest_bit = max(cursor.furthest_bit, cursor.bit)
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
        if field.time_code:
            return _time_code(field, field.time_code, store)
        if not field.type:
            origin = field.origin and f"raw:{field.origin}"

            def derive(cursor: Cursor) -> None:
                raw = cursor.scope.get(origin) if origin else 0
                store(cursor, selected_bits(field, None if isinstance(raw, str) else raw))

            return derive
        if width := width_of(field.type):
            raw_of = _interpreter(field)
            return _checked(field, store, lambda c: raw_of(read_bits(c.data, c.take(width, what), width, order)))
        cut = cutter(field, order, self.separator, what)
        if field.type in DIGIT_BASES:
            number = number_reader(field.type, what)
            return _checked(field, store, lambda cursor: selected_bits(field, number(cut(cursor))))
        name, is_shown = field.name or "", self._is_shown(field)

        def read_string(cursor: Cursor) -> None:
            found = cut(cursor)
            text = found.hex() if field.type == "bytes" else found.rstrip(b"\0 ").decode(errors="replace")
            if field.time_format:
                return store(cursor, unix_time_of(text.strip(), field.time_format))
            cursor.scope[name] = cursor.scope[f"raw:{name}"] = text
            if is_shown:
                cursor.readings.text[name + cursor.suffix] = printable(text)

        return read_string

    def _group(self, group: PacketField) -> Step:
        order, what = group.byte_order or self.order, _what(group)
        inner = replace(self, order=order, is_hidden=self.is_hidden or group.hidden)
        length, members = length_of(group, order, what), self.definitions.members(group)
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
                    raise DecodeError(f"it has the unknown tag {tag}, so nothing after that can be found")
                _within(cursor, cases.get(tag, []), length(cursor) if length else None, f"the item with tag {tag}")

        return read_items


def _time_code(field: PacketField, code: TimeCode, store: Store) -> Step:
    """Return a step that reads a time code: from its own bytes, or from a layer's number such as `pus_time`."""
    size, what, origin = code.size_bytes, _what(field), field.source and f"raw:{field.source}"

    def read(cursor: Cursor) -> None:
        number = (
            cursor.scope.get(origin) if origin else read_bits(cursor.data, cursor.take(8 * size, what), 8 * size, "big")
        )
        is_code = isinstance(number, int) and 0 <= number < 1 << 8 * size
        store(cursor, code.unix_time(int(number or 0).to_bytes(size), field.epoch) if is_code else None)

    return read


def _within(cursor: Cursor, steps: list[Step], size_bytes: int | None, what: str) -> None:
    """Run a group's steps, with offsets counted from its start and reading limited to its size."""
    outer = cursor.origin, cursor.end
    cursor.origin = cursor.bit
    cursor.steps_left -= len(steps) + 1
    if cursor.steps_left < 0:
        raise DecodeError("it has more parts than one packet may have")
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
        if count > field.max_repeats:
            raise DecodeError(f"{what} is {count}, above its max_count of {field.max_repeats}")
        for number in range(1, count + 1):
            cursor.suffix = f"{suffix}_{number}"
            cursor.scope.update(nothing)
            read(cursor)
        cursor.suffix = suffix

    return repeat


def _checked(field: PacketField, store: Store, read: Callable[[Cursor], float | None]) -> Step:
    """Return a step that reads and stores a number, and verifies it if it is a checksum."""
    if (checksum := field.checksum) is None:
        return lambda cursor: store(cursor, read(cursor))
    checksum_of, what = checksum.method()[1], f"the reach of {_what(field)}"

    def verify(cursor: Cursor) -> None:
        first, end, own = cursor.amount(checksum.first, what), cursor.amount(checksum.end, what), cursor.bit >> 3
        given = read(cursor)
        blanked = cursor.data[:own] + bytes((cursor.bit + 7 >> 3) - own) + cursor.data[cursor.bit + 7 >> 3 :]
        if (computed := checksum_of(blanked[first:end])) != given:
            said = f"{given:#x}" if isinstance(given, int) else "nothing"
            cursor.damage = cursor.damage or f"its checksum is wrong: it says {said}, and its bytes give {computed:#x}"
        store(cursor, given)

    return verify


def _interpreter(field: PacketField) -> Callable[[int], float]:
    """Return a function from the word that holds the field's bits to the number that they stand for."""
    shift, mask = field.bit or 0, (1 << field.raw_bits) - 1
    if layout := FLOATS.get(field.type or ""):
        return lambda word: layout.unpack((word >> shift & mask).to_bytes(layout.size))[0]
    sign = 1 << field.raw_bits - 1 if field.is_signed else 0
    return lambda word: (word >> shift & mask ^ sign) - sign


def _plain_float(name: str, layout: Struct) -> Store:
    """Return the store of a float that needs no conversion. Its noise would only churn a cache."""
    unpack, size = layout.unpack, layout.size

    def store(cursor: Cursor, word: int) -> None:
        [number] = unpack(word.to_bytes(size))
        if abs(number) < LARGEST_FLOAT:
            cursor.readings.values[name + cursor.suffix] = number
        else:
            # JSON has no number for inf or nan, so the text says which it was.
            cursor.readings.values[name + cursor.suffix] = None
            cursor.readings.text[name + cursor.suffix] = str(number)

    return store


def _is_fixed(field: PacketField) -> bool:
    is_found = field.after or field.key or field.when or field.count is not None
    return width_of(field.type) > 0 and not (is_found or field.checksum or field.is_group)


def _place_bits(field: PacketField) -> int | None:
    return field.offset_bits if field.offset is None else 8 * field.offset


def _what(field: PacketField) -> str:
    return field.name or field.include or ("a group" if field.is_group else "a field without a name")
