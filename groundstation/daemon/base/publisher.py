"""Hands events to the outlets without ever waiting for them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from groundstation.archive.outbox import Outbox
from groundstation.archive.samples import Sample
from groundstation.base.clock import Signal
from groundstation.base.serialise import each_as_compact_json
from groundstation.messages.alarms import AlarmEvent
from groundstation.messages.commands import CommandRecord
from groundstation.messages.events import FlightEvent
from groundstation.messages.mail import MailItem
from groundstation.messages.partners import UplinkNotice
from groundstation.messages.passes import PassEvent, Track
from groundstation.messages.published import Message
from groundstation.messages.signal import MarginReading
from groundstation.operations.telemetry.summaries import FrameSummary

Topics = dict[type, tuple[str, bool]]
"""For each kind of event: its topic, and whether the broker retains it."""

TOPICS: Topics = {
    Track: ("track", True),
    PassEvent: ("passes", True),
    AlarmEvent: ("alarms", True),
    Sample: ("telemetry", True),
    FrameSummary: ("frames", False),
    FlightEvent: ("events", False),
    MarginReading: ("margin", False),
    MailItem: ("mail", False),
    CommandRecord: ("commands", False),
    UplinkNotice: ("uplink", False),
}
HISTORY_TOPIC = "history"


class Event(Protocol):
    """Something that the station publishes: a dataclass whose type has a topic."""

    @property
    def satellite(self) -> str | None: ...


Listener = Callable[[Sequence[Event]], None]


class StoredEvents(NamedTuple):
    """The events of one transaction, and the messages that it has put in the outbox for them."""

    events: Sequence[Event]
    messages: list[Message]


class EventPublisher:
    """Turns events into MQTT messages, and tells the listeners inside the daemon of them."""

    def __init__(self, topics: Topics, has_broker: Callable[[], bool]) -> None:
        self._topics, self._has_broker = topics, has_broker
        self._listeners: list[Listener] = []
        self._retained: dict[str, Message] = {}
        self._unsent: dict[str, Message] = {}
        self.stored_batches = 0
        """Counts the transactions that have added to the outbox."""
        self.has_more = Signal()
        """Fires when there is something new to send."""

    @property
    def retained(self) -> Mapping[str, Message]:
        """The newest message of each retained topic, for a broker that has forgotten them."""
        return self._retained

    @property
    def unsent_topics(self) -> list[str]:
        """The topics on which `publish_state` has a message waiting."""
        return list(self._unsent)

    def take_unsent(self, topic: str) -> Message:
        return self._unsent.pop(topic)

    def subscribe(self, listener: Listener) -> None:
        self._listeners.append(listener)

    def unsubscribe(self, listener: Listener) -> None:
        self._listeners.remove(listener)

    def publish_state(self, event: Event) -> None:
        """Publish a state without storing it. If the broker is slow, only the newest on its topic is sent."""
        messages = self.messages_for([event])
        self._unsent.update((each.topic, each) for each in messages)
        self._notify([event], messages)

    def add_to_outbox(self, outbox: Outbox, events: Sequence[Event]) -> StoredEvents:
        """Store the events' messages. It runs in the same transaction as the write that they announce."""
        messages = self.messages_for(events)
        outbox.add(*messages)
        return StoredEvents(events, messages)

    def note_stored(self, stored: StoredEvents) -> None:
        """Publish events whose transaction has been committed."""
        if stored.events:
            self.stored_batches += 1
            self._notify(*stored)

    def messages_for(self, events: Sequence[Event]) -> list[Message]:
        """Return a message for each event, or none at all if the station has no broker."""
        if not self._has_broker():
            return []
        messages = []
        for event, payload in zip(events, each_as_compact_json(events), strict=True):
            topic, retain = self._topics[type(event)]
            if isinstance(event, Sample) and event.stored:
                # An old sample must not pose as the current value.
                topic, retain = HISTORY_TOPIC, False
            messages.append(Message(f"{event.satellite}/{topic}" if event.satellite else topic, payload, retain))
        return messages

    def _notify(self, events: Sequence[Event], messages: list[Message]) -> None:
        self._retained.update((each.topic, each) for each in messages if each.retain)
        self.has_more.fire()
        for listener in self._listeners:
            listener(events)
