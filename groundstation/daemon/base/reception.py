"""A frame on its way from a channel to the parts that listen."""

from dataclasses import dataclass

from groundstation.messages.modem import Measurement
from groundstation.protocol.framing import Frame
from groundstation.times import Instant


@dataclass(slots=True)
class Reception:
    """One frame, with when and how it was heard."""

    frame: Frame
    time: Instant
    heard_s: float
    """On the monotonic clock. Minus infinity if it is from before this run, so that it satisfies no condition."""
    channel: str
    port: int
    antenna_on: str | None
    measurement: Measurement | None = None
    """Only our own modem gives one."""

    @property
    def is_repaired(self) -> bool:
        return self.measurement is not None and self.measurement.repaired
