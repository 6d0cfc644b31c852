"""CCSDS transfer frames: TM (132.0-B) and AOS (732.0-B) from the satellite, and TC (232.0-B) to it."""

import struct
import zlib
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar

from pydantic import Field

from groundstation.mission.layers.base import Layer, NextCount, Numbers, Payload, Surroundings, Wrapping
from groundstation.mission.layers.headers import (
    BitLayout,
    checksum_part,
    header_bytes,
    header_parts,
    read_header,
    with_checksum,
    write_header,
)
from groundstation.mission.layers.joining import ONE_PASS_S, Joiner, Unwrapped
from groundstation.mission.primitives.checksums import named_checksum
from groundstation.mission.primitives.cursor import CorruptionError, DecodeError
from groundstation.protocol.reassembly import Counted, Outcome
from groundstation.protocol.space_packets import HEADER_BYTES, IDLE_APID, apid_of, is_padding, packet_bytes

_FECF, _FECF_BYTES, _OCF_BYTES = "crc16-ccitt-false", 2, 4
_NO_HEADER, _ONLY_IDLE = 0x7FF, 0x7FE
"""The first header pointers of a frame in which no packet starts, and of one that holds only idle data."""
_POINTER: BitLayout = (("m_pdu_spare", 5), ("first_header_pointer", 11))
_SEGMENT_HEADER: BitLayout = (("map_sequence_flags", 2), ("map_id", 6))
_UNSEGMENTED = 0b11


class _TransferFrame(Layer):
    """What the three kinds share: a version, the spacecraft's id, and the frame error control field at the end."""

    spacecraft_id: Annotated[int, Field(ge=0, le=1023)] | None = None
    fecf: bool = True

    header: ClassVar[BitLayout]
    frame_version: ClassVar[int] = 0
    is_frame = True
    is_selective: ClassVar[bool] = True

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.header]

    def _checked(self, data: bytes) -> Payload:
        """Take off the primary header and the FECF, and check both."""
        kind = self.type.upper()
        inner, numbers = read_header(kind, self.header, data)
        if numbers["frame_version"] != self.frame_version:
            raise DecodeError(f"it is no {kind} frame, whose version is {self.frame_version}")
        if self.spacecraft_id not in (None, numbers["spacecraft_id"]):
            raise DecodeError(f"its spacecraft id is {numbers['spacecraft_id']}, not {self.spacecraft_id}")
        if self.fecf and named_checksum(_FECF)[1](data):
            raise CorruptionError(f"its {kind} checksum (FECF) is wrong; if the frames have none, give fecf = false")
        return Payload(inner[:-_FECF_BYTES] if self.fecf else inner, numbers)


