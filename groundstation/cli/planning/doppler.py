"""`elements identify`, `elements fit` and `elements offset`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.cli import context, pass_search
from groundstation.cli.context import Json, Plot, Sat, Since, Until, number_option
from groundstation.cli.option_groups import with_option_groups
from groundstation.cli.output import note, report, table, warn
from groundstation.messages.requests import SetTimeOffset

if TYPE_CHECKING:
    from groundstation.orbit.doppler_fit import DopplerFit, Observations, Ranking
    from groundstation.orbit.elements import ElementSet
    from groundstation.settings.model import Settings

Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[OBSERVATIONS]...",
        help="CSV with time and frequency_hz, or strf's .dat. Default: the archive's last two days.",
    ),
]
MaxOffset = Annotated[float, number_option(help="How far along its track a set may be off.", low=0, high=900)]
_FITS_SHOWN = 10
_LARGEST_TLE_NUMBER = 339_999


def _observations(
    files: list[Path] | None, settings: Settings, satellite: str | None, since: str | None, until: str | None
) -> Observations:
    """Read observed frequencies from the files, or with no files from the archive's frames."""
    import numpy as np

    from groundstation.orbit.doppler_fit import Observations
    from groundstation.orbit.observation_files import read_observations

    start, end = context.time_range(since or (None if files or until else "2d"), until)
    rows = []
    for found in map(read_observations, files or []):
        warn(*found.problems)
        rows += [row for row in found.rows if start <= row[0] <= end]
    if not files:
        name = settings.satellite(satellite).name
        with context.archive() as archive:
            heard = (
                (each.time, each.measurement) for each in archive.frames.between(start, end, name) if not each.stale
            )
            rows = [(time, measured.frequency_hz) for time, measured in heard if measured and measured.frequency_hz]
        if not rows:
            raise StationError(f"the archive has no frequency of {name} then: only our modem on rtl_tcp measures it")
    times, frequencies_hz = np.array(sorted(set(rows))).reshape(-1, 2).T
    return Observations(times, frequencies_hz)


def _nearest(sets: list[ElementSet], observations: Observations) -> list[ElementSet]:
    """Return each object's element set that is nearest in time to the last observation."""
    from groundstation.orbit.elements import nearest_sets

    return nearest_sets(sets, float(observations.times[-1]) if len(observations.times) else 0.0)


def _check_ranking(ranking: Ranking, plot: Path | None) -> None:
    """Warn of a ranking's caveats, and raise if it is unusable. It is drawn first, since the plot may show why."""
    if plot:
        from groundstation.reports import plots, signal_plots

        plots.save(signal_plots.doppler_figure(ranking.observations, ranking.fits), plot)
    if ranking.outliers:
        warn(f"{ranking.outliers} observations lie far from all the rest, and were left out")
    if ranking.problem:
        raise StationError(ranking.problem)
    warn(*ranking.caveats)


def _figures(fit: DopplerFit) -> dict[str, object]:
    return {
        "norad_id": fit.elements.norad_id,
        "name": fit.elements.name,
        "rms_hz": round(fit.rms_hz, 1),
        "rest_frequency_hz": round(fit.rest_frequency_hz, 1),
        "time_offset_s": round(fit.time_offset_s, 2),
        "time_offset_doubt_s": round(fit.time_offset_doubt_s, 2),
    }


