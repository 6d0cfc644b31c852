"""Each framing of a link: KISS, datagrams, space packets, F Prime's frames, and transfer frames."""

import binascii

from groundstation.protocol import fprime, kiss, space_packets
from groundstation.protocol.link_framings.base import LinkFormat, LinkFrame, LinkFraming, SizedFraming
from groundstation.protocol.space_packets import IDLE_APID, MAX_PACKET_BYTES, apid_of, packet_bytes

_UNSEGMENTED, _TELECOMMAND = 0xC0, 0x10


class Kiss(LinkFraming):
    """KISS, as a TNC speaks it."""

    title = "KISS"
    is_bare = False

    def __init__(self, form: LinkFormat, max_frame_bytes: int = kiss.MAX_FRAME_BYTES) -> None:
        super().__init__(form, max_frame_bytes)
        self._splitter = kiss.Splitter(max_frame_bytes)
        self.has_met_simulator = False

    def feed(self, data: bytes) -> list[LinkFrame]:
        every = self._splitter.feed(data)
        frames = [LinkFrame(frame.data, frame.port) for frame in every if frame.is_data]
        self.has_met_simulator |= len(frames) < len(every) and kiss.SIMULATOR_GREETING in every
        self.oversized, self.junk_bytes = self._splitter.oversized, self._splitter.bytes_before_first
        return frames

    def encode(self, frame: bytes, port: int) -> bytes:
        return kiss.encode(frame, port)


class Datagrams(LinkFraming):
    """One frame to a datagram."""

    title = "one frame to a datagram"
    is_bare = False

    def feed(self, data: bytes) -> list[LinkFrame]:
        return [LinkFrame(data)] if data else []


class FPrimeFrames(SizedFraming):
    """F Prime's own frames, each known by its start word and its CRC."""

    title = "F Prime frames"
    has_checksum = True
    header_bytes = fprime.HEADER_BYTES

    def _size_at(self, data: bytes, at: int, is_in_step: bool) -> int | None:
        size = fprime.frame_bytes(data, at)
        return size if size and size <= MAX_PACKET_BYTES else None

    def _is_sound(self, data: bytes, at: int, end: int, is_in_step: bool) -> bool:
        return fprime.has_right_crc(data[at:end])


class TransferFrames(SizedFraming):
    """TM or AOS frames of one length, each known by its spacecraft's id and any checksum."""

    title = "transfer frames"
    header_bytes = 2

    def _size_at(self, data: bytes, at: int, is_in_step: bool) -> int | None:
        word = int.from_bytes(data[at : at + 2])
        version, spacecraft_id = word >> 14, word >> 6 & 0xFF if word >> 14 else word >> 4
        return self.form.frame_bytes if version < 2 and self.form.spacecraft_id in (None, spacecraft_id) else None

    def _is_sound(self, data: bytes, at: int, end: int, is_in_step: bool) -> bool:
        if self.form.has_fecf:
            return not binascii.crc_hqx(data[at:end], 0xFFFF)
        return is_in_step or end + self.header_bytes > len(data) or bool(self._size_at(data, end, True))


class TcFrames(SizedFraming):
    """TC frames, as the flight side of a link of transfer frames reads them."""

    title = "TC frames"
    header_bytes = 5

    def _size_at(self, data: bytes, at: int, is_in_step: bool) -> int | None:
        return int.from_bytes(data[at + 2 : at + 4]) % 1024 + 1 if data[at] >> 6 == 0 else None

    def _is_sound(self, data: bytes, at: int, end: int, is_in_step: bool) -> bool:
        return end - at > self.header_bytes


class SpacePackets(SizedFraming):
    """Space packets, one after another. They have no start word and no checksum, so junk is told by probability.

    A header is familiar if its APID is a mission's or has come before. After junk, only a familiar header counts, or
    one that a further packet follows.
    """

    title = "CCSDS space packets"
    header_bytes = space_packets.HEADER_BYTES

    def __init__(self, form: LinkFormat, max_frame_bytes: int = kiss.MAX_FRAME_BYTES) -> None:
        super().__init__(form, max_frame_bytes)
        self._apids = {*form.apids, IDLE_APID}

    def _size_at(self, data: bytes, at: int, is_in_step: bool) -> int | None:
        size = packet_bytes(data, at)
        if size is None or not any(data[at : at + 4]):
            return None
        is_familiar, is_unsegmented = self._is_familiar(data, at), data[at + 2] >= _UNSEGMENTED
        if is_in_step:
            return size if is_familiar or is_unsegmented or size <= kiss.MAX_FRAME_BYTES else None
        # While no APID is known, any may be the first.
        is_possible = is_familiar or len(self._apids) == 1
        return size if is_possible and is_unsegmented and size <= kiss.MAX_FRAME_BYTES else None

    def _is_sound(self, data: bytes, at: int, end: int, is_in_step: bool) -> bool:
        is_familiar, is_followed = self._is_familiar(data, at), self._is_followed(data, end)
        following = data[end : end + 3]
        is_chained = following[:1] < b"\x20" and (len(following) < 3 or following[2] >= _UNSEGMENTED)
        is_sound = (is_familiar and is_followed) or (is_chained and data[at + 2] >= _UNSEGMENTED)
        if not is_sound and (is_familiar or is_followed):
            # A packet that was cut short, as by a reset, seems to hold the next ones.
            is_sound = self._first_frame_in(data, at + 1, end) is None
        if is_sound:
            self._apids.add(apid_of(data[at : at + 2]))
        return is_sound

    def _is_surely_sound(self, data: bytes, at: int, end: int) -> bool:
        is_repeated = end == len(data) or data[at : at + 2] == data[end : end + 2]
        return self._is_followed(data, end) if self._is_familiar(data, at) else is_repeated

    def _is_familiar(self, data: bytes, at: int) -> bool:
        return data[at] < _TELECOMMAND and apid_of(data[at : at + 2]) in self._apids

    def _is_followed(self, data: bytes, end: int) -> bool:
        """Return whether a familiar header comes at `end`, or as much of one as there is."""
        return not data[end : end + 1] >= b"\x10" and (len(data) - end < 2 or self._is_familiar(data, end))
