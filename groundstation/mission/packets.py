"""How a mission file describes what its satellite sends."""

import struct
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from groundstation.mission.calibration import Calibration
from groundstation.protocol.kiss import MAX_FRAME_BYTES
from groundstation.tables import NotNegative, Positive, Table
from groundstation.text import printable

NumberType = Literal["u8", "i8", "u16", "i16", "u24", "i24", "u32", "i32", "u64", "i64", "f32", "f64"]
ByteOrder = Literal["big", "little"]
CELSIUS = "°C"


def _identifier(name: str) -> str:
    if not (name.isascii() and name.isidentifier() and len(name) <= 64):
        raise ValueError(f"{name[:30]!r}: use up to 64 letters, digits and underscores, starting with a letter")
    return name


def _hex(text: object) -> bytes:
    try:
        return bytes.fromhex(text.removeprefix("0x"))  # type: ignore[attr-defined]
    except (ValueError, AttributeError):
        raise ValueError('give bytes as hex in quotes, such as "1a2b"') from None


def _ranges(given: object) -> object:
    items = given if isinstance(given, list) else [given]
    return [item if isinstance(item, list) else [item, item] for item in items]


def _unit(text: str) -> str:
    is_celsius = text.lower().replace(" ", "") in ("°c", "ºc", "℃", "degc", "c", "celsius")
    return CELSIUS if is_celsius else printable(text)


Identifier = Annotated[str, AfterValidator(_identifier)]
Hex = Annotated[bytes, BeforeValidator(_hex)]
Offset = Annotated[int, Field(ge=0, lt=MAX_FRAME_BYTES)]
Size = Annotated[int, Field(ge=1, le=MAX_FRAME_BYTES)]
RawValues = Annotated[tuple[tuple[float, float], ...], BeforeValidator(_ranges)]
"""Written as numbers and [first, last] ranges."""


def size_of(type_: NumberType) -> int:
    return int(type_[1:]) // 8


def unpacker(type_: NumberType, byte_order: ByteOrder, bit: int | None, bits: int) -> Callable[[bytes], float]:
    if type_[0] == "f":
        layout = struct.Struct(_float_layout(type_, byte_order))
        return lambda data: layout.unpack(data)[0]
    is_signed = type_[0] == "i"
    if bit is None:
        return lambda data: int.from_bytes(data, byte_order, signed=is_signed)
    mask, sign = (1 << bits) - 1, 1 << bits - 1 if is_signed and bits > 1 else 0
    return lambda data: (int.from_bytes(data, byte_order) >> bit & mask ^ sign) - sign


def pack_number(value: float, type_: NumberType, byte_order: ByteOrder) -> bytes:
    if type_[0] == "f":
        return struct.pack(_float_layout(type_, byte_order), value)
    return int(value).to_bytes(size_of(type_), byte_order, signed=type_[0] == "i")


def _float_layout(type_: NumberType, byte_order: ByteOrder) -> str:
    return (">" if byte_order == "big" else "<") + ("f" if type_ == "f32" else "d")


class Kind(Table):
    """What fields of one kind share."""

    type: Literal[NumberType, "text"] | None = None
    byte_order: ByteOrder | None = None
    unit: Annotated[str, Field(max_length=24), AfterValidator(_unit)] = ""
    calibration: Calibration | None = None
    no_reading: RawValues = ()
    open: RawValues = ()
    shorted: RawValues = ()


class PacketField(Kind):
    """One value in a packet: its name, its place and how to read it."""

    name: Identifier
    kind: str | None = None
    offset: Offset | None = None
    length: Size | None = None
    bit: Annotated[int, Field(ge=0, le=63)] | None = None
    """The lowest bit of the part, counted from the least significant."""
    bits: Annotated[int, Field(ge=1, le=64)] = 1
    source: str | None = None
    """The name that the SatNOGS decoder gives this value, if not `name`."""


class Records(Table):
    """A group of fields that repeats within a packet."""

    offset: Offset
    size: Size
    count: Annotated[int, Field(ge=1, le=256)] | None = None
    fields: tuple[PacketField, ...]


class Match(Table):
    """What a frame must have to be taken for this packet."""

    source: str | None = None
    destination: str | None = None
    offset: Offset = 0
    hex: Hex | None = None
    text: str | None = None
    length: Size | None = None


class Packet(Table):
    """One layout of values that the satellite sends."""

    name: Identifier
    match: Match = Match()
    start: Offset = 0
    """Where in the information field the offsets of fields count from."""
    byte_order: ByteOrder = "big"
    fields: tuple[PacketField, ...] = ()
    records: Records | None = None
    satnogs_decoder: Identifier | None = None


class Limits(Table):
    """When one telemetry value raises an alarm."""

    warning_low: float | None = None
    warning_high: float | None = None
    critical_low: float | None = None
    critical_high: float | None = None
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
    """The values by which a packet shows its age, so that an old one is not taken for the present."""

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
