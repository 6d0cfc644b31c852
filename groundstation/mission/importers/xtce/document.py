"""Reads an XML file into a tree that records line numbers, and which of its parts the importer has seen.

Whatever was never seen has not been converted, and is reported. So nothing is left out silently, even a part of XTCE
that this program does not know.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from groundstation.base.errors import StationError
from groundstation.base.text import MIB, decode, read_bytes

MAX_FILE_BYTES = 16 * MIB
MAX_ELEMENTS = 300_000
MAX_DEPTH = 64

# These elements and attributes are only descriptive, and change no value.
_PROSE = {"LongDescription", "ShortDescription", "AliasSet", "Header"}
_PROSE_ATTRIBUTES = {"name", "shortDescription", "schemaLocation", "operationalStatus", "base", "description"}
# These say something, but change no byte and no value.
_HARMLESS = {
    *("AncillaryDataSet", "UnitSet", "ToString", "ValidRange", "ValidRangeSet", "SizeRangeInCharacters"),
    *("DefaultAlarm", "ContextAlarmList", "BinaryContextAlarmList", "DefaultRateInStream", "RateInStreamSet"),
    *("VerifierSet", "ParameterToSetList", "ParametersToSuspendAlarmsOnSet", "SystemName", "ParameterProperties"),
    *("DefaultSignificance", "restrictionPattern", "validRangeAppliesToCalibrated", "idlePattern", "initialValue"),
}


class ConversionError(Exception):
    """A part of the XTCE cannot be converted: a mission file cannot express it, or the XML leaves it open."""

    def __init__(self, node: "Node", text: str) -> None:
        super().__init__(text)
        self.line, self.text = node.line, text


@dataclass(eq=False, slots=True)
class Node:
    """One element, without its namespace."""

    tag: str
    attributes: dict[str, str]
    line: int
    parent: "Node | None"
    children: "list[Node]" = field(default_factory=list)
    text: str = ""
    is_seen: bool = False
    seen: tuple[str, ...] = ()
    """The attributes that the importer has read."""

    @property
    def name(self) -> str:
        return self.attributes.get("name", "")

    @property
    def description(self) -> str:
        """Its short description, or else its long one."""
        texts = {each.tag: each.text for each in self.children if each.tag.endswith("Description")}
        return (
            self.attributes.get("shortDescription") or texts.get("ShortDescription") or texts.get("LongDescription", "")
        )

    def get(self, key: str, default: str = "") -> str:
        """Return an attribute, and mark it as seen."""
        if key not in self.seen:
            self.seen += (key,)
        return self.attributes.get(key, default).strip()

    def flag(self, key: str, default: bool) -> bool:
        return self.get(key, str(default)).lower() in ("true", "1")

    def number(self, key: str | None, default: float | None = None) -> float:
        """Return the number in an attribute, or in the element's text if `key` is None."""
        text = self.get(key) if key else self.text.strip()
        return default if default is not None and not text else self.parsed(text, key or self.tag)

    def whole(self, key: str | None, default: int | None = None) -> int:
        if (number := self.number(key, default)) != int(number):
            raise ConversionError(self, f"{key or self.tag} is {number}, which is no whole number")
        return int(number)

    def parsed(self, text: str, what: str) -> float:
        try:
            is_whole = text.lstrip("+-").isdigit() or text.lower().startswith(("0x", "0b", "0o"))
            number = int(text, 10 if text.lstrip("+-").isdigit() else 0) if is_whole else float(text)
            if math.isfinite(number) and (not is_whole or abs(number) < 1 << 64):
                return number
        except (ValueError, OverflowError):
            pass
        raise ConversionError(self, f"{what} is {text[:30]!r}, which is no number")

    def all(self, *tags: str) -> "list[Node]":
        """Return the children with these tags, by default all but the descriptive ones, and mark them as seen."""
        found = [each for each in self.children if (each.tag in tags if tags else each.tag not in _PROSE)]
        for each in found:
            each.is_seen = True
        return found

    def find(self, *path: str) -> "Node | None":
        for child in self.children:
            if child.tag == path[0]:
                child.is_seen = True
                return child.find(*path[1:]) if path[1:] else child
        return None

    def require(self, *path: str) -> "Node":
        if (found := self.find(*path)) is None:
            raise ConversionError(self, f"{self.tag} has no {'/'.join(path)}")
        return found

    def children_at(self, *path: str) -> "list[Node]":
        """Return the children of the element at this path, or none if it is absent."""
        return found.all() if (found := self.find(*path)) else []

    def mark_seen(self) -> None:
        """Mark the element and everything in it as seen."""
        self.is_seen, self.seen = True, tuple(self.attributes)
        for child in self.children:
            child.mark_seen()

    def unseen(self) -> "Iterator[tuple[Node, str]]":
        """Yield each element and attribute within it that has not been seen, with a description."""
        for key in sorted(self.attributes.keys() - _PROSE_ATTRIBUTES - set(self.seen)):
            yield self, f"the attribute {key} of {self.tag}"
        for child in self.children:
            if child.is_seen:
                yield from child.unseen()
            elif child.tag not in _PROSE and (
                child.children or child.attributes or not child.tag.endswith(("Set", "List"))
            ):
                yield child, child.tag

    def require_all_known(self) -> None:
        """Raise if it has a child or an attribute that has not been seen, and might change a byte or a value."""
        children = (
            each for each in self.children if not each.is_seen and (each.children or each.attributes or each.text)
        )
        unknown = [(each, each.tag) for each in children if each.tag not in _PROSE | _HARMLESS]
        keys = self.attributes.keys() - _PROSE_ATTRIBUTES - _HARMLESS - set(self.seen)
        for node, what in (*unknown, *((self, f"the attribute {key}") for key in sorted(keys))):
            raise ConversionError(node, f"{what} in {self.tag} is not supported")

    def require_all_seen(self) -> None:
        """Raise if any part has not been seen. Use it where an element decides a layout or a value."""
        for node, what in self.unseen():
            if node.tag != "AncillaryDataSet":
                raise ConversionError(node, f"{what} is not supported")


