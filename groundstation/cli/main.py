"""The `groundstation` command."""

import os
import sqlite3
import sys
from pathlib import Path
from typing import Annotated

import typer

from groundstation import __version__
from groundstation.cli import boards, commanding, design, frames, history, link, operating, passes, rotator, running
from groundstation.cli.context import Chosen
from groundstation.cli.output import warn
from groundstation.errors import StationError, cause

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Plain help, since loading the fancy kind takes longer than everything else.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"groundstation {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="The station file. Default: $GROUNDSTATION_CONFIG, ~/.config/groundstation, "
            "/etc/groundstation, then a running demo.",
        ),
    ] = None,
    _version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Run a small satellite's ground station. New here? Try `groundstation demo`."""
    Chosen.station_file = config


for command in (
    *(running.demo, running.init, running.doctor, running.run, running.simulate),
    *(operating.status, operating.watch, operating.arm, operating.disarm, operating.reload),
    *(passes.passes, link.link, design.power, design.frequencies, design.trace, history.telemetry),
):
    app.command()(command)
app.command("report")(history.pass_report)
for name, commands in {
    "rf": boards.rf,
    "commands": commanding.commands,
    "alarms": operating.alarms,
    "schedule": operating.schedule,
    "rotator": rotator.rotator,
    "frames": frames.frames,
    "elements": passes.elements,
    "mission": frames.mission,
    "archive": history.archive,
    "key": running.key,
}.items():
    app.add_typer(commands, name=name)


def main() -> None:
    # Our arrays are small: a pool of threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="groundstation")
    except (StationError, sqlite3.DatabaseError) as error:
        warn(*str(error).splitlines(), label="error: ")
        sys.exit(1)
    except OSError as error:
        warn(f"{error.filename}: {cause(error)}" if error.filename else cause(error), label="error: ")
        sys.exit(1)
