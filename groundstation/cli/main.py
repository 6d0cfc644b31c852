"""The `groundstation` command."""

import gc
import importlib
import os
import sqlite3
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from groundstation import __version__
from groundstation.cli.context import Chosen
from groundstation.cli.output import warn
from groundstation.errors import StationError, cause

# Under each job, its commands: the module of each, and its function or group there.
JOBS = {
    "Getting started": {
        "demo": "cli.simulation.demo",
        "init": "cli.setup.init",
        "doctor": "cli.setup.doctor",
        "key": "cli.setup.key",
        "run": "cli.operating.run",
        "reload": "cli.operating.reload",
        "simulate": "cli.simulation.simulate",
    },
    "Flying a pass": {
        "status": "cli.operating.status",
        "watch": "cli.operating.watch",
        "console": "cli.operating.console",
        "arm": "cli.operating.arm",
        "disarm": "cli.operating.disarm",
        "commands": "cli.commanding.commands",
        "rf": "pansat.cli.rf",
        "procedure": "cli.procedures.procedure",
        "alarms": "cli.alarms.alarms",
        "rotator": "cli.rotator.rotator",
        "waive": "cli.operating.waive",
    },
    "Mail": {"mail": "cli.mail.mail", "connect": "cli.terminal.connect"},
    "Planning": {
        "passes": "cli.passes.passes",
        "schedule": "cli.schedule.schedule",
        "elements": "cli.elements.elements",
    },
    "Signals and recordings": {
        "demodulate": "cli.modem.demodulate",
        "modulate": "cli.modem.modulate",
        "modem": "cli.modem.modem",
    },
    "Looking back": {
        "report": "cli.history.pass_report",
        "telemetry": "cli.history.telemetry",
        "frames": "cli.frames.frames",
        "audit": "cli.procedures.audit",
        "archive": "cli.archive.archive",
    },
    "Describing a satellite": {
        "mission": "cli.missions.mission",
        "link": "cli.link.link",
        "power": "pansat.cli.board_power",
        "frequencies": "cli.design.frequencies",
        "trace": "cli.design.trace",
    },
}
COMMANDS = {name: place for commands in JOBS.values() for name, place in commands.items()}
_HELP = ["-h", "--help"]
_CONFIG_HELP = (
    "The station file. Default: $GROUNDSTATION_CONFIG, ~/.config/groundstation, /etc/groundstation, "
    "then a running demo."
)


class _GroupedByJob(TyperGroup):
    """Lists the commands in the help under their jobs."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for job, names in JOBS.items():
            helps = ((name, self.commands[name].get_short_help_str(formatter.width - width - 4)) for name in names)
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), text) for name, text in helps])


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
        cls=None if only else _GroupedByJob,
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
    own = arguments[: arguments.index("--")] if "--" in arguments else arguments
    at = next((index for index, word in enumerate(own[:-1]) if word in ("--config", "-c")), None)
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
