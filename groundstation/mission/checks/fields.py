"""Finds the mistakes in a packet's fields, and the keys that have no effect."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from groundstation.base.errors import StationError, suggestion
from groundstation.base.tables import Mistake, Place
from groundstation.mission.checks.common import NoEffect, known, repeats, unknown_names
from groundstation.mission.checks.times_and_events import event_mistakes, time_mistakes
from groundstation.mission.decode import satnogs
from groundstation.mission.layers.base import Layer
from groundstation.mission.model import Mission
from groundstation.mission.primitives.cursor import PLACE_NAMES
from groundstation.mission.primitives.types import DIGIT_BASES, STRINGS, is_integer, range_of, width_of
from groundstation.mission.schema.fields import PacketField
from groundstation.mission.schema.packets import MAX_VALUES, Match, Packet

MAX_NESTING = 16
MAX_FIELDS_IN_ALL = 10 * MAX_VALUES

_COMMON_KEYS = {"kind", "description", "when", "tag", "count", "max_count"}
_PLACE_KEYS = {"offset", "offset_bits", "after", "key"}
_NUMBER_KEYS = {"unit", "calibration", "formula", "labels", "epoch", "no_reading", "open", "shorted"}
_GROUP_KEYS = _COMMON_KEYS | _PLACE_KEYS | {"fields", "include", "tags", "length", "hidden", "byte_order"}


def size_mistakes(mission: Mission) -> Iterator[Mistake]:
    """Yield a mistake if the mission has too many fields, or nests them too deeply.

    Run this first: headers that include each other can make a small file expand to any number of fields.
    """
    sizes: dict[str, tuple[int, int]] = {}

    def size(fields: Sequence[PacketField], depth: int) -> tuple[int, int]:
        """Return the number of fields once every repeat is written out, and how deeply they are nested."""
        if depth > MAX_NESTING:
            raise StationError(f"groups and headers are nested more than {MAX_NESTING} deep, or include themselves")
        total = deepest = 0
        for field in fields:
            inner = sizes.get(field.include or "") or size(mission.definitions.members(field), depth + field.is_group)
            if field.include:
                sizes[field.include] = inner
            total += max(field.max_repeats, 1) * (inner[0] + 1)
            deepest = max(deepest, inner[1] + field.is_group)
        if deepest > MAX_NESTING:
            raise StationError(f"groups and headers are nested more than {MAX_NESTING} deep")
        return total, deepest

    in_all = 0
    for index, packet in enumerate(mission.packets):
        try:
            own = size(packet.fields, 0)[0]
            own += size(packet.records.fields, 0)[0] * (packet.records.count or 1) if packet.records else 0
        except StationError as error:
            yield ("packets", index), str(error)
            return
        if (in_all := in_all + own) > MAX_FIELDS_IN_ALL or own > MAX_VALUES:
            yield ("packets", index), f"more than {MAX_VALUES} values in it, or {MAX_FIELDS_IN_ALL} fields up to here"
            return
    if len(mission.units) > MAX_VALUES:
        yield ("packets",), f"more than {MAX_VALUES} values"


def layer_mistakes(place: Place, layers: Sequence[Layer]) -> Iterator[Mistake]:
    """Yield the mistakes in the downlink's layers."""
    for index, layer in enumerate(layers):
        for word in layer.limited_to("uplink"):
            yield (*place, index), f"{word} is for commands, under [commanding]"
        for why in layer.downlink_mistakes():
            yield (*place, index), why


