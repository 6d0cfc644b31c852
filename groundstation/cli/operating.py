"""Running the station: `run`, `status`, `watch`, `arm`, `disarm` and `reload`."""

import sys
import time
from typing import Annotated, Any

from groundstation.cli import context
from groundstation.cli.context import Json, ask, number_option
from groundstation.cli.output import report, warn, when
from groundstation.cli.views import status_lines
from groundstation.errors import StationError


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


def run() -> None:
    """Run the station's daemon. SIGHUP reloads the station file; SIGTERM stops it."""
    import asyncio

    from groundstation.daemon.process import run_until_stopped

    asyncio.run(run_until_stopped(context.settings()))
