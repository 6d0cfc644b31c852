"""Converts the entries of XTCE's containers into lists of fields."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from groundstation.base.errors import StationError
from groundstation.mission.importers.common import as_name, padding
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.catalogue import Catalogue, validated
from groundstation.mission.importers.xtce.document import ConversionError, Node
from groundstation.mission.importers.xtce.encodings import XtceType
from groundstation.mission.importers.xtce.expressions import Comparison, all_of, amount, criteria
from groundstation.mission.importers.xtce.parameters import MAX_TYPE_DEPTH, ParameterImport
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.primitives.types import width_of
from groundstation.mission.schema.fields import MAX_REPEATS, PacketField

DYNAMIC_REPEATS = 256
"""The `max_count` of a repeat that a parameter counts. XTCE sets no bound, but a mission file must."""
_MAX_DEPTH = 14
_MAX_INCLUDE_DEPTH = 12
_MAX_WORK = 200_000


@dataclass
class Container:
    """A container's fields, with those of the containers that it is based on."""

    fields: list[Keys] = field(default_factory=list)
    tests: list[Comparison | str] = field(default_factory=list)
    has: set[str] = field(default_factory=set)
    """The names of the values in it."""
    needs: set[str] = field(default_factory=set)
    """The names that it refers to before it has them. A container that includes it must have them."""
    includes: list[Node] = field(default_factory=list)
    is_cut: bool = False
    """Whether it ends early, at an entry of unknown size, so that nothing can follow it."""
    has_little_endian: bool = False
    depth: int = 0
    bit: int | None = 0
    """The bit within a byte at which it ends, or None if that is unknown."""

    def advance(self, width_bits: int | None) -> None:
        """Move the container's end on by this many bits. None stands for an unknown number."""
        self.bit = None if self.bit is None or width_bits is None else (self.bit + width_bits) % 8