class PacketCheck:
    """Checks one packet's fields in order, keeping track of the names that have been read so far."""

    def __init__(self, mission: Mission, packet: Packet, place: Place) -> None:
        self._mission, self._packet, self._place = mission, packet, place
        self.numbers = {name for layer in mission.layers_of(packet) for name in layer.names}
        self.strings: set[str] = set()
        self._is_any_name_possible = self._uses_separator = False

    @property
    def names(self) -> set[str]:
        """The names that a formula can use at this point."""
        return {prefix + name for name in self.numbers | self.strings for prefix in ("", "raw:")} | set(PLACE_NAMES)

    def mistakes(self) -> Iterator[Mistake]:
        packet, place = self._packet, self._place
        yield from layer_mistakes((*place, "layers"), packet.layers or ())
        if packet.satnogs_decoder:
            try:
                self.numbers |= set(satnogs.field_names(packet.satnogs_decoder))
            except StationError as error:
                yield (*place, "satnogs_decoder"), str(error)
                return
            self._is_any_name_possible = any(satnogs.LIST_MARK in name for name in self.numbers)
            for key in sorted(packet.model_fields_set & {"start", "byte_order", "separator", "records", "extra_bytes"}):
                yield (*place, key), NoEffect("a SatNOGS decoder reads the whole frame in its own way")
        yield from self._fields(place, packet.fields)
        first: dict[str, str | None] = {}
        for name, field in self._mission.definitions.published(packet.fields):
            if first.setdefault(name, field.name) != field.name:
                yield (*place, "fields"), f"{first[name]} and {field.name} both give a value named {name}"
        yield from self._match((*place, "match"), packet.match)
        own_names = self.names
        if (records := packet.records) and not packet.satnogs_decoder:
            yield from self._fields((*place, "records"), records.fields, room_bits=8 * records.size)
            if records.count is None and not packet.has_timed_records:
                yield (*place, "records", "count"), "missing; give the most records that a packet holds"
        yield from time_mistakes(self._mission, packet, place, own_names, self.names)
        yield from event_mistakes(self._mission, packet, (*place, "event"), self.numbers | self.strings)
        if packet.separator and not self._uses_separator and not packet.satnogs_decoder:
            yield (*place, "separator"), NoEffect("no field is text without a length")

    def _match(self, place: Place, match: Match) -> Iterator[Mistake]:
        mission = self._mission
        if any(match.hex) and any(match.text):
            yield place, "give hex or text, not both"
        if match.mask and {len(each) for each in match.hex} != {len(match.mask)}:
            yield (*place, "mask"), "give hex of the same length with it"
        if "offset" in match.model_fields_set and not (match.hex or match.text):
            yield (*place, "offset"), NoEffect("it is the place of hex or text, and there is neither")
        has_addresses = [framing.has_addresses for framing in mission.framings]
        if (match.source or match.destination) and not any(has_addresses):
            yield place, NoEffect("this mission's framing has no callsigns")
        is_addressed = all(has_addresses) and (mission.callsign or match.source or match.destination)
        is_checked = any(each.checksum for each in mission.definitions.walk(self._packet.fields))
        is_checked |= any(each.is_selective for each in mission.layers_of(self._packet))
        has_condition = any(match.hex) or any(match.text) or match.length or match.values or match.when
        if not (is_addressed or is_checked or has_condition):
            advice = "the mission's callsign, or something" if all(has_addresses) else "hex, text, a length or values"
            yield place, f"this would claim every frame; give {advice} to match"
        for name, wanted in match.values.items():
            yield from known((*place, "values"), "field", name, self.numbers | self.strings)
            is_text = name in self.strings
            if (is_text or name in self.numbers) and any(isinstance(each, str) != is_text for each in wanted.equals):
                advice = "text; put quotes round" if is_text else "a number; give that for"
                yield (*place, "values"), f"{name} is {advice} what it must be"
        yield from unknown_names((*place, "when"), match.when, self.names)

    def _fields(
        self, place: Place, fields: Sequence[PacketField], *, room_bits: int | None = None, is_tagged: bool = False
    ) -> Iterator[Mistake]:
        is_sure = [not (each.hidden or each.when or each.tag is not None) for each in fields]
        yield from repeats(
            (*place, "fields"), [each.name if sure else None for each, sure in zip(fields, is_sure, strict=True)]
        )
        bit: int | None = 0
        order = None
        for index, own in enumerate(fields):
            here, field = (*place, "fields", index), self._mission.definitions.with_kind(own)
            if field.kind is not None and field.kind not in self._mission.kinds:
                yield from known((*here, "kind"), "kind", field.kind, self._mission.kinds)
                self.numbers.add(field.name or "")
                continue
            if is_tagged != (field.tag is not None):
                yield here, "in a group with tags, and only there, each field has a tag"
            yield from self._field(here, field)
            yield from ((where, NoEffect(why)) for where, why in self._without_effect(here, own, field))
            if field.offset is not None or field.offset_bits is not None:
                bit = field.offset_bits if field.offset is None else 8 * field.offset if field.offset >= 0 else None
            elif bit and bit % 8 and field.type and (field.byte_order or self._packet.byte_order) != order:
                yield here, "it would share a byte with a field of the other byte_order"
            order = field.byte_order or self._packet.byte_order
            bit = None if bit is None or (size := _size_bits(field)) is None else bit + size
            if room_bits is not None and bit is not None and bit > room_bits:
                yield here, f"{field.name} runs past the end of its record of {room_bits // 8} bytes"

    def _field(self, place: Place, field: PacketField) -> Iterator[Mistake]:
        for key, formula in field.formulas.items() if not self._is_any_name_possible else ():
            own = {"raw", *(each.key for each in formula.latest)} if key == "formula" else set()
            yield from unknown_names((*place, *key.split(".")), formula, self.names | own)
        for used in sorted(field.formula.latest) if field.formula else ():
            yield from known((*place, "formula"), "telemetry value", used.name, self._mission.units)
        if sum(getattr(field, key) is not None for key in _PLACE_KEYS) > 1:
            yield place, "give only one of offset, offset_bits, after and key"
        if field.count is not None and not isinstance(field.count, int) and field.max_count is None:
            yield place, "a count that is a formula needs max_count, the most that there can be"
        if field.include is not None:
            yield from known((*place, "include"), "header", field.include, self._mission.headers)
        if field.is_group:
            inner = ("headers", field.include) if field.include else place
            yield from self._fields(inner, self._mission.definitions.members(field), is_tagged=field.tags is not None)
            return
        origin = field.source or field.name if self._packet.satnogs_decoder and not field.formula else field.origin
        if not (field.type or field.name or field.time_code):
            yield place, "give it a type, or a name and a formula"
        elif origin and origin not in self.numbers and not self._is_any_name_possible and not self._is_listed(origin):
            if self._packet.satnogs_decoder or field.source:
                what = "decoder field" if self._packet.satnogs_decoder else "earlier number"
                yield from known(place, what, origin, self.numbers)
            elif self._mission.layers_of(self._packet):
                yield place, f"{field.name} needs a type; for a layer's number, {suggestion(origin, self.numbers)}"
            else:
                yield place, f"{field.name} needs a type"
        if not self._packet.satnogs_decoder:
            yield from ((place, f"{field.name or field.type}: {each}") for each in _contradictions(field))
        self._uses_separator |= field.type in ("text", *DIGIT_BASES) and field.length is None and not field.until
        (self.numbers if field.is_number else self.strings).add(field.name or "")

    def _is_listed(self, name: str) -> bool:
        """Return whether the name could be an item of one of a SatNOGS decoder's lists."""
        return bool(self._packet.satnogs_decoder) and name.rstrip("0123456789").removesuffix("_") in self.numbers

    def _without_effect(self, place: Place, own: PacketField, field: PacketField) -> Iterator[tuple[Place, str]]:
        given = own.model_fields_set | (field.model_fields_set & {"calibration", "formula", "labels", "epoch"})
        useful, why = _useful_keys(field, self._packet.satnogs_decoder is not None)
        for key in sorted(given - useful):
            yield (*place, key), why
        if field.max_count and isinstance(field.count, int | None):
            yield (*place, "max_count"), "it bounds a count that is a formula"
        if field.fields is not None and field.include is not None:
            yield (*place, "fields"), "the group's fields are those of the header that it includes"
        if field.hidden and field.is_number:
            # An event may quote a hidden field's label.
            for key in sorted(own.model_fields_set & ({"unit"} if self._packet.event else {"unit", "labels"})):
                yield (*place, key), "the field is hidden"
        if own.byte_order and field.type in ("u8", "i8") and field.offset is not None:
            yield (*place, "byte_order"), "one byte has no order"
        if field.formula and field.type and field.is_number and "raw" not in field.formula.names:
            yield (*place, "type"), "the formula does not use raw, the field's own number"
        if is_integer(field.type) and not self._packet.satnogs_decoder:
            low, high = range_of(field.is_signed, field.raw_bits)
            listed = {key: getattr(own, key) for key in ("no_reading", "open", "shorted")}
            for key, spans in (listed | {"labels": [(each, each) for each in own.labels]}).items():
                if outside := [first for first, last in spans if last < low or first > high or first > last]:
                    yield (*place, key), f"the raw number is from {low} to {high}, and never {outside[0]:.0f}"


