"""`passes`."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from groundstation.base.serialise import members, to_json
from groundstation.base.times import in_zone, span
from groundstation.cli import context, pass_search
from groundstation.cli.context import Json, Plot, Zone
from groundstation.cli.option_groups import with_option_groups
from groundstation.cli.output import note, number, say, table

if TYPE_CHECKING:
    from groundstation.operations.tracking.pass_capacity import ModeCapacity
    from groundstation.orbit.passes import Pass

_COLUMNS = ("satellite", "norad_id", "aos", "tca", "los", "max_elevation_deg", "min_range_km")


class PassFormat(StrEnum):
    """The forms in which `passes` prints."""

    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    ICS = "ics"


@with_option_groups
def passes(
    options: pass_search.SearchOptions,
    timezone: Zone = "UTC",
    output: Annotated[
        PassFormat, typer.Option("--format", case_sensitive=False, help="ics is iCalendar.")
    ] = PassFormat.TABLE,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Predict passes, and what each is worth. --plot draws the first."""
    zone = context.zone(timezone)
    search = pass_search.run(options, zone)
    if plot:
        _draw(search, plot, zone)
    found = [(each, _capacity(search, each)) for each in search.passes]
    if as_json or output is PassFormat.JSON:
        print(to_json([members(each) | _margins(modes) | {"modes": modes} if modes else each for each, modes in found]))
        return
    if output is PassFormat.TABLE:
        say(*_table(search, found, zone))
        return
    from groundstation.reports import exports

    if output is PassFormat.ICS:
        sys.stdout.write(exports.calendar(search.passes, search.settings.name, search.start, search.end, time.time()))
        return
    rows = [members(each) | _margins(modes) | {f"bytes_{m.mode}": m.bytes for m in modes} for each, modes in found]
    headings = list(dict.fromkeys([*_COLUMNS, *(key for row in rows for key in row)]))
    exports.write_csv(sys.stdout, headings, ([row.get(key) for key in headings] for row in rows))


def _capacity(search: pass_search.PassSearch, each: Pass) -> list[ModeCapacity]:
    """Return a pass's capacity in each data mode. It is empty for an object that is not the station's."""
    owner = search.owners.get(each.norad_id)
    if owner is None:
        return []
    from groundstation.operations.tracking.pass_capacity import pass_capacity

    return pass_capacity(search.settings, owner, search.orbit(each), *each.within(search.start, search.end))


def _margins(modes: list[ModeCapacity]) -> dict[str, Any]:
    """Return a pass's margins, and how long its link closes, at the fastest data rate."""
    return {key: getattr(modes[0], key) for key in ("best_margin_db", "worst_margin_db", "closed_s")} if modes else {}


def _table(search: pass_search.PassSearch, found: list[tuple[Pass, list[ModeCapacity]]], zone: tzinfo) -> Iterator[str]:
    has_capacity = any(modes for _, modes in found)
    headings = ["Satellite", "Number", "AOS", "TCA", "LOS", "Length", "Peak", "Nearest"]
    if has_capacity:
        headings += ["Margin", "Link closed", "Could carry"]
    rows: list[list[object]] = []
    for each, modes in found:
        no_aos = "always up" if each.los is None else "already up"
        aos = no_aos if each.aos is None else in_zone(each.aos, zone)
        day = aos[:11]
        los = "stays up" if each.los is None else in_zone(each.los, zone).removeprefix(day)
        length = None if each.aos is None or each.los is None else span(each.los - each.aos)
        tca = in_zone(each.tca, zone).removeprefix(day)
        peak, nearest = f"{each.max_elevation_deg:.1f}°", f"{each.min_range_km:.0f} km"
        rows.append([each.satellite, each.norad_id, aos, tca, los, length, peak, nearest])
        if modes:
            carried = ", ".join(f"{mode.bytes / 1000:,.0f} kB {mode.mode}" for mode in modes)
            margin = f"{modes[0].worst_margin_db:.1f} to {modes[0].best_margin_db:.1f} dB"
            rows[-1] += [margin, number(modes[0].closed_s, ".0f", " s"), carried]
        elif has_capacity:
            rows[-1] += [None] * 3
    empty = f"No passes in the {span(search.end - search.start)} from {in_zone(search.start, zone)}."
    yield from table(headings, rows, empty=empty)
    if has_capacity:
        yield "The margin is the weaker direction's, at the fastest data rate."


def _draw(search: pass_search.PassSearch, path: Path, zone: tzinfo) -> None:
    from groundstation.operations.tracking.link_state import LinkState, budget_for
    from groundstation.operations.tracking.pass_capacity import fastest_mode
    from groundstation.reports import plots

    first = search.first()
    title = f"{first.satellite}, up to {first.max_elevation_deg:.0f}°"
    owner = search.owners.get(first.norad_id)
    budget = None
    if owner and owner.link:
        mode = fastest_mode(owner)
        budget = budget_for(search.settings, owner, 1000, LinkState(mode))
        title += f"; margins at {mode.rate_bps:g} bit/s"
    plots.save(plots.pass_figure(title, search.first_pass_points(budget, 400), search.settings.horizon, zone), path)
    note(f"Drew the first pass in {path}.")
