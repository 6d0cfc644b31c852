"""Indexes an XTCE document's definitions by name, and collects what the import leaves out."""

from collections import Counter
from itertools import count

from groundstation.base.tables import Table
from groundstation.mission.importers.common import Omission, as_name, mistake_in
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.document import ConversionError, Node

_SETS = {
    "ParameterTypeSet": "parameter type",
    "ArgumentTypeSet": "argument type",
    "ParameterSet": "parameter",
    "ContainerSet": "container",
    "CommandContainerSet": "command container",
    "MetaCommandSet": "command",
}


class Catalogue:
    """The definitions in a document. A reference is resolved from its own SpaceSystem, then from each above it."""

    def __init__(self, root: Node) -> None:
        self.omissions: set[Omission] = set()
        self._by_path: dict[tuple[str, tuple[str, ...]], Node] = {}
        self.by_category: dict[str, list[Node]] = {category: [] for category in _SETS.values()}
        self._names: dict[Node, str] = {}
        self._gather(root)
        for category, nodes in self.by_category.items():
            self._give_names(category, nodes)

    def name_of(self, node: Node) -> str:
        """Return a definition's name in the mission. If several SpaceSystems use it, theirs go before it."""
        return self._names[node]

    def resolve(self, node: Node, key: str, *categories: str) -> Node:
        """Return the definition that the attribute `key` of `node` refers to. Raise if there is none."""
        if found := self.look_up(node, reference := node.get(key), *categories):
            return found
        raise ConversionError(node, f"the file defines no {categories[0]} {reference[:60]!r}")

    def look_up(self, node: Node, reference: str, *categories: str) -> Node | None:
        home = _systems(node)
        starts = [()] if reference.startswith("/") else [home[:depth] for depth in range(len(home), -1, -1)]
        for start in starts:
            path = start
            for step in filter(None, reference.split("/")):
                path = path[:-1] if step == ".." else path if step == "." else (*path, step)
            for category in categories:
                if (category, path) in self._by_path:
                    return self._by_path[category, path]
        return None

    def omit(self, where: Node | ConversionError, text: str, *, is_left_out: bool = False) -> None:
        """Note something that is not carried over. `is_left_out` says that values or commands are missing for it."""
        cause = f": {where.text}" if isinstance(where, ConversionError) else ""
        self.omissions.add(Omission(where.line, text + cause, is_left_out))

    def _gather(self, system: Node) -> None:
        for part in system.all("TelemetryMetaData", "CommandMetaData"):
            for group in part.all(*_SETS):
                for node in (each for each in group.children if each.name and each.tag != "BlockMetaCommand"):
                    self._add(_SETS[group.tag], node)
                    for own in (each for each in node.children if each.tag == "CommandContainer" and each.name):
                        self._by_path.setdefault(("command container", (*_systems(node), own.name)), own)
        for inner in system.all("SpaceSystem"):
            self._gather(inner)

    def _add(self, category: str, node: Node) -> None:
        if self._by_path.setdefault((category, (*_systems(node), node.name)), node) is node:
            self.by_category[category].append(node)
        else:
            self.omit(node, f"the {category} {node.name[:60]} is defined twice; the first is used", is_left_out=True)
            node.mark_seen()

    def _give_names(self, category: str, nodes: list[Node]) -> None:
        counts = Counter(node.name for node in nodes)
        taken: set[str] = set()
        for node in nodes:
            full = node.name if counts[node.name] == 1 else ".".join([*_systems(node)[1:], node.name])
            name, numbers = as_name(full), count(2)
            while name in taken:
                name = f"{as_name(full)[:100]}_{next(numbers)}"
            if name != node.name and not category.endswith("type"):
                self.omit(node, f"the {category} {node.name[:60]} is named {name}")
            taken.add(name)
            self._names[node] = name


def validated(node: Node, model: type[Table], keys: Keys) -> Keys:
    """Return the keys if they make a valid table of this model. Otherwise raise, at the node's line."""
    if why := mistake_in(model, keys):
        raise ConversionError(node, why)
    return keys


def _systems(node: Node) -> tuple[str, ...]:
    """Return the names of the SpaceSystems in which a node lies, the outermost first."""
    above = _systems(node.parent) if node.parent else ()
    return (*above, node.name) if node.tag == "SpaceSystem" else above
