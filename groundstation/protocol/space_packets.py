"""Where CCSDS space packets begin and end (CCSDS 133.0-B)."""

from collections.abc import Iterator

HEADER_BYTES = 6
MAX_PACKET_BYTES = HEADER_BYTES + 65_536
IDLE_APID = 0x7FF


def packet_bytes(data: bytes, at: int = 0) -> int | None:
    """Return the length of the space packet whose header is at `at`, or None if none begins there."""
    if len(data) < at + HEADER_BYTES or data[at] >> 5:
        return None
    return HEADER_BYTES + int.from_bytes(data[at + 4 : at + 6]) + 1


def whole_packets(data: bytes, at: int = 0) -> Iterator[bytes]:
    """Yield the packets that follow one another from `at` on, up to the first that is invalid or cut short."""
    while (size := packet_bytes(data, at)) and at + size <= len(data):
        yield data[at : at + size]
        at += size


def apid_of(packet: bytes) -> int:
    return int.from_bytes(packet[:2]) & IDLE_APID


def is_padding(data: bytes) -> bool:
    """Return whether these bytes only fill a frame: they are all the same, and so cannot be a packet."""
    return not data.strip(data[:1])