def read_document(path: Path) -> Node:
    """Parse an XTCE file. A DOCTYPE is refused, so no entity is expanded and nothing is fetched."""
    whole = decode(read_bytes(path, MAX_FILE_BYTES), path)
    text = whole.lstrip()
    skipped_lines = whole.count("\n", 0, len(whole) - len(text))
    parser = expat.ParserCreate("utf-8", " ")
    parser.buffer_text = True
    top = Node("", {}, 0, None)
    path_down = [top]
    count = 0

    def line() -> int:
        return parser.CurrentLineNumber + skipped_lines

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > MAX_ELEMENTS or len(path_down) > MAX_DEPTH:
            raise StationError(f"{path}, line {line()}: more than {MAX_ELEMENTS:,} elements, or {MAX_DEPTH} levels")
        plain = {key.rpartition(" ")[2]: value for key, value in attributes.items() if "w3.org/" not in key}
        node = Node(tag.rpartition(" ")[2], plain, line(), path_down[-1])
        path_down[-1].children.append(node)
        path_down.append(node)

    def add_text(more: str) -> None:
        if len(path_down[-1].text) < 1000 and not more.isspace():
            path_down[-1].text += more

    def refuse_doctype(*_: object) -> None:
        raise StationError(f"{path}, line {line()}: a DOCTYPE or an entity is not read; XTCE needs neither")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path_down.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = add_text, refuse_doctype
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise StationError(
            f"{path}, line {error.lineno + skipped_lines}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    [root] = top.children
    if root.tag != "SpaceSystem":
        raise StationError(f"{path}, line {root.line}: it begins with {root.tag[:40]}, where XTCE has SpaceSystem")
    root.parent = None
    return root
