"""Joins the fragments of packets that span transfer frames, or that are sent in segments.

A stream is one virtual channel, or the segments of one APID. Its frames are counted, and fragments with consecutive
counts belong together. They may come in any order, since a partner station's frame comes later than our own. A frame
that comes twice is taken once. Streams are never changed in place, so keeping the old one undoes a step.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

WINDOW = 100
"""How many counts behind the newest a frame may come, and still be joined. It is less than half of TM's 256."""
MAX_JOINED_BYTES = 256 << 10
MAX_WAITING_BYTES = 1 << 20
MAX_STREAMS = 256
"""This and the limit before it are for each satellite."""

CLOCKS_DIFFER_S = 5.0
"""How far apart two stations' times for one frame may be."""
_SAME_FRAME_S = 60.0
_LONGEST_GAP = 1 << 15


@dataclass(frozen=True, slots=True)
class Fragment:
    """Some consecutive bytes of one packet."""

    data: bytes
    has_start: bool
    has_end: bool
    began: float
    """When the earliest of its bytes was heard."""
    is_imported: bool
    """Whether any of its bytes came from a file or a partner station."""
    numbers: dict[str, float | None] = field(default_factory=dict)
    """The numbers in the headers around its first byte."""
    first: int = 0
    last: int = 0
    """The positions in the stream of the frames that hold its first and its last byte."""

    def followed_by(self, other: "Fragment") -> "Fragment":
        return replace(
            self,
            data=self.data + other.data,
            has_end=other.has_end,
            began=min(self.began, other.began),
            is_imported=self.is_imported or other.is_imported,
            last=other.last,
        )


@dataclass(frozen=True, slots=True)
class Stream:
    """What is remembered of one stream."""

    heard: tuple[tuple[int, int, float], ...]
    """The position, checksum and time of its latest frames, in order. A position is a count that never wraps."""
    waiting: tuple[Fragment, ...] = ()

    @property
    def position(self) -> int:
        return self.heard[-1][0]

    @property
    def time(self) -> float:
        return self.heard[-1][2]


Streams = Mapping[str, Stream]
"""One satellite's streams, by name."""


class Counted(NamedTuple):
    """A frame or a segment, as its stream knows it."""

    number: int
    """Its count, which wraps round at `modulus`."""
    modulus: int
    checksum: int
    time: float


class Outcome(NamedTuple):
    """What adding one frame to its stream has led to."""

    stream: Stream
    position: int
    joined: list[Fragment]
    """The fragments that now have both their start and their end."""
    skipped: int | None = 0
    """How many counts lie between the frame and the one before, or None if the count has begun again."""
    has_cut: bool = False
    """Whether a packet was in hand, and this frame does not continue it."""
    has_orphan: bool = False
    """Whether the frame continues a packet whose earlier bytes have not come."""
    is_too_long: bool = False
    sent_by: float = math.inf
    """For a frame that fills a gap: a time just before that of the frame after it."""


def is_copy(stream: Stream, frame: Counted) -> bool:
    """Return whether the stream has had this very frame a moment ago."""
    position = _position_behind(stream, frame)
    return position is not None and any(
        (at, checksum) == (position, frame.checksum) and abs(time - frame.time) <= _SAME_FRAME_S
        for at, checksum, time in stream.heard
    )


def is_out_of_reach(stream: Stream, frame: Counted) -> bool:
    """Return whether the frame is from the stream's past, and too far back to be joined with anything in it."""
    is_past = frame.time < stream.time - CLOCKS_DIFFER_S
    return is_past and _hole_for(stream, frame) is None and not is_copy(stream, frame)


