"""`init`, `doctor`, `key`, `run` and `reload`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.cli import context
from groundstation.cli.context import Json, Sat, ask
from groundstation.cli.output import report, table, warn
from groundstation.cli.views import warn_of_lasting_holds
from groundstation.messages import requests
from groundstation.settings.gpredict import GpredictImport, read_gpredict
from groundstation.settings.locate import FILE_NAME

key = context.group("The key that signs commands.")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="~/.config/groundstation is found without --config.")],
    gpredict: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH", help="Take over ~/.config/Gpredict, or a .qth, .rot or .rig file. May be repeated."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a commented station file."""
    from groundstation.base.tables import TomlFile
    from groundstation.settings.sections import StationFile
    from groundstation.settings.template import station_text

    path = folder / FILE_NAME
    if path.exists():
        raise StationError(f"{path} exists already, and is left as it is")
    imported = read_gpredict([each.expanduser() for each in gpredict]) if gpredict else GpredictImport()
    text = station_text(imported.tables)
    try:
        TomlFile(path, text).read(StationFile)
    except StationError as error:
        raise StationError(
            f"Gpredict's settings would not make a sound station file, so none is written:\n{error}"
        ) from None
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    warn(*imported.notes)
    wrote = f"Wrote {path}" + (f", with Gpredict's {', '.join(imported.tables)}" if imported.tables else "")
    missing = "callsign" if "station" in imported.tables else "position and callsign"
    steps = (
        f"  groundstation --config {path} {step}" for step in ("key generate  # if you command it", "doctor", "run")
    )
    report(as_json, {"station_file": str(path)}, [f"{wrote}. Put in your {missing}, then:", *steps])


def doctor(
    wait_s: Annotated[
        float, typer.Option("--wait", metavar="SECONDS", min=0, max=3600, help="For what is still starting.")
    ] = 0,
    as_json: Json = False,
) -> None:
    """Check everything before a pass. It neither transmits nor moves anything."""
    import asyncio

    from groundstation.apps.doctor import Diagnosis, examine

    context.station_file()  # Having none is a plain error, not a finding about the file.
    try:
        settings = context.settings()
    except StationError as error:
        found = [
            Diagnosis("station file", "failed", line, "mend it, then run this again")
            for line in str(error).splitlines()
        ]
    else:
        deadline_s = time.monotonic() + wait_s
        while True:
            status = context.daemon_status()
            found = asyncio.run(examine(settings, context.time_of(status), status))
            if all(each.result != "failed" for each in found) or time.monotonic() >= deadline_s:
                break
            time.sleep(1)
    rows = []
    for each in found:
        result = each.result if each.result in ("ok", "off") else each.result.upper()
        rows.append((result, each.check, f"{each.detail} -> {each.advice}" if each.advice else each.detail))
    report(as_json, found, table(("Result", "Check", "Finding"), rows))
    if any(each.result == "failed" for each in found):
        raise typer.Exit(1)


@key.command()
def generate(
    satellite: Sat = None,
    file: Annotated[Path | None, typer.Option(help="Write it here, not where the station file expects it.")] = None,
    as_json: Json = False,
) -> None:
    """Make a key that only you can read. An existing one is never replaced."""
    from groundstation.settings.keys import generate_key

    path = file or context.settings().satellite(satellite, needs="commands").key_file
    generate_key(path)
    line = f"Wrote {path}. The satellite must hold the same key; keep a copy somewhere safe."
    report(as_json, {"key_file": str(path)}, [line])


def run() -> None:
    """Run the station's daemon. SIGHUP reloads the station file; SIGTERM stops it."""
    import asyncio

    from groundstation.cli.migrating import migrate_if_needed
    from groundstation.daemon.process import run_until_stopped

    settings = context.settings()
    migrate_if_needed(settings.state_dir)
    asyncio.run(run_until_stopped(settings))


def reload(as_json: Json = False) -> None:
    """Apply a changed station file. A bad one is refused, and the old one stays."""
    found = ask(requests.Reload(), timeout_s=60)
    report(as_json, found, ["Reloaded."])
    warn_of_lasting_holds(found)
