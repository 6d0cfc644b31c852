"""Converts a field's raw number into its value, label and time."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from groundstation.base.times import iso
from groundstation.mission.primitives.cursor import Cursor
from groundstation.mission.primitives.formula import as_value
from groundstation.mission.schema.fields import PacketField

Store = Callable[[Cursor, Any], None]
"""A function that converts a field's raw value, which may be None, and stores it in the cursor's scope and readings."""

_PRINTABLE_TIMES = (-2.2e9, 7.2e9)


def calibrator(field: PacketField) -> Callable[[float], float | None]:
    """Return a function from the field's raw number to its calibrated value, or to None for no reading."""
    unreadable = (*field.open, *field.shorted, *field.no_reading)
    curve = field.calibration.apply if field.calibration else None

    def value_of(raw: float) -> float | None:
        for low, high in unreadable:
            if low <= raw <= high:
                return None
        number = as_value(raw)
        return curve(number) if curve and number is not None else number

    return value_of


def _fault_of(field: PacketField, raw: float) -> str | None:
    faults = (("open", field.open), ("shorted", field.shorted))
    return next((fault for fault, ranges in faults for low, high in ranges if low <= raw <= high), None)


def selected_bits(field: PacketField, number: float | None) -> float | None:
    """Return the bits that `bit` and `bits` select from a number that was not read from binary."""
    if field.bit is None or number is None:
        return number
    return int(number) >> field.bit & (1 << field.bits) - 1 if math.isfinite(number) else None


def number_store(field: PacketField, is_hidden: bool) -> Store:
    """Return the function that converts and stores one numeric field."""
    name, raw_name, formula = field.name or "", f"raw:{field.name}", field.formula
    labels: dict[Any, str] = field.labels
    is_derived = not (field.type or field.origin or field.time_code)
    epoch = 0.0 if field.time_format or field.time_code else field.epoch
    value_of = calibrator(field)

    def store(cursor: Cursor, raw: float | None) -> None:
        value = None if raw is None else value_of(raw)
        fault = _fault_of(field, raw) if value is None and raw is not None else None
        if formula and value is not None:
            cursor.scope["raw"] = value
            value = rounded(cursor.evaluate(formula))
        if epoch and value is not None:
            value += epoch
        cursor.scope[name], cursor.scope[raw_name] = value, value if is_derived else raw
        if is_hidden:
            if labels:
                cursor.scope[f"label:{name}"] = labels.get(value if is_derived else raw)
            return
        readings, full_name = cursor.readings, name + cursor.suffix
        readings.values[full_name] = value
        if fault:
            readings.faults[full_name] = fault
        # A field that is only a formula has no raw number but its result.
        if value is not None and (label := labels.get(value if is_derived else raw)):
            readings.text[full_name] = label
        elif value is not None and epoch is not None and _PRINTABLE_TIMES[0] < value < _PRINTABLE_TIMES[1]:
            readings.text[full_name] = iso(value)
        elif isinstance(raw, float) and not math.isfinite(raw):
            readings.text[full_name] = str(raw)

    return store


def rounded(number: float | None) -> float | None:
    """Round a float to 15 digits, which hides binary noise and still holds a time to ten microseconds."""
    return float(f"{number:.15g}") if isinstance(number, float) else number


def unix_time_of(text: str, layout: str) -> float | None:
    """Parse text into Unix time, as UTC unless it names an offset. Return None for nonsense, as from an unset clock."""
    try:
        moment = datetime.strptime(text, layout)  # noqa: DTZ007
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
