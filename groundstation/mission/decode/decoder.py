"""Finds the packets in a frame and decodes each, as the mission file describes them."""

import math
from dataclasses import dataclass, field

from groundstation.base.text import printable
from groundstation.base.times import DAY_S, Instant, in_zone
from groundstation.mission.decode.decoded import Decoded as Decoded
from groundstation.mission.decode.decoded import merged
from groundstation.mission.decode.index import index_for
from groundstation.mission.decode.layout import Claim, Failure, Layout
from groundstation.mission.layers.joining import Joiner, Unwrapped
from groundstation.mission.layers.stack import PIECE, Found, Stack
from groundstation.mission.model import Mission
from groundstation.mission.primitives.cursor import CorruptionError, DecodeError
from groundstation.mission.primitives.cursor import Readings as Readings
from groundstation.mission.schema.packets import Packet
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import BareFrame, Contents, Frame
from groundstation.protocol.reassembly import Streams

MAILBOX = "mailbox"
"""The packet name given to a frame from one of the mailbox's callsigns."""

_MOST_WARNINGS = 8
_LONGEST_ON_A_RECORDER_S = 365 * DAY_S
_NO_PACKETS = Failure(Claim.NONE, -1, "its mission describes no packets")
_NO_SUCH_PLACE = Failure(Claim.NONE, 0, "")
_NO_STREAMS: Streams = {}


@dataclass(slots=True)
class DecodeResult:
    """The result of trying one mission's decoder on a frame."""

    claim: Claim
    contents: Contents | None
    packets: list[Decoded] = field(default_factory=list)
    """The packets that end in the frame."""
    reason: str | None = None
    """Why there are none."""
    is_understood: bool = False
    """Whether it has packets, or is in order without any: it is idle, or holds a piece of one."""
    warnings: list[str] = field(default_factory=list)
    joiner: Joiner | None = None
    """What the frame changes in the satellite's streams, and the gaps before it."""

    @property
    def decoded(self) -> Decoded | None:
        """All of its packets as one."""
        return merged(self.packets)


