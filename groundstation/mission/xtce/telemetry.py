"""XTCE's containers, as headers and packets."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pydantic import ValidationError

from groundstation.errors import StationError
from groundstation.mission.fields import MAX_REPEATS, Kind, PacketField
from groundstation.mission.formula import Formula
from groundstation.mission.model import Mission
from groundstation.mission.packets import Limits, Match
from groundstation.mission.spellings import width_of
from groundstation.mission.xtce.alarms import limits_of
from groundstation.mission.xtce.catalogue import Catalogue, Keys, as_name
from groundstation.mission.xtce.document import Node, Uncarried
from groundstation.mission.xtce.encodings import XtceType
from groundstation.mission.xtce.expressions import Comparison, Referent, all_of, amount, criteria
from groundstation.tables import Table

DYNAMIC_REPEATS = 256
"""XTCE sets no bound on a repeat that a parameter counts, and a mission file must."""
_MAX_DEPTH = 7
_MAX_WORK = 200_000


class _Value(NamedTuple):
    """A type that is no aggregate or array, as the keys of a field."""

    keys: Keys
    limits: Keys
    is_raw_only: bool


@dataclass
class _Container:
    """A container's fields, with those of the containers that it is based on."""

    fields: list[Keys] = field(default_factory=list)
    tests: list[Comparison | str] = field(default_factory=list)
    has: set[str] = field(default_factory=set)
    """The names of the values in it."""
    needs: set[str] = field(default_factory=set)
    """Those that it names before it has them. A container that includes it must have them."""
    includes: list[Node] = field(default_factory=list)
    is_cut: bool = False
    """It ends early, at an entry of unknown size, so nothing can follow it."""
    has_little_endian: bool = False
    depth: int = 0
    bit: int | None = 0
    """How far into a byte it ends, if that is known."""


def validated(node: Node, model: type[Table], keys: Keys) -> Keys:
    try:
        model.model_validate(keys)
    except ValidationError as error:
        found = error.errors()[0]
        raise Uncarried(
            node, ": ".join([*map(str, found["loc"][:1]), found["msg"].removeprefix("Value error, ")])
        ) from None
    return keys


