"""Turns the bytes of one connection into frames, and names the framing if it is not the one that was set."""

from groundstation.devices.air.base import Delivered
from groundstation.devices.link import PeerLink
from groundstation.messages.status import DeviceNote
from groundstation.protocol.link_framings.base import LinkFormat, LinkFrame, LinkFraming
from groundstation.protocol.link_framings.kinds import Kiss
from groundstation.protocol.link_framings.table import LINK_FRAMINGS, framing_of, transfer_frame_bytes

_LOOKED_AT_BYTES = 8192
_JUNK_WORTH_A_WORD = 256
_FRAMES_THAT_CONVINCE = 3


class Deframer:
    """Looks at what comes until a first frame shows the framing to be right. While it is wrong, the link is down."""

    def __init__(self, form: LinkFormat, max_frame_bytes: int, link: PeerLink) -> None:
        self._link = link
        self.framing = LINK_FRAMINGS[form.name](form, max_frame_bytes)
        self._start: bytes | None = b""
        """The first bytes, until they have given a frame."""
        self._other: LinkFraming | None = None
        """The framing that the bytes seem to have instead."""
        self._in_doubt: list[LinkFrame] = []
        """Our own framing's frames since the other's last."""
        link.set_notes([])

    @property
    def junk_bytes(self) -> int:
        return self.framing.junk_bytes

    @property
    def mismatch(self) -> str | None:
        if self._other is None:
            return None
        return (
            f"what comes is not {self.framing.title} but {self._other.title}; give the framing {self._other.form.name}"
        )

    def feed(self, data: bytes) -> list[Delivered]:
        frames = self.framing.feed(data)
        return self._delivered(frames if self._start is None else self._if_of_own_framing(data, frames))

    def stop_waiting(self) -> list[Delivered]:
        return [] if self._other else self._delivered(self.framing.stop_waiting())

    def _if_of_own_framing(self, data: bytes, frames: list[LinkFrame]) -> list[LinkFrame]:
        """Return the frames, unless the bytes have another framing. Junk can look like one, so that is judged anew."""
        own = self.framing.form.name
        self._start = start = (self._start or b"") + data[: _LOOKED_AT_BYTES - len(self._start or b"")]
        found = framing_of(data[:_LOOKED_AT_BYTES]) or (None if self._other else framing_of(start))
        # A datagram may hold anything, except the marks of a stream.
        is_own = found == own or (own == "datagram" and found != "kiss")
        if found and not is_own and (self._other is None or self._other.form.name != found):
            self._other = LINK_FRAMINGS[found](LinkFormat(found, frame_bytes=transfer_frame_bytes(start)))
            self._other.feed(start[: max(len(start) - len(data), 0)])
            self._link.mark_down(self.mismatch or "")
        if self._other is None:
            return frames
        self._in_doubt = [] if self._other.feed(data) and not self.framing.has_checksum else self._in_doubt + frames
        if not (is_own or len(self._in_doubt) >= (1 if self.framing.has_checksum else _FRAMES_THAT_CONVINCE)):
            return []
        self._other = None
        self._link.mark_up()
        if is_own:
            # What our framing had begun of the other's bytes is junk.
            self.framing = LINK_FRAMINGS[own](self.framing.form, self.framing.max_frame_bytes)
            return self.framing.feed(data)
        return self._in_doubt

    def _delivered(self, frames: list[LinkFrame]) -> list[Delivered]:
        framing, link = self.framing, self._link
        if frames and self._start is not None:
            self._start = None
            link.set_notes([])
        elif self._start is not None and framing.junk_bytes >= _JUNK_WORTH_A_WORD and not (link.notes or self._other):
            text = f"what comes is not {framing.title}: it begins with {self._start[:12].hex()}"
            link.set_notes([DeviceNote(text, "check the framing, and a serial port's baud rate")])
        link.has_met_simulator |= isinstance(framing, Kiss) and framing.has_met_simulator
        return [Delivered(*each) for each in frames]
