"""Stripline and microstrip, by the equations of Lahti 1997, appendix E. Lengths are in mils."""

import math

from groundstation.base.errors import StationError

FR4_PERMITTIVITY = 4.6
ONE_OUNCE_COPPER_MIL = 1.4
STRIPLINE_LEAST_RATIO = 0.35
"""The least ratio of a trace's width to the plane spacing for which the stripline equations hold."""


def stripline_width_mil(
    impedance_ohm: float,
    plane_spacing_mil: float,
    thickness_mil: float = ONE_OUNCE_COPPER_MIL,
    permittivity: float = FR4_PERMITTIVITY,
) -> float:
    _check(permittivity, impedance_ohm, plane_spacing_mil, thickness_mil)
    ratio = 94.15 / (impedance_ohm * math.sqrt(permittivity)) - _fringe(plane_spacing_mil, thickness_mil)
    if ratio <= 0:
        raise StationError(f"no stripline between these planes reaches {impedance_ohm:g} Ω")
    return ratio * (plane_spacing_mil - thickness_mil)


def stripline_impedance_ohm(
    width_mil: float,
    plane_spacing_mil: float,
    thickness_mil: float = ONE_OUNCE_COPPER_MIL,
    permittivity: float = FR4_PERMITTIVITY,
) -> float:
    _check(permittivity, width_mil, plane_spacing_mil, thickness_mil)
    fringe = _fringe(plane_spacing_mil, thickness_mil)
    return 94.15 / ((width_mil / (plane_spacing_mil - thickness_mil) + fringe) * math.sqrt(permittivity))


def _fringe(plane_spacing_mil: float, thickness_mil: float) -> float:
    if not 1e-9 < thickness_mil / plane_spacing_mil < 1:
        raise StationError("the trace must be thinner than the space between the planes")
    x = 1 / (1 - thickness_mil / plane_spacing_mil)
    return (2 * x * math.log(x + 1) - (x - 1) * math.log(x * x - 1)) / math.pi


def microstrip_width_mil(impedance_ohm: float, height_mil: float, permittivity: float = FR4_PERMITTIVITY) -> float:
    _check(permittivity, impedance_ohm, height_mil)
    contrast = (permittivity - 1) / (permittivity + 1)
    a = impedance_ohm / 60 * math.sqrt((permittivity + 1) / 2) + contrast * (0.23 + 0.11 / permittivity)
    narrow = 8 * math.exp(-a) / (1 - 2 * math.exp(-2 * a)) if a > 0.5 else math.inf
    if narrow <= 2:
        return height_mil * narrow
    # The thesis gives only the narrow form, which fails at low impedance. This is the standard wide form.
    b = 377 * math.pi / (2 * impedance_ohm * math.sqrt(permittivity))
    correction = (permittivity - 1) / (2 * permittivity) * (math.log(b - 1) + 0.39 - 0.61 / permittivity)
    return height_mil * 2 / math.pi * (b - 1 - math.log(2 * b - 1) + correction)


def microstrip_impedance_ohm(width_mil: float, height_mil: float, permittivity: float = FR4_PERMITTIVITY) -> float:
    _check(permittivity, width_mil, height_mil)
    ratio = width_mil / height_mil
    effective = (permittivity + 1) / 2 + (permittivity - 1) / 2 / math.sqrt(1 + 12 / ratio)
    if ratio < 1:
        # The thesis gives only the form for a trace wider than its height. This is the standard narrow form.
        return 60 / math.sqrt(effective) * math.log(8 / ratio + ratio / 4)
    return 120 * math.pi / math.sqrt(effective) / (ratio + 1.393 + 0.667 * math.log(ratio + 1.444))


def _check(permittivity: float, *sizes: float) -> None:
    if not (1 <= permittivity <= 1000 and all(0 < size < 1e6 for size in sizes)):
        raise StationError("sizes and impedance must be above 0, and the permittivity at least 1")
