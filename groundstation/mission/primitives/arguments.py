"""The parts of a command: those that an operator gives, and those that are constant or fill themselves in."""

import math
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from groundstation.base.errors import StationError, suggestion
from groundstation.base.tables import Table
from groundstation.base.times import iso, parse_time
from groundstation.mission.primitives.calibration import Calibration
from groundstation.mission.primitives.checksums import Checksum
from groundstation.mission.primitives.types import (
    DIGIT_BASES,
    FLOATS,
    STRINGS,
    Epoch,
    FormulaText,
    Length,
    Marker,
    Scalar,
    TypeName,
    ValueName,
    is_integer,
    range_of,
    width_of,
)
from groundstation.protocol.bits import ByteOrder
from groundstation.protocol.kiss import MAX_FRAME_BYTES

Arguments = Mapping[str, str | float]


class Argument(Table):
    """One part of a command. An operator gives it, unless it has a `value`, a `fill` or a `checksum`."""

    name: ValueName | None = None
    type: TypeName
    byte_order: ByteOrder | None = None
    min: int | float | None = None
    max: int | float | None = None
    choices: dict[str, int] = {}
    unit: str = ""
    default: Scalar | None = None
    calibration: Calibration | None = None
    """Maps the raw number to the value, as for telemetry. It must be linear, so that it can be inverted."""
    epoch: Epoch | None = None
    length: Length | None = None
    max_length: Annotated[int, Field(ge=1, le=MAX_FRAME_BYTES)] | None = None
    until: Marker | None = None
    value: Scalar | None = None
    fill: FormulaText | None = None
    checksum: Checksum | None = None

    @property
    def is_asked(self) -> bool:
        """Whether the operator gives this part."""
        return self.value is None and self.fill is None and self.checksum is None

    @property
    def allowed(self) -> str:
        """A short description of the values that may be given."""
        if self.choices:
            return "|".join(self.choices)
        if self.epoch is not None:
            return "time"
        if self.min is None and self.max is None:
            return "hex bytes" if self.type == "bytes" else self.type
        ends = [f"{end:.15g}" for end in (self.min, self.max) if end is not None]
        word = f"{self.type} up to " if self.min is None else f"{self.type} from " if self.max is None else ""
        return word + "..".join(ends) + (f" {self.unit}" if self.unit else "")

    def check(self, given: str | float) -> str | float:
        """Check a given value, and return it in canonical form."""
        if self.choices:
            # Two choices may differ only in case, so the exact spelling is tried first.
            for choice in sorted(self.choices, key=lambda each: each != given):
                if choice.lower() == str(given).strip().lower():
                    return choice
            raise StationError(f"{self._what} is {str(given)[:30]!r}; {suggestion(str(given), self.choices)}")
        if self.type in STRINGS:
            data = self.string(given)
            return data.hex() if self.type == "bytes" else str(given)
        if self.epoch is not None:
            self.raw(time := parse_time(str(given)))
            return iso(time)
        try:
            value = _number(given)
            self.raw(value)
        except (ValueError, OverflowError, StationError):
            kind = "whole number" if self._is_whole else "number"
            raise StationError(f"{self._what} is {str(given)[:30]!r}; give a {kind}: {self.allowed}") from None
        if (self.min is not None and value < self.min) or (self.max is not None and value > self.max):
            raise StationError(f"{self._what} is {value:.15g}, outside its range of {self.allowed}")
        return int(value) if self._is_whole else value

    def number(self, checked: str | float) -> float:
        if isinstance(checked, str):
            return self.choices[checked] if self.choices else parse_time(checked)
        return checked

    def raw(self, value: float) -> float:
        """Return the raw number to send. A time or a calibrated value is rounded to the nearest step."""
        raw = value - self.epoch if self.epoch else value
        if self.calibration:
            raw = (raw - self.calibration.offset) / self.calibration.scale
        try:
            if layout := FLOATS.get(self.type):
                layout.pack(float(raw))
            elif self.type == "decimal" and abs(raw) >= 1 << 64:
                raise OverflowError
            elif self.type != "decimal":
                is_signed, width = self.type[0] == "i", width_of(self.type) or 64
                low, high = range_of(is_signed, width)
                if (self._is_whole and raw != round(raw)) or not low <= (raw := round(raw)) <= high:
                    raise OverflowError
        except (OverflowError, ValueError):
            raise StationError(f"{self._what} comes to {raw!r:.24}, which does not fit the type {self.type}") from None
        return raw

    def string(self, given: str | float) -> bytes:
        """Return the bytes of a text or hex argument, without any padding or length prefix."""
        if self.type == "bytes" and not isinstance(given, str):
            raise StationError(f'{self._what} is the number {given}; give bytes as hex in quotes, such as "1a2b"')
        try:
            data = bytes.fromhex(str(given).removeprefix("0x")) if self.type == "bytes" else str(given).encode()
        except ValueError:
            wanted = "bytes in hex, such as 1a2b" if self.type == "bytes" else "text in UTF-8"
            raise StationError(f"{self._what} is {str(given)[:30]!r}; give {wanted}") from None
        fixed = self.length if isinstance(self.length, int) else None
        counted = range_of(False, width_of(self.length))[1] if isinstance(self.length, str) else None
        counted = counted and counted - len((self.until or "").encode())
        most = min(each for each in (fixed, counted, self.max_length, MAX_FRAME_BYTES) if each is not None)
        # Text that fills the field may displace a terminator of one byte, like a NUL in C, but not a longer one.
        if fixed and len(ending := (self.until or "").encode()) > 1:
            most = min(most, fixed - len(ending))
        if len(data) > most or (self.type == "bytes" and fixed not in (None, len(data))):
            bound = "exactly" if self.type == "bytes" and fixed else "at most"
            raise StationError(f"{self._what} has {len(data)} bytes, and must have {bound} {most}")
        if self.until and self.until.encode() in data:
            raise StationError(f"{self._what} must not contain {self.until!r}, which ends it")
        return data

    @property
    def _is_whole(self) -> bool:
        is_stepped = is_integer(self.type) or (self.type in DIGIT_BASES and self.type != "decimal")
        return is_stepped and self.calibration is None and self.epoch is None

    @property
    def _what(self) -> str:
        return self.name or f"the {self.type} without a name"


def _number(given: str | float) -> float:
    try:
        return int(str(given), 10 if str(given).lstrip("+-").isdecimal() else 0)
    except ValueError:
        if not math.isfinite(value := float(given)):
            raise
        return value
