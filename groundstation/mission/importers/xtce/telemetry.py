"""Converts XTCE's containers into packets and headers."""

from groundstation.mission.importers.common import described, flat
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.catalogue import Catalogue, validated
from groundstation.mission.importers.xtce.containers import Container, ContainerImport, formula_names
from groundstation.mission.importers.xtce.document import ConversionError, Node
from groundstation.mission.importers.xtce.expressions import Comparison, all_of
from groundstation.mission.importers.xtce.parameters import ParameterImport
from groundstation.mission.model import Mission
from groundstation.mission.schema.packets import Match


class TelemetryImport:
    """Makes a packet of each concrete container, and a header of each container that another uses."""

    def __init__(self, catalogue: Catalogue, parameters: ParameterImport) -> None:
        self._catalogue, self._parameters = catalogue, parameters
        self._containers = ContainerImport(catalogue, parameters)

    def tables(self) -> Keys:
        catalogue = self._catalogue
        packets: list[tuple[Node, Container]] = []
        own = [each for each in catalogue.by_category["container"] if each.tag == "SequenceContainer"]
        included = {
            catalogue.look_up(entry, entry.attributes.get("containerRef", ""), "container")
            for container in own
            for section in container.children
            for entry in section.children
            if entry.tag == "ContainerRefEntry"
        }
        for node in own:
            if node.flag("abstract", False):
                continue
            if node in included and not node.find("BaseContainer"):
                catalogue.omit(node, f"the container {node.name[:60]} is read only as a part of those that include it")
                continue
            try:
                packets.append((node, self._packet(node)))
            except ConversionError as error:
                catalogue.omit(error, f"the container {node.name[:60]} is left out", is_left_out=True)
                node.mark_seen()
        # The first packet that matches is used, so the most specific come first.
        packets.sort(key=lambda each: -len(each[1].tests))
        self._report_duplicates(packets)
        headers = self._headers([each for _, each in packets])
        written = [self._written(node, each, headers) for node, each in packets]
        fields = [f for table in (*written, *headers.values()) for f in flat(table["fields"])]
        used = {each.get("kind") for each in fields}
        return {
            "kinds": {name: keys for name, keys in self._parameters.kinds.items() if name in used},
            "headers": headers,
            "packets": written,
        }

    def limits(self, mission: Mission) -> dict[str, Keys]:
        """Return the limits of each value of the mission made from `tables`. An array's apply to every item."""
        named = (each for packet in mission.packets for each in mission.definitions.published(packet.fields))
        limits = self._parameters.limits
        return {name: limits[each.name] for name, each in named if each.name and each.name in limits}

    def _packet(self, node: Node) -> Container:
        found = self._containers.convert(node)
        if missing := found.needs | {name for each in found.tests for name in _names(each)} - found.has:
            raise ConversionError(node, f"it depends on {min(missing)}, which does not come before that in the packet")
        validated(node, Match, _match(found.tests))
        return found

    def _report_duplicates(self, packets: list[tuple[Node, Container]]) -> None:
        first: dict[str, Node] = {}
        for node, each in packets:
            if (twin := first.setdefault(all_of(each.tests), node)) is not node:
                self._catalogue.omit(
                    node,
                    f"nothing tells the container {node.name[:60]} from {twin.name[:60]}, which is tried first",
                    is_left_out=True,
                )

    def _headers(self, packets: list[Container]) -> dict[str, Keys]:
        headers: dict[str, Keys] = {}
        waiting = [node for each in packets for node in each.includes]
        for node in waiting:
            if (name := self._catalogue.name_of(node)) not in headers:
                found = self._containers.convert(node)
                headers[name] = {"fields": found.fields}
                waiting += found.includes
        return headers

    def _written(self, node: Node, found: Container, headers: dict[str, Keys]) -> Keys:
        name = self._catalogue.name_of(node)
        fields = [{"include": name}] if name in headers else found.fields
        return {"name": name, **described(node.description), "match": _match(found.tests), "fields": fields}


def _names(test: Comparison | str) -> set[str]:
    return {test.name} if isinstance(test, Comparison) else formula_names({"when": test})


def _match(tests: list[Comparison | str]) -> Keys:
    values: Keys = {}
    rest: list[Comparison | str] = []
    for each in tests:
        if isinstance(each, Comparison) and each.is_raw_equality and values.get(each.name, each.value) == each.value:
            values[each.name] = each.value
        else:
            rest.append(each)
    # XTCE lets a container take every packet. A mission file has to say so explicitly.
    when = {"when": all_of(rest) or "bytes_total > 0"}
    if not values:
        return when
    return {"values": values} | (when if rest else {})
