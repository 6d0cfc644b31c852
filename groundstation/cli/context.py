"""What commands share: common options, the station file, the daemon and the archive."""

from __future__ import annotations

import math
import time
from contextlib import closing
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import Instant, parse_when
from groundstation.cli.output import note, warn
from groundstation.settings.locate import FILE_NAME, demo_folder, find_station_file, state_dir_of

if TYPE_CHECKING:
    from groundstation.archive.archive import Archive
    from groundstation.messages.requests import Answer, Request
    from groundstation.messages.status import Status
    from groundstation.scripting.client import RequestIds
    from groundstation.settings.model import Settings


def number_option(*names: str, help: str, low: float = -math.inf, high: float = math.inf) -> Any:
    """Return a Typer option that takes a finite number from `low` to `high`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise typer.BadParameter(f"give a number, not {text[:30]!r}")
        if not low <= value <= high:
            raise typer.BadParameter(f"{value:g} is outside {low:g} to {high:g}")
        return value

    return typer.Option(*names, help=help, parser=parse, metavar="N")


Json = Annotated[bool, typer.Option("--json", help="Print one JSON value.")]
Sat = Annotated[str | None, typer.Option("--sat", metavar="NAME", help="The satellite, if the station has several.")]
Zone = Annotated[
    str,
    typer.Option(
        "--timezone", metavar="ZONE", help="For tables, plots and times without an offset, such as Europe/Paris."
    ),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as PNG or SVG.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="A time, or a span back from now such as 6h or 2d.")]
Last = Annotated[int | None, typer.Option(min=1, max=10**9, help="Only the newest.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Likewise.")]
Seed = Annotated[int, typer.Option(help="The same seed loses the same frames.")]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="FAULT",
        help="KIND[:PART][@START[+LENGTH]], such as dead:LNA-1 or hot:HPA-1@2h+20m. "
        "Any mission: reset, lost-acks, deaf, silent, refuse[:COMMAND], event:PACKET. "
        "PANSAT: dead, weak, hot, stuck, open, shorted. The station: wet-cable, mispointed, building:NE.",
    ),
]
Values = Annotated[
    list[str] | None,
    typer.Option("--value", metavar="NAME=VALUE", help="A value to send, from @START for +LENGTH if so given."),
]
Behaviour = Annotated[Path | None, typer.Option(metavar="FILE.py", exists=True, help="What the spacecraft does.")]
SimulatedMission = Annotated[
    str | None, typer.Option("--mission", metavar="NAME_OR_FILE", help="The mission to simulate.")
]


class GlobalOptions:
    """The values of the options that every command takes."""

    station_file: Path | None = None
    request_ids: RequestIds | None = None


def group(help: str) -> typer.Typer:
    """Return a new group of subcommands, with plain help."""
    return typer.Typer(help=help, no_args_is_help=True, rich_markup_mode=None)


def station_file() -> Path:
    """Return the station file's path, or raise with advice if there is none."""
    path = find_station_file(GlobalOptions.station_file)
    if path is None:
        nearby = (each for each in (Path(FILE_NAME), demo_folder() / FILE_NAME) if each.exists())
        advice = "no station file: give --config, make one with `groundstation init`, or start a demo or a bench"
        raise StationError("\n".join([advice, *(f"there is one here: --config {each}" for each in nearby)]))
    return path


def settings() -> Settings:
    from groundstation.settings.load import load_settings

    return load_settings(station_file())


def has_station() -> bool:
    return find_station_file(GlobalOptions.station_file) is not None


def settings_or_defaults() -> Settings:
    """Return the station's settings, or PANSAT from Monterey if there is no station file."""
    from groundstation.settings.load import default_settings

    return settings() if has_station() else default_settings()


def archive(*, create: bool = False) -> closing[Archive]:
    """Open the archive directly, so that it can be read with the daemon stopped, and long queries never hold it up."""
    from groundstation.archive.archive import Archive

    opened = Archive(state_dir_of(station_file()), create=create, wait_s=30)
    if opened.reception.has_been_wired:
        note("WIRED: this archive has what a board on a cable sent.")
    return closing(opened)


def ask(request: Request[Answer], timeout_s: float | None = 15.0) -> Answer:
    """Send one request to the daemon, under any --request-id, and return its reply."""
    from groundstation.scripting import client

    answer = client.ask(station_file(), request, timeout_s, GlobalOptions.request_ids)
    warn_of_repeat()
    return answer


def warn_of_repeat() -> None:
    if (ids := GlobalOptions.request_ids) and ids.was_repeat:
        ids.was_repeat = False
        warn(f"request {ids.name} had been done already, and was not done again")


def daemon_status() -> Status | None:
    """Return the daemon's status, or None if no daemon answers."""
    if not has_station():
        return None
    from groundstation.messages.requests import GetStatus

    try:
        return ask(GetStatus(), timeout_s=3)
    except StationError:
        return None


def now() -> Instant:
    return time_of(daemon_status())


def time_of(status: Status | None) -> Instant:
    """Return the present time: a simulated daemon's, as in a demo, or else the host's."""
    return status.time if status and status.simulated else time.time()


def zone(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        # For an abbreviation such as PST, the closest name would be a different zone.
        hint = suggestion(name, zoneinfo.available_timezones()) if len(name) > 4 else "name it as America/Los_Angeles"
        raise StationError(f"no time zone {name!r}; {hint}") from None


def time_range(since: str | None, until: str | None, in_zone: tzinfo = UTC) -> tuple[Instant, Instant]:
    """Parse --since and --until. An end that is not given is infinite."""
    present = now() if since or until else 0.0
    start = parse_when(since, present, in_zone, ago=True) if since else -math.inf
    end = parse_when(until, present, in_zone, ago=True) if until else math.inf
    if end < start:
        raise StationError("--until lies before --since")
    return start, end
