"""`schedule ...`."""

import time
from typing import Annotated, Literal

import typer

from groundstation.base.times import in_zone, span
from groundstation.cli import context
from groundstation.cli.context import Json, Zone, ask
from groundstation.cli.output import report, table, warn
from groundstation.messages import requests
from groundstation.messages.passes import Booking
from groundstation.scripting.client import NotRunning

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
        peak = f"{each.max_elevation_deg:.0f}°"
        return each.satellite, in_zone(aos, zone), span(los - aos), peak, each.priority, share, each.reason

    headings = ("Satellite", "AOS", "Length", "Peak", "Priority", "Antenna", "Why")
    report(as_json, found, table(headings, map(row, found), empty="No passes in the next two days."))


@schedule.callback(invoke_without_command=True)
def show_schedule(invocation: typer.Context, timezone: Zone = "UTC", as_json: Json = False) -> None:
    """Show who gets the antenna; skip or force a pass."""
    if invocation.invoked_subcommand:
        return
    try:
        found = ask(requests.GetSchedule())
    except NotRunning:
        from groundstation.archive.elements import known_elements
        from groundstation.operations.tracking.schedule import PLAN_AHEAD_S, candidates, share_antenna, slew_time_s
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


def _add_choice_command(choice: Literal["skip", "force", "clear"], help: str) -> None:
    @schedule.command(choice, help=help)
    def command(satellite: Satellite, at: At = None, as_json: Json = False) -> None:
        _show_schedule(ask(requests.ChoosePass(satellite, choice, at)), as_json)


_add_choice_command("skip", "Leave a pass out.")
_add_choice_command("force", "Give a pass the antenna, whatever its priority.")
_add_choice_command("clear", "Undo a skip or a force.")
