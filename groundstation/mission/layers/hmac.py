"""Authenticates commands with an HMAC (RFC 2104)."""

import hashlib
import hmac
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from groundstation.base.errors import StationError
from groundstation.mission.layers.base import COUNT, Layer, Surroundings, Tag, Wrapping
from groundstation.mission.layers.headers import header_parts
from groundstation.mission.primitives.types import IntegerBytes, Offset
from groundstation.protocol.bits import ByteOrder


class Hmac(Layer):
    """A tag before or after a command, and optionally a count that is signed with it."""

    hash: Literal["md5", "sha1", "sha224", "sha256", "sha384", "sha512", "sha3_256", "sha3_512"] = "sha256"
    tag_bytes: Annotated[int, Field(ge=1, le=64)] | None = None
    count_bytes: IntegerBytes = 0
    byte_order: ByteOrder = "big"
    at: Literal["start", "end"] = "end"
    first: Offset | None = None
    """The offset of the first byte that is signed. If left out, it is where this layer starts."""

    only_for = "uplink"
    needs_key: ClassVar[bool] = True

    def wrap(self, around: Surroundings) -> Wrapping:
        digest_bytes = hashlib.new(self.hash).digest_size
        size = self.tag_bytes or digest_bytes
        if size > digest_bytes:
            raise StationError(f"tag_bytes is more than the {digest_bytes} that {self.hash} gives")
        first = around.head_bytes if self.first is None else self.first

        def sign(data: bytes, tag_offset: int, key: bytes) -> bytes:
            signed = data[first:tag_offset] + data[max(tag_offset + size, first) : len(data) - around.tail_bytes]
            return hmac.digest(key, signed, self.hash)[:size]

        tag = Tag(size, sign)
        layout = (("hmac_count", 8 * self.count_bytes),) if self.count_bytes else ()
        count = header_parts(layout, {"hmac_count": COUNT}, self.byte_order)
        return Wrapping([tag, *count], []) if self.at == "start" else Wrapping([], [*count, tag])
