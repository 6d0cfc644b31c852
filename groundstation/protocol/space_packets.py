"""Where CCSDS space packets begin and end (CCSDS 133.0-B)."""

HEADER_BYTES = 6
MAX_PACKET_BYTES = HEADER_BYTES + 65_536


def packet_bytes(data: bytes, at: int = 0) -> int | None:
    """The length that the header at this place announces; None if no space packet begins there."""
    if len(data) < at + HEADER_BYTES or data[at] >> 5:
        return None
    return HEADER_BYTES + int.from_bytes(data[at + 4 : at + 6]) + 1
