"""The search for passes and its options, which `passes`, `rotator plan`, `link` and `elements` share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.positions import parse_angle, parse_locator
from groundstation.base.times import DAY_S, Instant, parse_when, span
from groundstation.cli import context
from groundstation.cli.context import number_option
from groundstation.cli.output import note, progress_bar, warn

if TYPE_CHECKING:
    from groundstation.operations.tracking.pass_capacity import PassPoint
    from groundstation.orbit.elements import ElementSet
    from groundstation.orbit.look import Orbit
    from groundstation.orbit.passes import Pass
    from groundstation.rf.link import Budget
    from groundstation.settings.model import SatelliteSettings, Settings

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
Start = Annotated[str, typer.Option(metavar="TIME", help="Such as 2026-04-27T14:30Z, or a span from now such as 2d.")]
MinElevation = Annotated[
    float | None, number_option(help="A level horizon, in degrees. Default: the station's, or 10.")
]

_PROGRESS_FROM_OBJECT_DAYS = 2000


@dataclass(frozen=True)
class SiteOptions:
    """The options that name another site than the station's."""

    latitude: Latitude = None
    longitude: Longitude = None
    locator: Annotated[str | None, typer.Option("--locator", metavar="SQUARE", help="Or a Maidenhead locator.")] = None
    altitude: Annotated[float | None, number_option("--alt-m", help="Metres above the ellipsoid.")] = None


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options that say whose passes to find, from where and when."""

    element_file: Elements = None
    names: Sats = None
    site: SiteOptions
    start: Start = "now"
    hours: Annotated[float, number_option(help="The window's length.")] = 24
    min_elevation: MinElevation = None


@dataclass(frozen=True)
class PassSearch:
    """The passes that a search found, with its objects, its site and its window of time."""

    settings: Settings
    """The station's settings, with the site and horizon that the options give."""
    sets: dict[int, ElementSet]
    owners: dict[int, SatelliteSettings]
    """The objects that are the station's own satellites, by NORAD number."""
    start: Instant
    end: Instant
    passes: list[Pass]

    def first(self) -> Pass:
        """Return the first pass, or raise if there is none."""
        if not self.passes:
            raise StationError(f"no pass in these {span(self.end - self.start)}; give more --hours")
        return self.passes[0]

    def orbit(self, of: Pass) -> Orbit:
        from groundstation.orbit.look import Orbit

        return Orbit(self.sets[of.norad_id])

    def first_pass_points(self, budget: Budget | None, count: int) -> list[PassPoint]:
        """Return `count` evenly spaced points along the first pass."""
        import numpy as np

        from groundstation.operations.tracking.pass_capacity import pass_points

        first = self.first()
        owner = self.owners.get(first.norad_id)
        times = np.linspace(*first.within(self.start, self.end), count)
        downlink_hz = owner.mission.downlink_hz if owner else None
        return pass_points(self.settings, self.orbit(first), times, downlink_hz, budget)


def run(options: SearchOptions, zone: tzinfo) -> PassSearch:
    """Find the passes that the options ask for, and warn of elements that are damaged or old."""
    from groundstation.orbit.elements import nearest_sets, select
    from groundstation.orbit.passes import find_passes

    settings = with_site(context.settings_or_defaults(), options.site, options.min_elevation)
    start = parse_when(options.start, context.now(), zone)
    names = options.names
    owners = {each.mission.norad_id: each for each in settings.satellites if each.mission.norad_id is not None}
    if options.element_file:
        in_file = read_sets(options.element_file)
        sets = [each for name in names for each in select(in_file, name)] if names else in_file
    else:
        sets = []
        for satellite in [settings.satellite(name) for name in names] if names else settings.satellites:
            own = station_sets(settings, satellite)
            sets += own
            owners |= {each.norad_id: satellite for each in own}
    sets = nearest_sets(sets, start)
    end = start + options.hours * 3600
    is_long = len(sets) * (end - start) / DAY_S >= _PROGRESS_FROM_OBJECT_DAYS
    with progress_bar(f"Searching {len(sets):,} orbits", len(sets) if is_long else None) as progress:
        forecast = find_passes(sets, settings.site, settings.horizon, start, end, progress)
    by_number = {each.norad_id: each for each in sets}
    warn(*(f"{by_number[number].name} ({number}): {problem}" for number, problem in forecast.problems.items()))
    max_age_s = settings.file.elements.max_age_days * DAY_S
    if stale := [each for each in sets if each.age_s(start) > max_age_s and each.norad_id not in forecast.problems]:
        others = f", and those of {len(stale) - 1} more objects are over {span(max_age_s)} from it" if stale[1:] else ""
        warn(
            f"the elements of {stale[0].name} ({stale[0].norad_id}) are "
            f"{span(stale[0].age_s(start))} from the window's start{others}"
        )
    return PassSearch(settings, by_number, owners, start, end, forecast.passes)


def read_sets(path: Path) -> list[ElementSet]:
    """Return the element sets in a file, and warn of the damaged ones."""
    from groundstation.orbit.element_files import read_elements

    found = read_elements(path)
    warn(*found.problems)
    return found.sets


def station_sets(settings: Settings, satellite: SatelliteSettings) -> list[ElementSet]:
    """Return the element sets that the station has for a satellite, renamed to the satellite's own name."""
    from groundstation.archive.elements import known_elements

    sets = known_elements(settings.state_dir, satellite).sets if context.has_station() else satellite.local_sets()
    if not sets:
        warn(f"{satellite.name} has no elements yet")
    elif sets[0].is_design:
        note(f"{satellite.name} is on its design orbit, not a real one.")
    elif sets[0].is_made_up:
        note(f"{satellite.name} is on the made-up orbit of a rehearsal.")
    return [replace(each, name=satellite.name) for each in sets]


def with_site(settings: Settings, site: SiteOptions, mask_deg: float | None = None) -> Settings:
    """Return the settings with the site and the horizon that the options give."""
    from groundstation.orbit.site import Site

    if site.locator and (site.latitude or site.longitude):
        raise StationError("give --locator, or --lat and --lon, but not both")
    latitude = None if site.latitude is None else parse_angle(site.latitude, "latitude")
    longitude = None if site.longitude is None else parse_angle(site.longitude, "longitude")
    latitude, longitude = parse_locator(site.locator) if site.locator else (latitude, longitude)
    changes: dict[str, object] = {} if site.altitude is None else {"altitude_m": site.altitude}
    if latitude is not None or longitude is not None:
        Site(latitude or 0, longitude or 0)  # Raises if either is out of range.
        if latitude is None or longitude is None:
            raise StationError("--lat and --lon go together; a locator goes after --locator")
        changes = {"latitude_deg": latitude, "longitude_deg": longitude, "altitude_m": site.altitude or 0.0}
    elif not context.has_station():
        note("This is for Monterey, as there is no station file; give --lat and --lon, or --locator.")
    if mask_deg is not None:
        changes["horizon_deg"] = ((0.0, mask_deg),)
    station = settings.file.station.model_copy(update=changes)
    return replace(settings, file=settings.file.model_copy(update={"station": station}))
