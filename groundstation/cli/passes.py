"""`passes`."""

import sys
import time
from collections.abc import Iterator
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from groundstation.cli import context, forecast
from groundstation.cli.context import Json, Plot, Zone
from groundstation.cli.output import note, number, say, table
from groundstation.serialise import members, to_json
from groundstation.times import in_zone, span

if TYPE_CHECKING:
    from groundstation.operations.worth import ModeWorth
    from groundstation.orbit.passes import Pass

_COLUMNS = ("satellite", "norad_id", "aos", "tca", "los", "max_elevation_deg", "min_range_km")


class PassFormat(StrEnum):
    """The forms in which `passes` prints."""

    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    ICS = "ics"


def passes(
    element_file: forecast.Elements = None,
    names: forecast.Sats = None,
    latitude: forecast.Latitude = None,
    longitude: forecast.Longitude = None,
    locator: forecast.Locator = None,
    altitude: forecast.Altitude = None,
    start: forecast.Start = "now",
    hours: forecast.Hours = 24,
    min_elevation: forecast.MinElevation = None,
    timezone: Zone = "UTC",
    output: Annotated[
        PassFormat, typer.Option("--format", case_sensitive=False, help="ics is iCalendar.")
    ] = PassFormat.TABLE,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Predict passes, and what each is worth. --plot draws the first."""
    zone = context.zone(timezone)
    sought = forecast.seek(
        element_file, names, (latitude, longitude, locator, altitude), start, hours, min_elevation, zone
    )
    if plot:
        _draw(sought, plot, zone)
    worths = [_worth(sought, each) for each in sought.passes]
    if as_json or output is PassFormat.JSON:
        print(
            to_json(
                [
                    members(each) | _headline(worth) | {"modes": worth} if worth else each
                    for each, worth in zip(sought.passes, worths, strict=True)
                ]
            )
        )
    elif output is PassFormat.TABLE:
        say(*_table(sought, worths, zone))
    else:
        from groundstation.reports import exports

        if output is PassFormat.ICS:
            sys.stdout.write(
                exports.calendar(sought.passes, sought.settings.name, sought.start, sought.end, time.time())
            )
            return
        rows = [
            members(each) | _headline(worth) | {f"bytes_{w.mode}": w.bytes for w in worth}
            for each, worth in zip(sought.passes, worths, strict=True)
        ]
        headings = list(dict.fromkeys([*_COLUMNS, *(key for row in rows for key in row)]))
        exports.write_csv(sys.stdout, headings, ([row.get(key) for key in headings] for row in rows))


def _worth(sought: forecast.Sought, each: "Pass") -> "list[ModeWorth]":
    owner = sought.owners.get(each.norad_id)
    if owner is None:
        return []
    from groundstation.operations.worth import pass_worth
    from groundstation.orbit.look import Orbit

    return pass_worth(sought.settings, owner, Orbit(sought.sets[each.norad_id]), *each.within(sought.start, sought.end))


def _headline(worth: "list[ModeWorth]") -> dict[str, Any]:
    """At the fastest data rate."""
    return {key: getattr(worth[0], key) for key in ("best_margin_db", "worst_margin_db", "closed_s")} if worth else {}


def _table(sought: forecast.Sought, worths: "list[list[ModeWorth]]", zone: tzinfo) -> Iterator[str]:
    has_worth = any(worths)
    rows: list[list[object]] = [
        [
            "Satellite",
            "Number",
            "AOS",
            "TCA",
            "LOS",
            "Length",
            "Peak",
            "Nearest",
            *(["Margin", "Link closed", "Could carry"] if has_worth else []),
        ]
    ]
    for each, worth in zip(sought.passes, worths, strict=True):
        aos = (
            "always up"
            if each.aos is None and each.los is None
            else "already up"
            if each.aos is None
            else in_zone(each.aos, zone)
        )
        day = aos[:11]
        los = "stays up" if each.los is None else in_zone(each.los, zone).removeprefix(day)
        length = None if each.aos is None or each.los is None else span(each.los - each.aos)
        rows.append(
            [
                each.satellite,
                each.norad_id,
                aos,
                in_zone(each.tca, zone).removeprefix(day),
                los,
                length,
                f"{each.max_elevation_deg:.1f}°",
                f"{each.min_range_km:.0f} km",
            ]
        )
        if worth:
            carried = ", ".join(f"{w.bytes / 1000:,.0f} kB {w.mode}" for w in worth)
            rows[-1] += [
                f"{worth[0].worst_margin_db:.1f} to {worth[0].best_margin_db:.1f} dB",
                number(worth[0].closed_s, ".0f", " s"),
                carried,
            ]
        elif has_worth:
            rows[-1] += [None] * 3
    yield from table(
        rows, empty=f"No passes in the {span(sought.end - sought.start)} from {in_zone(sought.start, zone)}."
    )
    if has_worth:
        yield "The margin is the weaker direction's, at the fastest data rate."


def _draw(sought: forecast.Sought, path: Path, zone: tzinfo) -> None:
    from groundstation.operations.link_state import LinkState, budget_for
    from groundstation.operations.worth import fastest_mode
    from groundstation.reports import plots

    first, budget = sought.first(), None
    title, owner = (f"{first.satellite}, up to {first.max_elevation_deg:.0f}°", sought.owners.get(first.norad_id))
    if owner and owner.link:
        mode = fastest_mode(owner)
        budget = budget_for(sought.settings, owner, 1000, LinkState(mode))
        title += f"; margins at {mode.rate_bps:g} bit/s"
    plots.save(plots.pass_figure(title, sought.first_pass_points(budget, 400), sought.settings.horizon, zone), path)
    note(f"Drew the first pass in {path}.")