class _Downlink(_TransferFrame):
    """A frame whose data field is a stretch of its virtual channel's stream of space packets."""

    frame_bytes: Annotated[int, Field(ge=16, le=2048)] | None = None
    """The length of every frame, by which they are found in a stream of bytes."""
    optional: bool = False
    """Whether what has another length is space packets without a frame around them."""

    only_for = "downlink"
    link_framing = "tm"
    counts: ClassVar[int]
    """The number at which the virtual channel's count wraps round."""

    def downlink_mistakes(self) -> Iterator[str]:
        if self.optional and not self.frame_bytes:
            yield "optional needs frame_bytes, which tells a frame from bare packets"

    def unwrap(self, data: bytes) -> Payload:
        if self.frame_bytes in (None, len(data)):
            return self._unwrap_frame(data)
        if self.optional:
            return Payload(data, {})
        raise DecodeError(f"it has {len(data)} bytes, and a transfer frame has {self.frame_bytes}")

    @abstractmethod
    def _unwrap_frame(self, data: bytes) -> Payload:
        """Take the headers and the trailer off a frame."""

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        head, tail_bytes = self._layout_sent()
        room = (
            self.frame_bytes - header_bytes(head) - tail_bytes - _FECF_BYTES * self.fecf
            if self.frame_bytes
            else len(data)
        )
        packet_end, short = len(data), -len(data) % room
        if short:
            idle_bytes = short if short > HEADER_BYTES else short + room
            data += struct.pack(">HHH", IDLE_APID, 0xC000, idle_bytes - HEADER_BYTES - 1).ljust(idle_bytes, b"\x55")
        frames = []
        for at in range(0, len(data), room):
            pointer = 0 if not at else packet_end - at if short and at <= packet_end < at + room else _NO_HEADER
            own = {"frame_version": self.frame_version, "spacecraft_id": self.spacecraft_id or 0, **numbers}
            own |= {"frame_count": count(f"channel {own.get('virtual_channel', 0)}"), "first_header_pointer": pointer}
            frame = write_header(head, own) + data[at : at + room] + bytes(tail_bytes)
            frames.append(with_checksum(_FECF, frame) if self.fecf else frame)
        return frames

    def _layout_sent(self) -> tuple[BitLayout, int]:
        """Return all that comes before the data in the simulator's frames, and how many bytes come after it."""
        return self.header, 0

    def _data_field(self, data: bytes, numbers: dict[str, float | None], has_ocf: bool) -> Payload:
        data = data[:-_OCF_BYTES] if has_ocf else data
        pointer = numbers["first_header_pointer"] or 0
        if not data or (pointer < _ONLY_IDLE and pointer >= len(data)):
            raise DecodeError(f"its first header pointer is {pointer}, but it has {len(data)} bytes of data")
        return Payload(data, numbers)

    def join(self, packet: Unwrapped, joiner: Joiner) -> Iterator[Unwrapped]:
        if "frame_count" not in packet.numbers:
            yield packet
            return
        numbers, joiner.is_recognised = packet.numbers, True
        pointer = int(numbers["first_header_pointer"] or 0)
        inside: list[bytes] = []
        if pointer in (_NO_HEADER, _ONLY_IDLE):
            data = packet.data if pointer == _NO_HEADER else b""
            fragments = [packet.fragment(data, has_start=False, has_end=False)]
        else:
            inside, rest = _split(packet.data[pointer:], joiner)
            fragments = [packet.fragment(packet.data[:pointer], has_start=False, has_end=True)]
            fragments += [packet.fragment(rest, has_start=True, has_end=False)] if rest else []
        frame = Counted(int(numbers["frame_count"] or 0), self.counts, zlib.crc32(packet.whole), joiner.time)
        name = f"{numbers['spacecraft_id']}/{numbers['virtual_channel']}"
        if (outcome := joiner.add(name, frame, fragments, ONE_PASS_S, _is_complete)) is None:
            return
        _note_losses(f"virtual channel {numbers['virtual_channel']}", outcome, joiner)
        # Only a frame that comes late completes a packet that began in it.
        before: list[Unwrapped] = []
        after: list[Unwrapped] = []
        for each in outcome.joined:
            size = packet_bytes(each.data)
            if size == len(each.data) or (
                size and size < len(each.data) and _is_filled(each.data[size:], each.has_end)
            ):
                (after if each.first == outcome.position else before).append(
                    Unwrapped.joined_from(each, each.data[:size])
                )
            elif any(each.data):
                joiner.warnings.append("a packet is lost: its length and the next first header pointer disagree")
        whole = (replace(packet, data=each, whole=each, began=min(packet.began, outcome.sent_by)) for each in inside)
        yield from (each for each in (*before, *whole, *after) if apid_of(each.data) != IDLE_APID)


def _split(data: bytes, joiner: Joiner) -> tuple[list[bytes], bytes]:
    """Return the whole packets from a frame's first header on, and the beginning of one that goes on in the next."""
    packets, at = [], 0
    while (size := packet_bytes(data, at)) and at + size <= len(data) and any(data[at : at + size]):
        packets.append(data[at : at + size])
        at += size
    rest = data[at:]
    if rest and rest[0] < 0x20 and (len(rest) < HEADER_BYTES or (size and size > len(rest))):
        return packets, rest
    if not is_padding(rest):
        joiner.warnings.append(f"its last {len(rest)} bytes of data are no space packet")
    return packets, b""


def _is_complete(data: bytes) -> bool:
    return len(data) >= HEADER_BYTES and len(data) >= (packet_bytes(data) or 0)


def _is_filled(surplus: bytes, has_pointer: bool) -> bool:
    """Return whether the bytes after a packet's end only fill its last frame, in which no other packet starts."""
    return not has_pointer and is_padding(surplus)


def _note_losses(channel: str, outcome: Outcome, joiner: Joiner) -> None:
    lost = ", and with that the packet in hand" if outcome.has_cut else ""
    if outcome.skipped is None:
        joiner.gaps.append(f"the count of {channel} has begun again{lost and ', and the packet in hand is lost'}")
    elif outcome.skipped:
        joiner.frames_missing += outcome.skipped
        frames = "1 frame" if outcome.skipped == 1 else f"{outcome.skipped} frames"
        joiner.gaps.append(f"{channel} lacks {frames} before this one{lost}")
    elif outcome.has_orphan:
        joiner.warnings.append("it continues a packet whose beginning was not heard")


