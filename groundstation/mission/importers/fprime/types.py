"""Resolves the types of an F Prime dictionary into fields, arguments and the text of events."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from groundstation.mission.importers.common import described
from groundstation.mission.importers.toml_text import Keys
from groundstation.protocol.kiss import MAX_FRAME_BYTES

Entry = dict[str, Any]
"""An object of the dictionary."""
_MAX_DEPTH, _MAX_SCALARS = 12, 4096
_PLACE = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")


class Unsupported(Exception):
    """A part of the dictionary cannot be converted."""


@dataclass(frozen=True)
class Type:
    """A scalar with its keys, an array of items, or a struct of members."""

    keys: Keys = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)
    kind: str = ""
    """For an enumeration: its name in `[kinds]`."""
    item: "Type | None" = None
    count: int = 0
    members: "dict[str, Type] | None" = None
    format: str = ""
    """How the dictionary shows its items, or it as a member."""
    max_bytes: int = 0
    scalars: int = 1


class Types:
    """The type definitions of one dictionary, and the kinds that have been made of its enumerations."""

    def __init__(self, dictionary: Entry) -> None:
        self._definitions = {each["qualifiedName"]: each for each in dictionary.get("typeDefinitions", [])}
        self.constants = {each["qualifiedName"]: each["value"] for each in dictionary.get("constants", [])}
        self.kinds: dict[str, Keys] = {}
        self._resolved: dict[str, Type] = {}

    def bytes_of(self, alias: str, default: int) -> int:
        """Return the size of one of the framework's integers, which version 4 lists and version 3 does not."""
        return (
            self.resolve({"kind": "qualifiedIdentifier", "name": alias}).max_bytes
            if alias in self._definitions
            else default
        )

    def resolve(self, named: Entry, depth: int = 0) -> Type:
        if depth > _MAX_DEPTH:
            raise Unsupported(f"its types are nested more than {_MAX_DEPTH} deep")
        match named["kind"], named.get("size"):
            case "integer", 8 | 16 | 32 | 64 as bits:
                return Type({"type": f"{'i' if named['signed'] else 'u'}{bits}"}, max_bytes=bits // 8)
            case "float", 32 | 64 as bits:
                return Type({"type": f"f{bits}"}, max_bytes=bits // 8)
            case "bool", _:
                false, true = (
                    self.constants.get(f"FW_SERIALIZE_{k}_VALUE", v) for k, v in (("FALSE", 0), ("TRUE", 255))
                )
                return Type(
                    {"type": "u8", "formula": f"1 if raw != {false} else 0"},
                    {false: "False", true: "True"},
                    "bool",
                    max_bytes=1,
                )
            case "string", int() as size:
                count_bytes = self.bytes_of("FwSizeStoreType", 2)
                return Type({"type": "text", "length": f"u{8 * count_bytes}"}, count=size, max_bytes=count_bytes + size)
            case "qualifiedIdentifier", _ if (name := named["name"]) in self._definitions:
                if name not in self._resolved:
                    self._resolved[name] = self._defined(self._definitions[name], depth + 1)
                return self._resolved[name]
        raise Unsupported(f"the type {str(named.get('name'))[:60]} is not defined, or not known")

    def _defined(self, definition: Entry, depth: int) -> Type:
        match definition["kind"]:
            case "alias":
                return self.resolve(definition.get("underlyingType") or definition["type"], depth)
            case "enum":
                number = self.resolve(definition["representationType"], depth)
                labels = {int(each["value"]): str(each["name"]) for each in definition["enumeratedConstants"]}
                return Type(number.keys, labels, definition["qualifiedName"], max_bytes=number.max_bytes)
            case "array":
                return _array(
                    self.resolve(definition["elementType"], depth), definition["size"], definition.get("format", "")
                )
            case "struct":
                members = {}
                for name, each in sorted(definition["members"].items(), key=lambda pair: pair[1]["index"]):
                    inner, layout = self.resolve(each["type"], depth), each.get("format", "")
                    is_scalar = not (inner.item or inner.members)
                    own = replace(inner, format=layout) if is_scalar else inner
                    members[name] = _array(inner, each["size"], layout) if "size" in each else own
                sizes = [(each.max_bytes, each.scalars) for each in members.values()]
                return _bounded(
                    Type(members=members, max_bytes=sum(a for a, _ in sizes), scalars=sum(b for _, b in sizes))
                )
        raise Unsupported(f"the kind of type {str(definition['kind'])[:30]} is not known")

    def fields(self, name: str, type_: Type, more: Keys) -> list[Keys]:
        """Return the fields of a value. Members are named NAME.MEMBER, and array items NAME_1, NAME_2 and so on."""
        if type_.members is not None:
            return [
                each for key, member in type_.members.items() for each in self.fields(f"{name}.{key}", member, more)
            ]
        if type_.item:
            inner = self.fields(name, type_.item, more)
            return [
                (inner[0] if len(inner) == 1 and "count" not in inner[0] else {"fields": inner})
                | {"count": type_.count}
            ]
        if type_.kind:
            self.kinds[type_.kind] = type_.keys | {
                "labels": {str(number): each for number, each in type_.labels.items()}
            }
        is_number = type_.keys["type"] != "text"
        own = {key: each for key, each in more.items() if is_number or key != "unit"}
        return [{"name": name} | ({"kind": type_.kind} if type_.kind else type_.keys) | own]


def _array(item: Type, count: int, layout: str) -> Type:
    if not (isinstance(count, int) and count > 0):
        raise Unsupported("an array has no size")
    return _bounded(
        Type(item=item, count=count, format=layout, max_bytes=count * item.max_bytes, scalars=count * item.scalars)
    )


def _bounded(type_: Type) -> Type:
    if type_.scalars > _MAX_SCALARS:
        raise Unsupported(f"it has more than {_MAX_SCALARS} numbers")
    return type_


def scalars(name: str, type_: Type) -> Iterator[tuple[str, Type]]:
    """Yield every scalar of a value under a name of its own, such as NAME_2.MEMBER."""
    if type_.members is not None:
        for key, member in type_.members.items():
            yield from scalars(f"{name}.{key}", member)
    elif type_.item:
        for number in range(1, type_.count + 1):
            yield from scalars(f"{name}_{number}", type_.item)
    else:
        yield name, type_


def arguments(name: str, type_: Type) -> Iterator[Keys]:
    for own, scalar in scalars(name, type_):
        keys: Keys = {"name": own} | {key: each for key, each in scalar.keys.items() if key != "formula"}
        if scalar.labels:
            keys["choices"] = {label: number for number, label in scalar.labels.items()}
        yield keys | ({"max_length": min(scalar.count, MAX_FRAME_BYTES)} if scalar.count else {})


def event_text(layout: str, values: list[tuple[str, Type]]) -> str:
    """Return an event's format string with the names of its arguments in its places."""
    left = list(values)

    def filled(place: re.Match[str]) -> str:
        if place[1] is None:
            return place[0]
        if not left:
            raise Unsupported("its format has more places than it has arguments")
        return _shown(*left.pop(0), place[1])

    return _PLACE.sub(filled, layout)


def _shown(name: str, type_: Type, layout: str) -> str:
    """Return the text that shows a value as F Prime's own ground system does."""
    if type_.members is not None:
        members = (f"'{key}': {_in_format(f'{name}.{key}', each, each.format)}" for key, each in type_.members.items())
        return "{{" + ", ".join(members) + "}}"
    if item := type_.item:
        return "[" + ", ".join(_in_format(f"{name}_{n + 1}", item, type_.format) for n in range(type_.count)) + "]"
    is_plain = not layout or type_.labels or type_.keys["type"] == "text" or layout == "c"
    return f"{{{name}}}" if is_plain else f"{{{name}:{layout}}}"


def _in_format(name: str, type_: Type, layout: str) -> str:
    return _shown(name, type_, "") if type_.item or type_.members else event_text(layout or "{}", [(name, type_)])


def unit_and_description(entry: Entry) -> Keys:
    """Return what a channel's format and annotation say of it. The unit is what follows the number, as in "{} KB"."""
    found = re.fullmatch(r"\{[^{}]*\} ?([^{}]{1,24})", entry.get("format", ""))
    return ({"unit": found[1].strip()} if found and found[1].strip() else {}) | described(entry.get("annotation", ""))
