"""The interface of a link's framing, and the search for frames that announce their size."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from groundstation.protocol.kiss import MAX_FRAME_BYTES


@dataclass(frozen=True)
class LinkFormat:
    """The framing of a link by name, with what the missions on it say of their frames."""

    name: str = "kiss"
    apids: frozenset[int] = frozenset()
    """The APIDs that the missions know, by which a packet's header is told from junk."""
    frame_bytes: int | None = None
    """The length of every transfer frame."""
    spacecraft_id: int | None = None
    has_fecf: bool = True


class LinkFrame(NamedTuple):
    """One frame from a link. Only KISS has ports."""

    data: bytes
    port: int = 0


class LinkFraming(ABC):
    """Finds the frames in what a link brings, and wraps those that go out. Make a new one for each connection."""

    title: ClassVar[str]
    """What a message calls it."""
    is_bare: ClassVar[bool] = True
    """Whether its frames are of one kind, and so can have no AX.25 header."""
    has_checksum: ClassVar[bool] = False
    """Whether one frame of it cannot be chance."""

    def __init__(self, form: LinkFormat, max_frame_bytes: int = MAX_FRAME_BYTES) -> None:
        self.form, self.max_frame_bytes = form, max_frame_bytes
        self.junk_bytes = 0
        """How many bytes belonged to no frame."""
        self.oversized = 0

    @abstractmethod
    def feed(self, data: bytes) -> list[LinkFrame]:
        """Take more bytes, and return the frames that they complete."""

    @property
    def is_waiting(self) -> bool:
        """Whether it waits for the rest of what may be only junk that looks like a header."""
        return False

    def stop_waiting(self) -> list[LinkFrame]:
        """Give up the frame that it waits for, if whole frames have come since its header. Return those."""
        return []

    def drop_what_waits(self) -> None:
        """Count the beginning of a frame as junk, since its rest will not come."""
        return

    def encode(self, frame: bytes, port: int) -> bytes:
        return frame


class SizedFraming(LinkFraming):
    """A stream of frames whose headers give their size. After junk it tries each byte as the start of one."""

    header_bytes: ClassVar[int]

    def __init__(self, form: LinkFormat, max_frame_bytes: int = MAX_FRAME_BYTES) -> None:
        super().__init__(form, max_frame_bytes)
        self._held = b""
        self._is_in_step = True
        """Whether the bytes held follow a frame, or are the first of the connection."""

    @abstractmethod
    def _size_at(self, data: bytes, at: int, is_in_step: bool) -> int | None:
        """Return the size that the header at `at` announces, or None if no frame can begin there."""

    @abstractmethod
    def _is_sound(self, data: bytes, at: int, end: int, is_in_step: bool) -> bool:
        """Return whether the bytes from a header to its announced end are a frame."""

    def feed(self, data: bytes) -> list[LinkFrame]:
        data, at, frames = self._held + data, 0, []
        while at + self.header_bytes <= len(data):
            size = self._size_at(data, at, self._is_in_step)
            if size and at + size > len(data):
                break
            if size and self._is_sound(data, at, at + size, self._is_in_step):
                frames.append(LinkFrame(data[at : at + size]))
                at, self._is_in_step = at + size, True
            else:
                at, self._is_in_step = at + 1, False
                self.junk_bytes += 1
        self._held = data[at:]
        return frames

    @property
    def is_waiting(self) -> bool:
        return bool(self._held)

    def drop_what_waits(self) -> None:
        self.junk_bytes += len(self._held)
        self._held, self._is_in_step = b"", True

    def stop_waiting(self) -> list[LinkFrame]:
        if (at := self._first_frame_in(self._held, 1, len(self._held))) is None:
            return []
        self._held, self._is_in_step = self._held[at:], False
        self.junk_bytes += at
        return self.feed(b"")

    def _first_frame_in(self, data: bytes, first: int, stop: int) -> int | None:
        """Return the first place from `first` up to `stop` at which a whole frame begins, or None."""
        for at in range(first, min(stop, len(data) - self.header_bytes + 1)):
            size = self._size_at(data, at, False)
            if size and at + size <= len(data) and self._is_surely_sound(data, at, at + size):
                return at
        return None

    def _is_surely_sound(self, data: bytes, at: int, end: int) -> bool:
        return self._is_sound(data, at, end, False)
