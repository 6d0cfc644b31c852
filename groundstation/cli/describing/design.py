"""`frequencies`, `trace` and `power`: the frequency plan, board traces and power draw of PANSAT's design thesis."""

from enum import StrEnum
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import members
from groundstation.cli import context
from groundstation.cli.context import Json, Sat, number_option
from groundstation.cli.output import report, table, warn
from groundstation.rf import traces
from groundstation.rf.frequency import frequency_plan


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
    plan = frequency_plan(carrier_mhz, if_mhz)
    rows = [(name.removesuffix("_mhz").capitalize(), f"{mhz:.3f}") for name, mhz in members(plan).items()]
    report(as_json, plan, table(("Frequency", "MHz"), rows))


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
    summary = (
        f"A {line} {width_mil:.2f} mil ({width_mil * 0.0254:.3f} mm) wide has {ohm:.1f} Ω, "
        f"at a height of {height_mil:g} mil and a permittivity of {permittivity:g}."
    )
    report(as_json, found, [summary])


def power(
    output_w: Annotated[float, number_option(help="The HPA's RF output.", low=0, high=5.02)] = 5.0,
    amplifier: Annotated[int, typer.Option(min=1, max=2, help="HPA-2 needs the relay's coil.")] = 1,
    pass_minutes: Annotated[float, number_option(help="For the energy of a pass.", low=0, high=1e6)] = 8.0,
    transmit_share: Annotated[float, number_option(help="Of the pass, spent transmitting.", low=0, high=1)] = 0.5,
    satellite: Sat = None,
    as_json: Json = False,
) -> None:
    """Work out what the RF boards draw, and the energy of a pass."""
    from groundstation.rf.boards.power import pass_energy_j, power_draw

    parts = context.settings_or_defaults().satellite(satellite, needs="rf_boards").mission.rf_boards
    assert parts is not None
    found, rows, energies = {}, [], []
    for name, label, is_worst in (("worst_case", "spares powered", True), ("one_path", "one path", False)):
        receive = power_draw(parts, "rx", worst_case=is_worst)
        transmit = power_draw(parts, "tx", amplifier, output_w, worst_case=is_worst)
        energy_j = pass_energy_j(receive, transmit, pass_minutes * 60, transmit_share)
        found[name] = {"receive": receive, "transmit": transmit, "pass_energy_j": energy_j}
        rows += [
            (f"{state}, {label}", *(f"{watts:.3f} W" for watts in members(draw).values()))
            for state, draw in (("Receive", receive), ("Transmit", transmit))
        ]
        energies.append(f"{energy_j:.0f} J with {label}")
    closing = f"A pass of {pass_minutes:g} min, {transmit_share:.0%} of it at {output_w:g} W out, "
    closing += f"takes {', or '.join(energies)}."
    report(as_json, found, [*table(("State", "Switching", "LNA", "HPA", "Total"), rows), closing])