class Tm(_Downlink):
    """A TM transfer frame. Its flags say whether it has a secondary header and an operational control field."""

    counts = 1 << 8
    header = (
        ("frame_version", 2),
        ("spacecraft_id", 10),
        ("virtual_channel", 3),
        ("has_ocf", 1),
        ("master_count", 8),
        ("frame_count", 8),
        ("has_frame_secondary_header", 1),
        ("sync_flag", 1),
        ("packet_order_flag", 1),
        ("segment_length_id", 2),
        ("first_header_pointer", 11),
    )

    def _unwrap_frame(self, data: bytes) -> Payload:
        inner, numbers = self._checked(data)
        if numbers["sync_flag"]:
            raise DecodeError("its sync flag says that it holds no packets")
        if numbers["has_frame_secondary_header"] and inner:
            inner = inner[(inner[0] & 0x3F) + 1 :]
        return self._data_field(inner, numbers, bool(numbers["has_ocf"]))


class Aos(_Downlink):
    """An AOS transfer frame that carries packets. Nothing in it says which of its optional fields are there."""

    ocf: bool = False
    header_check: bool = False
    """Whether the header ends in the two bytes of its error control. They are skipped, and correct nothing."""
    insert_bytes: Annotated[int, Field(ge=0, le=2048)] = 0

    frame_version = 1
    counts = 1 << 24
    idle_channel: ClassVar[int] = 63
    header = (
        ("frame_version", 2),
        ("spacecraft_id", 8),
        ("virtual_channel", 6),
        ("frame_count", 24),
        ("replay_flag", 1),
        ("frame_count_cycle", 7),
    )

    @property
    def names(self) -> list[str]:
        return [*super().names, "first_header_pointer"]

    def _unwrap_frame(self, data: bytes) -> Payload:
        inner, numbers = self._checked(data)
        if numbers["virtual_channel"] == self.idle_channel:
            return Payload(b"", numbers)
        inner, pointer = read_header("AOS", _POINTER, inner[2 * self.header_check + self.insert_bytes :])
        return self._data_field(inner, numbers | pointer, self.ocf)

    def _layout_sent(self) -> tuple[BitLayout, int]:
        skipped = ("skipped", 8 * (2 * self.header_check + self.insert_bytes))
        return (*self.header, skipped, *_POINTER), _OCF_BYTES * self.ocf

    def join(self, packet: Unwrapped, joiner: Joiner) -> Iterator[Unwrapped]:
        # Idle frames need not be counted, so a jump in their count is no gap.
        if packet.numbers.get("virtual_channel") == self.idle_channel:
            joiner.is_recognised = True
        else:
            yield from super().join(packet, joiner)


class Tc(_TransferFrame):
    """A TC transfer frame. Commands go in bypass frames, which the satellite takes without COP-1."""

    segment_header: bool = False

    header = (
        ("frame_version", 2),
        ("bypass_flag", 1),
        ("control_command_flag", 1),
        ("frame_spare", 2),
        ("spacecraft_id", 10),
        ("virtual_channel", 6),
        ("frame_length", 10),
        ("frame_count", 8),
    )

    @property
    def names(self) -> list[str]:
        return super().names + (["map_id"] if self.segment_header else [])

    def unwrap(self, data: bytes) -> Payload:
        size = int.from_bytes(data[2:4]) % 1024 + 1
        if len(data) < size:
            raise DecodeError(f"it is cut short: its TC header announces {size} bytes, and {len(data)} came")
        inner, numbers = self._checked(data[:size])
        if numbers["control_command_flag"]:
            raise DecodeError("it is a control command of COP-1")
        if not self.segment_header:
            return Payload(inner, numbers)
        inner, segment = read_header("TC", _SEGMENT_HEADER, inner)
        if segment["map_sequence_flags"] != _UNSEGMENTED:
            raise DecodeError("it holds a segment of a command, and those are not joined")
        return Payload(inner, numbers | segment)

    def wrap(self, around: Surroundings) -> Wrapping:
        defaults: dict[str, int | str] = {
            **dict.fromkeys(("frame_version", "control_command_flag", "frame_spare", "virtual_channel"), 0),
            "bypass_flag": 1,
            # It is the whole frame's length less one, and four bytes come before `bytes_left` begins.
            "frame_length": f"bytes_left + 3 - {around.tail_bytes}",
            "frame_count": 0,
            "map_sequence_flags": _UNSEGMENTED,
            "map_id": 0,
        }
        if self.spacecraft_id is not None:
            defaults["spacecraft_id"] = self.spacecraft_id
        head = header_parts(self.header + (_SEGMENT_HEADER if self.segment_header else ()), defaults)
        return Wrapping(head, [checksum_part(_FECF, around.head_bytes)] if self.fecf else [])
