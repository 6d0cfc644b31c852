"""Reads a packet's or a record's own time, and its event, from the fields that have just been read."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from groundstation.base.text import printable
from groundstation.messages.events import EventSeverity, EventText, severity_named
from groundstation.mission.decode.decoded import OwnTime
from groundstation.mission.primitives.cursor import Cursor
from groundstation.mission.primitives.time_codes import CCSDS_EPOCH, from_calendar
from groundstation.mission.schema.events import EventRule
from groundstation.mission.schema.fields import PacketField
from groundstation.mission.schema.packets import TimeRule

_CENTURY = 2000
# Where a calendar chip begins if it has never been set.
_CALENDAR_EPOCH = 946_684_800.0


def time_reader(rule: TimeRule, fields: Iterable[PacketField], boot_name: str) -> Callable[[Cursor], OwnTime]:
    """Return a function that gives the time which a rule describes. `fields` are all that the rule may name."""
    if rule.clock:
        return lambda cursor: _by_clock(cursor.scope.get(rule.clock or ""), cursor.scope.get(boot_name))
    if not rule.field:
        return lambda cursor: OwnTime(_by_calendar(rule, cursor), _CALENDAR_EPOCH)
    field = next((each for each in reversed(list(fields)) if each.name == rule.field), PacketField())
    default = CCSDS_EPOCH if field.time_code and field.time_code.type != "ccs" else _CALENDAR_EPOCH
    name, epoch = rule.field, default if field.epoch is None else field.epoch
    return lambda cursor: OwnTime(number_or_none(cursor.scope.get(name)), epoch)


def number_or_none(value: float | str | None) -> float | None:
    return None if isinstance(value, str) else value


def as_count(value: float | str | None) -> int | None:
    """Return a boot's or a record's number, or None unless it is one that the archive can hold."""
    return int(value) if isinstance(value, int | float) and 0 <= value < 1 << 62 else None


def _by_clock(clock_s: float | str | None, boot: float | str | None) -> OwnTime:
    return OwnTime(None) if (number := as_count(boot)) is None else OwnTime(number_or_none(clock_s), None, number)


def _by_calendar(rule: TimeRule, cursor: Cursor) -> float | None:
    found = {key: cursor.evaluate(formula) if formula else 0 for key, formula in rule.calendar.items()}
    numbers = [each for each in found.values() if each is not None]
    if len(numbers) < len(found) or any(each != int(each) for each in numbers[:-1]):
        return None
    year, month, day, hour, minute = map(int, numbers[:-1])
    year += _CENTURY if year < 100 else 0
    return from_calendar(year, month if rule.month else None, day, hour, minute, numbers[-1])


def event_reader(rule: EventRule, fields: Iterable[PacketField]) -> Callable[[Cursor], EventText]:
    """Return a function that gives a packet's event. It may name hidden fields too."""
    named = {each.name: each for each in fields}
    labels: dict[str | None, dict[Any, str]] = {name: each.labels for name, each in named.items()}
    fixed = None if rule.severity in named else severity_named(rule.severity)

    def read(cursor: Cursor) -> EventText:
        scope, readings = cursor.scope, cursor.readings

        def text_of(name: str) -> str | None:
            value = scope.get(name)
            label = labels.get(name, {}).get(scope.get(f"raw:{name}"))
            return value if isinstance(value, str) else label or readings.text.get(name) or readings.faults.get(name)

        def value_of(name: str) -> float | str | None:
            raw = scope.get(f"raw:{name}")
            return (
                raw if isinstance(raw, float) and not math.isfinite(raw) else scope.get(name, readings.values.get(name))
            )

        # An event of a severity that nobody knows must not be overlooked.
        severity: EventSeverity = fixed or severity_named(text_of(rule.severity) or "") or "warning"
        return EventText(severity, printable(rule.text.fill(value_of, text_of)))

    return read
