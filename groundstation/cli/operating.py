"""Commands for a running station: status, arming, alarms and the schedule."""

import sys
import time
from typing import Annotated, Any

import typer

from groundstation.cli import context
from groundstation.cli.context import Json, Zone, ask, number_option
from groundstation.cli.output import report, table, warn, when
from groundstation.cli.views import alarm_table, status_lines
from groundstation.errors import StationError
from groundstation.times import in_zone, parse_time, span

alarms = context.group("List, acknowledge and shelve alarms.")
schedule = typer.Typer(rich_markup_mode=None)

AlarmId = Annotated[str, typer.Argument(metavar="ALARM", help="As `alarms list` shows it.")]
Satellite = Annotated[str, typer.Argument(metavar="SATELLITE")]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="A time within the pass. Default: its present or next pass.")
]


def status(as_json: Json = False) -> None:
    """Show the station as it is now."""
    found = ask("status")
    report(as_json, found, lambda: status_lines(found))


def watch() -> None:
    """Show the station live, until Ctrl-C."""
    from groundstation.cli.live import live_view

    found = ask("status")
    with live_view() as view:
        while True:
            try:
                found = ask("status", timeout_s=2)
                view(found, "")
            except StationError:
                view(found, f"NO ANSWER from the daemon since {when(found['time'])}")
            time.sleep(0.5 if sys.stdout.isatty() else 2)


def _warn_of_lasting_holds(found: Any) -> None:
    for satellite in found["satellites"]:
        for check in satellite["gate"] or []:
            if not check["ok"] and check["name"] in ("callsign", "key", "power", "elements", "tnc", "radio"):
                warn(f"{satellite['name']} will be held by {check['name']}: {check['detail']}")


def arm(
    minutes: Annotated[float, number_option(help="Then it disarms by itself.")] = 20, as_json: Json = False
) -> None:
    """Allow the station to transmit, for a limited time."""
    found = ask("arm", minutes=minutes)
    report(as_json, found, lambda: [f"Armed until {when(found['armed_until'])}."])
    _warn_of_lasting_holds(found)
    for satellite in (each for each in found["satellites"] if each["gate"]):
        coming = satellite["next_passes"]
        if not satellite["current_pass"] and coming and coming[0]["aos"] > found["armed_until"]:
            warn(f"that ends before the next pass of {satellite['name']}, at {when(coming[0]['aos'])}")


def disarm(as_json: Json = False) -> None:
    """Stop all transmission at once. Queued commands wait."""
    report(as_json, ask("disarm"), lambda: ["Disarmed."])


def reload(as_json: Json = False) -> None:
    """Apply a changed station file. A bad one is refused, and the old one stays."""
    found = ask("reload", timeout_s=60)
    report(as_json, found, lambda: ["Reloaded."])
    _warn_of_lasting_holds(found)


def _show_alarms(found: Any, as_json: bool) -> None:
    report(as_json, found, lambda: alarm_table(found))


@alarms.command("list")
def list_alarms(as_json: Json = False) -> None:
    """List the open alarms."""
    _show_alarms(ask("status")["alarms"], as_json)


@alarms.command()
def ack(
    alarm: Annotated[str | None, typer.Argument(metavar="ALARM", help="As `alarms list` shows it.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every open alarm.")] = False,
    as_json: Json = False,
) -> None:
    """Acknowledge an alarm. It closes once its cause has gone."""
    if bool(alarm) == every:
        raise StationError("name one alarm, or give --all")
    _show_alarms(ask("acknowledge", id=alarm), as_json)


@alarms.command()
def shelve(
    alarm: AlarmId,
    until: Annotated[str, typer.Option(metavar="TIME", help="A time, or a span such as 90m.")] = "1d",
    as_json: Json = False,
) -> None:
    """Set an alarm aside for a time, even if it comes and goes."""
    _show_alarms(ask("shelve", id=alarm, until=until), as_json)


@alarms.command()
def unshelve(alarm: AlarmId, as_json: Json = False) -> None:
    """Take an alarm off the shelf."""
    _show_alarms(ask("shelve", id=alarm), as_json)


def _show_schedule(found: Any, as_json: bool, timezone: str = "UTC") -> None:
    zone = context.zone(timezone)

    def row(each: Any) -> tuple[str, ...]:
        aos, los = parse_time(each["aos"]), parse_time(each["los"])
        booked_s = sum(parse_time(slot["end"]) - parse_time(slot["start"]) for slot in each["slots"])
        share = "left out" if not booked_s else "all" if booked_s > los - aos - 1 else span(booked_s)
        return (
            each["satellite"],
            in_zone(aos, zone),
            span(los - aos),
            f"{each['max_elevation_deg']:.0f}°",
            each["priority"],
            share,
            each["reason"],
        )

    headings = ("Satellite", "AOS", "Length", "Peak", "Priority", "Antenna", "Why")
    report(as_json, found, lambda: table([headings, *map(row, found)], empty="No passes in the next two days."))


@schedule.callback(invoke_without_command=True)
def show_schedule(invocation: typer.Context, timezone: Zone = "UTC", as_json: Json = False) -> None:
    """Show who gets the antenna; skip or force a pass."""
    if invocation.invoked_subcommand:
        return
    try:
        found = ask("schedule")
    except context.NotRunning:
        from groundstation.archive.elements import known_sets
        from groundstation.operations.schedule import PLAN_AHEAD_S, candidates, share_antenna, slew_time_s
        from groundstation.orbit.elements import nearest_sets
        from groundstation.orbit.look import Orbit
        from groundstation.serialise import plain

        warn("the daemon is not running, so skipped and forced passes are not shown")
        settings, now = context.settings(), time.time()
        orbits = [
            (each, Orbit(sets))
            for each in settings.satellites
            for sets in nearest_sets(known_sets(settings.state_dir, each), now)
        ]
        passes = [
            booking for each, orbit in orbits for booking in candidates(settings, each, orbit, now, now + PLAN_AHEAD_S)
        ]
        found = plain(share_antenna(passes, [], slew_time_s(settings.file.rotator)))
    _show_schedule(found, as_json, timezone)


@schedule.command()
def skip(satellite: Satellite, at: At = None, as_json: Json = False) -> None:
    """Leave a pass out."""
    _show_schedule(ask("override", satellite=satellite, choice="skip", at=at), as_json)


@schedule.command()
def force(satellite: Satellite, at: At = None, as_json: Json = False) -> None:
    """Give a pass the antenna, whatever its priority."""
    _show_schedule(ask("override", satellite=satellite, choice="force", at=at), as_json)


@schedule.command()
def clear(satellite: Satellite, at: At = None, as_json: Json = False) -> None:
    """Undo a skip or a force."""
    _show_schedule(ask("override", satellite=satellite, choice="clear", at=at), as_json)
