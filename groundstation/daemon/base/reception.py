"""A frame on its way from a channel to the parts that listen."""

from dataclasses import dataclass

from groundstation.base.times import Instant
from groundstation.messages.modem import Measurement
from groundstation.operations.commanding.evidence import Arrival
from groundstation.protocol.framing import Contents, Frame


@dataclass(slots=True)
class Reception:
    """One frame, with when and how it was heard."""

    frame: Frame
    time: Instant
    heard_s: float
    """When it was heard, on the monotonic clock. Minus infinity if before this run, so that it meets no condition."""
    channel: str
    port: int
    antenna_on: str | None
    measurement: Measurement | None = None
    """The signal's measurement, which only our own modem gives."""
    is_wired: bool = False

    @property
    def is_repaired(self) -> bool:
        return self.measurement is not None and self.measurement.repaired

    def arrival(self, contents: Contents) -> Arrival:
        """Describe how the frame came, for judging whether it may settle a command."""
        return Arrival(self.heard_s, contents.destination, is_repaired=self.is_repaired, is_relayed=contents.is_relayed)
