"""A frame on its way from a channel to the parts that listen."""

from dataclasses import dataclass

from groundstation.protocol.framing import Frame
from groundstation.times import Instant


@dataclass(frozen=True, slots=True)
class Reception:
    """One frame, with when and how it was heard."""

    frame: Frame
    time: Instant
    heard_s: float
    """On the monotonic clock. Minus infinity if it is from before this run, so that it satisfies no condition."""
    channel: str
    port: int
    antenna_on: str | None
