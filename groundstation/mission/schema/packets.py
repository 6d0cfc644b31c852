"""How a mission file describes what its satellite sends."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from groundstation.base.tables import NotNegative, Positive, Table
from groundstation.mission.layers.registry import Layers
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.primitives.types import (
    Description,
    Epoch,
    FormulaText,
    Hex,
    Identifier,
    Offset,
    Scalar,
    Size,
    ValueName,
    as_formula,
    as_list,
)
from groundstation.mission.schema.events import EventRule
from groundstation.mission.schema.fields import PacketField
from groundstation.protocol.bits import ByteOrder

MAX_VALUES = 10_000
_OneOrMore = BeforeValidator(as_list)


def _interval(given: object) -> float | Formula:
    if isinstance(given, str | Formula):
        return as_formula(given)
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 < abs(given) < 1e9:
        raise ValueError("give a number of seconds, or a formula in quotes")
    return float(given)


class TimeRule(Table):
    """Where a packet or a record has its own time: in one field, in calendar fields, or by the on-board clock."""

    field: ValueName | None = None
    clock: ValueName | None = None
    """A field with the seconds since the satellite's boot."""
    year: FormulaText | None = None
    month: FormulaText | None = None
    day: FormulaText | None = None
    """The day of the month, or without `month` of the year."""
    hour: FormulaText | None = None
    minute: FormulaText | None = None
    second: FormulaText | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"field": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_calendar = bool(self.year and self.day and not (self.field or self.clock))
        if not (is_calendar or self.model_fields_set in ({"field"}, {"clock"})):
            raise ValueError(
                "give a field's name; or a table of year, month, day, hour, minute and second; or of clock"
            )
        return self

    @property
    def calendar(self) -> dict[str, Formula | None]:
        return {key: getattr(self, key) for key in ("year", "month", "day", "hour", "minute", "second")}

    @property
    def names(self) -> set[str]:
        """The keys that it looks up in a packet's scope."""
        named = {name for formula in self.calendar.values() if formula for name in formula.names}
        return named | set(filter(None, (self.field, self.clock)))


class Records(Table):
    """A group of fields that repeats within a packet, as far as the packet goes."""

    offset: Offset | None = None
    """Where the first begins. If left out, it follows the packet's own fields."""
    size: Size
    count: Annotated[int, Field(ge=1, le=256)] | None = None
    fields: tuple[PacketField, ...]
    when: FormulaText | None = None
    """The test of a record that has a time. One that fails it is an empty slot."""
    distinct_by: tuple[ValueName, ...] = ()
    """The packet's own fields that tell records of the same time and bytes apart, such as the number of a panel."""
    time: TimeRule | None = None
    interval_s: Annotated[float | Formula, PlainValidator(_interval)] | None = None
    """The time from each record to the next, where the first has the packet's own time."""


class ValueMatch(Table):
    """The condition that one raw value must meet for a packet to match."""

    equals: Annotated[tuple[Scalar, ...], _OneOrMore] = ()
    mask: Annotated[int, Field(ge=1)] | None = None
    min: float | None = None
    max: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, given: object) -> object:
        return given if isinstance(given, dict | ValueMatch) else {"equals": given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.equals and self.min is None and self.max is None:
            raise ValueError("give equals, min or max")
        if self.mask and any(not isinstance(each, int) or each & ~self.mask for each in self.equals):
            raise ValueError("equals has bits outside the mask, so it could never match")
        return self

    @property
    def described(self) -> str:
        bounds = [f"{word} {end:g}" for word, end in (("at least", self.min), ("at most", self.max)) if end is not None]
        listed = " or ".join(map(repr, self.equals[:8]))
        return " and ".join(filter(None, [listed, *bounds])) + (f" under the mask {self.mask:#x}" if self.mask else "")

    def matches(self, raw: float | str | None) -> bool:
        if raw is None or isinstance(raw, str) or (self.mask and not isinstance(raw, int)):
            return raw in self.equals
        number = int(raw) & self.mask if self.mask else raw
        is_within = (self.min is None or number >= self.min) and (self.max is None or number <= self.max)
        return is_within and (not self.equals or number in self.equals)


class Match(Table):
    """The conditions that a frame must meet to be this packet. Where a list is given, any item may match."""

    source: Annotated[tuple[str, ...], _OneOrMore] = ()
    destination: Annotated[tuple[str, ...], _OneOrMore] = ()
    offset: Offset = 0
    hex: Annotated[tuple[Hex, ...], _OneOrMore] = ()
    mask: Hex | None = None
    text: Annotated[tuple[str, ...], _OneOrMore] = ()
    length: Annotated[tuple[Size, ...], _OneOrMore] = ()
    values: dict[str, ValueMatch] = {}
    when: FormulaText | None = None


class Packet(Table):
    """One layout of values that the satellite sends."""

    name: ValueName
    layers: Layers | None = None
    """The packet's own layers, which replace the mission's."""
    match: Match = Match()
    start: Offset = 0
    """The offset in the payload from which the fields' offsets count."""
    byte_order: ByteOrder = "big"
    separator: Annotated[str, Field(max_length=16)] = ""
    """The characters that each end a field of text."""
    fields: tuple[PacketField, ...] = ()
    records: Records | None = None
    satnogs_decoder: Identifier | None = None
    description: Description = ""
    time: TimeRule | None = None
    stored: bool = False
    """Whether it was kept on board, and so never shows the present."""
    event: EventRule | None = None
    extra_bytes: bool = False
    """Whether it may have bytes after its last field."""
    valid_from: Epoch = -math.inf
    valid_until: Epoch = math.inf
    """It decodes only frames that were heard from the first of these times, and before the second."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.valid_from >= self.valid_until:
            raise ValueError("valid_from must lie before valid_until")
        return self

    @property
    def has_timed_records(self) -> bool:
        """Whether each record is a sample of its own. Otherwise their values are numbered, as in `volts_1`."""
        return bool(self.records and (self.records.time or self.records.interval_s))

    @property
    def all_fields(self) -> tuple[PacketField, ...]:
        return (*self.fields, *(self.records.fields if self.records else ()))


class Limits(Table):
    """The limits beyond which one telemetry value raises an alarm."""

    warning_low: float | None = None
    warning_high: float | None = None
    critical_low: float | None = None
    critical_high: float | None = None
    warning_values: tuple[float, ...] = ()
    critical_values: tuple[float, ...] = ()
    hysteresis: NotNegative = 0.0
    persistence: Annotated[int, Field(ge=1, le=100)] = 1
    max_change_per_minute: Positive | None = None
    agrees_with: str | None = None
    max_difference: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = (self.critical_low, self.warning_low, self.warning_high, self.critical_high)
        levels = [level for level in given if level is not None]
        if levels != sorted(levels):
            raise ValueError("limits must rise: critical_low, warning_low, warning_high, critical_high")
        if (self.agrees_with is None) != (self.max_difference is None):
            raise ValueError("agrees_with and max_difference go together")
        return self


class Freshness(Table):
    """The values that show a packet's age, so that an old packet is not taken as fresh."""

    boot: str | None = None
    clock: str | None = None
    count: str | None = None
    max_delay_s: Annotated[float, Field(ge=2, le=86_400)] = 30.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.clock and self.count) or (self.boot and not (self.clock or self.count)):
            raise ValueError("give either clock or count, and boot too if a restart sets it back")
        return self


class History(Table):
    """Records that the satellite stores on board. Every member but `batch` names a packet, field or command."""

    packet: str
    sequence: str
    clock: str
    boot: str
    oldest: str
    next: str
    command: str
    batch: Annotated[int, Field(ge=1, le=10_000)] = 96
