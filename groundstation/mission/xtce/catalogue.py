"""Everything that an XTCE document defines, by name, and the list of what is left out."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from groundstation.mission.spellings import VALUE_NAME
from groundstation.mission.xtce.document import Node, Uncarried

Keys = dict[str, Any]
"""A table of the mission file."""

_SETS = {
    "ParameterTypeSet": "parameter type",
    "ArgumentTypeSet": "argument type",
    "ParameterSet": "parameter",
    "ContainerSet": "container",
    "CommandContainerSet": "container",
    "MetaCommandSet": "command",
}


@dataclass(frozen=True, order=True)
class Omission:
    """One thing that was not carried over."""

    line: int
    text: str


class Catalogue:
    """Resolves references as XTCE does: from the SpaceSystem that they are made in, and then from each above it."""

    def __init__(self, root: Node) -> None:
        self.omissions: set[Omission] = set()
        self._by_path: dict[tuple[str, tuple[str, ...]], Node] = {}
        self._by_sort: dict[str, list[Node]] = {sort: [] for sort in _SETS.values()}
        self._names: dict[Node, str] = {}
        self._gather(root)
        for sort, nodes in self._by_sort.items():
            self._give_names(sort, nodes)

    def every(self, sort: str) -> list[Node]:
        return self._by_sort[sort]

    def name_of(self, node: Node) -> str:
        """Its XTCE name. Where SpaceSystems share one, theirs go before it."""
        return self._names[node]

    def resolve(self, node: Node, key: str, *sorts: str) -> Node:
        """What the attribute `key` of `node` refers to."""
        if found := self.look_up(node, reference := node.get(key), *sorts):
            return found
        raise Uncarried(node, f"the file defines no {sorts[0]} {reference[:60]!r}")

    def look_up(self, node: Node, reference: str, *sorts: str) -> Node | None:
        home = _systems(node)
        starts = [()] if reference.startswith("/") else [home[:depth] for depth in range(len(home), -1, -1)]
        for start in starts:
            path = start
            for step in filter(None, reference.split("/")):
                path = path[:-1] if step == ".." else path if step == "." else (*path, step)
            for sort in sorts:
                if (sort, path) in self._by_path:
                    return self._by_path[sort, path]
        return None

    def omit(self, where: Node | Uncarried, text: str) -> None:
        cause = f": {where.text}" if isinstance(where, Uncarried) else ""
        self.omissions.add(Omission(where.line, text + cause))

    def _gather(self, system: Node) -> None:
        for part in system.all("TelemetryMetaData", "CommandMetaData"):
            for group in part.all(*_SETS):
                for node in (each for each in group.children if each.name and each.tag != "BlockMetaCommand"):
                    self._add(_SETS[group.tag], node)
                    for own in (each for each in node.children if each.tag == "CommandContainer" and each.name):
                        self._by_path.setdefault(("container", (*_systems(node), own.name)), own)
        for inner in system.all("SpaceSystem"):
            self._gather(inner)

    def _add(self, sort: str, node: Node) -> None:
        if self._by_path.setdefault((sort, (*_systems(node), node.name)), node) is node:
            self._by_sort[sort].append(node)
        else:
            self.omit(node, f"the {sort} {node.name[:60]} is defined twice; the first is used")
            node.pass_over()

    def _give_names(self, sort: str, nodes: list[Node]) -> None:
        counts, taken = Counter(node.name for node in nodes), set[str]()
        for node in nodes:
            full = node.name if counts[node.name] == 1 else ".".join([*_systems(node)[1:], node.name])
            name = next(each for each in _spellings(full) if each not in taken)
            if name != node.name and not sort.endswith("type"):
                self.omit(node, f"the {sort} {node.name[:60]} is named {name}")
            taken.add(name)
            self._names[node] = name


def as_name(text: str) -> str:
    return text if VALUE_NAME.fullmatch(text) else re.sub(r"^[.-]|[^A-Za-z0-9_.-]", "_", text)[:100] or "_"


def _spellings(text: str) -> Iterator[str]:
    yield as_name(text)
    yield from (f"{as_name(text)[:100]}_{number}" for number in range(2, 1_000_000))


def _systems(node: Node | None) -> tuple[str, ...]:
    names: list[str] = []
    while node:
        names += [node.name] * (node.tag == "SpaceSystem")
        node = node.parent
    return tuple(reversed(names))
