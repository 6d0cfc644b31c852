"""`rotator ...`."""

import time
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import members
from groundstation.base.times import DAY_S, in_zone
from groundstation.cli import context, pass_search
from groundstation.cli.context import Json, Plot, Zone, ask, number_option
from groundstation.cli.option_groups import with_option_groups
from groundstation.cli.output import note, report, table, warn
from groundstation.messages import requests

rotator = context.group("Plan a pass for the rotator, or move it by hand.")
Range = Annotated[str | None, typer.Option(metavar="MIN:MAX", help="Degrees. Default: the station's rotator.")]
_TIME_TO_STOP_S = 0.5
_HELD = "It stays there, and the station neither tracks nor transmits, until `groundstation rotator resume`."


def _parse_range(option: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise StationError(f"{option} takes two numbers, such as 0:180") from None
    return low, high


@rotator.command()
@with_option_groups
def plan(
    options: pass_search.SearchOptions,
    az_range: Range = None,
    el_range: Range = None,
    slew: Annotated[float | None, number_option(help="Degrees a second.", low=0.1, high=360)] = None,
    timezone: Zone = "UTC",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show how the rotator would fly the first pass."""
    from pydantic import ValidationError

    from groundstation.operations.tracking.rotator_plan import plan_rotator
    from groundstation.settings.sections import RotatorSection

    zone = context.zone(timezone)
    search = pass_search.run(options, zone)
    given = {
        "azimuth_range_deg": az_range and _parse_range("--az-range", az_range),
        "elevation_range_deg": el_range and _parse_range("--el-range", el_range),
        "slew_deg_s": slew,
    }
    try:
        limits = RotatorSection.model_validate(
            (search.settings.file.rotator or RotatorSection()).model_dump()
            | {key: value for key, value in given.items() if value}
        )
    except ValidationError as error:
        raise StationError(
            "--az-range or --el-range: " + error.errors()[0]["msg"].removeprefix("Value error, ")
        ) from None
    first = search.first()
    aos, los = first.within(search.start, search.end)
    found = plan_rotator(search.orbit(first), search.settings.site, aos, min(los, aos + 2 * DAY_S), limits)
    warn(
        *(
            f"gap: up to {gap.max_error_deg:.1f}° off from {in_zone(gap.start, zone)} to {in_zone(gap.end, zone)}"
            for gap in found.gaps
        )
    )
    title = f"{first.satellite}, peak {first.max_elevation_deg:.1f}°: "
    title += f"{found.strategy}, at most {found.max_error_deg:.1f}° off"
    if plot:
        from groundstation.reports import plots

        plots.save(plots.rotator_figure(title, found, zone), plot)
        note(f"Drew the plan in {plot}.")
    shown = [*found.points[: -1 : len(found.points) // 20 + 1], found.points[-1]]
    rows = (
        (in_zone(p.time, zone), f"{p.azimuth_deg:.1f}°", f"{p.elevation_deg:.1f}°", f"{p.error_deg:.1f}°")
        for p in shown
    )
    lines = [title, *table(("Time", "Azimuth", "Elevation", "Error"), rows)]
    report(as_json, {"satellite": first.satellite} | members(found), lines)


def _steer(request: requests.SteerAntenna, as_json: bool, line: str) -> None:
    status = ask(request)
    if status.archive_problem:
        warn(f"this holds only until the daemon restarts: {status.archive_problem}")
    report(as_json, status.antenna, [line])


@rotator.command(context_settings={"ignore_unknown_options": True})
def point(azimuth: float, elevation: float, as_json: Json = False) -> None:
    """Turn to a position, in the rotator's own degrees, and hold it."""
    request = requests.SteerAntenna("point", (azimuth, elevation))
    _steer(request, as_json, f"Turning to {azimuth:g}°, {elevation:g}°. {_HELD}")


@rotator.command()
def park(as_json: Json = False) -> None:
    """Turn to the parking position, and hold it."""
    _steer(requests.SteerAntenna("park"), as_json, f"Parking. {_HELD}")


@rotator.command()
def stop(as_json: Json = False) -> None:
    """Stop where it is, and hold."""
    _steer(requests.SteerAntenna("stop"), as_json, f"Stopping. {_HELD}")
    time.sleep(_TIME_TO_STOP_S)
    found = ask(requests.GetStatus())
    for alarm in found.alarms:
        if alarm.kind == "rotator_refuses" and alarm.is_present:
            raise StationError(alarm.message)
    if not found.links["rotator"].up:
        raise StationError("the rotator is not connected, so it may still be moving; it is stopped on reconnection")


@rotator.command()
def resume(as_json: Json = False) -> None:
    """Hand the rotator back to the schedule."""
    _steer(requests.SteerAntenna("resume"), as_json, "The rotator follows the schedule again.")
