"""`schedule ...`."""

import time
from typing import Annotated

import typer

from groundstation.cli import context
from groundstation.cli.context import Json, Zone, ask
from groundstation.cli.output import report, table, warn
from groundstation.client import NotRunning
from groundstation.messages import requests
from groundstation.messages.passes import Booking
from groundstation.times import in_zone, span

schedule = typer.Typer(rich_markup_mode=None)
Satellite = Annotated[str, typer.Argument(metavar="SATELLITE")]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="A time within the pass. Default: its present or next pass.")
]


def _show_schedule(found: list[Booking], as_json: bool, timezone: str = "UTC") -> None:
    zone = context.zone(timezone)

    def row(each: Booking) -> tuple[object, ...]:
        aos, los = each.aos, each.los
        booked_s = sum(slot.end - slot.start for slot in each.slots)
        share = "left out" if not booked_s else "all" if booked_s > los - aos - 1 else span(booked_s)
        return (
            each.satellite,
            in_zone(aos, zone),
            span(los - aos),
            f"{each.max_elevation_deg:.0f}°",
            each.priority,
            share,
            each.reason,
        )

    headings = ("Satellite", "AOS", "Length", "Peak", "Priority", "Antenna", "Why")
    report(as_json, found, lambda: table([headings, *map(row, found)], empty="No passes in the next two days."))


@schedule.callback(invoke_without_command=True)
def show_schedule(invocation: typer.Context, timezone: Zone = "UTC", as_json: Json = False) -> None:
    """Show who gets the antenna; skip or force a pass."""
    if invocation.invoked_subcommand:
        return
    try:
        found = ask(requests.GetSchedule())
    except NotRunning:
        from groundstation.archive.elements import known_elements
        from groundstation.operations.schedule import PLAN_AHEAD_S, candidates, share_antenna, slew_time_s
        from groundstation.orbit.elements import nearest_sets
        from groundstation.orbit.look import Orbit

        warn("the daemon is not running, so skipped and forced passes are not shown")
        settings, now = context.settings(), time.time()
        orbits = [
            (each, Orbit(sets))
            for each in settings.satellites
            for sets in nearest_sets(known_elements(settings.state_dir, each).sets, now)
        ]
        passes = [
            booking for each, orbit in orbits for booking in candidates(settings, each, orbit, now, now + PLAN_AHEAD_S)
        ]
        found = share_antenna(passes, [], slew_time_s(settings.file.rotator))
    _show_schedule(found, as_json, timezone)


@schedule.command()
def skip(satellite: Satellite, at: At = None, as_json: Json = False) -> None:
    """Leave a pass out."""
    _show_schedule(ask(requests.ChoosePass(satellite, "skip", at)), as_json)


@schedule.command()
def force(satellite: Satellite, at: At = None, as_json: Json = False) -> None:
    """Give a pass the antenna, whatever its priority."""
    _show_schedule(ask(requests.ChoosePass(satellite, "force", at)), as_json)


@schedule.command()
def clear(satellite: Satellite, at: At = None, as_json: Json = False) -> None:
    """Undo a skip or a force."""
    _show_schedule(ask(requests.ChoosePass(satellite, "clear", at)), as_json)
