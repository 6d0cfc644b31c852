"""Converts XTCE's MetaCommands. One that cannot be converted whole is left out, as it would send wrong bytes."""

import math
from collections.abc import Callable, Collection

from groundstation.base.errors import StationError
from groundstation.mission.importers.common import as_name, described
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.catalogue import Catalogue, validated
from groundstation.mission.importers.xtce.document import ConversionError, Node
from groundstation.mission.importers.xtce.encodings import XtceType
from groundstation.mission.importers.xtce.expressions import Comparison, Parameter, Resolver, criteria
from groundstation.mission.importers.xtce.space_packets import with_length_and_count
from groundstation.mission.primitives.arguments import Argument
from groundstation.mission.primitives.types import width_of
from groundstation.mission.schema.commands import Command

_MAX_DEPTH = 16
_HARMLESS = ("normal", "none")


class CommandImport:
    """Writes each command out in full, with the parts of those that it is based on."""

    def __init__(self, catalogue: Catalogue, resolve: Resolver, telemetry: Collection[str]) -> None:
        self._catalogue, self._refer, self._telemetry = catalogue, resolve, telemetry

    def tables(self, first_mistake: Callable[[Keys], str | None]) -> dict[str, Keys]:
        """Return each command's table by name. `first_mistake` returns a finished command's first mistake, if any."""
        commands = {}
        for node in self._catalogue.by_category["command"]:
            if node.flag("abstract", False):
                continue
            try:
                keys = validated(node, Command, self._command(node))
                if why := first_mistake(keys):
                    raise ConversionError(node, why)
                commands[self._catalogue.name_of(node)] = keys
            except ConversionError as error:
                self._catalogue.omit(error, f"the command {node.name[:60]} is left out", is_left_out=True)
                node.mark_seen()
        return commands

    def _command(self, node: Node) -> Keys:
        family = self._lineage(node, "BaseMetaCommand", "metaCommandRef", "command")
        fixed: dict[str, str] = {}
        declared = {each.name: each for member in family for each in member.children_at("ArgumentList")}
        for member in family:
            member.get("abstract")
            for each in member.children_at("BaseMetaCommand", "ArgumentAssignmentList"):
                fixed[each.get("argumentName")] = each.get("argumentValue")
        own = next(filter(None, (member.find("CommandContainer") for member in reversed(family))), None)
        if own is None:
            raise ConversionError(node, "it has no CommandContainer")
        parts = self._parts(own, declared, fixed)
        if unknown := fixed.keys() - declared.keys():
            raise ConversionError(node, f"it assigns {min(unknown)[:60]}, which is no argument")
        if unused := {as_name(name) for name in fixed} - {each.get("name") for each in parts}:
            raise ConversionError(node, f"it assigns {min(unused)[:60]}, which its container does not have")
        keys: Keys = {"help": words["description"]} if (words := described(node.description)) else {}
        significance = next(filter(None, (member.find("DefaultSignificance") for member in reversed(family))), None)
        if significance and (level := significance.get("consequenceLevel", "normal")) not in _HARMLESS:
            keys["hazard"] = significance.get("reasonForWarning")[:1000] or f"its XTCE significance is {level[:20]}"
            if level == "forbidden":
                raise ConversionError(significance, "it is forbidden")
        if context := next(filter(None, (member.find("ContextSignificanceList") for member in family)), None):
            context.mark_seen()
            keys.setdefault("hazard", "its XTCE significance depends on the satellite's state")
            self._catalogue.omit(context, "a significance that depends on the context always asks for confirmation")
        if interlock := next(filter(None, (member.find("Interlock") for member in family)), None):
            raise ConversionError(interlock, "an Interlock is not supported, and it must not go without")
        constraints = [each for member in family for each in member.children_at("TransmissionConstraintList")]
        conditions = [condition for each in constraints for condition in self._conditions(each)]
        for member in family:
            member.require_all_known()
        return keys | {"arguments": with_length_and_count(parts)} | ({"conditions": conditions} if conditions else {})

    def _lineage(self, node: Node, tag: str, key: str, *categories: str) -> list[Node]:
        """Return the node and those that it is based on, the most basic first."""
        found = [node]
        while base := found[0].find(tag):
            found.insert(0, self._catalogue.resolve(base, key, *categories))
            if len(found) > _MAX_DEPTH:
                raise ConversionError(node, "what it is based on goes round in a circle")
        for each in found:
            each.is_seen = True
        return found

    def _parts(self, own: Node, declared: dict[str, Node], fixed: dict[str, str]) -> list[Keys]:
        containers = self._lineage(own, "BaseContainer", "containerRef", "command container", "container")
        restricted: dict[str, float | str] = {}
        for restriction in filter(None, (each.find("BaseContainer", "RestrictionCriteria") for each in containers)):
            for test in criteria(restriction, self._refer):
                if not (isinstance(test, Comparison) and test.is_raw_equality):
                    raise ConversionError(
                        restriction, "a restriction that is no plain equality does not say what to send"
                    )
                restricted[test.name] = test.value
        parts: list[Keys] = []
        for entry in (each for container in containers for each in container.children_at("EntryList")):
            if (condition := entry.find("IncludeCondition")) and not self._holds(condition, restricted):
                entry.mark_seen()
                continue
            parts += self._gap(entry, parts)
            parts += self._entry(entry, declared, fixed, restricted)
            entry.require_all_seen()
        for container in containers:
            container.get("abstract")
            if size := container.find("BinaryEncoding", "SizeInBits", "FixedValue"):
                sizes = [_size_bits(each) for each in parts]
                if container is not own or None in sizes or size.whole(None) != sum(filter(None, sizes)):
                    raise ConversionError(size, "its container has a size that is not that of its parts")
            container.require_all_known()
        return parts

    def _holds(self, condition: Node, restricted: dict[str, float | str]) -> bool:
        tests = criteria(condition, self._refer)
        known = [t for t in tests if isinstance(t, Comparison) and t.is_raw_equality and t.name in restricted]
        if len(known) != len(tests):
            raise ConversionError(condition, "a part that is only sometimes there is not supported in a command")
        return all(restricted[each.name] == each.value for each in known)

    def _gap(self, entry: Node, parts: list[Keys]) -> list[Keys]:
        if (place := entry.find("LocationInContainerInBits")) is None:
            return []
        start, bits = place.get("referenceLocation", "previousEntry"), place.require("FixedValue").whole(None)
        sizes = [_size_bits(each) for each in parts]
        if start == "containerStart" and None not in sizes:
            start, bits = "previousEntry", bits - sum(filter(None, sizes))
        if start != "previousEntry" or not 0 <= bits <= 8192:
            raise ConversionError(
                place, "an entry that does not lie after the one before is not supported in a command"
            )
        return [{"type": f"u{min(bits - done, 64)}", "value": 0} for done in range(0, bits, 64)]

    def _entry(
        self, entry: Node, declared: dict[str, Node], fixed: dict[str, str], restricted: dict[str, float | str]
    ) -> list[Keys]:
        if entry.tag == "FixedValueEntry":
            return [_constant(entry)]
        if entry.tag == "ArgumentRefEntry":
            if (argument := declared.get(name := entry.get("argumentRef"))) is None:
                raise ConversionError(entry, f"it has no argument {name[:60]!r}")
            return self._argument(argument, as_name(name), "argumentTypeRef", fixed.get(name), 0)
        if entry.tag == "ParameterRefEntry":
            name, keys, *_ = self._refer(entry)
            if name not in restricted:
                raise ConversionError(entry, f"nothing says what to send for the parameter {name}")
            layout = {key: keys[key] for key in ("type", "length", "byte_order") if key in keys}
            return [{"name": name} | layout | {"value": restricted[name]}]
        raise ConversionError(entry, f"{entry.tag} is not supported in a command")

    def _argument(self, node: Node, name: str, key: str, fixed: str | None, depth: int) -> list[Keys]:
        type_ = XtceType(self._catalogue, self._catalogue.resolve(node, key, "argument type", "parameter type"))
        initial = node.get("initialValue") if "initialValue" in node.attributes else type_.get("initialValue") or None
        if type_.category == "Aggregate" and fixed is None and initial is None and depth < 3:
            members = type_.node.children_at("MemberList")
            if len(members) > (1000, 30, 10)[depth]:
                raise ConversionError(type_.node, "the aggregate has too many members")
            return [
                p for m in members for p in self._argument(m, f"{name}.{as_name(m.name)}", "typeRef", None, depth + 1)
            ]
        if type_.category in ("Aggregate", "Array"):
            raise ConversionError(
                type_.node, "an array, or an aggregate with a value given as a whole, is not supported"
            )
        keys: Keys = {"name": name} | type_.layout(_no_reference) | type_.meaning(_no_reference)
        if type_.buffer(_no_reference) is not None:
            raise ConversionError(type_.encoding, "a LeadingSize in a buffer of its own is not supported in a command")
        if (size := type_.encoding.find("Variable")) and size.get("maxSizeInBits") and keys["type"] == "text":
            around = len(keys.get("until", "").encode()) + width_of(str(keys.get("length"))) // 8
            keys["max_length"] = size.whole("maxSizeInBits") // 8 - around
        if "formula" in keys or not keys.get("calibration", {"scale": 1}).get("scale"):
            raise ConversionError(type_.encoding, "only a straight line is supported as an argument's calibrator")
        if (line := keys.get("calibration")) and not type_.category.endswith("Time"):
            # A command's calibrator maps the value to the raw number. A mission file's maps the other way.
            offset = -line.get("offset", 0) / line["scale"]
            keys["calibration"] = {"scale": 1 / line["scale"]} | ({"offset": offset} if offset else {})
        if labels := keys.pop("labels", None):
            keys["choices"] = {label: int(number) for number, label in reversed(labels.items())}
            keys["choices"] = dict(reversed(keys["choices"].items()))
        if keys.keys() & {"choices", "epoch"}:
            keys.pop("unit", None)
        else:
            keys |= self._range(type_, keys)
        if (given := initial if fixed is None else fixed) is not None:
            argument = Argument.model_validate(validated(node, Argument, keys))
            try:
                keys["default" if fixed is None else "value"] = argument.check(given)
            except StationError as error:
                raise ConversionError(node, str(error)) from None
        type_.node.require_all_seen()
        node.require_all_known()
        return [keys]

    def _range(self, type_: XtceType, keys: Keys) -> Keys:
        holder = type_.find("ValidRangeSet") or type_.find("ValidRange")
        if holder is None:
            return {}
        ranges = holder.all("ValidRange") if holder.tag == "ValidRangeSet" else [holder]
        is_of_raw = not holder.flag("validRangeAppliesToCalibrated", True) and "calibration" in keys
        if len(ranges) != 1 or is_of_raw:
            raise ConversionError(holder, "several valid ranges, or one of raw numbers, are not supported")
        found = {}
        for end, step in (("min", 1), ("max", -1)):
            if ranges[0].get(f"{end}Inclusive"):
                found[end] = ranges[0].number(f"{end}Inclusive")
            elif ranges[0].get(f"{end}Exclusive"):
                bound = ranges[0].number(f"{end}Exclusive")
                is_whole = keys["type"][0] in "ui" and "calibration" not in keys and bound == int(bound)
                found[end] = bound + step if is_whole else math.nextafter(bound, step * math.inf)
        return found

    def _conditions(self, constraint: Node) -> list[Keys]:
        constraint.get("timeOut")  # A command waits until it expires, or is cancelled.
        constraint.get("suspendable")
        found = []
        for test in criteria(constraint, self._refer):
            if (
                isinstance(test, str)
                or isinstance(test.value, str)
                or test.relation == "!="
                or test.term.startswith("raw(")
            ):
                raise ConversionError(
                    constraint, "this form of constraint is not supported, and it must not go without"
                )
            if test.name not in self._telemetry:
                raise ConversionError(constraint, f"its constraint needs {test.name}, which is in no packet")
            key = {"==": "equals", "<": "below", "<=": "below", ">": "above", ">=": "above"}[test.relation]
            slack = {"<=": math.inf, ">=": -math.inf}.get(test.relation)
            found.append({"value": test.name, key: math.nextafter(test.value, slack) if slack else test.value})
        return found


def _size_bits(part: Keys) -> int | None:
    """Return a part's size, or None if it varies."""
    length = part.get("length")
    return width_of(part["type"]) or (8 * length if isinstance(length, int) else None)


def _no_reference(node: Node) -> Parameter:
    raise ConversionError(node, "an argument that depends on another value is not supported")


def _constant(entry: Node) -> Keys:
    digits = entry.get("binaryValue")
    try:
        number = int(digits, 16)
    except ValueError:
        raise ConversionError(entry, f"the binaryValue {digits[:30]!r} is not hex") from None
    width = entry.whole("sizeInBits", 4 * len(digits))
    named = {"name": as_name(entry.name)} if entry.name else {}
    if not 0 < width <= 8192 or number < 0 or (width > 64 and width % 8):
        raise ConversionError(entry, f"a fixed value of {width} bits is not supported")
    # XTCE takes the last bits of a value that is too long.
    number &= (1 << width) - 1
    if width > 64:
        return named | {"type": "bytes", "length": width // 8, "value": number.to_bytes(width // 8).hex()}
    return named | {"type": f"u{width}", "value": number}