@with_option_groups
def identify(
    element_file: Annotated[Path, typer.Option("--elements", metavar="FILE", help="The candidates: TLE or OMM.")],
    files: Files = None,
    satellite: Sat = None,
    *,
    site: pass_search.SiteOptions,
    since: Since = None,
    until: Until = None,
    max_offset_s: MaxOffset = 300,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Rank objects by how well they explain the Doppler that was heard."""
    from groundstation.orbit.doppler_fit import rank

    settings = pass_search.with_site(context.settings_or_defaults(), site)
    observations = _observations(files, settings, satellite, since, until)
    ranking = rank(
        _nearest(pass_search.read_sets(element_file), observations), settings.site, observations, max_offset_s
    )
    _check_ranking(ranking, plot)
    fits = ranking.fits
    possible = [fits[0], *ranking.rivals]
    numbers = {each.elements.norad_id for each in possible}
    listed = [_figures(each) | {"is_up": each.is_up, "is_possible": each.elements.norad_id in numbers} for each in fits]
    headings = ("Number", "Name", "Misses by", "Transmits on", "Time offset")
    rows = [
        (
            f.elements.norad_id,
            f.elements.name,
            f"{f.rms_hz:.0f} Hz",
            f"{f.rest_frequency_hz:,.0f} Hz",
            f"{f.time_offset_s:+.1f} s",
        )
        for f in fits[:_FITS_SHOWN]
        if f.is_up
    ]
    report(as_json, listed, table(headings, rows))
    names = [f"{each.elements.name} ({each.elements.norad_id})" for each in possible]
    if ranking.rivals:
        warn(
            f"the observations cannot tell these {len(names)} apart: {', '.join(names[:_FITS_SHOWN])}. Add another pass"
        )
    elif not ranking.caveats:
        note(f"{names[0]} fits best, and no other of these objects fits as well.")


@with_option_groups
def fit(
    files: Files = None,
    element_file: pass_search.Elements = None,
    satellite: Annotated[
        str | None, typer.Option("--sat", metavar="NAME_OR_NUMBER", help="If there are several to choose from.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="OMM if it ends in .json, otherwise a TLE. Default: print OMM.")
    ] = None,
    *,
    site: pass_search.SiteOptions,
    since: Since = None,
    until: Until = None,
    max_offset_s: MaxOffset = 300,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Correct one object's elements along its track, by the Doppler that was heard."""
    from groundstation.orbit.doppler_fit import correct
    from groundstation.orbit.elements import select
    from groundstation.orbit.omm import to_omm

    settings = pass_search.with_site(context.settings_or_defaults(), site)
    is_own = not element_file or any(each.name == satellite for each in settings.satellites)
    observations = _observations(files, settings, satellite if is_own else None, since, until)
    if element_file:
        sets = pass_search.read_sets(element_file)
    else:
        sets = pass_search.station_sets(settings, settings.satellite(satellite))
    if satellite and (not is_own or len({each.norad_id for each in sets}) > 1):
        sets = select(sets, str(settings.satellite(satellite).mission.norad_id) if is_own else satellite)
    if len(sets := _nearest(sets, observations)) != 1:
        raise StationError(f"there are elements of {len(sets)} objects; name one with --sat")
    ranking = correct(sets[0], settings.site, observations, max_offset_s)
    _check_ranking(ranking, plot)
    [found] = ranking.fits
    message = to_omm(found.corrected)
    if output:
        text = to_json([message]) if output.suffix.lower() == ".json" else _as_tle(found.corrected)
        output.write_text(text + "\n", encoding="utf-8")
    if as_json or not output:
        print(to_json(_figures(found) | {"elements": message} if as_json else [message]))
    period_s = found.corrected.period_s - found.elements.period_s
    period = f", and its period is {period_s:+.2f} s off" if period_s else ""
    note(
        f"{found.elements.name} comes {abs(found.time_offset_s):.1f} ± {found.time_offset_doubt_s:.1f} s "
        f"{'later' if found.time_offset_s > 0 else 'earlier'} than the set says{period}. "
        f"It transmits on {found.rest_frequency_hz:,.0f} Hz, and the fit misses by {found.rms_hz:.0f} Hz."
    )


def _as_tle(elements: ElementSet) -> str:
    from sgp4.exporter import export_tle

    from groundstation.orbit.elements import sgp4_model

    if elements.norad_id > _LARGEST_TLE_NUMBER:
        raise StationError(f"a TLE cannot hold the number {elements.norad_id}; give --output a name that ends in .json")
    return "\n".join([elements.name, *export_tle(sgp4_model(elements, elements.norad_id))])


def offset(
    seconds: Annotated[float, typer.Argument(help="Positive if the satellite is late; 0 takes it off.")],
    satellite: Sat = None,
    as_json: Json = False,
) -> None:
    """Expect a satellite later or earlier than its elements say, from now until they are replaced."""
    if not math.isfinite(seconds):
        raise StationError("give the offset as a number of seconds")
    found = context.ask(SetTimeOffset(seconds, satellite))
    lines = [
        f"{each.name} has a time offset of {each.time_offset_s:+g} s."
        for each in found.satellites
        if each.time_offset_s
    ]
    report(as_json, found, lines or ["No satellite has a time offset."])
