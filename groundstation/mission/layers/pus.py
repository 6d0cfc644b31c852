"""The Packet Utilisation Standard: ECSS-E-ST-70-41C, and its edition A, which leaves more to the mission."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from groundstation.mission.layers.base import NextCount, Numbers, Payload, Surroundings, Wrapping
from groundstation.mission.layers.ccsds import LAST, MIDDLE, SpacePacket, primary_header
from groundstation.mission.layers.headers import (
    BitLayout,
    checksum_part,
    header_parts,
    read_header,
    with_checksum,
    write_header,
)
from groundstation.mission.primitives.checksums import named_checksum
from groundstation.mission.primitives.cursor import CorruptionError, DecodeError
from groundstation.mission.primitives.types import IntegerBytes

ALL_REPORTS = 0b1111
"""The acknowledgement flags that ask for a report of every stage of a command."""
_CRC = "crc16-ccitt-false"
_SERVICE = (("service", 8), ("subservice", 8))


class Pus(SpacePacket):
    """A space packet with a PUS secondary header and, unless `crc` is false, a CRC-16."""

    version: Literal["A", "C"] = "C"
    counter_bytes: IntegerBytes | None = None
    id_bytes: IntegerBytes | None = None
    time_bytes: Annotated[int, Field(ge=0, le=16)] | None = None
    spare_bytes: IntegerBytes = 0
    crc: bool | None = None

    one_way_options = {"segments": "downlink", "counter_bytes": "downlink", "time_bytes": "downlink"}
    source_names = ("apid", "service", "subservice")
    has_pus_verification = True
    is_selective: ClassVar[bool] = True

    @property
    def names(self) -> list[str]:
        return super().names + [name for name, _ in self._telemetry_header()]

    def downlink_mistakes(self) -> Iterator[str]:
        if self.time_bytes is None:
            yield 'give the size of its time, which is each mission\'s own: { type = "pus", time_bytes = 7 }'

    def unwrap(self, data: bytes) -> Payload:
        inner, primary = super().unwrap(data)
        if self.crc is not False:
            if named_checksum(_CRC)[1](data):
                raise CorruptionError("its PUS checksum (CRC-16) is wrong")
            inner = inner[:-2]
        if primary["packet_type"]:
            raise DecodeError("it is a telecommand")
        if not primary["has_secondary_header"]:
            if self.segments and primary["sequence_flags"] in (MIDDLE, LAST):
                return Payload(inner, primary)  # The header is in the first segment.
            raise DecodeError("it has no PUS header")
        inner, secondary = read_header("PUS", self._telemetry_header(), inner)
        number = secondary["pus_version"]
        if (number == 2) != (self.version == "C"):
            raise DecodeError(f"its PUS version number is {number}, which is not that of edition {self.version}")
        return Payload(inner, primary | secondary)

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        own = {"pus_version": 2 if self.version == "C" else 1, "has_secondary_header": 1, **numbers}
        data = write_header(self._telemetry_header(), own) + data
        if self.crc is False:
            return super().as_sent_down(data, own, count)
        return [with_checksum(_CRC, each[:-2]) for each in super().as_sent_down(data + bytes(2), own, count)]

    def wrap(self, around: Surroundings) -> Wrapping:
        layout = self._secondary_header(("ack_flags", 4), *_SERVICE, ("source_id", self._width_bits(self.id_bytes)))
        number = 2 if self.version == "C" else 1
        secondary = header_parts(
            layout, {"pus_version": number, "ack_flags": ALL_REPORTS, "source_id": 0, "pus_spare": 0}
        )
        tail = [] if self.crc is False else [checksum_part(_CRC, around.head_bytes)]
        return Wrapping(primary_header(around, has_secondary_header=True) + secondary, tail)

    def _telemetry_header(self) -> BitLayout:
        return self._secondary_header(
            ("time_status", 4),
            *_SERVICE,
            ("message_count", self._width_bits(self.counter_bytes)),
            ("destination_id", self._width_bits(self.id_bytes)),
            ("pus_time", 8 * (self.time_bytes or 0)),
        )

    def _secondary_header(self, *fields: tuple[str, int]) -> BitLayout:
        """Return these fields between the version and the spare bytes, without any of width 0."""
        return tuple(each for each in (("pus_version", 4), *fields, ("pus_spare", 8 * self.spare_bytes)) if each[1])

    def _width_bits(self, size_bytes: int | None) -> int:
        """Return the width of the counter or an id. By default edition C gives each two bytes, and A has neither."""
        if size_bytes is None:
            return 16 if self.version == "C" else 0
        return 8 * size_bytes
