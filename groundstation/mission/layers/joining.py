"""What a layer works with when it joins a packet from the pieces that several frames carry."""

from collections.abc import Callable
from dataclasses import dataclass, field

from groundstation.protocol import reassembly
from groundstation.protocol.reassembly import Counted, Fragment, Outcome, Stream, Streams

ONE_PASS_S = 900.0


@dataclass(slots=True)
class Unwrapped:
    """One packet on its way in through the layers."""

    data: bytes
    """The bytes inside the layers that have been taken off so far."""
    numbers: dict[str, float | None]
    whole: bytes
    """The bytes by which the same packet is known if it is heard again."""
    began: float
    """When the earliest of its bytes was heard."""
    is_imported: bool
    """Whether any of its bytes came from a file or a partner station."""
    is_joined: bool = False
    """Whether its bytes came in more than one piece."""

    def fragment(self, data: bytes, *, has_start: bool, has_end: bool) -> Fragment:
        return Fragment(data, has_start, has_end, self.began, self.is_imported, self.numbers if has_start else {})

    @classmethod
    def joined_from(cls, fragment: Fragment, data: bytes) -> "Unwrapped":
        return cls(data, fragment.numbers, data, fragment.began, fragment.is_imported, True)


@dataclass(slots=True)
class Joiner:
    """The work on one frame for one mission. Its changes count only if the frame turns out to be that mission's."""

    streams: Streams
    time: float
    mission_format: int
    changes: dict[str, Stream] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    """A line for each place where frames or segments are missing."""
    frames_missing: int = 0
    is_recognised: bool = False
    """Whether a layer has found the frame to be in order, even if no packet ends in it."""
    segments: list[tuple[dict[str, float | None], str]] = field(default_factory=list)
    """For each segment that completes no packet: its numbers, and why it gives no values."""
    layer_names: str = ""
    """The types of the layers from the outermost to the one at work. They keep its streams apart from others."""

    def is_under_way(self, name: str) -> bool:
        """Return whether this stream has had a fragment in this pass, and has no packet that seems never to end."""
        stream = self._stream(f"{self.layer_names}/{name}")
        is_recent = stream is not None and self.time - stream.time < ONE_PASS_S
        return bool(stream and is_recent and all(f.last - f.first < reassembly.WINDOW for f in stream.waiting))

    def add(
        self,
        name: str,
        frame: Counted,
        fragments: list[Fragment],
        patience_s: float,
        is_complete: Callable[[bytes], bool] = lambda _: False,
    ) -> Outcome | None:
        """Add a frame's fragments to the stream of this name. Return None if it has had that frame already.

        A stream that has been silent for `patience_s` begins again, as its count may have gone round meanwhile.
        """
        key = f"{self.layer_names}/{name}"
        if (stream := self._stream(key)) and reassembly.is_out_of_reach(stream, frame):
            # Frames from long ago, as a partner's are after an outage, must not break up those of the present.
            stream = self._stream(key := f"{key}/earlier")
        if stream and reassembly.is_copy(stream, frame):
            return None
        if stream and (frame.time - stream.time > patience_s or reassembly.is_out_of_reach(stream, frame)):
            stream = None
        outcome = reassembly.add(stream, frame, fragments, is_complete)
        self.changes[key] = outcome.stream
        if outcome.is_too_long:
            self.warnings.append(f"a packet of over {reassembly.MAX_JOINED_BYTES >> 10} KiB is left out")
        return outcome

    def _stream(self, key: str) -> Stream | None:
        return self.changes.get(key) or self.streams.get(key)
