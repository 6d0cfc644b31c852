"""Hands events to the outlets without ever waiting for them."""

from collections.abc import Callable

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.archive.outbox import Message
from groundstation.archive.samples import Sample
from groundstation.clock import Signal
from groundstation.daemon.events import AlarmEvent, Event, PassEvent, RfState, Track
from groundstation.operations.commands import CommandRecord
from groundstation.operations.crediting import FrameSummary
from groundstation.serialise import to_json

TOPICS: dict[type, tuple[str, bool]] = {
    Track: ("track", True),
    PassEvent: ("passes", True),
    RfState: ("rf", True),
    AlarmEvent: ("alarms", True),
    Sample: ("telemetry", True),
    FrameSummary: ("frames", False),
    CommandRecord: ("commands", False),
}
"""Each event's topic, and whether the broker retains it."""

HISTORY_TOPIC = "history"


def message_for(event: Event) -> Message:
    topic, retain = TOPICS[type(event)]
    if isinstance(event, Sample) and event.record is not None:
        # An old sample must not pose as the current value.
        topic, retain = HISTORY_TOPIC, False
    return Message(f"{event.satellite}/{topic}" if event.satellite else topic, to_json(event), retain)


class Announcer:
    def __init__(self, archive: Archive) -> None:
        self.has_broker = False
        self.listeners: list[Callable[[Event], None]] = []
        self.retained: dict[str, Message] = {}
        """The newest of each retained topic, for a broker that has forgotten them."""
        self.unsent: dict[str, Message] = {}
        self.news = Signal()
        self._archive = archive

    def record(self, event: Event) -> None:
        """For what must arrive, and in order. It joins the caller's transaction, and fails with it."""
        message = message_for(event) if self.has_broker else None
        if message:
            self._archive.outbox.add(message)
        self._archive.once_stored(lambda: self._tell(event, message))

    def record_or_show(self, event: Event) -> None:
        """For what is worth saying even on a full disk."""
        try:
            self.record(event)
        except ArchiveError:
            self.show(event)

    def show(self, event: Event) -> None:
        """For state of which only the newest matters."""
        message = message_for(event) if self.has_broker else None
        if message:
            self.unsent[message.topic] = message
        self._tell(event, message)

    def _tell(self, event: Event, message: Message | None) -> None:
        if message and message.retain:
            self.retained[message.topic] = message
        self.news.fire()
        for listener in self.listeners:
            listener(event)
