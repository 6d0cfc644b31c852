"""The options that `passes` and `rotator plan` share, and the search that they ask for."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.cli import context
from groundstation.cli.context import number_option
from groundstation.cli.output import note, warn
from groundstation.errors import StationError
from groundstation.positions import parse_angle, parse_locator
from groundstation.times import DAY_S, Instant, parse_when, span

if TYPE_CHECKING:
    from groundstation.operations.worth import PassPoint
    from groundstation.orbit.elements import ElementSet
    from groundstation.orbit.passes import Forecast, Pass
    from groundstation.rf.link import Budget
    from groundstation.settings.load import SatelliteSettings, Settings

Elements = Annotated[
    Path | None, typer.Option("--elements", metavar="FILE", help="TLE or OMM. Default: the station's satellites.")
]
Sats = Annotated[
    list[str] | None, typer.Option("--sat", metavar="NAME_OR_NUMBER", help="May be repeated. Default: all.")
]
Latitude = Annotated[
    str | None, typer.Option("--lat", metavar="ANGLE", help="Such as 36.595 or 36°35.7'N. Default: the station's.")
]
Longitude = Annotated[str | None, typer.Option("--lon", metavar="ANGLE", help="Such as -121.875 or 121.875W.")]
Locator = Annotated[str | None, typer.Option("--locator", metavar="SQUARE", help="Or a Maidenhead locator.")]
Altitude = Annotated[float | None, number_option("--alt-m", help="Metres above the ellipsoid.")]
Start = Annotated[str, typer.Option(metavar="TIME", help="Such as 2026-04-27T14:30Z, or a span from now such as 2d.")]
Hours = Annotated[float, number_option(help="The window's length.")]
MinElevation = Annotated[
    float | None, number_option(help="A level horizon, in degrees. Default: the station's, or 10.")
]

AskedPlace = tuple[str | None, str | None, str | None, float | None]
"""The values of --lat, --lon, --locator and --alt-m."""

_PROGRESS_FROM_OBJECT_DAYS = 2000


@dataclass(frozen=True)
class Sought:
    """The objects, the site and the window of time in which to look for passes."""

    settings: Settings
    """With the site and horizon that were asked for."""
    sets: dict[int, ElementSet]
    owners: dict[int, SatelliteSettings]
    """The station's satellites among them."""
    start: Instant
    end: Instant
    passes: list[Pass]

    def first(self) -> Pass:
        if not self.passes:
            raise StationError(f"no pass in these {span(self.end - self.start)}; give more --hours")
        return self.passes[0]

    def first_pass_points(self, budget: Budget | None, count: int) -> list[PassPoint]:
        import numpy as np

        from groundstation.operations.worth import pass_points
        from groundstation.orbit.look import Orbit

        first = self.first()
        owner, times = self.owners.get(first.norad_id), np.linspace(*first.within(self.start, self.end), count)
        downlink_hz = owner.mission.downlink_hz if owner else None
        return pass_points(self.settings, Orbit(self.sets[first.norad_id]), times, downlink_hz, budget)


def seek(
    elements: Path | None,
    names: list[str] | None,
    position: AskedPlace,
    start_text: str,
    hours: float,
    min_elevation: float | None,
    zone: tzinfo,
) -> Sought:
    from groundstation.orbit.element_files import read_elements
    from groundstation.orbit.elements import nearest_sets, select

    settings = placed(context.settings_or_defaults(), position, min_elevation)
    start = parse_when(start_text, context.now(), zone)
    owners = {each.mission.norad_id: each for each in settings.satellites if each.mission.norad_id is not None}
    if elements:
        file = read_elements(elements)
        warn(*file.problems)
        sets = [each for name in names for each in select(file.sets, name)] if names else file.sets
    else:
        sets = []
        for satellite in [settings.satellite(name) for name in names] if names else settings.satellites:
            own = station_sets(settings, satellite)
            sets, owners = sets + own, owners | {each.norad_id: satellite for each in own}
    sets = nearest_sets(sets, start)
    end = start + hours * 3600
    forecast = _search(sets, settings, start, end)
    by_number = {each.norad_id: each for each in sets}
    warn(*(f"{by_number[number].name} ({number}): {problem}" for number, problem in forecast.problems.items()))
    max_age_s = settings.file.elements.max_age_days * DAY_S
    if stale := [each for each in sets if each.age_s(start) > max_age_s and each.norad_id not in forecast.problems]:
        others = f", and those of {len(stale) - 1} more objects are over {span(max_age_s)} from it" if stale[1:] else ""
        warn(
            f"the elements of {stale[0].name} ({stale[0].norad_id}) are "
            f"{span(stale[0].age_s(start))} from the window's start{others}"
        )
    return Sought(settings, by_number, owners, start, end, forecast.passes)


def station_sets(settings: Settings, satellite: SatelliteSettings) -> list[ElementSet]:
    """Under the satellite's own name."""
    from dataclasses import replace

    from groundstation.archive.elements import known_elements

    sets = known_elements(settings.state_dir, satellite).sets if context.has_station() else satellite.local_sets()
    if not sets:
        warn(f"{satellite.name} has no elements yet")
    elif sets[0].is_design:
        note(f"{satellite.name} is on its design orbit, not a real one.")
    elif sets[0].is_made_up:
        note(f"{satellite.name} is on the made-up orbit of a rehearsal.")
    return [replace(each, name=satellite.name) for each in sets]


def placed(settings: Settings, position: AskedPlace, mask_deg: float | None) -> Settings:
    from dataclasses import replace

    from groundstation.orbit.site import Site

    north, east, locator, altitude = position
    if locator and (north or east):
        raise StationError("give --locator, or --lat and --lon, but not both")
    latitude = None if north is None else parse_angle(north, "latitude")
    longitude = None if east is None else parse_angle(east, "longitude")
    latitude, longitude = parse_locator(locator) if locator else (latitude, longitude)
    changes: dict[str, object] = {} if altitude is None else {"altitude_m": altitude}
    if latitude is not None or longitude is not None:
        Site(latitude or 0, longitude or 0)
        if latitude is None or longitude is None:
            raise StationError("--lat and --lon go together; a locator goes after --locator")
        changes = {"latitude_deg": latitude, "longitude_deg": longitude, "altitude_m": altitude or 0.0}
    elif not context.has_station():
        note("This is for Monterey, as there is no station file; give --lat and --lon, or --locator.")
    if mask_deg is not None:
        changes["horizon_deg"] = ((0.0, mask_deg),)
    station = settings.file.station.model_copy(update=changes)
    return replace(settings, file=settings.file.model_copy(update={"station": station}))


def _search(sets: list[ElementSet], settings: Settings, start: Instant, end: Instant) -> Forecast:
    from groundstation.orbit.passes import find_passes

    if len(sets) * (end - start) / DAY_S < _PROGRESS_FROM_OBJECT_DAYS or not sys.stderr.isatty():
        return find_passes(sets, settings.site, settings.horizon, start, end)
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"Searching {len(sets):,} orbits", total=len(sets))
        return find_passes(sets, settings.site, settings.horizon, start, end, lambda done: bar.advance(task, done))
