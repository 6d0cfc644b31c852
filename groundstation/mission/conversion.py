"""What becomes of a field once its bytes are found: from raw number to value, label and time."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from groundstation.mission.cursor import Cursor
from groundstation.mission.fields import PacketField
from groundstation.mission.formula import as_value
from groundstation.times import iso

Store = Callable[[Cursor, Any], None]
"""Takes a field's raw number or text, which may be None, and puts it where it belongs."""

_TIMES_WITH_A_SPELLING = (-2.2e9, 7.2e9)


def calibrator(field: PacketField) -> Callable[[float], float | None]:
    """From the field's raw number to its calibrated value, or to None for no reading."""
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


def part_of(field: PacketField, number: float | None) -> float | None:
    """The bits that the field picks from a number that is not read from binary."""
    if field.bit is None or number is None:
        return number
    return int(number) >> field.bit & (1 << field.bits) - 1 if math.isfinite(number) else None


def number_store(field: PacketField, is_hidden: bool) -> Store:
    name, raw_name, formula = field.name or "", f"raw:{field.name}", field.formula
    labels: dict[Any, str] = field.labels
    is_derived = not (field.type or field.origin)
    epoch = 0.0 if field.time_format else field.epoch
    value_of = calibrator(field)

    def store(cursor: Cursor, raw: float | None) -> None:
        value = None if raw is None else value_of(raw)
        fault = _fault_of(field, raw) if value is None and raw is not None else None
        if formula and value is not None:
            cursor.scope["raw"] = value
            value = tidy(cursor.evaluate(formula))
        if epoch and value is not None:
            value += epoch
        cursor.scope[name], cursor.scope[raw_name] = value, value if is_derived else raw
        if is_hidden:
            return
        readings, full_name = cursor.readings, name + cursor.suffix
        readings.values[full_name] = value
        if fault:
            readings.faults[full_name] = fault
        # A field that is only a formula has no raw number but its result.
        if value is not None and (label := labels.get(value if is_derived else raw)):
            readings.text[full_name] = label
        elif value is not None and epoch is not None and _TIMES_WITH_A_SPELLING[0] < value < _TIMES_WITH_A_SPELLING[1]:
            readings.text[full_name] = iso(value)

    return store


def tidy(number: float | None) -> float | None:
    """Fifteen digits hide the noise of binary fractions, and still hold a time to ten microseconds."""
    return float(f"{number:.15g}") if isinstance(number, float) else number


def time_in(text: str, layout: str) -> float | None:
    """In UTC, unless the text names its offset. A clock that was never set can say anything: that is no reading."""
    try:
        moment = datetime.strptime(text, layout)  # noqa: DTZ007
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
