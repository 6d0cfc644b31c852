"""Turns the bytes of one connection into frames, and names the framing if it is not the one that was set."""

from groundstation.devices.air.base import Delivered
from groundstation.devices.link import PeerLink
from groundstation.messages.status import DeviceNote
from groundstation.protocol.link_framings.base import LinkFormat, LinkFrame
from groundstation.protocol.link_framings.kinds import Kiss
from groundstation.protocol.link_framings.table import LINK_FRAMINGS, framing_of

_LOOKED_AT_BYTES = 8192
_JUNK_WORTH_A_WORD = 256


class Deframer:
    """Looks at what comes until a first frame shows the framing to be right. While it is wrong, the link is down."""

    def __init__(self, form: LinkFormat, max_frame_bytes: int, link: PeerLink) -> None:
        self._link = link
        self.framing = LINK_FRAMINGS[form.name](form, max_frame_bytes)
        self.mismatch: str | None = None
        """What is said while the bytes plainly have another framing."""
        self._start: bytes | None = b""
        """The first bytes, until they have given a frame."""
        self._bytes_of_other_framing = 0
        link.set_notes([])

    @property
    def junk_bytes(self) -> int:
        return self.framing.junk_bytes + self._bytes_of_other_framing

    def feed(self, data: bytes) -> list[Delivered]:
        if self._start is not None and self._is_of_other_framing(data):
            self._bytes_of_other_framing += len(data)
            return []
        return self._delivered(self.framing.feed(data))

    def stop_waiting(self) -> list[Delivered]:
        return self._delivered(self.framing.stop_waiting())

    def _is_of_other_framing(self, data: bytes) -> bool:
        own, title = self.framing.form.name, self.framing.title
        self._start = (self._start or b"") + data[: _LOOKED_AT_BYTES - len(self._start or b"")]
        found = framing_of(data[:_LOOKED_AT_BYTES]) or (None if self.mismatch else framing_of(self._start))
        # A datagram may hold anything, except the marks of a stream.
        is_own = found == own or (own == "datagram" and found != "kiss")
        if found and not is_own:
            other = LINK_FRAMINGS[found].title
            self.mismatch = f"what comes is not {title} but {other}; give the framing {found}"
            self._link.mark_down(self.mismatch)
        elif is_own and self.mismatch:
            self.mismatch = None
            self._link.mark_up()
        return self.mismatch is not None

    def _delivered(self, frames: list[LinkFrame]) -> list[Delivered]:
        framing, link = self.framing, self._link
        if frames and self._start is not None:
            self._start = None
            link.set_notes([])
        elif self._start is not None and framing.junk_bytes >= _JUNK_WORTH_A_WORD and not link.notes:
            text = f"what comes is not {framing.title}: it begins with {self._start[:12].hex()}"
            link.set_notes([DeviceNote(text, "check the framing, and a serial port's baud rate")])
        link.has_met_simulator |= isinstance(framing, Kiss) and framing.has_met_simulator
        return [Delivered(*each) for each in frames]
