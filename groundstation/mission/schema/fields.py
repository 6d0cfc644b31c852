"""How a mission file describes the fields of a packet."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from groundstation.base.tables import Table
from groundstation.base.text import printable
from groundstation.mission.primitives.calibration import Calibration
from groundstation.mission.primitives.checksums import Checksum
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.primitives.time_codes import TimeCode
from groundstation.mission.primitives.types import (
    Amount,
    Description,
    Epoch,
    FormulaText,
    Length,
    Marker,
    TypeName,
    Unit,
    ValueName,
    width_of,
)
from groundstation.protocol.bits import ByteOrder
from groundstation.protocol.space_packets import MAX_PACKET_BYTES

MAX_REPEATS = 4096


def _ranges(given: object) -> object:
    items = given if isinstance(given, list) else [given]
    return [item if isinstance(item, list) else [item, item] for item in items]


def _numbered(given: object) -> object:
    if isinstance(given, list):
        return dict(enumerate(given))
    try:
        return {int(key, 16 if "x" in key else 10): label for key, label in given.items()}  # type: ignore[attr-defined]
    except (ValueError, AttributeError):
        raise ValueError('write them as { 0 = "off", 1 = "on" }, or as a list that counts from 0') from None


RawValues = Annotated[tuple[tuple[float, float], ...], BeforeValidator(_ranges)]
"""Ranges of raw values, written as single numbers or as [first, last]."""
Labels = Annotated[dict[int, Annotated[str, AfterValidator(printable)]], BeforeValidator(_numbered)]


class Kind(Table):
    """One of `[kinds]`: keys that several fields share."""

    type: TypeName | None = None
    byte_order: ByteOrder | None = None
    unit: Unit = ""
    calibration: Calibration | None = None
    formula: FormulaText | None = None
    labels: Labels = {}
    epoch: Epoch | None = None
    description: Description = ""
    no_reading: RawValues = ()
    open: RawValues = ()
    shorted: RawValues = ()


class PacketField(Kind):
    """One value in a packet, or a group of them. A field without a name is skipped."""

    name: ValueName | None = None
    kind: str | None = None
    hidden: bool = False
    when: FormulaText | None = None
    # Where it is. Without any of these it follows the field before.
    offset: Annotated[int, Field(gt=-MAX_PACKET_BYTES, lt=MAX_PACKET_BYTES)] | None = None
    offset_bits: Annotated[int, Field(ge=0, lt=8 * MAX_PACKET_BYTES)] | None = None
    after: Marker | None = None
    key: Marker | None = None
    source: str | None = None
    """The name of its raw number in a layer, a SatNOGS decoder or an earlier field, if that is not `name`."""
    # How long it is.
    length: Length | None = None
    until: Marker | None = None
    bit: Annotated[int, Field(ge=0, le=127)] | None = None
    """The lowest bit of the part, counted from the least significant."""
    bits: Annotated[int, Field(ge=1, le=64)] = 1
    time_format: Marker | None = None
    time_code: TimeCode | None = None
    checksum: Checksum | None = None
    # Groups and repeats.
    fields: "tuple[PacketField, ...] | None" = None
    include: str | None = None
    count: Amount | None = None
    max_count: Annotated[int, Field(ge=1, le=MAX_REPEATS)] | None = None
    tags: Literal["u8", "u16", "u32"] | None = None
    tag: Annotated[int, Field(ge=0)] | None = None

    @property
    def is_group(self) -> bool:
        return self.fields is not None or self.include is not None

    @property
    def is_number(self) -> bool:
        return not self.is_group and (self.type not in ("text", "bytes") or self.time_format is not None)

    @property
    def is_time(self) -> bool:
        """Whether its value is a Unix time."""
        return self.epoch is not None or self.time_format is not None or self.time_code is not None

    @property
    def raw_bits(self) -> int:
        return width_of(self.type) if self.bit is None else self.bits

    @property
    def is_signed(self) -> bool:
        """Whether the raw number is signed. A single bit of a signed number is a flag, and is not."""
        return (self.type or "").startswith("i") and (self.raw_bits > 1 or self.bit is None)

    @property
    def origin(self) -> str | None:
        """The name of the number that the field copies, or None if it has its own bytes or is only a formula."""
        if self.type or self.is_group:
            return None
        if self.time_code:
            return self.source
        return self.source or (self.name if not self.formula or "raw" in self.formula.names else None)

    @property
    def max_repeats(self) -> int:
        return self.count if isinstance(self.count, int) else self.max_count or 1

    @property
    def formulas(self) -> dict[str, Formula]:
        """The field's formulas, by the key that holds each."""
        given: dict[str, object] = {key: getattr(self, key) for key in ("when", "count", "length", "formula")}
        given |= {"checksum.first": self.checksum.first, "checksum.end": self.checksum.end} if self.checksum else {}
        return {key: each for key, each in given.items() if isinstance(each, Formula)}


class SharedFields(Table):
    """One of `[headers]`: fields that are written once, and included wherever they occur."""

    fields: tuple[PacketField, ...]


class Definitions:
    """The kinds and headers of a mission, which fields refer to by name."""

    def __init__(self, kinds: Mapping[str, Kind], headers: Mapping[str, SharedFields]) -> None:
        self._kinds, self._headers = kinds, headers

    def with_kind(self, field: PacketField) -> PacketField:
        """Return the field with the keys that it inherits from its kind."""
        if (kind := self._kinds.get(field.kind or "")) is None:
            return field
        inherited = kind.model_fields_set - field.model_fields_set
        return field.model_copy(update={key: getattr(kind, key) for key in inherited})

    def members(self, group: PacketField) -> tuple[PacketField, ...]:
        header = self._headers.get(group.include or "")
        return header.fields if header else group.fields or ()

    def walk(self, fields: Sequence[PacketField]) -> Iterator[PacketField]:
        """Yield the fields and all those nested in them, each with the keys of its kind."""
        for field in fields:
            yield self.with_kind(field)
            yield from self.walk(self.members(field))

    def published(self, fields: Sequence[PacketField], suffix: str = "") -> Iterator[tuple[str, PacketField]]:
        """Yield each name under which these fields can publish a value or a text, with its field."""
        for field in (self.with_kind(each) for each in fields if not each.hidden):
            for own in [""] if field.count is None else (f"_{n + 1}" for n in range(field.max_repeats)):
                if field.is_group:
                    yield from self.published(self.members(field), suffix + own)
                elif field.name:
                    yield field.name + suffix + own, field
