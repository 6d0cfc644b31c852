"""F Prime: its own frame, and the header of its packets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar

from pydantic import Field

from groundstation.mission.layers.base import Layer, NextCount, Numbers, Payload, Surroundings, Wrapping
from groundstation.mission.layers.headers import (
    BitLayout,
    checksum_part,
    header_parts,
    read_header,
    with_checksum,
    write_header,
)
from groundstation.mission.layers.joining import Joiner, Unwrapped
from groundstation.mission.primitives.cursor import CorruptionError, DecodeError
from groundstation.mission.primitives.types import IntegerBytes
from groundstation.protocol import fprime

COMMAND, TELEMETRY, EVENT, FILE, PACKETIZED_TELEMETRY = range(5)
"""The kinds of packet."""
_Width = Annotated[int, Field(ge=1, le=8)]


class FPrimeFrame(Layer):
    """The frame of F Prime 3: a start word, a size and a CRC-32 around one packet."""

    is_frame = True
    is_selective: ClassVar[bool] = True
    link_framing = "fprime"

    def split(self, data: bytes, joiner: Joiner) -> Iterator[bytes]:
        at = 0
        while (size := fprime.frame_bytes(data, at)) and at + size < len(data):
            yield data[at : at + size]
            at += size
        yield data[at:]

    def unwrap(self, data: bytes) -> Payload:
        if (size := fprime.frame_bytes(data)) is None:
            raise DecodeError("it is no F Prime frame, which begins with deadbeef")
        if size > len(data):
            raise DecodeError(f"it is cut short: its F Prime header announces {size} bytes, and {len(data)} came")
        if not fprime.has_right_crc(data):
            raise CorruptionError("its F Prime checksum is wrong")
        return Payload(data[fprime.HEADER_BYTES : -fprime.CRC_BYTES], {})

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        return [with_checksum("crc32", fprime.START_WORD + len(data).to_bytes(4) + data)]

    def wrap(self, around: Surroundings) -> Wrapping:
        defaults: dict[str, int | str] = {
            "fprime_start": int.from_bytes(fprime.START_WORD),
            "fprime_size": f"bytes_left - {around.tail_bytes + fprime.CRC_BYTES}",
        }
        head = header_parts((("fprime_start", 32), ("fprime_size", 32)), defaults)
        return Wrapping(head, [checksum_part("crc32", around.head_bytes)])


class FPrime(Layer):
    """A packet's kind, and then the id and the time of its command, channel or event. The defaults are version 3's.

    Channels follow one another in a packet of telemetry, and each is read as a packet of its own.
    """

    kind_bytes: _Width = 4
    opcode_bytes: _Width = 4
    channel_id_bytes: _Width = 4
    event_id_bytes: _Width = 4
    packet_id_bytes: _Width = 2
    time_base_bytes: IntegerBytes = 2
    time_context_bytes: IntegerBytes = 1

    source_names = ("fprime_kind", "fprime_id")

    @property
    def names(self) -> list[str]:
        return ["fprime_kind", "fprime_id", "fprime_time_base", "fprime_time_context", "fprime_time"]

    def unwrap(self, data: bytes) -> Payload:
        inner, numbers = read_header("F Prime", (("fprime_kind", 8 * self.kind_bytes),), data)
        return self._after_the_kind(inner, numbers)

    def cut(self, packet: Unwrapped, size_bytes: int) -> tuple[Unwrapped, Unwrapped | DecodeError | None]:
        if (numbers := packet.numbers)["fprime_kind"] != TELEMETRY:
            return packet, None
        value, rest = packet.data[:size_bytes], packet.data[size_bytes:]
        own = replace(packet, data=value, whole=f"{numbers['fprime_id']} {numbers['fprime_time']} ".encode() + value)
        try:
            following = self._after_the_kind(rest, dict(numbers)) if rest else None
        except DecodeError:
            return own, DecodeError(f"{len(rest)} bytes are left after the last channel")
        return own, following and replace(packet, data=following.data, numbers=following.numbers)

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        seconds, microseconds = divmod(round(numbers.get("fprime_time", 0) * 1e6), 10**6)
        layout = (("fprime_kind", 8 * self.kind_bytes), *self._header_of(numbers.get("fprime_kind")))
        return [write_header(layout, {**numbers, "seconds": seconds, "microseconds": microseconds}) + data]

    def wrap(self, around: Surroundings) -> Wrapping:
        layout = (("fprime_kind", 8 * self.kind_bytes), ("fprime_id", 8 * self.opcode_bytes))
        return Wrapping(header_parts(layout, {"fprime_kind": COMMAND}), [])

    def _header_of(self, kind: float | None) -> BitLayout:
        """Return the header that follows a packet's kind."""
        if kind == COMMAND:
            return (("fprime_id", 8 * self.opcode_bytes),)
        sizes = {
            TELEMETRY: self.channel_id_bytes,
            EVENT: self.event_id_bytes,
            PACKETIZED_TELEMETRY: self.packet_id_bytes,
        }
        if kind not in sizes:
            return ()
        base, context = (
            ("fprime_time_base", 8 * self.time_base_bytes),
            ("fprime_time_context", 8 * self.time_context_bytes),
        )
        return (("fprime_id", 8 * sizes[int(kind or 0)]), base, context, ("seconds", 32), ("microseconds", 32))

    def _after_the_kind(self, data: bytes, numbers: dict[str, float | None]) -> Payload:
        inner, more = read_header("F Prime", self._header_of(numbers["fprime_kind"]), data)
        if "seconds" in more:
            more["fprime_time"] = (more.pop("seconds") or 0) + (more.pop("microseconds") or 0) / 1e6
        return Payload(inner, numbers | more)
