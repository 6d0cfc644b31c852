"""The `groundstation` command."""

import gc
import importlib
import os
import sqlite3
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperGroup

from groundstation import __version__
from groundstation.base.errors import StationError, cause
from groundstation.cli.context import GlobalOptions
from groundstation.cli.output import warn


class _Job(NamedTuple):
    """One section of `--help`, and the folder that holds its commands."""

    title: str
    folder: str
    commands: dict[str, str]
    """For each command's name, its module in the folder and its function or group there."""


JOBS = (
    _Job(
        "Getting started",
        "getting_started",
        {
            "demo": "demo.demo",
            "bench": "bench.bench",
            "init": "setup.init",
            "doctor": "setup.doctor",
            "key": "setup.key",
            "run": "setup.run",
            "reload": "setup.reload",
            "simulate": "simulate.simulate",
        },
    ),
    _Job(
        "Flying a pass",
        "flying",
        {
            "status": "operating.status",
            "watch": "operating.watch",
            "console": "operating.console",
            "arm": "operating.arm",
            "disarm": "operating.disarm",
            "commands": "commanding.commands",
            "rf": "rf.rf",
            "procedure": "procedures.procedure",
            "alarms": "alarms.alarms",
            "rotator": "rotator.rotator",
            "waive": "operating.waive",
        },
    ),
    _Job("Mail", "mail", {"mail": "mailbox.mail", "connect": "terminal.connect"}),
    _Job(
        "Planning",
        "planning",
        {"passes": "passes.passes", "schedule": "schedule.schedule", "elements": "elements.elements"},
    ),
    _Job(
        "Signals and recordings",
        "signals",
        {"demodulate": "modem.demodulate", "modulate": "modem.modulate", "modem": "modem.modem"},
    ),
    _Job(
        "Looking back",
        "looking_back",
        {
            "report": "history.pass_report",
            "telemetry": "history.telemetry",
            "events": "events.events",
            "frames": "frames.frames",
            "audit": "archive.audit",
            "archive": "archive.archive",
        },
    ),
    _Job(
        "Describing a satellite",
        "describing",
        {
            "mission": "missions.mission",
            "link": "link.link",
            "power": "design.power",
            "frequencies": "design.frequencies",
            "trace": "design.trace",
        },
    ),
)
COMMANDS = {name: f"{job.folder}.{place}" for job in JOBS for name, place in job.commands.items()}
_HELP = ["-h", "--help"]
_CONFIG_HELP = (
    "The station file. Default: $GROUNDSTATION_CONFIG, ~/.config/groundstation, /etc/groundstation, "
    "then a running demo or bench."
)
_REQUEST_ID_HELP = "A name for this request. Repeated under that name within a day, it does nothing new."


class _GroupedByJob(TyperGroup):
    """The top command group, whose help lists the commands under their jobs."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        limit = formatter.width - width - 4
        for job in JOBS:
            rows = [(name.ljust(width), self.commands[name].get_short_help_str(limit)) for name in job.commands]
            with formatter.section(job.title):
                formatter.write_dl(rows)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"groundstation {__version__}")
        raise typer.Exit


def _global_options(
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help=_CONFIG_HELP)] = None,
    request_id: Annotated[str | None, typer.Option(metavar="ID", help=_REQUEST_ID_HELP)] = None,
    _version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Run a small satellite's ground station. New here? Try `groundstation demo`."""
    _set_global_options(config, request_id)


def _set_global_options(config: Path | str | None, request_id: str | None) -> None:
    GlobalOptions.station_file, GlobalOptions.request_ids = Path(config) if config else None, None
    if request_id is not None:
        from groundstation.scripting.client import RequestIds

        if not 0 < len(request_id) <= 80:
            raise StationError("--request-id takes 1 to 80 characters")
        GlobalOptions.request_ids = RequestIds(request_id)


def build_app(only: str | None = None) -> typer.Typer:
    """Build the whole program, or only one command without the global options, which starts in half the time."""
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
        command = getattr(importlib.import_module(f"groundstation.cli.{module}"), member)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _without_option(arguments: list[str], *names: str) -> tuple[list[str], str | None]:
    """Take an option out of the arguments, wherever it stands. Return the rest, and its value."""
    own = arguments[: arguments.index("--")] if "--" in arguments else arguments
    for at, word in enumerate(own):
        name, equals, value = word.partition("=")
        if name in names and (equals or at + 1 < len(own)):
            return arguments[:at] + arguments[at + (1 if equals else 2) :], value if equals else own[at + 1]
    return arguments, None


def _run(arguments: list[str]) -> None:
    # People put these options after the command as often as before it.
    _set_global_options(None, None)
    rest, config = _without_option(arguments, "--config", "-c")
    rest, request_id = _without_option(rest, "--request-id")
    if rest and rest[0] in COMMANDS:
        _set_global_options(config, request_id)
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
