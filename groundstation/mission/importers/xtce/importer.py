"""Converts an XTCE file into the text of a mission file, and checks that the result loads."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from groundstation.base.errors import StationError
from groundstation.base.tables import MAX_FILE_BYTES, MAX_LINE_LENGTH, TomlFile
from groundstation.base.text import MIB, printable
from groundstation.mission.checks.commands import command_mistakes
from groundstation.mission.checks.fields import size_mistakes
from groundstation.mission.importers.toml_text import toml_lines
from groundstation.mission.importers.xtce.catalogue import Catalogue, Keys, Omission
from groundstation.mission.importers.xtce.commands import CommandImport
from groundstation.mission.importers.xtce.document import Node, read_document
from groundstation.mission.importers.xtce.parameters import ParameterImport
from groundstation.mission.importers.xtce.telemetry import TelemetryImport
from groundstation.mission.load import checked_mission
from groundstation.mission.model import LATEST_FORMAT, Mission
from groundstation.mission.schema.commands import Command, Commanding

_MAX_LISTED = 2000
_ADVICE = "# To fly it, add norad_id, downlink_hz, modes and, for AX.25, callsign."
_ON_COMMANDS = """\
# XTCE does not say which parts of a command are its length, its count or its checksum, nor which replies answer it.
# Give those parts a fill or a checksum, and compare `groundstation mission encode` with bytes known to work."""


@dataclass(frozen=True)
class Imported:
    """A mission file that loads, and the parts of the XTCE that were left out."""

    text: str
    mission: Mission
    omissions: list[Omission]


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
    omissions = sorted(catalogue.omissions | set(_never_read(root)))
    if not (tables["packets"] or commands):
        causes = [f"{path}, line {each.line}: {each.text}" for each in omissions[:20]]
        raise StationError("\n".join([f"{path} has no container or command that can be carried over", *causes]))
    head = [f"# Imported from {printable(path.name)}.", _ADVICE]
    if commands:
        head.append(_ON_COMMANDS)
    tail = ["", "# Not carried over, by line of the XTCE file:"] if omissions else []
    tail += [f"#   {each.line}: {printable(each.text)[:300]}" for each in omissions[:_MAX_LISTED]]
    text = "\n".join([*head, *toml_lines(tables), *tail, ""])
    if len(text.encode()) > MAX_FILE_BYTES or max(map(len, text.split("\n"))) > MAX_LINE_LENGTH:
        limits = f"{MAX_FILE_BYTES // MIB} MiB, in lines of {MAX_LINE_LENGTH} characters"
        raise StationError(f"{path} is too large for one mission file, which has at most {limits}")
    try:
        return Imported(text, checked_mission(TomlFile(output, text), is_strict=True), omissions)
    except StationError as error:
        raise StationError(
            f"{path} makes no sound mission, so nothing was written. The file would have had:\n{error}"
        ) from None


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
            yield Omission(node.line, f"{what} {node.name[:60] if what == node.tag else ''}".strip() + " is left out")
    for tag, nodes in unused.items():
        listed = ", ".join(f"{each.name[:40]} (line {each.line})".strip() for each in nodes[:50])
        if len(nodes) > 50:
            listed += ", ..."
        why = "is left out" if tag == "AncillaryDataSet" else f"has {len(nodes)} that no packet or command here uses"
        yield Omission(nodes[0].line, f"{tag} {why}: {listed}")
