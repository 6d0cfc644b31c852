"""`mission ...`."""

from time import time as now
from typing import Annotated

import typer

from groundstation.base.times import parse_time
from groundstation.cli import context
from groundstation.cli.context import Json
from groundstation.cli.describing.importing import import_
from groundstation.cli.output import pairs, report, table, warn

mission = context.group("Check, list and import mission files.")
mission.command("import")(import_)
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
        warn(f"to send its commands on the air, give {' and '.join(lacking)}, here or in the station file")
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
