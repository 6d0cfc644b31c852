"""`init`, `doctor` and `key`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from groundstation.cli import context
from groundstation.cli.context import Json, Sat
from groundstation.cli.output import report, table, warn
from groundstation.errors import StationError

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
    from groundstation.settings.gpredict import Borrowed, read_gpredict
    from groundstation.settings.locate import FILE_NAME
    from groundstation.settings.sections import StationFile
    from groundstation.settings.template import station_text
    from groundstation.tables import TomlFile

    path = folder / FILE_NAME
    if path.exists():
        raise StationError(f"{path} exists already, and is left as it is")
    borrowed = read_gpredict([each.expanduser() for each in gpredict]) if gpredict else Borrowed()
    text = station_text(borrowed.tables)
    try:
        TomlFile(path, text).read(StationFile)
    except StationError as error:
        raise StationError(
            f"Gpredict's settings would not make a sound station file, so none is written:\n{error}"
        ) from None
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    warn(*borrowed.notes)
    wrote = f"Wrote {path}" + (f", with Gpredict's {', '.join(borrowed.tables)}" if borrowed.tables else "")
    missing = "callsign" if "station" in borrowed.tables else "position and callsign"
    steps = (
        f"  groundstation --config {path} {step}" for step in ("key generate  # if you command it", "doctor", "run")
    )
    report(as_json, {"station_file": str(path)}, lambda: [f"{wrote}. Put in your {missing}, then:", *steps])


def doctor(
    wait_s: Annotated[
        float, typer.Option("--wait", metavar="SECONDS", min=0, max=3600, help="For what is still starting.")
    ] = 0,
    as_json: Json = False,
) -> None:
    """Check everything before a pass. It neither transmits nor moves anything."""
    import asyncio

    from groundstation.doctor import Diagnosis, examine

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
    rows = [
        (
            d.result if d.result in ("ok", "off") else d.result.upper(),
            d.check,
            d.detail + (f" -> {d.advice}" if d.advice else ""),
        )
        for d in found
    ]
    report(as_json, found, lambda: table([("Result", "Check", "Finding"), *rows]))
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
    report(
        as_json,
        {"key_file": str(path)},
        lambda: [f"Wrote {path}. The satellite must hold the same key; keep a copy somewhere safe."],
    )
