"""KISS framing."""

from enum import IntEnum
from typing import NamedTuple

MAX_FRAME_BYTES = 4096
_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"


class KissType(IntEnum):
    """What a KISS frame carries: data, or one of the TNC's parameters."""

    DATA = 0
    TX_DELAY = 1
    PERSISTENCE = 2
    SLOT_TIME = 3
    TX_TAIL = 4
    FULL_DUPLEX = 5
    HARDWARE = 6
    TIMESTAMP = 9
    """gr-satellites puts the time of the next frame in one of these."""


class KissFrame(NamedTuple):
    """One frame between host and TNC, with its escapes removed."""

    port: int
    kind: int
    data: bytes

    @property
    def is_data(self) -> bool:
        return self.kind == KissType.DATA and bool(self.data)


SIMULATOR_GREETING = KissFrame(0, KissType.HARDWARE, b"groundstation simulator")


def encode(data: bytes, port: int = 0, kind: int = KissType.DATA) -> bytes:
    body = bytes([port << 4 | kind]) + data
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Splitter:
    """Splits a stream of bytes into frames, however it arrives. Make a new one for each connection."""

    def __init__(self, max_frame_bytes: int = MAX_FRAME_BYTES) -> None:
        self.oversized = 0
        self.bytes_before_first = 0
        self._has_begun = False
        self._max_frame_bytes = max_frame_bytes
        self._pending = b""
        # Bytes before the first frame end are a banner, noise, or the tail of a frame.
        self._is_skipping = True

    @property
    def is_mid_frame(self) -> bool:
        return bool(self._pending)

    def feed(self, data: bytes) -> list[KissFrame]:
        """Take more bytes, and return the frames that they complete. Oversized frames are counted and dropped."""
        *whole, self._pending = (self._pending + data).split(_END)
        if not self._has_begun:
            self.bytes_before_first += len(whole[0] if whole else self._pending)
            self._has_begun = bool(whole)
        if whole and self._is_skipping:
            whole[0], self._is_skipping = b"", False
        frames = []
        for escaped in filter(None, whole):
            body = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
            if len(body) - 1 > self._max_frame_bytes:
                self.oversized += 1
            else:
                frames.append(KissFrame(body[0] >> 4, body[0] & 0x0F, body[1:]))
        if not self._is_skipping and len(self._pending) > 2 * self._max_frame_bytes + 2:
            self.oversized += 1
            self._is_skipping = True
        if self._is_skipping:
            self._pending = b""
        return frames