def add(
    stream: Stream | None, frame: Counted, fragments: list[Fragment], is_complete: Callable[[bytes], bool]
) -> Outcome:
    """Add a frame's fragments to a stream, or begin one.

    `is_complete` says whether the bytes from a packet's start on reach its end, where no flag has said so.
    """
    heard, waiting = (stream.heard, list(stream.waiting)) if stream else ((), [])
    in_hand, skipped = None, 0
    if stream is None:
        position = frame.number
    elif (hole := _hole_for(stream, frame)) is not None:
        position = hole
    else:
        skipped = (frame.number - stream.position - 1) % frame.modulus
        position = stream.position + skipped + 1
        in_hand = next((f for f in waiting if f.last == stream.position and f.has_start and not f.has_end), None)
    is_newest = stream is None or position > stream.position
    sent_by = math.inf if is_newest else next(time for at, _, time in heard if at > position) - 1e-3
    joined, has_orphan, is_too_long = [], False, False
    for each in fragments:
        placed = replace(each, first=position, last=position, began=min(each.began, sent_by))
        fragment, is_continued = _with_neighbours(placed, waiting)
        has_orphan |= is_newest and bool(each.data) and not (each.has_start or is_continued)
        if len(fragment.data) > MAX_JOINED_BYTES:
            is_too_long = True
        elif fragment.has_start and (fragment.has_end or is_complete(fragment.data)):
            joined.append(fragment)
        elif fragment.data or not fragment.has_end:
            waiting.append(fragment)
    entry = position, frame.checksum, frame.time
    heard = (*heard[1 - WINDOW :], entry) if is_newest else tuple(sorted((*heard, entry))[-WINDOW:])
    kept = tuple(each for each in waiting if each.last >= heard[-1][0] - WINDOW)
    has_begun_again = skipped > _LONGEST_GAP or (frame.number == 0 and skipped > WINDOW)
    has_cut = any(each is in_hand for each in waiting)
    gap = None if has_begun_again else skipped
    return Outcome(Stream(heard, kept), position, joined, gap, has_cut, has_orphan, is_too_long, sent_by)


def within_limits(streams: Streams) -> dict[str, Stream]:
    """Return a satellite's streams, less as many of those silent for longest as its limits require."""
    kept, room_bytes = {}, MAX_WAITING_BYTES
    for name, stream in sorted(streams.items(), key=lambda each: -each[1].time)[:MAX_STREAMS]:
        size_bytes = sum(len(each.data) for each in stream.waiting)
        kept[name] = stream if size_bytes <= room_bytes else Stream(stream.heard)
        room_bytes -= size_bytes if size_bytes <= room_bytes else 0
    return kept


def _with_neighbours(fragment: Fragment, waiting: list[Fragment]) -> tuple[Fragment, bool]:
    """Join a fragment with those on either side, which leave `waiting`. Also return whether one came before it."""
    before = after = None
    for each in waiting:
        if each.last == fragment.first - 1 and not (each.has_end or fragment.has_start):
            before = each
        elif each.first == fragment.last + 1 and not (each.has_start or fragment.has_end):
            after = each
    waiting[:] = [each for each in waiting if each is not before and each is not after]
    fragment = before.followed_by(fragment) if before else fragment
    return fragment.followed_by(after) if after else fragment, before is not None


def _position_behind(stream: Stream, frame: Counted) -> int | None:
    """Return the position that the frame's count has within the window, or None if it has none there."""
    behind = (stream.position - frame.number) % frame.modulus
    return stream.position - behind if behind < WINDOW else None


def _hole_for(stream: Stream, frame: Counted) -> int | None:
    """Return the position of the missing frame that this one is, or None if it is none of them.

    Counts wrap round, so it must also have come after the frame before it, and soon after the next.
    """
    if (position := _position_behind(stream, frame)) is None or any(at == position for at, _, _ in stream.heard):
        return None
    latest = next(time for at, _, time in stream.heard if at > position)
    earliest = next((time for at, _, time in reversed(stream.heard) if at < position), latest - _SAME_FRAME_S)
    return position if earliest - CLOCKS_DIFFER_S <= frame.time <= latest + _SAME_FRAME_S else None
