"""`link`: the link budget."""

from collections.abc import Iterator
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import members
from groundstation.base.times import in_zone, iso
from groundstation.cli import context, pass_search
from groundstation.cli.context import Json, Plot, Sat, number_option
from groundstation.cli.output import note, report, table, warn
from groundstation.cli.pass_search import SearchOptions, SiteOptions

if TYPE_CHECKING:
    from groundstation.operations.tracking.pass_capacity import PassPoint
    from groundstation.orbit.look import Look
    from groundstation.rf.link import Budget

_TERMS = (
    ("Transmitter power", "power_dbm", "dBm"),
    ("Transmit circuit loss", "transmit_loss_db", "dB"),
    ("Transmit antenna gain", "transmit_gain_db", "dBi"),
    ("EIRP", "eirp_dbm", "dBm"),
    ("Free-space loss", "path_loss_db", "dB"),
    ("Other losses", "other_loss_db", "dB"),
    ("Pointing loss", "pointing_loss_db", "dB"),
    ("Polarisation loss", "polarisation_loss_db", "dB"),
    ("Receive antenna gain", "receive_gain_db", "dBi"),
    ("Received level", "received_dbm", "dBm"),
    ("Antenna noise", "antenna_noise_k", "K"),
    ("Receiver noise", "receiver_noise_k", "K"),
    ("System noise", "system_noise_k", "K"),
    ("G/T", "g_over_t_db_k", "dB/K"),
    ("Noise density", "noise_density_dbm_hz", "dBm/Hz"),
    ("Bit rate", "bit_rate_db_hz", "dB Hz"),
    ("Eb/N0", "ebn0_db", "dB"),
)


