"""How a mission file describes the fields of a packet."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from groundstation.mission.calibration import Calibration
from groundstation.mission.checksums import Checksum
from groundstation.mission.formula import Formula
from groundstation.mission.spellings import (
    Amount,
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
from groundstation.tables import Table
from groundstation.text import printable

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
"""Written as numbers and [first, last] ranges."""
Labels = Annotated[dict[int, Annotated[str, AfterValidator(printable)]], BeforeValidator(_numbered)]


class Kind(Table):
    """What fields of one kind share."""

    type: TypeName | None = None
    byte_order: ByteOrder | None = None
    unit: Unit = ""
    calibration: Calibration | None = None
    formula: FormulaText | None = None
    labels: Labels = {}
    epoch: Epoch | None = None
    no_reading: RawValues = ()
    open: RawValues = ()
    shorted: RawValues = ()


class PacketField(Kind):
    """One value in a packet, a group of them, or with no name something to pass over."""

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
    # How far it reaches.
    length: Length | None = None
    until: Marker | None = None
    bit: Annotated[int, Field(ge=0, le=127)] | None = None
    """The lowest bit of the part, counted from the least significant."""
    bits: Annotated[int, Field(ge=1, le=64)] = 1
    time_format: Marker | None = None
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
    def raw_bits(self) -> int:
        return width_of(self.type) if self.bit is None else self.bits

    @property
    def is_signed(self) -> bool:
        """A single bit out of a signed number is a flag."""
        return (self.type or "").startswith("i") and (self.raw_bits > 1 or self.bit is None)

    @property
    def origin(self) -> str | None:
        """The name that it takes its raw number from, if it has no bytes of its own and is not just a formula."""
        if self.type or self.is_group:
            return None
        return self.source or (self.name if not self.formula or "raw" in self.formula.names else None)

    @property
    def most_repeats(self) -> int:
        return self.count if isinstance(self.count, int) else self.max_count or 1

    @property
    def formulas(self) -> dict[str, Formula]:
        """By the key that holds each."""
        given: dict[str, object] = {key: getattr(self, key) for key in ("when", "count", "length", "formula")}
        given |= {"checksum.first": self.checksum.first, "checksum.end": self.checksum.end} if self.checksum else {}
        return {key: each for key, each in given.items() if isinstance(each, Formula)}


class SharedFields(Table):
    """One of `[headers]`: fields that are written once, and included wherever they occur."""

    fields: tuple[PacketField, ...]


class Glossary:
    """Looks up what fields refer to by name: their kinds, and the headers that they include."""

    def __init__(self, kinds: Mapping[str, Kind], headers: Mapping[str, SharedFields]) -> None:
        self._kinds, self._headers = kinds, headers

    def filled(self, field: PacketField) -> PacketField:
        """The field with whatever it leaves to its kind."""
        if (kind := self._kinds.get(field.kind or "")) is None:
            return field
        inherited = kind.model_fields_set - field.model_fields_set
        return field.model_copy(update={key: getattr(kind, key) for key in inherited})

    def members(self, group: PacketField) -> tuple[PacketField, ...]:
        header = self._headers.get(group.include or "")
        return header.fields if header else group.fields or ()

    def every(self, fields: Sequence[PacketField]) -> Iterator[PacketField]:
        """The fields and all that are inside them, filled."""
        for field in fields:
            yield self.filled(field)
            yield from self.every(self.members(field))

    def published(self, fields: Sequence[PacketField], suffix: str = "") -> Iterator[tuple[str, PacketField]]:
        """Each name that these fields can give a value or a text under."""
        for field in (self.filled(each) for each in fields if not each.hidden):
            for own in [""] if field.count is None else (f"_{n + 1}" for n in range(field.most_repeats)):
                if field.is_group:
                    yield from self.published(self.members(field), suffix + own)
                elif field.name:
                    yield field.name + suffix + own, field
