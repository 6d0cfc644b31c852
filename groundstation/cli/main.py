"""The `groundstation` command."""

import gc
import importlib
import os
import sqlite3
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from groundstation import __version__
from groundstation.cli.context import Chosen
from groundstation.cli.output import warn
from groundstation.errors import StationError, cause

# Each command's module, and its function or group there, in the order of the help.
COMMANDS = {
    "demo": "cli.simulation.demo",
    "init": "cli.setup.init",
    "doctor": "cli.setup.doctor",
    "run": "cli.operating.run",
    "simulate": "cli.simulation.simulate",
    "status": "cli.operating.status",
    "watch": "cli.operating.watch",
    "arm": "cli.operating.arm",
    "disarm": "cli.operating.disarm",
    "waive": "cli.operating.waive",
    "reload": "cli.operating.reload",
    "demodulate": "cli.modem.demodulate",
    "modulate": "cli.modem.modulate",
    "modem": "cli.modem.modem",
    "passes": "cli.passes.passes",
    "link": "cli.link.link",
    "power": "pansat.cli.board_power",
    "frequencies": "cli.design.frequencies",
    "trace": "cli.design.trace",
    "telemetry": "cli.history.telemetry",
    "report": "cli.history.pass_report",
    "rf": "pansat.cli.rf",
    "commands": "cli.commanding.commands",
    "procedure": "cli.procedures.procedure",
    "audit": "cli.procedures.audit",
    "console": "cli.operating.console",
    "mail": "cli.mail.mail",
    "connect": "cli.terminal.connect",
    "alarms": "cli.alarms.alarms",
    "schedule": "cli.schedule.schedule",
    "rotator": "cli.rotator.rotator",
    "frames": "cli.frames.frames",
    "elements": "cli.elements.elements",
    "mission": "cli.missions.mission",
    "archive": "cli.archive.archive",
    "key": "cli.setup.key",
}
_HELP = ["-h", "--help"]
_CONFIG_HELP = (
    "The station file. Default: $GROUNDSTATION_CONFIG, ~/.config/groundstation, /etc/groundstation, "
    "then a running demo."
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"groundstation {__version__}")
        raise typer.Exit


def _global_options(
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help=_CONFIG_HELP)] = None,
    _version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Run a small satellite's ground station. New here? Try `groundstation demo`."""
    Chosen.station_file = config


def build_app(only: str | None = None) -> typer.Typer:
    """The whole program; or one command without the global options, which starts in half the time."""
    app = typer.Typer(
        callback=(lambda: None) if only else _global_options,
        add_completion=not only,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        # Plain help, since loading the fancy kind takes longer than everything else.
        rich_markup_mode=None,
        context_settings={"help_option_names": _HELP, "max_content_width": 110},
    )
    for name in [only] if only else COMMANDS:
        module, _, member = COMMANDS[name].rpartition(".")
        command = getattr(importlib.import_module(f"groundstation.{module}"), member)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _run(arguments: list[str]) -> None:
    # People put --config after the command as often as before it.
    Chosen.station_file = None
    at = next((index for index, word in enumerate(arguments[:-1]) if word in ("--config", "-c")), None)
    rest = arguments if at is None else arguments[:at] + arguments[at + 2 :]
    if rest and rest[0] in COMMANDS:
        Chosen.station_file = None if at is None else Path(arguments[at + 1])
        # Typer loads pydantic to read even an absent --help, which would double the time of a plain `status`.
        is_plain = rest[0] in ("status", "disarm") and rest[1:] in ([], ["--json"])
        build_app(only=rest[0])(rest, prog_name="groundstation", help_option_names=[] if is_plain else _HELP)
    else:
        build_app()(arguments, prog_name="groundstation")


def main() -> None:
    # Our arrays are small: a pool of threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and long lists make many objects and no garbage.
    gc.set_threshold(20_000)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    # A library's warning may quote a user's text, as matplotlib's does for a character that its font lacks.
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    try:
        _run(sys.argv[1:])
    except (StationError, sqlite3.DatabaseError) as error:
        warn(*str(error).splitlines(), label="error: ")
        sys.exit(1)
    except OSError as error:
        warn(f"{error.filename}: {cause(error)}" if error.filename else cause(error), label="error: ")
        sys.exit(1)
