"""The layers that change every byte: a scrambler, a Reed-Solomon code, and hex."""

from contextlib import suppress
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from groundstation.base.errors import StationError
from groundstation.mission.layers.base import Layer, Payload
from groundstation.mission.primitives.cursor import CorruptionError, DecodeError
from groundstation.protocol import coding

_SEQUENCES = {"ccsds": coding.ccsds_sequence, "pn9": coding.pn9_sequence}


class Scrambler(Layer):
    """An additive scrambler, whose sequence is given by name or as bytes in hex."""

    sequence: Annotated[str, Field(min_length=1)] = "ccsds"

    is_coding = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        with suppress(ValueError):
            if self._sequence_bytes():
                return self
        raise ValueError("give the sequence as ccsds, as pn9, or as its bytes in hex")

    def unwrap(self, data: bytes) -> Payload:
        return Payload(self.encode(data), {})

    def encode(self, data: bytes) -> bytes:
        return coding.scramble(data, self._sequence_bytes())

    def _sequence_bytes(self) -> bytes:
        return _SEQUENCES[self.sequence]() if self.sequence in _SEQUENCES else bytes.fromhex(self.sequence)


class ReedSolomon(Layer):
    """One Reed-Solomon block in the conventional basis. The defaults are those of CCSDS."""

    parity_bytes: Annotated[int, Field(ge=2, le=128)] = 32
    polynomial: Annotated[int, Field(ge=0x100, le=0x1FF)] = 0x187
    first_root: Annotated[int, Field(ge=0, le=254)] = 112
    root_step: Annotated[int, Field(ge=1, le=254)] = 11

    is_coding = True
    is_selective: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self._code().is_valid:
            raise ValueError("this polynomial and root_step do not make a field of 256 elements")
        return self

    def unwrap(self, data: bytes) -> Payload:
        if not self.parity_bytes < len(data) <= coding.BLOCK_BYTES:
            raise DecodeError(f"{len(data)} bytes cannot be one Reed-Solomon block")
        if (corrected := self._code().decode(data)) is None:
            raise CorruptionError("it has more errors than its Reed-Solomon code can mend")
        return Payload(corrected, {})

    def encode(self, data: bytes) -> bytes:
        if len(data) + self.parity_bytes > coding.BLOCK_BYTES:
            raise StationError(f"its {len(data)} bytes do not fit one Reed-Solomon block")
        return self._code().encode(data)

    def _code(self) -> coding.ReedSolomon:
        return coding.ReedSolomon(self.parity_bytes, self.polynomial, self.first_root, self.root_step)


class HexText(Layer):
    """Bytes written as hexadecimal text."""

    is_coding = True

    def unwrap(self, data: bytes) -> Payload:
        try:
            return Payload(bytes.fromhex(data.rstrip(b"\0").decode()), {})
        except ValueError:
            raise DecodeError("it is not bytes written in hex") from None

    def encode(self, data: bytes) -> bytes:
        return data.hex().upper().encode()
