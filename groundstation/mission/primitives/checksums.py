"""Checksums, by name or by their parameters."""

import operator
import re
from collections.abc import Callable
from functools import cache, reduce
from itertools import accumulate
from typing import Annotated, Self

from pydantic import Field, model_validator

from groundstation.base.errors import suggestion
from groundstation.base.tables import Table
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.primitives.types import Amount

ChecksumFunction = Callable[[bytes], int]

_SUMS: dict[str, tuple[int, ChecksumFunction]] = {
    "sum8": (8, lambda data: sum(data) & 0xFF),
    "sum16": (16, lambda data: sum(data) & 0xFFFF),
    "sum32": (32, sum),
    "xor8": (8, lambda data: reduce(operator.xor, data, 0)),
    # fletcher8 is RFC 1146's kind, with the plain sum first. fletcher16 is Fletcher's own, with it last.
    "fletcher8": (16, lambda data: (sum(data) & 0xFF) << 8 | sum(accumulate(data)) & 0xFF),
    "fletcher16": (16, lambda data: sum(accumulate(data)) % 255 << 8 | sum(data) % 255),
}
_AMBIGUOUS = ("crc16", "crc16ccitt", "crcccitt")
_PARAMETERS = {"width", "polynomial", "initial", "reflected", "reflected_out", "final_xor"}
_Word = Annotated[int, Field(ge=0, lt=1 << 64)]


def _normalised(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def named_checksum(name: str) -> tuple[int, ChecksumFunction]:
    """Return a checksum's width in bits and its function. CRCs have the names of the CRC RevEng catalogue."""
    import anycrc

    if (key := _normalised(name)) in _SUMS:
        return _SUMS[key]
    if key in _AMBIGUOUS:
        raise ValueError(
            f"teams mean different things by {name}; give crc16-ccitt-false, crc16-xmodem, crc16-kermit, "
            "crc16-x-25, crc16-arc or the parameters"
        )
    models = {each: each for each in anycrc.models} | dict(anycrc.aliases)
    for spelling, model in models.items():
        if _normalised(spelling) == key:
            return anycrc.models[model].width, anycrc.Model(model).calc
    raise ValueError(f"no checksum {name[:30]!r}; {suggestion(name, [*_SUMS, *map(str.lower, models)])}")


class Checksum(Table):
    """A checksum and the bytes that it covers. If its own bytes are among them, they count as zeros."""

    name: str | None = None
    width: Annotated[int, Field(ge=1, le=64)] = 16
    polynomial: _Word = 0
    initial: _Word = 0
    reflected: bool = False
    reflected_out: bool | None = None
    final_xor: _Word = 0
    first: Amount = 0
    end: Amount = Field(default_factory=lambda: Formula("bytes_before"))

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_fields_set & _PARAMETERS
        if given if self.name else not (self.polynomial and "width" in given):
            raise ValueError("give either a name, or a CRC's width and polynomial")
        if max(self.polynomial, self.initial, self.final_xor) >> self.width:
            raise ValueError(f"its parameters must fit {self.width} bits; leave out the polynomial's top term")
        self.method()
        return self

    def method(self) -> tuple[int, ChecksumFunction]:
        """Return the checksum's width in bits and its function."""
        if self.name:
            return named_checksum(self.name)
        import anycrc

        reflected_out = self.reflected if self.reflected_out is None else self.reflected_out
        crc = anycrc.CRC(self.width, self.polynomial, self.initial, self.reflected, reflected_out, self.final_xor)
        return self.width, crc.calc
