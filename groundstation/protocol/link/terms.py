"""What two stations agree on by XID (AX.25 2.2, section 4.3.3.7), and what a link must know of its channel."""

from dataclasses import dataclass, replace

from groundstation.protocol.ax25 import bits_on_air

MAX_INFO_BYTES = 256
MAX_WINDOW = 63
"""With selective reject, a window of more than half the numbers could not tell a new frame from an old one."""
_OPENING = b"\x82\x80"
_CLASSES, _FUNCTIONS, _INFO_BITS, _WINDOW = 2, 3, 6, 8
_BALANCED_HALF_DUPLEX = 0x2100
_REJ, _SREJ, _SREJ_LIST, _MODULO_8, _MODULO_128 = 0x020000, 0x040000, 0x000020, 0x000400, 0x000800
_ALWAYS = 0x808002  # Extended addresses, a 16-bit FCS and synchronous transmission.


@dataclass(frozen=True)
class Terms:
    """How frames are numbered, how many may be unacknowledged, and how large they may be."""

    modulo: int
    window: int
    is_selective: bool
    info_bytes: int = MAX_INFO_BYTES

    def to_xid(self) -> bytes:
        """Encode the terms as the information field of an XID frame."""
        modulo = _MODULO_8 if self.modulo == 8 else _MODULO_128
        functions = _ALWAYS | _REJ | (_SREJ if self.is_selective else 0) | modulo
        values = {
            _CLASSES: _BALANCED_HALF_DUPLEX.to_bytes(2),
            _FUNCTIONS: functions.to_bytes(3),
            _INFO_BITS: (8 * self.info_bytes).to_bytes(2),
            _WINDOW: bytes([self.window]),
        }
        group = b"".join(bytes([key, len(value)]) + value for key, value in values.items())
        return _OPENING + len(group).to_bytes(2) + group

    def after_xid(self, info: bytes) -> "Terms":
        """Return the terms that hold after the peer's XID, within our limits. Any that it omits or garbles stay."""
        values, rest = dict[int, int](), info[4:] if info.startswith(_OPENING) else b""
        while len(rest) >= 2 and len(rest) >= 2 + rest[1]:
            values[rest[0]], rest = int.from_bytes(rest[2 : 2 + rest[1]]), rest[2 + rest[1] :]
        return replace(
            self,
            window=min(values.get(_WINDOW) or self.window, MAX_WINDOW, self.modulo - 1),
            is_selective=self.is_selective and bool(values.get(_FUNCTIONS, _SREJ) & (_SREJ | _SREJ_LIST)),
            info_bytes=min(values.get(_INFO_BITS, 0) // 8 or self.info_bytes, MAX_INFO_BYTES),
        )


VERSION_2_0 = Terms(8, 7, False)
VERSION_2_2 = Terms(128, 32, True)
"""The terms of version 2.2 until an XID says otherwise."""
OFFERED = Terms(128, MAX_WINDOW, True)


@dataclass(frozen=True)
class Timing:
    """The facts about a channel from which the timers are calculated."""

    rate_bps: float
    """The bit rate at which we send."""
    heard_rate_bps: float
    reply_s: float
    """The longest that a peer is thought to need, from the end of our burst to the start of its own."""
    burst_s: float = 8.0
    """The longest that we stay on the air at a time."""

    def air_s(self, frame_bytes: int) -> float:
        return bits_on_air(frame_bytes) / self.rate_bps

    def quiet_s(self, frame_bytes: int = MAX_INFO_BYTES + 18) -> float:
        """Return the silence after which the peer's burst must be over. A frame is heard only when it ends."""
        return 1.1 * bits_on_air(frame_bytes) / self.heard_rate_bps + 0.05
