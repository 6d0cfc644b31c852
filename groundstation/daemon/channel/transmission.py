"""What a sender hands to a channel."""

from dataclasses import dataclass

from groundstation.daemon.base.announcer import Entry
from groundstation.messages.commands import Check
from groundstation.mission.model import Mode


@dataclass(frozen=True)
class Purpose:
    """What the gate needs to know of something that is to be sent."""

    satellite: str
    mode: Mode
    needed_s: float
    """How much of the pass must be left."""
    is_urgent: bool = False
    """It may go to a TNC that has long been silent."""
    silences: bool = False
    """It turns the satellite's transmitter off, so it may go on a full disk or with stale elements."""
    is_local: bool = False
    """It is for a station on the ground, so the checks of orbit and pass do not apply."""


class Sender:
    """The sender's own part in one transmission. These defaults are for a sender that has none."""

    def objection(self) -> Check | None:
        """Asked along with the gate, each time: things change while a frame waits for the channel."""
        return None

    def entry(self, overridden: list[Check]) -> Entry:
        """What to commit with the log of the transmission, before the frame leaves."""
        return lambda _: []

    def after_entry(self, is_stored: bool) -> None:
        """Follows each `entry`. True means that it is on disk, or is owed to it for a frame that goes regardless."""


@dataclass(frozen=True)
class Transmission:
    """One frame to be sent, or one burst of them, and who answers for it."""

    purpose: Purpose
    frame: bytes
    name: str
    """What it is, for the log of transmissions."""
    operator: str
    sender: Sender
    more_frames: tuple[bytes, ...] = ()
    listen_s: float | None = None
    """From a sender that finds its own moment: how long others must then leave the channel to the answer."""

    @property
    def frames(self) -> tuple[bytes, ...]:
        return self.frame, *self.more_frames
