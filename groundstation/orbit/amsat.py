"""Reads the element sets in AMSAT's bulletins, which have one labelled value on each line."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from groundstation.base.errors import StationError
from groundstation.base.text import numbered_lines
from groundstation.orbit.elements import ElementSet, sgp4_model
from groundstation.orbit.tle import digit_sum, epoch_of

_NUMBERS = {
    "inclination": "inclination_deg",
    "ra of node": "ascending_node_deg",
    "eccentricity": "eccentricity",
    "arg of perigee": "argument_of_perigee_deg",
    "mean anomaly": "mean_anomaly_deg",
    "mean motion": "mean_motion_rev_day",
}
_LABELS = {"satellite", "catalog number", "epoch time", "element set", "decay rate", "epoch rev", "checksum", *_NUMBERS}
_DRAG_FROM_REV_DAY = 13.5
"""The least mean motion at which the decay rate is taken for drag. Higher up, it is mostly noise and sunlight."""
_TRIAL_BSTAR = 1e-5

_Lines = dict[str, tuple[str, str]]
"""The value and the whole line of each label in one set."""


def read_amsat(text: str) -> Iterator[ElementSet | str]:
    """Yield each element set, or a message in place of a damaged one."""
    for number, lines in _groups(text):
        try:
            yield _element_set(lines)
        except StationError as error:
            yield f"line {number}: {error}" + (f" ({lines['satellite'][0][:48]})" if "satellite" in lines else "")


def _groups(text: str) -> Iterator[tuple[int, _Lines]]:
    """Yield the first line number and the labelled lines of each set."""
    first, lines = 0, _Lines()
    for number, raw in numbered_lines(text):
        line = raw.strip(' \t",;')
        name, colon, value = line.partition(":")
        label = " ".join(name.lower().replace("catalogue", "catalog").split())
        if not colon or label not in _LABELS:
            continue
        if lines and (label == "satellite" or label in lines):
            yield first, lines
            lines = {}
        first = first if lines else number
        lines[label] = value.strip(' \t",;'), line
    if lines:
        yield first, lines


def _element_set(lines: _Lines) -> ElementSet:
    if "checksum" in lines:
        summed = "".join(line for label, (_, line) in lines.items() if label != "checksum")
        total, stated = digit_sum(summed), _number(lines, "checksum")
        # Programs differ on whether a plus sign counts 2, or nothing.
        if stated not in (total, total + 2 * summed.count("+")):
            raise StationError(f"bad checksum: it is given as {stated:g}, and the lines sum to {total}")
    epoch, norad_id = _number(lines, "epoch time"), int(_number(lines, "catalog number"))
    if not 0 <= epoch < 100_000:
        raise StationError("its epoch time is not of the form YYDDD.ddddd")
    elements = ElementSet(
        lines.get("satellite", ("",))[0][:80] or str(norad_id),
        norad_id,
        epoch_of(int(epoch // 1000), epoch % 1000),
        is_design=False,
        **{name: _number(lines, label) for label, name in _NUMBERS.items()},
    )
    return (
        replace(elements, bstar=_bstar(elements, _number(lines, "decay rate"))) if "decay rate" in lines else elements
    )


def _number(lines: _Lines, label: str) -> float:
    if label not in lines:
        raise StationError(f"its {label} is missing")
    match = re.match(r"([-+]?\d{0,9}[.,]?\d{1,12}(?:e[-+]?\d\d?)?)(?:\s|$|deg|rev)", lines[label][0], re.IGNORECASE)
    if match is None:
        raise StationError(f"its {label}, {lines[label][0][:30]!r}, is not a number")
    return float(match[1].replace(",", "."))


def _bstar(elements: ElementSet, decay_rev_day2: float) -> float:
    """Return the B* that gives a bulletin's decay rate, which is half the rate at which the mean motion grows."""

    def mean_motion_after_a_day(bstar: float) -> float:
        model = sgp4_model(replace(elements, bstar=bstar))
        model.sgp4_tsince(1440)
        return float(model.nm) * 1440 / math.tau

    if elements.mean_motion_rev_day < _DRAG_FROM_REV_DAY or decay_rev_day2 <= 0:
        return 0.0
    growth = mean_motion_after_a_day(_TRIAL_BSTAR) - mean_motion_after_a_day(0)
    return min(_TRIAL_BSTAR * 2 * decay_rev_day2 / growth, 0.5) if growth > 0 else 0.0