class ContainerImport:
    """Converts each container once, with the containers that it is based on or includes."""

    def __init__(self, catalogue: Catalogue, parameters: ParameterImport) -> None:
        self._catalogue, self._parameters = catalogue, parameters
        self._containers: dict[Node, Container | ConversionError] = {}
        self._work = 0

    def convert(self, node: Node, depth: int = 0) -> Container:
        if node not in self._containers:
            self._containers[node] = ConversionError(node, f"the container {node.name[:60]} is a part of itself")
            try:
                self._containers[node] = self._build(node, depth)
            except ConversionError as error:
                self._containers[node] = error
                node.mark_seen()
        if isinstance(found := self._containers[node], ConversionError):
            raise found
        return found

    def _build(self, node: Node, depth: int) -> Container:
        node.is_seen = True
        built = Container()
        node.get("abstract")
        if depth > _MAX_DEPTH or node.tag != "SequenceContainer":
            raise ConversionError(node, "containers are nested too deeply, or this one is a command's")
        if base := node.find("BaseContainer"):
            built.tests = [*self._include(built, base, depth, built.fields).tests]
            if restriction := base.find("RestrictionCriteria"):
                built.tests += criteria(restriction, self._parameters.resolve)
            if built.is_cut:
                raise ConversionError(base, "its base container could not be followed to its end")
        entries = node.children_at("EntryList")
        for at, entry in enumerate(entries):
            try:
                self._entry(built, entry, depth)
            except ConversionError as error:
                text = f"the container {node.name[:60]} is left out from line {entry.line} on"
                self._catalogue.omit(error, text, is_left_out=True)
                built.is_cut = True
            if built.is_cut:
                for rest in entries[at:]:
                    rest.mark_seen()
                if entries[at + 1 :]:
                    self._catalogue.omit(
                        entries[at + 1],
                        f"so the rest of {node.name[:60]} cannot be found, and is left out",
                        is_left_out=True,
                    )
                break
        _hide_all_but_the_last(built.fields)
        if size := node.find("BinaryEncoding", "SizeInBits"):
            # Its size counts from its very start, and so takes in the container that it is based on.
            built.fields, built.bit = [{"length": amount(size, self._parameters.resolve, 8), "fields": built.fields}], 0
            built.needs |= formula_names(built.fields[0])
            node.require("BinaryEncoding").require_all_known()
        node.require_all_known()
        return built

    def _include(self, built: Container, entry: Node, depth: int, into: list[Keys]) -> Container:
        node = self._catalogue.resolve(entry, "containerRef", "container")
        inner = self.convert(node, depth + 1)
        if (deeper := inner.depth + 1) > _MAX_INCLUDE_DEPTH:
            raise ConversionError(entry, "containers are nested too deeply")
        if inner.has_little_endian and built.bit != 0:
            raise ConversionError(entry, "a little-endian number that may begin in mid-byte is not supported")
        built.has_little_endian |= inner.has_little_endian
        built.needs |= inner.needs - built.has
        built.has |= inner.has
        built.depth = max(built.depth, deeper)
        built.is_cut = inner.is_cut
        built.advance(inner.bit)
        built.includes.append(node)
        into.append({"include": self._catalogue.name_of(node)})
        return inner

    def _entry(self, built: Container, entry: Node, depth: int) -> None:
        before, where = self._placement(entry)
        trial = replace(built, has=set(built.has), needs=set(built.needs), includes=list(built.includes))
        if "offset" in where or "offset_bits" in where:
            trial.bit = where.get("offset_bits", 0) % 8
        else:
            trial.advance(sum(width_of(each["type"]) for each in before))
        trial.needs |= formula_names(where) - trial.has
        fields: list[Keys] = []
        if entry.tag == "ContainerRefEntry":
            entry.get("containerRef")
            entry.require_all_seen()
            if self._catalogue.resolve(entry, "containerRef", "container").find("BaseContainer"):
                raise ConversionError(entry, "an entry that is a container with a base of its own is not supported")
            self._include(trial, entry, depth, fields)
        elif entry.tag in ("ParameterRefEntry", "ArrayParameterRefEntry"):
            parameter = self._catalogue.resolve(entry, "parameterRef", "parameter")
            if properties := parameter.find("ParameterProperties"):
                for key in ("dataSource", "readOnly", "persistence"):
                    properties.get(key)
            sizes = entry.children_at("DimensionList")
            counts = [self._dimension(each) for each in sizes]
            entry.require_all_seen()
            type_ = self._parameters.type_of(parameter, "parameterTypeRef")
            parameter.require_all_known()
            fields = self._fields(trial, self._catalogue.name_of(parameter), type_, counts, 0, parameter.description)
        else:
            raise ConversionError(entry, f"{entry.tag} is not supported")
        if where and (len(fields) != 1 or fields[0].keys() & where.keys()):
            fields = [{"fields": fields}]
        fields = [fields[0] | where, *fields[1:]] if where else fields
        if before and "when" in where:
            raise ConversionError(entry, "a conditional entry at a distance from the one before is not supported")
        for each in fields:
            validated(entry, PacketField, each)
        if where.keys() & {"when", "count"} and trial.bit != built.bit:
            trial.bit = None
        vars(built).update(vars(trial))
        built.fields += before + fields

    def _placement(self, entry: Node) -> tuple[list[Keys], Keys]:
        """Return the padding before an entry, and the keys that say where, when and how often it occurs."""
        before: list[Keys] = []
        keys: Keys = {}
        if place := entry.find("LocationInContainerInBits"):
            start, bits = place.get("referenceLocation", "previousEntry"), place.require("FixedValue").whole(None)
            if start not in ("containerStart", "previousEntry") or not 0 <= bits < 1 << 19:
                raise ConversionError(place, f"a location of {bits} bits from {start[:30]} is not supported")
            if start == "containerStart":
                keys = {"offset_bits": bits} if bits % 8 else {"offset": bits // 8}
            else:
                before = padding(bits)
        if condition := entry.find("IncludeCondition"):
            keys["when"] = all_of(criteria(condition, self._parameters.resolve))
        if repeat := entry.find("RepeatEntry"):
            if (gap := repeat.find("Offset")) and amount(gap, self._parameters.resolve) != 0:
                raise ConversionError(gap, "a gap between repeats is not supported")
            keys |= self._counted(repeat, amount(repeat.require("Count"), self._parameters.resolve))
        return before, keys

    def _dimension(self, node: Node) -> Keys:
        if amount(node.require("StartingIndex"), self._parameters.resolve) != 0:
            raise ConversionError(node, "an array that does not start at 0 is not supported")
        return self._counted(node, amount(node.require("EndingIndex"), self._parameters.resolve, plus=1))

    def _counted(self, node: Node, count: int | str) -> Keys:
        if isinstance(count, int) and count > MAX_REPEATS:
            raise ConversionError(node, f"a repeat has at most {MAX_REPEATS} items")
        if isinstance(count, int):
            return {"count": count}
        self._catalogue.omit(
            node, f"a packet with more than {DYNAMIC_REPEATS} items here will not decode until max_count is raised"
        )
        return {"count": count, "max_count": DYNAMIC_REPEATS}

    def _fields(
        self, built: Container, name: str, type_: XtceType, counts: list[Keys], depth: int, description: str
    ) -> list[Keys]:
        """Return a parameter's fields. Members are named NAME.MEMBER, and array items NAME_1, NAME_2 and so on."""
        self._work += 1
        if depth > MAX_TYPE_DEPTH or self._work > _MAX_WORK:
            raise ConversionError(type_.node, "its types are nested too deeply, or come to too many values")
        if type_.category == "Aggregate":
            fields: list[Keys] = []
            for member in holder.all("Member") if (holder := type_.find("MemberList")) else []:
                member_type = self._parameters.type_of(member, "typeRef")
                fields += self._fields(
                    built,
                    f"{name}.{as_name(member.name)}",
                    member_type,
                    [],
                    depth + 1,
                    member.description or description,
                )
            type_.require_all_known()
            return fields
        if type_.category == "Array":
            type_.get("numberOfDimensions")
            own = [self._dimension(each) for each in type_.node.children_at("DimensionList")]
            if not (counts := counts or own):
                raise ConversionError(type_.node, "the array has no size")
            built.needs |= {needed for each in counts for needed in formula_names(each)} - built.has
            bit = built.bit
            item_type = self._parameters.type_of(type_.node, "arrayTypeRef")
            fields = self._fields(built, name, item_type, [], depth + len(counts), description)
            type_.require_all_known()
            for count in reversed(counts):
                is_single = len(fields) == 1 and "count" not in fields[0]
                fields = [(fields[0] if is_single else {"fields": fields}) | count]
            built.bit = bit if built.bit == bit else None
            return fields
        try:
            value = self._parameters.value(type_)
            if value.keys.get("byte_order") and built.bit != 0:
                raise ConversionError(
                    type_.encoding, "a little-endian number that may begin in mid-byte is not supported"
                )
        except ConversionError as error:
            if not (width := type_.width) or not 0 < width < 1 << 19:
                raise
            self._catalogue.omit(error, f"{name} is left out", is_left_out=True)
            type_.node.mark_seen()
            built.advance(width)
            return padding(width)
        built.advance(width_of(value.keys["type"]))
        built.needs |= formula_names(value.keys) - built.has - {"raw"}
        built.has.add(name)
        built.has_little_endian |= "byte_order" in value.keys
        return [self._parameters.field(name, type_, description)]


def formula_names(keys: Keys) -> set[str]:
    """Return the names that the formulas among a field's keys refer to."""
    found: set[str] = set()
    for text in (keys.get(key) for key in ("when", "count", "length", "formula")):
        if isinstance(text, str) and text not in ("u8", "u16", "u32"):
            # If it cannot be read, the check of the table that holds it will say so.
            with suppress(StationError):
                found |= {name.rpartition(":")[2] for name in Formula(text).names}
    return found


def _hide_all_but_the_last(fields: list[Keys]) -> None:
    """Hide all but the last occurrence of each parameter, since XTCE takes the last as its value."""
    seen: set[str] = set()
    for at in reversed(range(len(fields))):
        if (name := fields[at].get("name")) in seen:
            fields[at] = {key: each for key, each in fields[at].items() if key != "unit"} | {"hidden": True}
        if name and "when" not in fields[at]:
            seen.add(name)
