"""How a mission file describes what its satellite sends."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from groundstation.base.tables import NotNegative, Positive, Table
from groundstation.mission.layers.registry import Layers
from groundstation.mission.primitives.types import (
    FormulaText,
    Hex,
    Identifier,
    Offset,
    Scalar,
    Size,
    ValueName,
    as_list,
)
from groundstation.mission.schema.fields import PacketField
from groundstation.protocol.bits import ByteOrder

MAX_VALUES = 10_000
_OneOrMore = BeforeValidator(as_list)


class Records(Table):
    """A group of fields that repeats within a packet, as far as the packet goes."""

    offset: Offset
    size: Size
    count: Annotated[int, Field(ge=1, le=256)] | None = None
    fields: tuple[PacketField, ...]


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