def _useful_keys(field: PacketField, is_by_satnogs: bool) -> tuple[set[str], str]:
    """Return the keys that have an effect on this field, and the reason why the others have none."""
    named = {"name", "hidden"}
    if is_by_satnogs:
        return named | _NUMBER_KEYS | {
            "kind",
            "description",
            "source",
            "bit",
            "bits",
        }, "the SatNOGS decoder finds the number"
    if field.is_group:
        return _GROUP_KEYS, "a group has no name or value of its own"
    if field.time_code:
        useful = named | _COMMON_KEYS | {"time_code", "unit"} | ({"source"} if field.source else _PLACE_KEYS)
        return useful | (set() if field.time_code.type == "ccs" else {"epoch"}), "the time code says how it is read"
    if not field.type and field.origin:
        useful = named | _COMMON_KEYS | _NUMBER_KEYS | {"source", "bit", "bits"}
        return useful, "the field has no type, so no bytes of its own"
    if not field.type:
        return named | _COMMON_KEYS | {"formula", "unit", "epoch", "labels"}, "the field is only a formula"
    useful = _COMMON_KEYS | _PLACE_KEYS | {"type", "byte_order"} | (named if field.name else set())
    if not width_of(field.type):
        useful |= {"length", "until"}
        if not isinstance(field.length, str):
            useful.remove("byte_order")
    if field.type in STRINGS:
        advice = 'for a number that is written out, give type = "decimal"'
        return useful | ({"time_format"} if field.type == "text" else set()), f"{field.type} is no number; {advice}"
    if not field.name:
        return useful | {"checksum"}, "a field without a name gives no value"
    return useful | _NUMBER_KEYS | {"bit", "bits", "checksum"}, f"a field of type {field.type} does not use it"


