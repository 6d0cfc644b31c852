"""A layer for a header or a trailer that need not be read."""

from groundstation.mission.layers.base import Layer, NextCount, Numbers, Payload
from groundstation.mission.primitives.types import Offset


class Trim(Layer):
    """Drops a fixed number of bytes from each end."""

    head_bytes: Offset = 0
    tail_bytes: Offset = 0

    only_for = "downlink"

    def unwrap(self, data: bytes) -> Payload:
        return Payload(data[self.head_bytes : max(len(data) - self.tail_bytes, 0)], {})

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        return [bytes(self.head_bytes) + data + bytes(self.tail_bytes)]
