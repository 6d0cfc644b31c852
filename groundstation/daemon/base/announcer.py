"""Hands events to the outlets without ever waiting for them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from groundstation.archive.archive import Archive
from groundstation.archive.references import add_references, is_reference, referred_to
from groundstation.archive.samples import Sample
from groundstation.clock import Signal
from groundstation.daemon.base.archivist import Archivist, Job
from groundstation.messages.alarms import AlarmEvent
from groundstation.messages.commands import CommandRecord
from groundstation.messages.mail import MailItem
from groundstation.messages.partners import UplinkNotice
from groundstation.messages.passes import PassEvent, Track
from groundstation.messages.published import Message
from groundstation.messages.signal import MarginReading
from groundstation.operations.crediting import FrameSummary
from groundstation.serialise import each_as_compact_json

Topics = dict[type, tuple[str, bool]]
"""For each kind of event: its topic, and whether the broker retains it."""

TOPICS: Topics = {
    Track: ("track", True),
    PassEvent: ("passes", True),
    AlarmEvent: ("alarms", True),
    Sample: ("telemetry", True),
    FrameSummary: ("frames", False),
    MarginReading: ("margin", False),
    MailItem: ("mail", False),
    CommandRecord: ("commands", False),
    UplinkNotice: ("uplink", False),
}
HISTORY_TOPIC = "history"
# A hundred frames and their samples in one write: no radio brings them that fast.
_EVENTS_OF_A_FLOOD = 200


class Event(Protocol):
    """Something that the station tells the world: a dataclass whose type has a topic."""

    @property
    def satellite(self) -> str | None: ...


Entry = Job[Sequence[Event]]
"""Writes something to the archive, and gives the events that announce it."""

_Told = tuple[Sequence[Event], dict[str, Message]]
"""Events that are stored, and the newest of their messages on each retained topic."""


class Announcer:
    """Stores an event's message in the same transaction as what it announces, and then tells the listeners."""

    def __init__(self, archivist: Archivist) -> None:
        self.has_broker = False
        self.topics = dict(TOPICS)
        self.listeners: list[Callable[[Sequence[Event]], None]] = []
        self.retained: dict[str, Message] = {}
        """The newest of each retained topic, for a broker that has forgotten them."""
        self.unsent: dict[str, Message] = {}
        self.stored_batches = 0
        self.is_flooded = False
        """Frames are coming faster than they can be stored."""
        self.news = Signal()
        self._archivist = archivist

    async def record(self, entry: Entry, on_stored: Callable[[], None] = lambda: None, *, synced: bool = True) -> None:
        """For what must not happen unless it is written down. Raises `ArchiveError` if it cannot be."""
        await self._archivist.write(self._with_messages(entry), partial(self._finish, on_stored), synced=synced)

    def record_soon(
        self,
        entry: Entry,
        meanwhile: Sequence[Event] = (),
        on_delayed: Callable[[], None] = lambda: None,
        on_stored: Callable[[], None] = lambda: None,
    ) -> None:
        """For what has happened already. If it cannot be stored at once, `meanwhile` is shown until it can."""

        def show() -> None:
            on_delayed()
            for event in meanwhile:
                self.show(event)

        self._archivist.write_soon(self._with_messages(entry), partial(self._finish, on_stored), show)

    def show(self, event: Event) -> None:
        """For state of which only the newest matters."""
        messages = self._messages_for([event]) if self.has_broker else []
        self.unsent.update((each.topic, each) for each in messages)
        self.retained.update(_newest_retained(messages))
        self._tell([event])

    def waiting(self, archive: Archive, after_id: int, most: int) -> list[tuple[int, Message | None]]:
        """The next messages in the outbox, with their ids. None where the archive has lost what one referred to."""

        def made_from(reference: Message) -> Message | None:
            event = referred_to(archive, reference)
            return self._messages_for([event])[0] if event else None

        rows = archive.outbox.after(after_id, most)
        return [(number, made_from(each) if is_reference(each) else each) for number, each in rows]

    def _finish(self, on_stored: Callable[[], None], told: _Told) -> None:
        events, retained = told
        on_stored()
        if events:
            self.stored_batches += 1
            self.retained.update(retained)
            self._tell(events)

    def _with_messages(self, entry: Entry) -> Job[_Told]:
        def job(archive: Archive) -> _Told:
            events = entry(archive)
            if not self.has_broker:
                return events, {}
            store = self._store_references if len(events) >= _EVENTS_OF_A_FLOOD else self._store_messages
            return events, _newest_retained(store(archive, events))

        return job

    def _store_messages(self, archive: Archive, events: Sequence[Event]) -> list[Message]:
        messages = self._messages_for(events)
        archive.outbox.add(*messages)
        return messages

    def _store_references(self, archive: Archive, events: Sequence[Event]) -> list[Message]:
        """For frames with live samples; anything else is written out. Gives at least each topic's newest message."""
        referred: dict[int, FrameSummary] = {}
        others: dict[int, Event] = {}
        newest: dict[str, Sample] = {}
        first_id, at = archive.outbox.next_id(), 0
        while at < len(events):
            event, following = events[at], events[at + 1] if at + 1 < len(events) else None
            if isinstance(event, FrameSummary) and isinstance(following, Sample) and following.record is None:
                referred[first_id + at] = event
                newest[following.satellite] = following
                at += 2
            else:
                others[first_id + at] = event
                at += 1
        add_references(archive, referred)
        written_out = self._messages_for(list(others.values()))
        archive.outbox.add_at(dict(zip(others, written_out, strict=True)))
        return written_out + self._messages_for(list(newest.values()))

    def _messages_for(self, events: Sequence[Event]) -> list[Message]:
        messages = []
        for event, payload in zip(events, each_as_compact_json(events), strict=True):
            topic, retain = self.topics[type(event)]
            if isinstance(event, Sample) and event.record is not None:
                # An old sample must not pose as the current value.
                topic, retain = HISTORY_TOPIC, False
            messages.append(Message(f"{event.satellite}/{topic}" if event.satellite else topic, payload, retain))
        return messages

    def _tell(self, events: Sequence[Event]) -> None:
        self.news.fire()
        for listener in self.listeners:
            listener(events)


def _newest_retained(messages: Sequence[Message]) -> dict[str, Message]:
    return {each.topic: each for each in messages if each.retain}