def link(
    elevation: Annotated[float | None, number_option(help="Degrees. Default: 10.", low=-10, high=90)] = None,
    altitude_km: Annotated[float | None, number_option(help="Default: the design orbit's.")] = None,
    rate: Annotated[
        float | None, number_option(help="Bit/s. Default: the fastest mode's.", low=1e-3, high=1e12)
    ] = None,
    power_w: Annotated[
        float | None,
        number_option(help="The station's. Default: as stated in its file, or the thesis's 60.", low=1e-9, high=1e9),
    ] = None,
    satellite_power_dbm: Annotated[float | None, number_option(help="Default: full power.", low=-100, high=100)] = None,
    pointing_error: Annotated[float, number_option(help="Degrees.", low=0, high=180)] = 0.0,
    polarisation_loss: Annotated[float | None, number_option(help="dB.", low=0, high=100)] = None,
    sky_noise: Annotated[float | None, number_option(help="Kelvin.", low=0, high=1e9)] = None,
    margin: Annotated[
        float, number_option(help="Give the least power that keeps this many dB.", low=-100, high=100)
    ] = 3.0,
    now: Annotated[bool, typer.Option("--now", help="At the satellite's present range.")] = False,
    along_pass: Annotated[
        bool, typer.Option("--pass", help="Along the first pass after --start; the budget is for its worst moment.")
    ] = False,
    start: pass_search.Start = "now",
    element_file: Annotated[
        Path | None, typer.Option("--elements", metavar="FILE", help="Take this satellite's own orbit from here.")
    ] = None,
    satellite: Sat = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Work out the link budget, term by term. --plot draws the levels."""
    from groundstation.operations.tracking.pass_capacity import fastest_mode
    from groundstation.rf.link import Link, slant_range_km, to_watts

    if [now, along_pass, elevation is not None or altitude_km is not None].count(True) > 1:
        raise StationError("give one of --now, --pass, or --elevation and --altitude-km")
    if (element_file or start != "now") and not (now or along_pass):
        raise StationError("--elements and --start need --now or --pass")
    settings = context.settings_or_defaults()
    chosen = settings.satellite(satellite, needs="link")
    mission = chosen.mission
    assert mission.link and mission.downlink_hz
    mode = next((each for each in mission.modes if rate and abs(each.rate_bps - rate) < 1), fastest_mode(chosen))
    power_w = power_w or settings.stated_power_w(mode) or settings.file.ground.power_w
    ground = settings.file.ground.model_copy(update={} if sky_noise is None else {"sky_noise_k": sky_noise})
    space = mission.link.model_copy(
        update={} if polarisation_loss is None else {"polarisation_loss_db": polarisation_loss}
    )
    model = Link(ground, space, mission.command_hz or 0.0, mission.downlink_hz)

    def budget_at(range_km: float) -> "Budget":
        return model.budget(
            range_km,
            rate or mode.rate_bps,
            ground_power_w=power_w,
            satellite_power_dbm=satellite_power_dbm,
            pointing_error_deg=pointing_error,
            uplink_rate_bps=rate or mode.upward.rate_bps,
        )

    extra: dict[str, object] = {}
    points: list[PassPoint] = []
    if now or along_pass:
        name = str(mission.norad_id) if element_file and mission.norad_id is not None else chosen.name
        hours = 7 * 24 if along_pass else 0.01
        options = SearchOptions(element_file=element_file, names=[name], site=SiteOptions(), start=start, hours=hours)
        search = pass_search.run(options, UTC)
        if along_pass:
            extra["points"] = points = search.first_pass_points(budget_at(1000), 13)
        seen = max(points, key=lambda point: point.slant_range_km) if points else _present_look(search, chosen.name)
        elevation, range_km = seen.elevation_deg, seen.slant_range_km
        extra["time"] = iso(seen.time)
        where = f"at {in_zone(seen.time)}"
    else:
        altitude_km = mission.design_orbit.altitude_km if altitude_km is None and mission.design_orbit else altitude_km
        if altitude_km is None:
            raise StationError(f"{chosen.name} has no design orbit; give --altitude-km, --now or --pass")
        elevation = 10.0 if elevation is None else elevation
        range_km = slant_range_km(elevation, altitude_km)
        where = f"{altitude_km:g} km high"

    budget = budget_at(range_km)
    if power_w > (cap_w := settings.power_cap_w(mode)):
        warn(f"{power_w:g} W is above the station's cap of {cap_w:g} W in {mode.name} mode; see --power-w")
    title = (
        f"{chosen.name} {where}, elevation {elevation:.1f}°, slant range {range_km:.2f} km, {budget.rate_bps:g} bit/s"
    )
    least = {
        "margin_db": margin,
        "station_w": to_watts(budget.uplink.least_power_dbm(margin)),
        "satellite_dbm": budget.downlink.least_power_dbm(margin),
    }
    closing = f"The least power that keeps {margin:g} dB: {least['station_w']:.3g} W at the station, "
    closing += f"{least['satellite_dbm']:.1f} dBm on the satellite."
    if plot:
        from groundstation.reports import plots

        plots.save(plots.level_figure(title, budget), plot)
        note(f"Drew the levels in {plot}.")
    value = members(budget) | {"elevation_deg": elevation, "least_power": least} | extra
    report(as_json, value, [*_pass_lines(points), title, "", *_budget_lines(budget), closing])


def _present_look(search: pass_search.PassSearch, name: str) -> "Look":
    from groundstation.orbit.look import Orbit

    look = next((Orbit(each).look(search.settings.site, search.start) for each in search.sets.values()), None)
    if look is None:
        raise StationError(f"the position of {name} is not known at that time")
    if look.elevation_deg < search.settings.horizon.elevation_deg(look.azimuth_deg):
        warn(f"{name} is below the horizon, so there is no link")
    return look


def _pass_lines(points: "list[PassPoint]") -> list[str]:
    def row(point: "PassPoint") -> tuple[str, ...]:
        margins = (f"{db:.2f} dB" for db in (point.uplink_margin_db, point.downlink_margin_db))
        return in_zone(point.time), f"{point.elevation_deg:.1f}°", f"{point.slant_range_km:.0f} km", *margins

    return [*table(("Time", "Elevation", "Range", "Uplink", "Downlink"), map(row, points)), ""] if points else []


def _budget_lines(budget: "Budget") -> Iterator[str]:
    both = (budget.uplink, budget.downlink)
    for name, direction in zip(("Satellite receiver", "Ground receiver"), both, strict=True):
        stages = (
            (s.name, f"{s.gain_db:.2f} dB", f"{s.noise_k:.2f} K", f"{s.contribution_k:.2f} K") for s in direction.stages
        )
        yield from table((name, "Gain", "Noise", "At the antenna"), stages)
        yield ""
    rows = [
        *((label, *(f"{getattr(each, key):.2f}" for each in both), unit) for label, key, unit in _TERMS),
        ("Required Eb/N0", *[f"{budget.required_ebn0_db:.3f}"] * 2, "dB"),
        ("Margin", *(f"{each.margin_db:.2f}" for each in both), "dB"),
    ]
    yield from table(("Term", "Uplink", "Downlink", ""), rows)
    yield ""
