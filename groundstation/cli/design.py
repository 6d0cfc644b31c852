"""The rest of the thesis's analysis: `frequencies` and `trace`."""

from enum import StrEnum
from typing import Annotated

import typer

from groundstation.cli.context import Json, number_option
from groundstation.cli.output import report, table, warn
from groundstation.errors import StationError
from groundstation.serialise import members


class Line(StrEnum):
    """The kinds of board trace that `trace` can work out."""

    STRIPLINE = "stripline"
    MICROSTRIP = "microstrip"


def frequencies(
    carrier_mhz: Annotated[float, number_option(help="The channel.")] = 436.5,
    if_mhz: Annotated[float, number_option(help="The intermediate frequency.")] = 70.0,
    as_json: Json = False,
) -> None:
    """Work out the frequency plan, with its image."""
    from groundstation.rf.frequency import frequency_plan

    plan = frequency_plan(carrier_mhz, if_mhz)
    rows = [(name.removesuffix("_mhz").capitalize(), f"{mhz:.3f}") for name, mhz in members(plan).items()]
    report(as_json, plan, lambda: table([("Frequency", "MHz"), *rows]))


def trace(
    line: Annotated[Line, typer.Argument(case_sensitive=False)],
    impedance_ohm: Annotated[float | None, number_option(help="Find the width for this. Default: 50.")] = None,
    width_mil: Annotated[float | None, number_option(help="Find the impedance of this.")] = None,
    height_mil: Annotated[
        float | None, number_option(help="Between a stripline's planes (default 62), or under a microstrip (31).")
    ] = None,
    thickness_mil: Annotated[float, number_option(help="Of a stripline's copper.")] = 1.4,
    permittivity: Annotated[float, number_option(help="Relative; FR-4 has 4.6.")] = 4.6,
    as_json: Json = False,
) -> None:
    """Work out a board trace's width or impedance."""
    from groundstation.rf import traces

    if impedance_ohm is not None and width_mil is not None:
        raise StationError("give --impedance-ohm or --width-mil, not both")
    ohm = 50.0 if impedance_ohm is None else impedance_ohm
    if line is Line.STRIPLINE:
        height_mil = 62.0 if height_mil is None else height_mil
        if width_mil is None:
            width_mil = traces.stripline_width_mil(ohm, height_mil, thickness_mil, permittivity)
        else:
            ohm = traces.stripline_impedance_ohm(width_mil, height_mil, thickness_mil, permittivity)
        if width_mil < traces.STRIPLINE_LEAST_RATIO * height_mil:
            warn(f"the equations hold for a width above {traces.STRIPLINE_LEAST_RATIO} of the plane spacing")
    else:
        height_mil = 31.0 if height_mil is None else height_mil
        if width_mil is None:
            width_mil = traces.microstrip_width_mil(ohm, height_mil, permittivity)
        else:
            ohm = traces.microstrip_impedance_ohm(width_mil, height_mil, permittivity)
    found = {
        "line": line,
        "width_mil": width_mil,
        "impedance_ohm": ohm,
        "height_mil": height_mil,
        "permittivity": permittivity,
    }
    report(
        as_json,
        found,
        lambda: [
            f"A {line} {width_mil:.2f} mil ({width_mil * 0.0254:.3f} mm) wide has {ohm:.1f} Ω, "
            f"at a height of {height_mil:g} mil and a permittivity of {permittivity:g}."
        ],
    )