class Decoder:
    """Recognises one satellite's frames and reads their values, as its mission file describes them.

    It remembers nothing from one frame to the next. A `PacketReader` does, and so joins packets that span frames.
    """

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self._root = Stack()
        self._layouts = [Layout(mission, packet, self._root) for packet in mission.all_packets]
        self._index = index_for(mission, self._layouts)
        self._is_acknowledged, self._is_framing_open = mission.is_acknowledged, mission.is_framing_open
        # A transfer frame's first bytes can look like callsigns.
        self._has_own_frames = any(
            each.is_frame for packet in mission.packets for each in mission.layers_of(packet)[:1]
        )
        self._mail_callsigns = (
            (mission.mailbox.broadcast_callsign, mission.mailbox.bbs_callsign) if mission.mailbox else ()
        )

    def claims(self, header: Contents) -> bool:
        """Return whether the header shows a frame to be this satellite's, decodable or not."""
        return self._try_packets(header, b"", None, _NO_STREAMS, False).claim > Claim.NONE

    def decode(self, frame: bytes | Frame, time: Instant | None = None) -> Decoded | None:
        """Decode a frame by itself, or return None. If it holds several packets, their values are taken together.

        `time` is when it was heard. Without it, of packets that hold for a span of time, the newest are used.
        """
        return self.read(frame if isinstance(frame, Frame) else Frame(frame), time).decoded

    def read(
        self, frame: Frame, time: Instant | None = None, streams: Streams = _NO_STREAMS, is_imported: bool = False
    ) -> DecodeResult:
        """Try to decode a frame. Return the mission's claim to it, with its packets or why there are none."""
        best = None
        if self._is_framing_open and (self._has_own_frames or not frame.has_addresses):
            best = self._try_packets(BareFrame(frame.data), frame.data, time, streams, is_imported)
            # Format 1 took any first 16 bytes for a header, and its files may rely on that.
            if best.claim or (self.mission.format > 1 and not frame.has_addresses):
                return best
        for framing in self.mission.framings:
            if contents := frame.contents(framing):
                result = self._try_packets(contents, frame.data, time, streams, is_imported)
                if result.claim:
                    return result
                best = best or result
        return best or DecodeResult(Claim.NONE, None, [], "it is too short to be an AX.25 frame")

    def _try_packets(
        self, contents: Contents, frame: bytes, time: Instant | None, streams: Streams, is_imported: bool
    ) -> DecodeResult:
        joiner = Joiner(streams, time or 0.0, self.mission.format, {}, [], [], 0, False, [])
        found: Found = {self._root: [Unwrapped(contents.info, {}, contents.info, joiner.time, is_imported)]}
        packets, failures, index = [], [], 0
        # A list of layers is taken off only when a layout needs it, so the number of packets can grow meanwhile.
        while not index or (len(found) > 1 and index < max(map(len, found.values()))):
            tried = self._first_fit(contents, frame, time, found, joiner, index)
            if isinstance(tried, Decoded):
                packets.append(tried)
            elif tried.reason:
                failures.append(tried)
            index += 1
        if packets:
            warnings = _warnings(packets, failures, joiner)
            return DecodeResult(Claim.FITS, contents, packets, None, True, warnings, joiner)
        return self._without_packets(contents, failures, joiner)

    def _without_packets(self, contents: Contents, failures: list[Failure], joiner: Joiner) -> DecodeResult:
        first = failures[0] if failures else _NO_PACKETS
        if contents.source in self._mail_callsigns and first.claim < Claim.MATCHES:
            return DecodeResult(Claim.FITS, contents, [Decoded(MAILBOX, Readings())], None, True)
        if contents.source is None:
            # Without addresses, only the shape of an acknowledgement can identify the frame.
            is_own = self._is_acknowledged and is_acknowledgement(contents.info)
        else:
            is_own = contents.source == self.mission.callsign
        claim = max([Claim.BY_CALLSIGN if is_own else Claim.NONE, *(each.claim for each in failures)])
        segments = [why for numbers, why in joiner.segments if any(each.may_match(numbers) for each in self._layouts)]
        if joiner.is_recognised or segments:
            claim = max(claim, Claim.MATCHES)
            if not failures:
                reason = segments[0] if segments else None
                return DecodeResult(claim, contents, [], reason, True, _warnings([], [], joiner), joiner)
        reason = first.reason if is_own or self._layouts else f"it is not from the callsign of {self.mission.name}"
        if joiner.segments and not failures:
            reason = f"no packet matches it: {joiner.segments[0][1]}"
        return DecodeResult(claim, contents, [], printable(reason), False, _warnings([], failures[1:], joiner), joiner)

    def _first_fit(
        self, contents: Contents, frame: bytes, time: Instant | None, found: Found, joiner: Joiner, index: int
    ) -> Decoded | Failure:
        """Decode the frame's `index`th packet by the first layout that fits, or return the closest failure.

        That failure has no reason if the layers show that the frame has no such packet.
        """
        nearest, is_absent, layouts = _NO_PACKETS, False, self._layouts
        if self._index and not self._index.first.matcher.address_mismatch(contents):
            [packet] = self._index.first.stack.unwrap(found, joiner)[index : index + 1] or [PIECE]
            if isinstance(packet, Unwrapped):
                layouts = list(self._index.layouts_for(packet.numbers))
                nearest = Failure(Claim.NONE, 1, f"no packet has {self._index.described(packet.numbers)}")
            else:
                layouts = layouts[:1]
        for layout in layouts:
            # With other layers a frame may well be another packet, but not one that matches everything.
            if layout.matches_anything and len(found) > 1 and (is_absent or _has_damage(found)):
                continue
            tried = self._try_layout(layout, contents, frame, time, found, joiner, index)
            # A packet that fails its checksum must not fall through to a looser layout and give values.
            if isinstance(tried, Decoded) or tried.claim is Claim.FITS:
                return tried
            if tried is _NO_SUCH_PLACE:
                is_absent = is_absent or not index
            elif tried[:2] > nearest[:2]:
                nearest = tried
        is_absent = is_absent or any(PIECE in each[index : index + 1] for each in found.values())
        # Some layout's addresses or time never fit, whatever the frame holds. That is no failure of this packet.
        has_nothing = is_absent or (index > 0 and nearest.progress <= 0)
        return _NO_SUCH_PLACE if has_nothing and nearest.claim < Claim.MATCHES else nearest

    def _try_layout(
        self,
        layout: Layout,
        contents: Contents,
        frame: bytes,
        time: Instant | None,
        found: Found,
        joiner: Joiner,
        index: int,
    ) -> Decoded | Failure:
        matcher, packet = layout.matcher, layout.packet
        if mismatch := matcher.address_mismatch(contents):
            return Failure(Claim.NONE, 0, mismatch)
        invalid = _not_valid(packet, time)
        if invalid and not layout.is_valid_by_own_time:
            return invalid
        inside = layout.stack.unwrap(found, joiner)
        if index >= len(inside) or inside[index] is PIECE:
            return _NO_SUCH_PLACE
        if isinstance(unwrapped := inside[index], DecodeError):
            return Failure(Claim.BY_CALLSIGN if matcher.sources and contents.source else Claim.NONE, 2, str(unwrapped))
        read = layout.read(unwrapped, frame)
        if layout.is_valid_by_own_time and isinstance(read, Decoded) and (made := _time_made(read, time)):
            invalid = _not_valid(packet, made)
        if not invalid and isinstance(read, Decoded) and read.following:
            inside.insert(index + 1, read.following)
        return invalid or read


def _not_valid(packet: Packet, time: Instant | None) -> Failure | None:
    if packet.valid_until == math.inf if time is None else packet.valid_from <= time < packet.valid_until:
        return None
    when = "a frame without a time" if time is None else in_zone(time)
    return Failure(Claim.NONE, 0, f"no packet matches it. {packet.name} is not valid for {when}")


def _time_made(packet: Decoded, heard: Instant | None) -> Instant | None:
    """Return a packet's own time, if that is one at which a recorder may have taken it."""
    made = packet.entries[0].time.seconds if packet.entries and packet.entries[0].time else None
    return made if made is not None and heard is not None and 0 <= heard - made < _LONGEST_ON_A_RECORDER_S else None


def _has_damage(found: Found) -> bool:
    return any(isinstance(each, CorruptionError) for stack in found.values() for each in stack)


def _warnings(packets: list[Decoded], failures: list[Failure], joiner: Joiner) -> list[str]:
    """Return a line for each thing in a frame that gives no values, though the frame as a whole is not refused."""
    lines = joiner.warnings
    for each in packets:
        if each.bytes_left_over:
            lines.append(left_over_warning(each))
    if failures:
        lines += [printable(f"a packet in it is not decoded: {each.reason}") for each in failures]
    if len(lines) > 1 and len(lines := list(dict.fromkeys(lines))) > _MOST_WARNINGS:
        lines = [*lines[:_MOST_WARNINGS], f"and {len(lines) - _MOST_WARNINGS} more"]
    return lines


def left_over_warning(packet: Decoded) -> str:
    amount = "1 byte" if packet.bytes_left_over == 1 else f"{packet.bytes_left_over} bytes"
    return f"{packet.packet} has {amount} left over after its last field, so its values may be wrong"
