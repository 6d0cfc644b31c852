"""Chooses a plausible value for a field, and finds the raw number that gives a value."""

import math
import random
from collections.abc import Callable
from itertools import pairwise

from groundstation.mission.primitives.types import CELSIUS, FLOATS, range_of
from groundstation.mission.schema.fields import PacketField
from groundstation.mission.schema.packets import Limits

_USUAL = {
    **{CELSIUS: 18.0, "K": 291.0, "V": 5.0, "mV": 5000.0, "A": 0.25, "mA": 250.0, "W": 1.5, "mW": 1500.0},
    **{"%": 60.0, "percent": 60.0, "dBm": -90.0, "deg/s": 0.5, "°/s": 0.5, "rpm": 2000.0, "RPM": 2000.0},
}
_HEALTHY_WORDS = ("nominal", "normal", "ok", "on", "good", "enabled")
_SCAN_POINTS, _HALVINGS = 64, 70


def plausible_label(field: PacketField, limits: Limits | None) -> int:
    """Return the raw number of a state that raises no alarm, and sounds healthy if any does."""
    bad = (*limits.warning_values, *limits.critical_values) if limits else ()
    good = [number for number in field.labels if number not in bad] or list(field.labels)
    return next((number for number in good if field.labels[number].lower() in _HEALTHY_WORDS), good[0])


def plausible_value(
    field: PacketField, limits: Limits | None, choices: random.Random, elapsed_s: float
) -> float | None:
    """Return a slowly drifting value that is well within the limits or usual for its unit, or else None."""
    lows = [each for each in (limits.critical_low, limits.warning_low) if each is not None] if limits else []
    highs = [each for each in (limits.warning_high, limits.critical_high) if each is not None] if limits else []
    usual = _USUAL.get(field.unit)
    if lows and highs:
        middle, swing = (lows[-1] + highs[0]) / 2, (highs[0] - lows[-1]) / 8
    elif lows or highs:
        bound, inward = (lows[-1], 1) if lows else (highs[0], -1)
        room = abs(bound) * (0.12 if lows and bound > 0 else 0.5) or 1
        middle, swing = bound + inward * room, room / 4
        if usual is not None and (usual - bound) * inward > room and field.unit == CELSIUS:
            middle, swing = usual, min(swing, 2)
    elif usual is None:
        return None
    else:
        middle, swing = usual * choices.uniform(0.8, 1.2), abs(usual) / 20
    # One turn takes an orbit. Sensors that must agree, or may not change fast, stay still.
    is_steady = limits is not None and (limits.agrees_with or limits.max_change_per_minute)
    return middle + (0 if is_steady else swing * math.sin(elapsed_s / 900 + choices.uniform(0, math.tau)))


def raw_range(field: PacketField) -> tuple[float, float]:
    if field.type in FLOATS or field.type == "decimal" or not field.raw_bits:
        return (-60_000, 60_000) if field.type == "f16" else (-1e12, 1e12)
    return range_of(field.is_signed, field.raw_bits)


def raw_for(field: PacketField, wanted: float, value_of: Callable[[float], float | None]) -> float:
    """Return the raw number whose value is nearest to the one wanted. `value_of` may be any curve."""
    (low, high), is_whole = raw_range(field), field.type not in FLOATS and field.type != "decimal"
    line = field.calibration
    if not field.formula and (line is None or (line.model_fields_set <= {"scale", "offset"} and line.scale)):
        raw = wanted - (field.epoch or 0) if field.epoch else wanted
        raw = (raw - line.offset) / line.scale if line else raw
        return min(max(round(raw), int(low)), int(high)) if is_whole else raw

    def error(raw: float) -> float:
        value = value_of(raw)
        return math.inf if value is None else value - wanted

    # A wide range is searched by powers of two, and a narrow one evenly.
    powers = [sign * 2**n for n in range(_SCAN_POINTS) for sign in (1, -1) if low <= sign * 2**n <= high]
    evenly = [int(low + (high - low) * n // _SCAN_POINTS) for n in range(_SCAN_POINTS + 1)]
    points = [(raw, error(raw)) for raw in sorted({*powers, *evenly, 0})]
    best: float = min(points, key=lambda each: abs(each[1]))[0]
    crossings = [(a, b) for a, b in pairwise(points) if -math.inf < a[1] * b[1] < 0]
    if not crossings:
        return best
    left: float
    right: float
    (left, left_error), (right, _) = min(crossings, key=lambda pair: abs(pair[0][1]) + abs(pair[1][1]))
    for _ in range(_HALVINGS):
        if (middle := (left + right) // 2 if is_whole else (left + right) / 2) in (left, right):
            break
        left, right = (middle, right) if (error(middle) < 0) == (left_error < 0) else (left, middle)
    return min((left, right, best), key=lambda raw: abs(error(raw)))
