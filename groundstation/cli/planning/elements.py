"""`elements ...`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from groundstation.base.serialise import to_json
from groundstation.base.times import in_zone, iso
from groundstation.cli import context
from groundstation.cli.context import Json, Sat, number_option
from groundstation.cli.output import report, table
from groundstation.cli.pass_search import read_sets
from groundstation.cli.planning import doppler

_DEFAULT_ORBIT = 500.0, 97.4
"""The altitude in km and the inclination in degrees, for a mission with no design orbit."""
elements = context.group("Element files.")


@elements.command("list")
def list_elements(
    file: Annotated[Path, typer.Argument(help="TLE, or OMM in JSON, CSV, XML or KVN.")], as_json: Json = False
) -> None:
    """List every set in a file, and report the damaged ones."""
    sets = read_sets(file)
    listed = [
        {
            "name": s.name,
            "norad_id": s.norad_id,
            "epoch": iso(s.epoch),
            "period_s": s.period_s,
            "inclination_deg": s.inclination_deg,
            "eccentricity": s.eccentricity,
        }
        for s in sets
    ]
    rows = (
        (s.name, s.norad_id, in_zone(s.epoch), f"{s.period_s / 60:.1f} min", f"{s.inclination_deg:.2f}°") for s in sets
    )
    report(as_json, listed, table(("Name", "Number", "Epoch", "Period", "Inclination"), rows))


@elements.command()
def rehearsal(
    satellite: Sat = None,
    aos_in: Annotated[
        float, number_option(help="Seconds from now; below 0 for a pass in progress.", low=-1e6, high=1e6)
    ] = 60,
) -> None:
    """Make up elements for a pass that begins soon. They are printed as OMM, to rehearse with.

    The orbit is the mission's design_orbit, or else a polar one at 500 km.
    """
    from groundstation.orbit import passes as search
    from groundstation.orbit.elements import REHEARSAL, design_orbit
    from groundstation.orbit.omm import to_omm

    settings = context.settings_or_defaults()
    designed = [each.name for each in settings.satellites if each.mission.design_orbit]
    mission = settings.satellite(satellite or (designed[0] if len(designed) == 1 else None)).mission
    own = mission.design_orbit
    altitude_km, inclination_deg = (own.altitude_km, own.inclination_deg) if own else _DEFAULT_ORBIT
    design = design_orbit(mission.name + REHEARSAL, mission.norad_id or 0, altitude_km, inclination_deg)
    print(to_json([to_omm(search.rehearsal(design, settings.site, settings.horizon, time.time() + aos_in))]))


elements.command()(doppler.identify)
elements.command()(doppler.fit)
# So that a negative number is not taken for an option.
elements.command(context_settings={"ignore_unknown_options": True})(doppler.offset)
