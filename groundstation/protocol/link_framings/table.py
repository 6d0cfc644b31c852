"""The table of a link's framings by name, and how to tell which one some bytes have."""

import binascii

from groundstation.protocol import fprime, kiss, space_packets
from groundstation.protocol.link_framings import kinds
from groundstation.protocol.link_framings.base import LinkFraming

LINK_FRAMINGS: dict[str, type[LinkFraming]] = {
    "kiss": kinds.Kiss,
    "datagram": kinds.Datagrams,
    "ccsds": kinds.SpacePackets,
    "fprime": kinds.FPrimeFrames,
    "tm": kinds.TransferFrames,
}
_SHORTEST_TRANSFER_FRAME, _LONGEST_TRANSFER_FRAME = 16, 2048


def framing_of(start: bytes) -> str | None:
    """Return the name of the framing with which these bytes plainly begin, or None."""
    if (size := fprime.frame_bytes(start)) and fprime.has_right_crc(start[:size]):
        return "fprime"
    if start[:1] == start[-1:] == b"\xc0" and any(each.is_data for each in kiss.Splitter().feed(start)):
        return "kiss"
    if transfer_frame_bytes(start):
        return "tm"
    packets = list(space_packets.whole_packets(start))
    is_run = len(packets) > 2 or sum(map(len, packets)) == len(start)
    return "ccsds" if packets and is_run and packets[0][2] >= 0xC0 else None


def transfer_frame_bytes(data: bytes) -> int | None:
    """Return the length of the transfer frames that these bytes are a run of, by their checksums, or None."""
    if len(data) < _SHORTEST_TRANSFER_FRAME or data[0] >> 7:
        return None
    crc = binascii.crc_hqx(data[: _SHORTEST_TRANSFER_FRAME - 1], 0xFFFF)
    for size in range(_SHORTEST_TRANSFER_FRAME, min(len(data), _LONGEST_TRANSFER_FRAME) + 1):
        crc = binascii.crc_hqx(data[size - 1 : size], crc)
        # A PUS packet ends in the same checksum, but has its own length in its header.
        if crc or size == space_packets.packet_bytes(data):
            continue
        following = data[size : 2 * size]
        if not following or (following[0] == data[0] and not binascii.crc_hqx(following, 0xFFFF)):
            return size
    return None
