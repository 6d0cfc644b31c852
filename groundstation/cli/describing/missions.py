"""`mission ...`."""

from pathlib import Path
from time import time as now
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.times import parse_time
from groundstation.cli import context
from groundstation.cli.context import Json
from groundstation.cli.output import pairs, report, table, warn

mission = context.group("Check, list and import mission files.")
MissionFile = Annotated[str, typer.Argument(metavar="NAME_OR_FILE")]


@mission.command()
def check(name: MissionFile, as_json: Json = False) -> None:
    """Name each mistake in a mission file, and each key that would have no effect."""
    from groundstation.base.tables import TomlFile
    from groundstation.mission.checks.mission import missing_command_keys
    from groundstation.mission.checks.times_and_events import advice_on_times
    from groundstation.mission.load import checked_mission, mission_path

    loaded = checked_mission(TomlFile(mission_path(name)), is_strict=True)
    if lacking := missing_command_keys(loaded):
        warn(f"to send its commands, give {' and '.join(lacking)}, here or in the station file")
    warn(*advice_on_times(loaded))
    counts = {
        "packets": len(loaded.packets),
        "values": len(loaded.units),
        "limits": len(loaded.limits),
        "commands": len(loaded.commands),
    }
    report(as_json, {"name": loaded.name, **counts}, [f"{loaded.name} is sound: {pairs(counts)}"])


@mission.command("list")
def list_missions(as_json: Json = False) -> None:
    """List the bundled missions, and their files to copy from."""
    from groundstation.mission.load import bundled_missions

    rows = [(name, str(path)) for name, path in bundled_missions().items()]
    report(as_json, [{"name": name, "file": path} for name, path in rows], table(("Mission", "File"), rows))


@mission.command("encode")
def encode_command(
    name: MissionFile,
    command: str,
    arguments: Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE")] = None,
    count: Annotated[int, typer.Option(min=0, max=0xFFFF_FFFF, help="The command count to fill in.")] = 1,
    time: Annotated[str | None, typer.Option(help="The time to fill in. Default: now.")] = None,
    as_json: Json = False,
) -> None:
    """Show a command's bytes, to compare with the team's own. Nothing is sent, and an HMAC has an all-zero key."""
    from groundstation.mission.encode.encoder import encode
    from groundstation.mission.load import load_mission
    from groundstation.operations.commanding.arguments import parse_arguments

    loaded = load_mission(name)
    chosen = loaded.command(command)
    checked = chosen.check(parse_arguments(arguments or []))
    data = encode(loaded.commanding, chosen, checked, count, parse_time(time) if time else now()).data
    report(as_json, {"name": command, "arguments": checked, "hex": data}, [data.hex()])


@mission.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="An XTCE file, of version 1.1 or later.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The mission file to write.")],
    name: Annotated[str | None, typer.Option(help="The satellite's. Default: that of the SpaceSystem.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
    as_json: Json = False,
) -> None:
    """Turn XTCE into a mission file. What cannot be carried over is named, with its line."""
    from groundstation.mission.importers.xtce.importer import import_xtce

    imported = import_xtce(file, name, output)
    if output.exists() and not force and output.read_bytes() not in (b"", imported.text.encode()):
        raise StationError(f"{output} exists, and may have been edited; give --force to replace it")
    output.write_text(imported.text, encoding="utf-8")
    warn(*(f"{file}, line {each.line}: {each.text}" for each in imported.omissions))
    loaded = imported.mission
    counts = {"packets": len(loaded.packets), "values": len(loaded.units), "commands": len(loaded.commands)}
    if not imported.omissions:
        left = "Nothing was left out"
    elif len(imported.omissions) == 1:
        left = "One thing was not carried over; the file names it"
    else:
        left = f"{len(imported.omissions)} things were not carried over; the file lists them"
    found = {"name": loaded.name, "file": str(output), **counts, "not_carried_over": imported.omissions}
    report(as_json, found, [f"Wrote {output}: {pairs(counts)}. {left}."])
