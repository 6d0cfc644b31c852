"""CCSDS space packets (CCSDS 133.0-B)."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import ClassVar

from groundstation.base.times import DAY_S
from groundstation.mission.layers.base import COUNT, Layer, NextCount, Numbers, Part, Payload, Surroundings, Wrapping
from groundstation.mission.layers.headers import BitLayout, header_parts, read_header, write_header
from groundstation.mission.layers.joining import Joiner, Unwrapped
from groundstation.mission.primitives.cursor import DecodeError
from groundstation.protocol.reassembly import Counted, Fragment
from groundstation.protocol.space_packets import HEADER_BYTES, IDLE_APID, apid_of, is_padding, packet_bytes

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
MIDDLE, FIRST, LAST, UNSEGMENTED = range(4)
"""The values of the sequence flags."""
_PLACES = {FIRST: "the first", MIDDLE: "a middle", LAST: "the last"}
_COUNTS = 1 << 14


class SpacePacket(Layer):
    """The primary header of a space packet. One frame may hold several packets, and one packet may come in segments."""

    segments: bool = True
    """Whether the sequence flags mean what the standard says. Some flight software leaves them at any value."""

    one_way_options = {"segments": "downlink"}
    link_framing = "ccsds"
    source_names: ClassVar[tuple[str, ...]] = ("apid",)

    @property
    def names(self) -> list[str]:
        return [name for name, _ in _PRIMARY_HEADER]

    def split(self, data: bytes, joiner: Joiner) -> Iterator[bytes]:
        """Yield each packet but the idle ones, up to any padding. An invalid first one is yielded, to report why."""
        at = 0
        while (size := packet_bytes(data, at)) and at + size <= len(data) and (not at or any(data[at : at + size])):
            if apid_of(data[at : at + 2]) == IDLE_APID:
                joiner.is_recognised = True
            else:
                yield data[at : at + size]
            at += size
        if not at:
            yield data
        elif len(data) - at > HEADER_BYTES and not is_padding(data[at:]):
            joiner.warnings.append(f"its last {len(data) - at} bytes are no whole space packet")

    def join(self, packet: Unwrapped, joiner: Joiner) -> Iterable[Unwrapped]:
        numbers = packet.numbers
        if (flags := numbers["sequence_flags"]) == UNSEGMENTED or not self.segments:
            return (packet,)
        name = f"{numbers.get('virtual_channel', '')}/{numbers['apid']}"
        # Files of format 1 and 2 read such packets as whole, and some satellites never set the flags.
        if flags == MIDDLE and joiner.mission_format < 3 and not joiner.is_under_way(name):
            return (packet,)
        segment = Counted(int(numbers["sequence_count"] or 0), _COUNTS, zlib.crc32(packet.whole), joiner.time)
        fragment = packet.fragment(packet.data, has_start=flags == FIRST, has_end=flags == LAST)
        outcome = joiner.add(name, segment, [fragment], DAY_S)
        what = f"{_PLACES[int(flags or 0)]} segment of a packet of APID {numbers['apid']}"
        if outcome is None:
            joiner.segments.append((numbers, f"it is {what}, which has come already"))
            return ()
        if outcome.has_cut or outcome.has_orphan:
            joiner.gaps.append(f"a packet of APID {numbers['apid']} lacks segments")
        if not outcome.joined:
            why = "and one before it is missing" if outcome.has_orphan else "whose values come with its other segments"
            joiner.segments.append((numbers, f"it is {what}, {why}"))
        whole = (replace(each, numbers=_as_one(each.numbers, each.data)) for each in outcome.joined)
        return [replace(Unwrapped.joined_from(each, each.data), whole=_with_header(each)) for each in whole]

    def unwrap(self, data: bytes) -> Payload:
        payload = read_header("CCSDS", _PRIMARY_HEADER, data)
        if (size := packet_bytes(data)) is None:
            raise DecodeError("it is no CCSDS space packet, whose version is 0")
        if len(data) < size:
            raise DecodeError(f"it is cut short: its CCSDS header announces {size} bytes, and {len(data)} came")
        return payload

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        data = data or b"\0"
        own = {"sequence_flags": UNSEGMENTED, "sequence_count": count(f"apid {numbers.get('apid')}")}
        return [write_header(_PRIMARY_HEADER, own | dict(numbers) | {"data_length": len(data) - 1}) + data]

    def wrap(self, around: Surroundings) -> Wrapping:
        return Wrapping(primary_header(around, has_secondary_header=False), [])


def _as_one(first: dict[str, float | None], data: bytes) -> dict[str, float | None]:
    """Return the numbers of a packet's first segment, as they would be if it had not been cut into segments."""
    return first | {"sequence_flags": UNSEGMENTED, "data_length": len(data) - 1}


def _with_header(joined: Fragment) -> bytes:
    """Return a joined packet with its APID and count, by which it differs from another that has the same data."""
    apid, count = (int(joined.numbers[name] or 0) for name in ("apid", "sequence_count"))
    return struct.pack(">HHH", apid, UNSEGMENTED << 14 | count, (len(joined.data) - 1) % 65_536) + joined.data


def primary_header(around: Surroundings, *, has_secondary_header: bool) -> list[Part]:
    """Return the parts of a telecommand's primary header."""
    defaults: dict[str, int | str] = {
        "ccsds_version": 0,
        "packet_type": _TELECOMMAND,
        "has_secondary_header": int(has_secondary_header),
        "sequence_flags": UNSEGMENTED,
        "sequence_count": COUNT,
        "data_length": f"bytes_left - {around.tail_bytes + 1}",
    }
    return header_parts(_PRIMARY_HEADER, defaults)
