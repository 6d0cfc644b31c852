"""The CubeSat Space Protocol, versions 1 and 2, as libcsp implements it."""

import hashlib
import hmac
from typing import ClassVar

from groundstation.mission.layers.base import (
    COUNT,
    Layer,
    NextCount,
    Numbers,
    Part,
    Payload,
    Surroundings,
    Tag,
    Wrapping,
)
from groundstation.mission.layers.headers import (
    BitLayout,
    checksum_part,
    header_bytes,
    header_parts,
    read_header,
    with_checksum,
    write_header,
)
from groundstation.mission.primitives.checksums import named_checksum
from groundstation.mission.primitives.cursor import CorruptionError
from groundstation.protocol.bits import ByteOrder

_PORTS = (("csp_destination_port", 6), ("csp_source_port", 6))
_CRC_FLAG, _HMAC_FLAG = 0x01, 0x08
_CRC = "crc32c"
_CRC_BYTES = _TAG_BYTES = 4


class _Csp(Layer):
    """A CSP header, and an optional HMAC and CRC-32C. The two versions differ only in the header's layout."""

    byte_order: ByteOrder = "big"
    crc: bool | None = None
    """Whether there is a CRC. If left out, the flag in the header decides."""
    crc_covers_header: bool = False
    hmac: bool = False
    """Whether commands are signed. In what the satellite sends, a tag is taken off and not checked."""
    kiss: bool = False
    """Whether it goes through libcsp's KISS interface, which adds a CRC of its own whatever the flags say."""

    header: ClassVar[BitLayout]
    one_way_options = {"crc_covers_header": "uplink"}
    source_names = ("csp_source",)

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.header]

    @property
    def is_selective(self) -> bool:
        return bool(self.crc) or self.kiss

    @property
    def needs_key(self) -> bool:
        return self.hmac

    def unwrap(self, data: bytes) -> Payload:
        inner, numbers = read_header("CSP", self.header, data, self.byte_order)
        head, flags = data[: header_bytes(self.header)], int(numbers["csp_flags"] or 0)
        for _ in range(self.kiss + self._has_crc(flags)):
            # Some releases of libcsp include the header in the CRC and some do not. libcsp itself accepts both.
            crc, covered = named_checksum(_CRC)[1], inner[:-_CRC_BYTES]
            if len(inner) < _CRC_BYTES or int.from_bytes(inner[-_CRC_BYTES:]) not in (
                crc(covered),
                crc(head + covered),
            ):
                raise CorruptionError("its CSP checksum is wrong")
            inner = covered
        return Payload(inner[:-_TAG_BYTES] if self.hmac and flags & _HMAC_FLAG else inner, numbers)

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        flags = int(numbers.get("csp_flags", _CRC_FLAG if self.crc else 0))
        for _ in range(self.kiss + self._has_crc(flags)):
            data = with_checksum(_CRC, data)
        return [write_header(self.header, {**numbers, "csp_flags": flags}, self.byte_order) + data]

    def wrap(self, around: Surroundings) -> Wrapping:
        has_crc = self._has_crc(around.settings.get("csp_flags"))
        defaults: dict[str, int | str] = {
            "csp_priority": 2,
            "csp_flags": (_CRC_FLAG if has_crc else 0) | (_HMAC_FLAG if self.hmac else 0),
            # As in libcsp, each command comes from the next ephemeral port, and its reply goes to that port.
            "csp_source_port": f"32 + {COUNT} % 32",
        }
        data_offset = around.head_bytes + header_bytes(self.header)

        def sign(data: bytes, tag_offset: int, key: bytes) -> bytes:
            return hmac.digest(hashlib.sha1(key).digest()[:16], data[data_offset:tag_offset], "sha1")[:_TAG_BYTES]

        tail: list[Part] = [Tag(_TAG_BYTES, sign)] if self.hmac else []
        tail += [checksum_part(_CRC, around.head_bytes if self.crc_covers_header else data_offset)] * (
            has_crc + self.kiss
        )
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
