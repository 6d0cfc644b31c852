"""`status`, `watch`, `console`, `arm`, `disarm` and `waive`."""

import sys
import time
from contextlib import suppress
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.times import in_zone
from groundstation.cli import context
from groundstation.cli.context import Json, Sat, ask, number_option
from groundstation.cli.live import live_view
from groundstation.cli.output import note, report, warn
from groundstation.cli.views import approval_line, status_lines, waiver_line, warn_of_lasting_holds
from groundstation.messages import requests


def status(as_json: Json = False) -> None:
    """Show the station as it is now."""
    found = ask(requests.GetStatus())
    report(as_json, found, status_lines(found))


def watch() -> None:
    """Show the station live, until Ctrl-C."""
    found = ask(requests.GetStatus())
    with live_view() as view:
        while True:
            try:
                found = ask(requests.GetStatus(), timeout_s=2)
                view(found, "")
            except StationError:
                view(found, f"NO ANSWER from the daemon since {in_zone(found.time)}")
            time.sleep(0.5 if sys.stdout.isatty() else 2)


def arm(
    minutes: Annotated[float, number_option(help="Then it disarms by itself.")] = 20, as_json: Json = False
) -> None:
    """Allow the station to transmit, for a limited time."""
    found = ask(requests.Arm(minutes))
    until = found.armed_until or found.time
    if not found.armed:
        raise StationError("the station has been disarmed since; give another request id to arm it")
    simulation = ", a SIMULATION" if found.simulated else ", WIRED" if found.wired else ""
    report(as_json, found, [f"Armed until {in_zone(until)}: {found.station}{simulation}."])
    warn_of_lasting_holds(found)
    for satellite in (each for each in found.satellites if each.gate):
        coming = satellite.next_passes
        if not satellite.current_pass and coming and coming[0].aos > until:
            warn(f"that ends before the next pass of {satellite.name}, at {in_zone(coming[0].aos)}")


def disarm(as_json: Json = False) -> None:
    """Stop all transmission at once. Queued commands wait."""
    found = ask(requests.Disarm())
    if found.armed:
        raise StationError(f"{found.armed_by} has armed the station since; disarm it without that request id")
    report(as_json, found, ["Disarmed."])


def waive(
    check: Annotated[str, typer.Argument(help="Such as elements, horizon, pointing or uplink-margin.")],
    satellite: Sat = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take the waiver back.")] = False,
    as_json: Json = False,
) -> None:
    """Pass over one check of the gate, for the present or next pass. Never arming, callsign or power."""
    found = ask(requests.Waive(check, satellite, withdraw))
    lines = [f"{each.name}: {waiver_line(waiver)}" for each in found.satellites for waiver in each.waivers]
    lines += [approval_line(each) for each in found.approvals if not each.id.isdecimal()]
    report(as_json, found, lines or ["No check is waived."])
    if check.lower() == "radio" and not withdraw:
        warn("while rigctld is down nothing is tuned: set the uplink on the dial yourself")


def console(
    port: Annotated[int, typer.Option(min=0, max=65535, help="On loopback. Default: any free one.")] = 0,
    as_json: Json = False,
) -> None:
    """Serve the pages with controls, to you alone, until Ctrl-C."""
    import asyncio

    from groundstation.apps.console import Console

    ask(requests.GetStatus())
    server = Console(context.station_file())

    def show_link() -> None:
        link = server.new_link()
        report(as_json, {"url": link}, [f"Open {link}", "That link works once, and whoever opens it acts as you."])
        sys.stdout.flush()

    def on_enter() -> None:
        if sys.stdin.readline():
            show_link()
        else:
            asyncio.get_running_loop().remove_reader(sys.stdin)

    def on_ready() -> None:
        show_link()
        if sys.stdin.isatty() and not as_json:
            note("Enter gives another link, and Ctrl-C ends the console.")
            asyncio.get_running_loop().add_reader(sys.stdin, on_enter)

    with suppress(KeyboardInterrupt):
        asyncio.run(server.serve(port, on_ready))
