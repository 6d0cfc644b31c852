"""`mission ...`."""

from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.cli import context
from groundstation.cli.context import Json
from groundstation.cli.output import pairs, report, table

if TYPE_CHECKING:
    pass

mission = context.group("Check and list mission files.")


@mission.command()
def check(name: Annotated[str, typer.Argument(metavar="NAME_OR_FILE")], as_json: Json = False) -> None:
    """Name each mistake in a mission file, and its place."""
    from groundstation.mission.load import load_mission

    loaded = load_mission(name)
    counts = {
        "packets": len(loaded.packets),
        "values": len(loaded.units),
        "limits": len(loaded.limits),
        "commands": len(loaded.commands),
    }
    report(as_json, {"name": loaded.name, **counts}, lambda: [f"{loaded.name} is sound: {pairs(counts)}"])


@mission.command("list")
def list_missions(as_json: Json = False) -> None:
    """List the bundled missions, and their files to copy from."""
    from groundstation.mission.load import bundled_missions

    found = {name: str(path) for name, path in bundled_missions().items()}
    report(
        as_json,
        [{"name": name, "file": path} for name, path in found.items()],
        lambda: table([("Mission", "File"), *found.items()]),
    )
