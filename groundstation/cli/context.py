"""What commands share: common options, the station file, the daemon and the archive."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from groundstation.errors import StationError, suggestion
from groundstation.settings.locate import FILE_NAME, demo_folder, find_station_file, state_dir_of
from groundstation.times import Instant

if TYPE_CHECKING:
    from groundstation.archive.archive import Archive
    from groundstation.messages.requests import Answer, Request
    from groundstation.messages.status import Status
    from groundstation.settings.load import Settings


def number_option(*names: str, help: str, low: float = -math.inf, high: float = math.inf) -> Any:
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


class Chosen:
    """The value of --config."""

    station_file: Path | None = None


def group(help: str) -> typer.Typer:
    return typer.Typer(help=help, no_args_is_help=True, rich_markup_mode=None)


def station_file() -> Path:
    path = find_station_file(Chosen.station_file)
    if path is None:
        nearby = (each for each in (Path(FILE_NAME), demo_folder() / FILE_NAME) if each.exists())
        advice = "no station file: give --config, make one with `groundstation init`, or start `groundstation demo`"
        raise StationError("\n".join([advice, *(f"there is one here: --config {each}" for each in nearby)]))
    return path


def settings() -> Settings:
    from groundstation.settings.load import load_settings

    return load_settings(station_file())


def has_station() -> bool:
    return find_station_file(Chosen.station_file) is not None


def settings_or_defaults() -> Settings:
    from groundstation.settings.load import default_settings

    return settings() if has_station() else default_settings()


@contextmanager
def archive(*, create: bool = False) -> Iterator[Archive]:
    """Opened directly, so that history can be read with the daemon stopped, and long queries never hold it up."""
    from groundstation.archive.archive import Archive

    with closing(Archive(state_dir_of(station_file()), create=create, wait_s=30)) as opened:
        yield opened


def ask(request: Request[Answer], timeout_s: float | None = 15.0) -> Answer:
    from groundstation import client

    return client.ask(station_file(), request, timeout_s)


def daemon_status() -> Status | None:
    """None if no daemon answers."""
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
    """The daemon's time, which in a demo is not the host's."""
    return status.time if status and status.simulated else time.time()


def zone(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        # An abbreviation's nearest spelling is another zone.
        hint = suggestion(name, zoneinfo.available_timezones()) if len(name) > 4 else "name it as America/Los_Angeles"
        raise StationError(f"no time zone {name!r}; {hint}") from None


def time_range(since: str | None, until: str | None, in_zone: tzinfo = UTC) -> tuple[Instant, Instant]:
    from groundstation.times import parse_when

    present = now() if since or until else 0.0
    start = parse_when(since, present, in_zone, ago=True) if since else -math.inf
    end = parse_when(until, present, in_zone, ago=True) if until else math.inf
    if end < start:
        raise StationError("--until lies before --since")
    return start, end
