"""The frames of a connection, as bytes and back.

ax253 cannot do this: it misplaces the poll bit, and knows neither the command bit nor modulo 128.
"""

from dataclasses import dataclass
from enum import Enum

from groundstation.protocol import ax25

NO_LAYER_3 = 0xF0
_POLL_FINAL = 0x10


class FrameKind(Enum):
    """The types of frame. Each value is the control byte without the poll bit and sequence numbers."""

    I = 0x00  # noqa: E741
    RR = 0x01
    RNR = 0x05
    REJ = 0x09
    SREJ = 0x0D
    SABM = 0x2F
    SABME = 0x6F
    DISC = 0x43
    DM = 0x0F
    UA = 0x63
    FRMR = 0x87
    UI = 0x03
    XID = 0xAF
    TEST = 0xE3


_KINDS = {kind.value: kind for kind in FrameKind}


@dataclass(frozen=True, slots=True)
class LinkFrame:
    """What follows the addresses in one frame, and whether they mark it as a command."""

    kind: FrameKind
    is_command: bool
    poll_final: bool = False
    sent_number: int = 0
    """N(S): the number of an I frame."""
    next_number: int = 0
    """N(R): the number of the I frame that the sender wants next."""
    info: bytes = b""


def pack(frame: LinkFrame, destination: str, source: str, modulo: int) -> bytes:
    """Encode a frame, with its addresses."""
    first, flag = frame.kind.value, frame.poll_final
    poll_bit = _POLL_FINAL if flag else 0
    if first & 3 == 3:
        control = bytes([first | poll_bit])
    elif modulo == 8:
        control = bytes([frame.next_number << 5 | poll_bit | frame.sent_number << 1 | first])
    else:
        control = bytes([frame.sent_number << 1 | first, frame.next_number << 1 | flag])
    protocol = bytes([NO_LAYER_3]) if frame.kind is FrameKind.I else b""
    return ax25.addresses(destination, source, is_command=frame.is_command) + control + protocol + frame.info


def unpack(data: bytes, modulo: int) -> LinkFrame | None:
    """Parse a frame with two addresses, or return None if a connection of this modulo could not have sent it."""
    if len(data) < 15:
        return None
    first, rest = data[14], data[15:]
    # Stations older than version 2.0 set both bits alike, and then the kind has to tell.
    is_marked, is_command = bool((data[6] ^ data[13]) & 0x80), bool(data[6] & 0x80)
    if first & 3 == 3:
        if (kind := _KINDS.get(first & ~_POLL_FINAL)) is None:
            return None
        is_command = is_command if is_marked else kind in (FrameKind.SABM, FrameKind.SABME, FrameKind.DISC)
        return LinkFrame(kind, is_command, bool(first & _POLL_FINAL), info=rest)
    if modulo == 8:
        own, next_number, flag = first & 0x0F, first >> 5, bool(first & _POLL_FINAL)
    elif rest:
        own, next_number, flag, rest = first, rest[0] >> 1, bool(rest[0] & 1), rest[1:]
    else:
        return None
    if not own & 1:
        # A frame of the other modulo has a sequence number where this byte should be.
        is_text = rest[:1] == bytes([NO_LAYER_3])
        return LinkFrame(FrameKind.I, True, flag, own >> 1, next_number, rest[1:]) if is_text else None
    if (kind := _KINDS.get(own)) is None or (rest and kind is not FrameKind.SREJ):
        return None
    return LinkFrame(kind, is_command and is_marked, flag, 0, next_number, rest)
