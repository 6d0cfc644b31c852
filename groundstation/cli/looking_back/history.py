"""`telemetry` and `report`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import in_zone, iso, span
from groundstation.cli import context
from groundstation.cli.context import Json, Plot, Sat, Since, Until, Zone
from groundstation.cli.output import note, number, print_json_list, report, say, table

if TYPE_CHECKING:
    from groundstation.archive.samples import Sample

_ROWS_SHOWN = 20


class TelemetryFormat(StrEnum):
    """The forms in which `telemetry` prints."""

    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    OPENMETRICS = "openmetrics"


def telemetry(
    satellite: Sat = None,
    sensors: Annotated[
        list[str] | None,
        typer.Option(
            "--sensor",
            metavar="NAME",
            help="May be repeated. Default: temperatures in a table or plot, everything in an export.",
        ),
    ] = None,
    since: Since = None,
    until: Until = None,
    output: Annotated[TelemetryFormat, typer.Option("--format", case_sensitive=False)] = TelemetryFormat.TABLE,
    timezone: Zone = "UTC",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """List, plot or export stored telemetry. With no times given, a table shows the newest rows."""
    from groundstation.mission.primitives.types import CELSIUS
    from groundstation.operations.telemetry.series import series_of
    from groundstation.reports import exports

    settings = context.settings()
    zone = context.zone(timezone)
    output = TelemetryFormat.JSON if as_json else output
    mission = settings.satellite(satellite, needs="packets").mission
    window = context.time_range(since, until, zone)
    units = mission.units

    def cell(sample: "Sample", name: str) -> str:
        layout = ".1f" if units.get(name) == CELSIUS else ".10g"
        return sample.faults.get(name) or sample.text.get(name) or number(sample.values.get(name), layout)

    with context.archive() as store:
        newest = store.samples.newest(mission.name, _ROWS_SHOWN)
        known = list(dict.fromkeys([*units, *(name for sample in newest for name in sample.values)]))
        for name in sensors or []:
            if name not in known:
                raise StationError(f"{mission.name} has no sensor {name!r}; {suggestion(name, known)}")
        shown = sensors or [name for name in known if units.get(name) == CELSIUS] or known[:8]
        if plot:
            from groundstation.reports import plots

            if not (drawn := list(store.samples.between(mission.name, *window))):
                raise StationError("there is no telemetry in that time to draw")
            plots.save(plots.telemetry_figure(mission.title or mission.name, mission, drawn, shown, zone), plot)
            note(f"Drew {len(drawn)} samples in {plot}.")
            if output is TelemetryFormat.TABLE:
                return
        samples = store.samples.between(mission.name, *window)
        if output is TelemetryFormat.TABLE:
            rows = (
                (in_zone(s.time, zone), _source(s), *(cell(s, name) for name in shown))
                for s in (samples if since or until else newest)
                if any(name in s.values for name in shown)
            )
            headings = ("Time", "Source", *(f"{name} {units.get(name, '')}".strip() for name in shown))
            say(*table(headings, rows, empty="No telemetry."))
            return
        chosen = (
            (s, {name: value for name, value in s.values.items() if not sensors or name in sensors}) for s in samples
        )
        if output is TelemetryFormat.OPENMETRICS:
            points = (
                (s.satellite, s.time, values, s.stored) for s, values in chosen if not (s.stored and s.time_problem)
            )
            sys.stdout.writelines(exports.open_metrics(series_of(settings.name, {mission.name: mission}, points)))
            return
        columns = ("time", "satellite", "sensor", "value", "unit", "fault", "record", "stored", "time_problem")
        cells = (
            (
                iso(s.time),
                s.satellite,
                name,
                value,
                units.get(name, ""),
                s.faults.get(name),
                s.record,
                s.stored,
                s.time_problem,
            )
            for s, values in chosen
            for name, value in values.items()
        )
        if output is TelemetryFormat.CSV:
            exports.write_csv(sys.stdout, columns, cells)
        else:
            print_json_list(dict(zip(columns, row, strict=True)) for row in cells)


def _source(sample: "Sample") -> str:
    return ("recorded" if sample.stored else "live") + (", time unknown" if sample.time_problem else "")


def pass_report(
    pass_id: Annotated[
        int | None, typer.Argument(metavar="[ID]", min=1, max=10**12, help="Default: the newest pass.")
    ] = None,
    satellite: Sat = None,
    list_passes: Annotated[bool, typer.Option("--list", help="List the last 50 passes instead.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write it as one page, with plots.")] = None,
    as_json: Json = False,
) -> None:
    """Report on a pass. It gives margin against frames heard, commands, temperatures and alarms."""
    from groundstation.reports.pass_report import gather, headline, tables

    settings = context.settings()
    with context.archive() as store:
        flown = store.log.passes(satellite and settings.satellite(satellite).name, pass_id, 50 if list_passes else 1)
        if list_passes:
            listed = [
                {
                    "id": f.id,
                    "satellite": f.satellite,
                    "aos": iso(f.aos),
                    "los": iso(f.los),
                    "max_elevation_deg": f.max_elevation_deg,
                }
                for f in flown
            ]
            rows = [
                (f.id, f.satellite, in_zone(f.aos), span(f.los - f.aos), f"{f.max_elevation_deg:.0f}°") for f in flown
            ]
            return report(
                as_json, listed, table(("Id", "Satellite", "AOS", "Length", "Peak"), rows, empty="No passes yet.")
            )
        if not flown:
            raise StationError(
                "no such pass; see `groundstation report --list`" if pass_id else "the station has flown no pass yet"
            )
        mission = settings.mission_of(flown[0].satellite)
        gathered = gather(store, flown[0], settings, mission, context.now())
    if html:
        from groundstation.reports.pass_page import pass_page

        html.write_text(pass_page(gathered, mission, settings.horizon), encoding="utf-8")
        note(f"Wrote {html}.")
    lines = headline(gathered.report)
    for title, (columns, *cells) in tables(gathered.report).items():
        lines += ["", title, *table(columns, cells, empty="None.")]
    report(as_json, gathered.report, lines)
