"""The CubeSat Space Protocol, versions 1 and 2, as libcsp implements it."""

from typing import ClassVar

from groundstation.mission.layers.base import COUNT, Layer, Payload, Surroundings, Wrapping
from groundstation.mission.layers.headers import BitLayout, checksum_part, header_bytes, header_parts, read_header
from groundstation.mission.primitives.checksums import named_checksum
from groundstation.mission.primitives.cursor import CorruptionError
from groundstation.protocol.bits import ByteOrder

_PORTS = (("csp_destination_port", 6), ("csp_source_port", 6))
_CRC_FLAG = 0x01
_CRC = "crc32c"


class _Csp(Layer):
    """A CSP header and an optional CRC-32C. The two versions differ only in the header's layout."""

    byte_order: ByteOrder = "big"
    crc: bool | None = None
    """Whether there is a CRC. If left out, the flag in the header decides."""
    crc_covers_header: bool = False

    header: ClassVar[BitLayout]
    one_way_options = {"crc_covers_header": "uplink"}
    source_names = ("csp_source",)

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.header]

    @property
    def is_selective(self) -> bool:
        return bool(self.crc)

    def unwrap(self, data: bytes) -> Payload:
        inner, numbers = read_header("CSP", self.header, data, self.byte_order)
        if not self._has_crc(numbers["csp_flags"]):
            return Payload(inner, numbers)
        # Some releases of libcsp include the header in the CRC and some do not. libcsp itself accepts both.
        crc = named_checksum(_CRC)[1]
        if len(inner) < 4 or int.from_bytes(data[-4:]) not in (crc(data[:-4]), crc(inner[:-4])):
            raise CorruptionError("its CSP checksum is wrong")
        return Payload(inner[:-4], numbers)

    def wrap(self, around: Surroundings) -> Wrapping:
        has_crc = self._has_crc(around.settings.get("csp_flags"))
        defaults: dict[str, int | str] = {
            "csp_priority": 2,
            "csp_flags": _CRC_FLAG if has_crc else 0,
            # As in libcsp, each command comes from the next ephemeral port, and its reply goes to that port.
            "csp_source_port": f"32 + {COUNT} % 32",
        }
        first = around.head_bytes + (0 if self.crc_covers_header else header_bytes(self.header))
        tail = [checksum_part(_CRC, first)] if has_crc else []
        return Wrapping(header_parts(self.header, defaults, self.byte_order), tail)

    def _has_crc(self, flags: object) -> bool:
        if self.crc is None:
            return isinstance(flags, int) and bool(flags & _CRC_FLAG)
        return self.crc


class Csp1(_Csp):
    """CSP 1, with a header of four bytes."""

    header = (("csp_priority", 2), ("csp_source", 5), ("csp_destination", 5), *_PORTS, ("csp_flags", 8))


class Csp2(_Csp):
    """CSP 2, with a header of six bytes."""

    header = (("csp_priority", 2), ("csp_destination", 14), ("csp_source", 14), *_PORTS, ("csp_flags", 6))
