"""Where CCSDS space packets begin and end (CCSDS 133.0-B)."""

from collections.abc import Iterator

HEADER_BYTES = 6
MAX_PACKET_BYTES = HEADER_BYTES + 65_536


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