class TelemetryImport:
    """Each container that is not abstract becomes a packet, and each that another uses becomes a header."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._values: dict[Node, _Value | None] = {}
        self._containers: dict[Node, _Container | Uncarried] = {}
        self._kinds: dict[str, Keys] = {}
        self._limits: dict[str, Keys] = {}
        self._work = 0

    def tables(self) -> Keys:
        catalogue, packets = self._catalogue, list[tuple[Node, _Container]]()
        own = [each for each in catalogue.every("container") if each.tag == "SequenceContainer"]
        included = {
            catalogue.look_up(e, e.attributes.get("containerRef", ""), "container")
            for c in own
            for s in c.children
            for e in s.children
            if e.tag == "ContainerRefEntry"
        }
        for node in own:
            if node.flag("abstract", False):
                continue
            if node in included and not node.find("BaseContainer"):
                catalogue.omit(node, f"the container {node.name[:60]} is read only as a part of those that include it")
                continue
            try:
                packets.append((node, self._packet(node)))
            except Uncarried as error:
                catalogue.omit(error, f"the container {node.name[:60]} is left out")
                node.pass_over()
        # The first packet that matches is used, so the most particular come first.
        packets.sort(key=lambda each: -len(each[1].tests))
        self._note_twins(packets)
        headers = self._headers([each for _, each in packets])
        written = [self._written(node, each, headers) for node, each in packets]
        fields = [f for table in (*written, *headers.values()) for f in _flat(table["fields"])]
        used = {each.get("kind") for each in fields}
        return {
            "kinds": {name: keys for name, keys in self._kinds.items() if name in used},
            "headers": headers,
            "packets": written,
        }

    def limits(self, mission: Mission) -> dict[str, Keys]:
        """For each value of the mission that `tables` gave. Every item of an array has the array's."""
        named = (each for packet in mission.packets for each in mission.glossary.published(packet.fields))
        return {name: self._limits[each.name] for name, each in named if each.name and each.name in self._limits}

    def refer(self, node: Node) -> Referent:
        """For a parameter, or a member of one."""
        reference, members = node.get("parameterRef"), list[str]()
        while (parameter := self._catalogue.look_up(node, reference, "parameter")) is None:
            at = max(reference.rfind("."), reference.rfind("/"))
            if at <= 0 or len(members) > _MAX_DEPTH:
                raise Uncarried(node, f"the file defines no parameter {node.get('parameterRef')[:60]!r}")
            reference, members = reference[:at], [reference[at + 1 :], *members]
        type_ = self._type_of(parameter, "parameterTypeRef")
        for name in members:
            if (member := next((each for each in type_.node.below("MemberList") if each.name == name), None)) is None:
                raise Uncarried(node, f"{parameter.name[:60]} has no member {name[:60]}")
            type_ = self._type_of(member, "typeRef")
        value = self._value(type_)
        return Referent(
            ".".join([self._catalogue.name_of(parameter), *map(as_name, members)]),
            value.keys,
            value.is_raw_only,
            type_.sort == "Boolean" and type_.width != 1,
        )

    def _type_of(self, node: Node, key: str) -> XtceType:
        node.is_seen = True
        node.get("initialValue")
        return XtceType(self._catalogue, self._catalogue.resolve(node, key, "parameter type"))

    def _packet(self, node: Node) -> _Container:
        found = self._container(node, 0)
        if missing := found.needs | {name for each in found.tests for name in _names(each)} - found.has:
            raise Uncarried(node, f"it depends on {min(missing)}, which does not come before that in the packet")
        validated(node, Match, _match(found.tests))
        return found

    def _note_twins(self, packets: list[tuple[Node, _Container]]) -> None:
        first: dict[str, Node] = {}
        for node, each in packets:
            if (twin := first.setdefault(all_of(each.tests), node)) is not node:
                self._catalogue.omit(
                    node, f"nothing tells the container {node.name[:60]} from {twin.name[:60]}, which is tried first"
                )

    def _headers(self, packets: list[_Container]) -> dict[str, Keys]:
        headers: dict[str, Keys] = {}
        waiting = [node for each in packets for node in each.includes]
        for node in waiting:
            if (name := self._catalogue.name_of(node)) not in headers:
                found = self._container(node, 0)
                headers[name] = {"fields": found.fields}
                waiting += found.includes
        return headers

    def _written(self, node: Node, found: _Container, headers: dict[str, Keys]) -> Keys:
        name = self._catalogue.name_of(node)
        return {
            "name": name,
            "match": _match(found.tests),
            "fields": [{"include": name}] if name in headers else found.fields,
        }

    def _container(self, node: Node, depth: int) -> _Container:
        if node not in self._containers:
            self._containers[node] = Uncarried(node, f"the container {node.name[:60]} is a part of itself")
            try:
                self._containers[node] = self._build(node, depth)
            except Uncarried as error:
                self._containers[node] = error
                node.pass_over()
        if isinstance(found := self._containers[node], Uncarried):
            raise found
        return found

    def _build(self, node: Node, depth: int) -> _Container:
        node.is_seen, built = True, _Container()
        node.get("abstract")
        if depth > 2 * _MAX_DEPTH or node.tag != "SequenceContainer":
            raise Uncarried(node, "containers are nested too deeply, or this one is a command's")
        if base := node.find("BaseContainer"):
            built.tests = [*self._include(built, base, depth, built.fields).tests]
            built.tests += criteria(found, self.refer) if (found := base.find("RestrictionCriteria")) else []
            if built.is_cut:
                raise Uncarried(base, "its base container could not be followed to its end")
        entries = node.below("EntryList")
        for at, entry in enumerate(entries):
            try:
                self._entry(built, entry, depth)
            except Uncarried as error:
                self._catalogue.omit(error, f"the container {node.name[:60]} is left out from line {entry.line} on")
                built.is_cut = True
            if built.is_cut:
                for rest in entries[at:]:
                    rest.pass_over()
                if entries[at + 1 :]:
                    self._catalogue.omit(
                        entries[at + 1], f"so the rest of {node.name[:60]} cannot be found, and is left out"
                    )
                break
        _hide_all_but_the_last(built.fields)
        return built

    def _include(self, built: _Container, entry: Node, depth: int, into: list[Keys]) -> _Container:
        node = self._catalogue.resolve(entry, "containerRef", "container")
        inner = self._container(node, depth + 1)
        if (deeper := inner.depth + 1) > _MAX_DEPTH * 2 - 2:
            raise Uncarried(entry, "containers are nested too deeply")
        if inner.has_little_endian and built.bit != 0:
            raise Uncarried(entry, "a little-endian number that may begin in mid-byte is not supported")
        built.has_little_endian |= inner.has_little_endian
        built.needs |= inner.needs - built.has
        built.has |= inner.has
        built.depth, built.is_cut = max(built.depth, deeper), inner.is_cut
        built.bit = None if built.bit is None or inner.bit is None else (built.bit + inner.bit) % 8
        built.includes.append(node)
        into.append({"include": self._catalogue.name_of(node)})
        return inner

    def _entry(self, built: _Container, entry: Node, depth: int) -> None:
        before, where = self._placement(entry)
        trial = replace(built, has=set(built.has), needs=set(built.needs), includes=list(built.includes))
        if "offset" in where or "offset_bits" in where:
            trial.bit = where.get("offset_bits", 0) % 8
        elif before and trial.bit is not None:
            trial.bit = (trial.bit + sum(width_of(each["type"]) for each in before)) % 8
        trial.needs |= _formula_names(where) - trial.has
        fields: list[Keys] = []
        if entry.tag == "ContainerRefEntry":
            entry.get("containerRef")
            entry.insist_on_all()
            if self._catalogue.resolve(entry, "containerRef", "container").find("BaseContainer"):
                raise Uncarried(entry, "an entry that is a container with a base of its own is not supported")
            self._include(trial, entry, depth, fields)
        elif entry.tag in ("ParameterRefEntry", "ArrayParameterRefEntry"):
            parameter = self._catalogue.resolve(entry, "parameterRef", "parameter")
            if properties := parameter.find("ParameterProperties"):
                for key in ("dataSource", "readOnly", "persistence"):
                    properties.get(key)
            sizes = entry.below("DimensionList")
            counts = [self._dimension(each) for each in sizes]
            entry.insist_on_all()
            fields = self._fields(
                trial, self._catalogue.name_of(parameter), self._type_of(parameter, "parameterTypeRef"), counts, 0
            )
        else:
            raise Uncarried(entry, f"{entry.tag} is not supported")
        if where and (len(fields) != 1 or fields[0].keys() & where.keys()):
            fields = [{"fields": fields}]
        fields = [fields[0] | where, *fields[1:]] if where else fields
        if before and "when" in where:
            raise Uncarried(entry, "a conditional entry at a distance from the one before is not supported")
        for each in fields:
            validated(entry, PacketField, each)
        trial.bit = None if where.keys() & {"when", "count"} and trial.bit != built.bit else trial.bit
        vars(built).update(vars(trial))
        built.fields += before + fields

    def _placement(self, entry: Node) -> tuple[list[Keys], Keys]:
        """Padding to go before the entry, and the keys that say where, when and how often it is."""
        before, keys = list[Keys](), dict[str, object]()
        if place := entry.find("LocationInContainerInBits"):
            start, bits = place.get("referenceLocation", "previousEntry"), place.need("FixedValue").whole(None)
            if start not in ("containerStart", "previousEntry") or not 0 <= bits < 1 << 19:
                raise Uncarried(place, f"a location of {bits} bits from {start[:30]} is not supported")
            if start == "containerStart":
                keys = {"offset_bits": bits} if bits % 8 else {"offset": bits // 8}
            else:
                before = _padding(bits)
        if condition := entry.find("IncludeCondition"):
            keys["when"] = all_of(criteria(condition, self.refer))
        if repeat := entry.find("RepeatEntry"):
            if (gap := repeat.find("Offset")) and amount(gap, self.refer) != 0:
                raise Uncarried(gap, "a gap between repeats is not supported")
            keys |= self._counted(repeat, amount(repeat.need("Count"), self.refer))
        return before, keys

    def _dimension(self, node: Node) -> Keys:
        if amount(node.need("StartingIndex"), self.refer) != 0:
            raise Uncarried(node, "an array that does not start at 0 is not supported")
        return self._counted(node, amount(node.need("EndingIndex"), self.refer, plus=1))

    def _counted(self, node: Node, count: int | str) -> Keys:
        if isinstance(count, int) and count > MAX_REPEATS:
            raise Uncarried(node, f"a repeat has at most {MAX_REPEATS} items")
        if isinstance(count, int):
            return {"count": count}
        self._catalogue.omit(
            node, f"a packet with more than {DYNAMIC_REPEATS} items here will not decode until max_count is raised"
        )
        return {"count": count, "max_count": DYNAMIC_REPEATS}

    def _fields(self, built: _Container, name: str, type_: XtceType, counts: list[Keys], depth: int) -> list[Keys]:
        """An aggregate's members are named NAME.MEMBER, and an array's items NAME_1, NAME_2 and so on."""
        self._work += 1
        if depth > _MAX_DEPTH or self._work > _MAX_WORK:
            raise Uncarried(type_.node, "its types are nested too deeply, or come to too many values")
        if type_.sort == "Aggregate":
            members = holder.all("Member") if (holder := type_.find("MemberList")) else []
            return [
                f
                for m in members
                for f in self._fields(built, f"{name}.{as_name(m.name)}", self._type_of(m, "typeRef"), [], depth + 1)
            ]
        if type_.sort == "Array":
            type_.get("numberOfDimensions")
            own = [self._dimension(each) for each in type_.node.below("DimensionList")]
            if not (counts := counts or own):
                raise Uncarried(type_.node, "the array has no size")
            built.needs |= {needed for each in counts for needed in _formula_names(each)} - built.has
            bit, fields = (
                built.bit,
                self._fields(built, name, self._type_of(type_.node, "arrayTypeRef"), [], depth + len(counts)),
            )
            for count in reversed(counts):
                fields = [
                    fields[0] | count if len(fields) == 1 and "count" not in fields[0] else {"fields": fields} | count
                ]
            built.bit = bit if built.bit == bit else None
            return fields
        try:
            value = self._value(type_)
            if value.keys.get("byte_order") and built.bit != 0:
                raise Uncarried(type_.encoding, "a little-endian number that may begin in mid-byte is not supported")
        except Uncarried as error:
            if not (width := type_.width) or not 0 < width < 1 << 19:
                raise
            self._catalogue.omit(error, f"{name} is left out")
            type_.node.pass_over()
            built.bit = None if built.bit is None else (built.bit + width) % 8
            return _padding(width)
        built.bit = None if built.bit is None else (built.bit + width_of(value.keys["type"])) % 8
        built.needs |= _formula_names(value.keys) - built.has - {"raw"}
        built.has.add(name)
        built.has_little_endian |= "byte_order" in value.keys
        self._limits.update({name: value.limits} if value.limits else {})
        return [{"name": name} | self._briefly(type_, value.keys) | ({"hidden": True} if value.is_raw_only else {})]

    def _briefly(self, type_: XtceType, keys: Keys) -> Keys:
        """What takes more than a few words is written once, as a kind."""
        if not keys.keys() & {"calibration", "formula", "labels", "epoch"}:
            return keys
        name = self._catalogue.name_of(type_.node)
        self._kinds[name] = {key: each for key, each in keys.items() if key in Kind.model_fields}
        return {"kind": name} | {key: each for key, each in keys.items() if key not in Kind.model_fields}

    def _value(self, type_: XtceType) -> _Value:
        node, catalogue = type_.node, self._catalogue
        if node in self._values:
            if (known := self._values[node]) is None:
                raise Uncarried(node, f"the type {node.name[:60]} depends on itself")
            return known
        self._values[node] = None
        try:
            layout = type_.layout(self.refer)
            value = _Value(validated(node, PacketField, layout), {}, False)
            try:
                value = value._replace(keys=validated(node, PacketField, layout | type_.meaning(self.refer)))
            except Uncarried as error:
                # The raw number must not pass for the value, though it may still decide a match or a length.
                catalogue.omit(error, f"values of the type {node.name[:60]} are left out")
                node.pass_over()
                value = value._replace(is_raw_only=True)
        finally:
            del self._values[node]
        if not value.is_raw_only and layout["type"] not in ("text", "bytes") and (alarm := type_.find("DefaultAlarm")):
            try:
                value = value._replace(limits=validated(alarm, Limits, limits_of(catalogue, alarm, value.keys)))
            except Uncarried as error:
                catalogue.omit(error, f"the alarm of the type {node.name[:60]} is left out")
                alarm.pass_over()
        self._values[node] = value
        return value


def _padding(bits: int) -> list[Keys]:
    if bits <= 64:
        return [{"type": f"u{bits}"}] * bool(bits)
    return [{"type": "bytes", "length": bits // 8}, *_padding(bits % 8)]


def _names(test: Comparison | str) -> set[str]:
    return {test.name} if isinstance(test, Comparison) else _formula_names({"when": test})


def _formula_names(keys: Keys) -> set[str]:
    found: set[str] = set()
    for text in (keys.get(key) for key in ("when", "count", "length", "formula")):
        if isinstance(text, str) and text not in ("u8", "u16", "u32"):
            # If it cannot be read, the check of the table that holds it will say so.
            with suppress(StationError):
                found |= {name.rpartition(":")[2] for name in Formula(text).names}
    return found


def _match(tests: list[Comparison | str]) -> Keys:
    values: Keys = {}
    rest: list[Comparison | str] = []
    for each in tests:
        if (
            isinstance(each, Comparison)
            and each.is_raw
            and each.relation == "=="
            and values.get(each.name, each.value) == each.value
        ):
            values[each.name] = each.value
        else:
            rest.append(each)
    # XTCE lets a container take every packet. A mission file has to say that it means to.
    return ({"values": values} if values else {}) | (
        {"when": all_of(rest) or "bytes_total > 0"} if rest or not values else {}
    )


def _hide_all_but_the_last(fields: list[Keys]) -> None:
    """A parameter may occur more than once in a container, and its value is then the last."""
    seen: set[str] = set()
    for at in reversed(range(len(fields))):
        if (name := fields[at].get("name")) in seen:
            fields[at] = {key: each for key, each in fields[at].items() if key != "unit"} | {"hidden": True}
        seen |= {name} if name and "when" not in fields[at] else set()


def _flat(fields: list[Keys]) -> list[Keys]:
    return [inner for each in fields for inner in (each, *_flat(each.get("fields", [])))]
