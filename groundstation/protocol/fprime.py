"""F Prime's own frame: a start word, a size, one packet and a CRC-32."""

import zlib

START_WORD = bytes.fromhex("deadbeef")
HEADER_BYTES, CRC_BYTES = 8, 4


def frame_bytes(data: bytes, at: int = 0) -> int | None:
    """Return the length of the frame whose header is at `at`, or None if none begins there."""
    if len(data) < at + HEADER_BYTES or not data.startswith(START_WORD, at):
        return None
    return HEADER_BYTES + int.from_bytes(data[at + 4 : at + HEADER_BYTES]) + CRC_BYTES


def has_right_crc(frame: bytes) -> bool:
    return zlib.crc32(frame[:-CRC_BYTES]) == int.from_bytes(frame[-CRC_BYTES:])
