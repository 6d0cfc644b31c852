"""Converts an XTCE file into the text of a mission file, and checks that the result loads."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from pydantic import ValidationError

from groundstation.base.errors import StationError
from groundstation.mission.checks.commands import command_mistakes
from groundstation.mission.checks.fields import size_mistakes
from groundstation.mission.importers.common import Imported, Omission, finished
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.catalogue import Catalogue
from groundstation.mission.importers.xtce.commands import CommandImport
from groundstation.mission.importers.xtce.document import Node, read_document
from groundstation.mission.importers.xtce.parameters import ParameterImport
from groundstation.mission.importers.xtce.space_packets import is_primary_header
from groundstation.mission.importers.xtce.telemetry import TelemetryImport
from groundstation.mission.model import LATEST_FORMAT, Mission
from groundstation.mission.schema.commands import Command, Commanding

_ON_COMMANDS = (
    "XTCE does not say which parts of a command are its checksum, nor which replies answer it. Only a CCSDS header's",
    "length and count fill themselves in. Compare `groundstation mission encode` with bytes that are known to work.",
)


def import_xtce(path: Path, name: str | None, output: Path) -> Imported:
    root = read_document(path)
    catalogue = Catalogue(root)
    parameters = ParameterImport(catalogue)
    telemetry = TelemetryImport(catalogue, parameters)
    tables: Keys = {"format": LATEST_FORMAT, "name": name or root.name or path.stem} | telemetry.tables()
    try:
        so_far = Mission.model_validate(tables)
    except ValidationError as error:
        raise StationError(f"{path}: {error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}; see --name") from None
    for _, why in size_mistakes(so_far):
        raise StationError(f"{path} is too large for one mission: {why}; cut it down to the containers that you need")
    tables["limits"] = telemetry.limits(so_far)

    def first_mistake(keys: Keys) -> str | None:
        trial = so_far.model_copy(
            update={"commanding": Commanding(envelope="plain"), "commands": {"it": Command(**keys)}}
        )
        return next((why for _, why in command_mistakes(trial, {})), None)

    if commands := CommandImport(catalogue, parameters.resolve, so_far.units).tables(first_mistake):
        tables |= {"commanding": {"envelope": "plain"}, "commands": commands}
    omissions = catalogue.omissions | set(_never_read(root))
    if any(is_primary_header(each) for each in (*_first_fields(so_far), *(c["arguments"] for c in commands.values()))):
        tables["link_framing"] = "ccsds"
    # A key of the file itself must come before any table.
    tables = dict(sorted(tables.items(), key=lambda each: not isinstance(each[1], int | str)))
    return finished(path, output, tables, omissions, _ON_COMMANDS if commands else ())


def _first_fields(mission: Mission) -> Iterator[list[Keys]]:
    for packet in mission.packets[:1]:
        fields = (each for each in mission.definitions.walk(packet.fields) if each.type)
        yield [{"name": each.name or "", "type": each.type} for each in islice(fields, 16)]


def _never_read(root: Node) -> Iterator[Omission]:
    """Yield an omission for whatever was never seen. Unused definitions are grouped, as there may be thousands."""
    unused: defaultdict[str, list[Node]] = defaultdict(list)
    for node, what in root.unseen():
        holder = node.parent.tag if node.parent else ""
        is_definition = what == node.tag and node.name and holder.endswith("Set")
        if is_definition and holder.startswith(("Parameter", "Argument", "Container", "CommandContainer")):
            unused[holder].append(node)
        elif what == "AncillaryDataSet":
            unused[what].append(node)
        else:
            yield Omission(
                node.line,
                f"{what} {node.name[:60] if what == node.tag else ''}".strip() + " is left out",
                node.tag in ("BlockMetaCommand", "AlgorithmSet"),
            )
    for tag, nodes in unused.items():
        listed = ", ".join(f"{each.name[:40]} (line {each.line})".strip() for each in nodes[:50])
        if len(nodes) > 50:
            listed += ", ..."
        why = "is left out" if tag == "AncillaryDataSet" else f"has {len(nodes)} that no packet or command here uses"
        yield Omission(nodes[0].line, f"{tag} {why}: {listed}")
