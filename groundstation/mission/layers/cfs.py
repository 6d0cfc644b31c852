"""The command header of NASA's core Flight System."""

import operator
from functools import reduce

from groundstation.mission.layers.base import Layer, Surroundings, Tag, Wrapping
from groundstation.mission.layers.ccsds import primary_header
from groundstation.mission.layers.headers import header_parts


class Cfs(Layer):
    """A space packet with a function code, and a checksum that makes the exclusive or of the whole packet 0xFF."""

    only_for = "uplink"
    link_framing = "ccsds"

    def wrap(self, around: Surroundings) -> Wrapping:
        def checksum(data: bytes, offset: int, key: bytes) -> bytes:
            return bytes([reduce(operator.xor, data[around.head_bytes : len(data) - around.tail_bytes], 0xFF)])

        code = header_parts((("cfs_spare", 1), ("function_code", 7)), {"cfs_spare": 0})
        return Wrapping([*primary_header(around, has_secondary_header=True), *code, Tag(1, checksum)], [])