def _contradictions(field: PacketField) -> Iterator[str]:
    width = width_of(field.type)
    if width and field.length is not None:
        yield f"{field.type} has its own width, and takes no length; for several, give a count"
    if field.bit is None and "bits" in field.model_fields_set:
        yield "bits needs bit, the lowest of them; or give a type such as u3"
    is_whole = is_integer(field.type) or field.type in (None, *DIGIT_BASES)
    if field.bit is not None and (not is_whole or field.bit + field.bits > (width or 128)):
        yield f"these bits do not lie within an integer of type {field.type}"
    if field.checksum and (
        field.type in (None, *STRINGS) or (field.type or "")[0] in "if" or 0 < width < field.checksum.method()[0]
    ):
        yield f"the checksum needs an unsigned type of {field.checksum.method()[0]} bits, or hex"
    if field.labels and field.epoch is not None:
        yield "give labels or an epoch, not both"
    if field.time_format:
        try:
            datetime.strptime(datetime(2026, 4, 27).astimezone().strftime(field.time_format), field.time_format)  # noqa: DTZ007
        except Exception:  # A directive that is used twice comes out as an error of the regular expression.
            yield 'cannot read by this time_format; write it as "%Y-%m-%d %H:%M:%S"'


def _size_bits(field: PacketField) -> int | None:
    """Return the field's size, or None if it depends on the packet."""
    if field.is_group or field.when or field.after or field.key or not isinstance(field.count, int | None):
        return None
    if field.time_code:
        return 0 if field.source else 8 * field.time_code.size_bytes * field.max_repeats
    one = width_of(field.type) or (8 * field.length if isinstance(field.length, int) else None if field.type else 0)
    return None if one is None else one * field.max_repeats
