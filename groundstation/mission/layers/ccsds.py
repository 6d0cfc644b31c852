"""CCSDS space packets (CCSDS 133.0-B)."""

from collections.abc import Iterator
from itertools import takewhile

from groundstation.mission.layers.base import COUNT, Layer, Part, Payload, Surroundings, Wrapping
from groundstation.mission.layers.headers import BitLayout, header_parts, read_header
from groundstation.mission.primitives.cursor import DecodeError
from groundstation.protocol.space_packets import packet_bytes, whole_packets

_PRIMARY_HEADER: BitLayout = (
    ("ccsds_version", 3),
    ("packet_type", 1),
    ("has_secondary_header", 1),
    ("apid", 11),
    ("sequence_flags", 2),
    ("sequence_count", 14),
    ("data_length", 16),
)
_TELECOMMAND = 1
_UNSEGMENTED = 0b11


class SpacePacket(Layer):
    """The primary header of a space packet. One frame may hold several packets."""

    @property
    def names(self) -> list[str]:
        return [name for name, _ in _PRIMARY_HEADER]

    def split(self, data: bytes) -> Iterator[bytes]:
        """Yield each packet up to any padding or trailer. The first is yielded even if invalid, to report why."""
        at = packet_bytes(data) or len(data)
        yield data[:at]
        yield from takewhile(any, whole_packets(data, at))

    def unwrap(self, data: bytes) -> Payload:
        payload = read_header("CCSDS", _PRIMARY_HEADER, data)
        if (size := packet_bytes(data)) is None:
            raise DecodeError("it is no CCSDS space packet, whose version is 0")
        if len(data) < size:
            raise DecodeError(f"it is cut short: its CCSDS header announces {size} bytes, and {len(data)} came")
        return payload

    def wrap(self, around: Surroundings) -> Wrapping:
        return Wrapping(primary_header(around, has_secondary_header=False), [])


def primary_header(around: Surroundings, *, has_secondary_header: bool) -> list[Part]:
    """Return the parts of a telecommand's primary header."""
    defaults: dict[str, int | str] = {
        "ccsds_version": 0,
        "packet_type": _TELECOMMAND,
        "has_secondary_header": int(has_secondary_header),
        "sequence_flags": _UNSEGMENTED,
        "sequence_count": COUNT,
        "data_length": f"bytes_left - {around.tail_bytes + 1}",
    }
    return header_parts(_PRIMARY_HEADER, defaults)
