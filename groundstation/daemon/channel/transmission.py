"""What a sender hands to a channel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from groundstation.archive.commands import CommandStore
from groundstation.daemon.base.publisher import Event
from groundstation.messages.commands import Check
from groundstation.mission.model import Mode

Entry = Callable[[CommandStore], Sequence[Event]]
"""Writes something to the archive, and returns the events that announce it."""


@dataclass(frozen=True)
class Purpose:
    """What the gate needs to know of something that is to be sent."""

    satellite: str
    mode: Mode
    needed_s: float
    """How much of the pass must be left."""
    is_urgent: bool = False
    """Whether it may go to a TNC that has long been silent."""
    silences: bool = False
    """Whether it turns the satellite's transmitter off, and so may go on a full disk or with stale elements."""
    is_local: bool = False
    """Whether it is for a station on the ground, to which the checks of orbit and pass do not apply."""
    may_test_ptt: bool = False
    """Whether it may go though the last transmissions did not key the radio. It claims nothing without an answer."""


class Sender:
    """The sender's hooks into one transmission. By default they do nothing."""

    def objection(self) -> Check | None:
        """Return the sender's own reason to hold the frame, if any. It is asked each time that the gate is."""
        return None

    def entry(self, overridden: list[Check]) -> Entry:
        """Return what to commit with the log of the transmission, before the frame leaves."""
        return lambda _: []

    def after_entry(self, is_stored: bool) -> None:
        """Take the result of `entry`. True means that it is on disk, or pending for a frame that goes regardless."""

    def before_leaving(self) -> None:
        """Take note that the device is getting the frame. An answer may come before `Channel.transmit` returns."""


@dataclass(frozen=True)
class Transmission:
    """One frame to be sent, or one burst of them, with its operator and its sender."""

    purpose: Purpose
    frames: Sequence[bytes]
    name: str
    """What it is, for the log of transmissions."""
    operator: str
    sender: Sender
    listen_s: float | None = None
    """How long others must leave the channel free for the answer. Only a sender that times itself gives this."""
