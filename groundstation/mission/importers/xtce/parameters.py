"""Converts XTCE's parameters and their types into the keys of fields, kinds and limits."""

from typing import NamedTuple

from groundstation.mission.importers.common import as_name, described
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.catalogue import Catalogue, validated
from groundstation.mission.importers.xtce.document import ConversionError, Node
from groundstation.mission.importers.xtce.encodings import XtceType
from groundstation.mission.importers.xtce.expressions import Parameter
from groundstation.mission.schema.fields import Kind, PacketField
from groundstation.mission.schema.packets import Limits

MAX_TYPE_DEPTH = 7
_LEVELS = {"WarningRange": "warning", "CriticalRange": "critical"}


class ScalarType(NamedTuple):
    """A type that is neither an aggregate nor an array, as the keys of a field and its limits."""

    keys: Keys
    limits: Keys
    is_raw_only: bool


class ParameterImport:
    """Converts each parameter type once, and resolves references to parameters."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._values: dict[Node, ScalarType | None] = {}
        """None marks a type that is still being converted."""
        self.kinds: dict[str, Keys] = {}
        self.limits: dict[str, Keys] = {}
        """The limits of each field, by its name."""

    def resolve(self, node: Node) -> Parameter:
        """Resolve an element's parameterRef to a parameter, or to a member of one."""
        reference = node.get("parameterRef")
        members: list[str] = []
        while (parameter := self._catalogue.look_up(node, reference, "parameter")) is None:
            at = max(reference.rfind("."), reference.rfind("/"))
            if at <= 0 or len(members) > MAX_TYPE_DEPTH:
                raise ConversionError(node, f"the file defines no parameter {node.get('parameterRef')[:60]!r}")
            reference, members = reference[:at], [reference[at + 1 :], *members]
        type_ = self.type_of(parameter, "parameterTypeRef")
        for name in members:
            member = next((each for each in type_.node.children_at("MemberList") if each.name == name), None)
            if member is None:
                raise ConversionError(node, f"{parameter.name[:60]} has no member {name[:60]}")
            type_ = self.type_of(member, "typeRef")
        value = self.value(type_)
        return Parameter(
            ".".join([self._catalogue.name_of(parameter), *map(as_name, members)]),
            value.keys,
            value.is_raw_only,
            type_.category == "Boolean" and type_.width != 1,
        )

    def type_of(self, node: Node, key: str) -> XtceType:
        node.is_seen = True
        node.get("initialValue")
        return XtceType(self._catalogue, self._catalogue.resolve(node, key, "parameter type"))

    def field(self, name: str, type_: XtceType, description: str) -> Keys:
        """Return the field for one value of this type, and record its limits."""
        value = self.value(type_)
        if value.limits:
            self.limits[name] = value.limits
        more = {"hidden": True} if value.is_raw_only else described(description or type_.node.description)
        field = {"name": name} | self._with_kind(type_, value.keys) | more
        return field if (room := type_.buffer(self.resolve)) is None else {"length": room, "fields": [field]}

    def _with_kind(self, type_: XtceType, keys: Keys) -> Keys:
        """Return a field's keys, moving them into a shared kind if they are long."""
        if not keys.keys() & {"calibration", "formula", "labels", "epoch"}:
            return keys
        name = self._catalogue.name_of(type_.node)
        self.kinds[name] = {key: each for key, each in keys.items() if key in Kind.model_fields}
        return {"kind": name} | {key: each for key, each in keys.items() if key not in Kind.model_fields}

    def value(self, type_: XtceType) -> ScalarType:
        """Convert a scalar type. If its calibration cannot be converted, keep only its raw number."""
        node, catalogue = type_.node, self._catalogue
        if node in self._values:
            if (known := self._values[node]) is None:
                raise ConversionError(node, f"the type {node.name[:60]} depends on itself")
            return known
        self._values[node] = None
        try:
            layout = type_.layout(self.resolve)
            value = ScalarType(validated(node, PacketField, layout), {}, False)
            try:
                value = value._replace(keys=validated(node, PacketField, layout | type_.meaning(self.resolve)))
                type_.require_all_known()
            except ConversionError as error:
                # The raw number must not pass for the value, though it may still decide a match or a length.
                catalogue.omit(error, f"values of the type {node.name[:60]} are left out", is_left_out=True)
                node.mark_seen()
                value = ScalarType(layout, {}, True)
        finally:
            del self._values[node]
        if not value.is_raw_only and layout["type"] not in ("text", "bytes") and (alarm := type_.find("DefaultAlarm")):
            try:
                value = value._replace(limits=validated(alarm, Limits, _limits_of(catalogue, alarm, value.keys)))
            except ConversionError as error:
                catalogue.omit(error, f"the alarm of the type {node.name[:60]} is left out")
                alarm.mark_seen()
        self._values[node] = value
        return value


def _limits_of(catalogue: Catalogue, alarm: Node, kind: Keys) -> Keys:
    """Return the limits of a DefaultAlarm. Of XTCE's five levels two are converted, and the rest are reported."""
    limits: Keys = {}
    if ranges := alarm.find("StaticAlarmRanges"):
        if ranges.get("rangeForm", "outside") != "outside":
            raise ConversionError(ranges, "an alarm inside a range is not supported")
        is_whole = kind["type"][0] in "ui" and not kind.keys() & {"calibration", "formula"}
        for each in ranges.all(*_LEVELS):
            for side, end, step in (("low", "min", 1), ("high", "max", -1)):
                key = f"{_LEVELS[each.tag]}_{side}"
                if each.get(f"{end}Inclusive"):
                    limits[key] = each.number(f"{end}Inclusive")
                elif each.get(f"{end}Exclusive"):
                    bound = each.number(f"{end}Exclusive")
                    limits[key] = bound + step if is_whole and bound == int(bound) else bound
                    if not is_whole:
                        catalogue.omit(each, f"a value of exactly {bound} raises no alarm, though {end}Exclusive would")
    for each in alarm.children_at("EnumerationAlarmList"):
        level, label = each.get("alarmLevel"), each.get("enumerationLabel") or each.get("enumerationValue")
        numbers = [int(number) for number, text in kind.get("labels", {}).items() if text == label]
        if level in _LEVELS.values() and numbers:
            limits[f"{level}_values"] = limits.get(f"{level}_values", []) + numbers
        elif level != "normal":
            catalogue.omit(each, f"the alarm of level {level[:20]} for {label[:40]!r} is left out")
    if limits and (violations := alarm.whole("minViolations", 1)) > 1:
        limits["persistence"] = violations
    return limits
