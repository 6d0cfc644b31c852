"""Hands each part of the daemon the stores that it may change. Any part may read the whole archive."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from groundstation.archive.archive import Archive
from groundstation.archive.keys import KeyStore
from groundstation.daemon.base.archive_worker import ArchiveWorker
from groundstation.daemon.base.publisher import Event, EventPublisher, StoredEvents
from groundstation.ingest.stores import IngestStores

S = TypeVar("S")
T = TypeVar("T")


def _nothing() -> None:
    pass


class StoreWriter(Generic[S]):
    """Writes to one store. Each job runs in the archive's thread, so it must touch nothing that the loop changes."""

    def __init__(self, worker: ArchiveWorker, publisher: EventPublisher, select: Callable[[Archive], S]) -> None:
        self._worker, self._publisher, self._select = worker, publisher, select

    @property
    def at_start(self) -> S:
        """The store, for constructors to read from before anything else runs."""
        return self._select(self._worker.at_start)

    async def write(self, job: Callable[[S], T], on_stored: Callable[[T], None] = lambda _: None) -> T:
        """Store now, or raise `ArchiveError`. `on_stored` follows the commit even if the caller is cancelled."""
        return await self._worker.write(lambda archive: job(self._select(archive)), on_stored)

    def write_soon(self, job: Callable[[S], object]) -> None:
        """Store something that has happened already. While the archive cannot be written, it is pending in memory."""
        self._worker.write_soon(lambda archive: job(self._select(archive)))

    def write_if_possible(self, job: Callable[[S], object]) -> None:
        """Store bookkeeping that does no harm if it is lost, such as how far an outlet has come."""
        self._worker.write_if_possible(lambda archive: job(self._select(archive)))

    async def record(
        self, job: Callable[[S], Sequence[Event]], on_stored: Callable[[], None] = _nothing, *, synced: bool = True
    ) -> None:
        """Store now, or raise `ArchiveError`, and publish the events that the job returns."""
        await self._worker.write(self._with_messages(job), self._then_publish(on_stored), synced=synced)

    def record_soon(
        self,
        job: Callable[[S], Sequence[Event]],
        meanwhile: Sequence[Event] = (),
        on_delayed: Callable[[], None] = _nothing,
        on_stored: Callable[[], None] = _nothing,
    ) -> None:
        """Store and publish something that has happened already. If that is delayed, `meanwhile` is shown."""

        def show() -> None:
            on_delayed()
            for event in meanwhile:
                self._publisher.publish_state(event)

        self._worker.write_soon(self._with_messages(job), self._then_publish(on_stored), show)

    def _with_messages(self, job: Callable[[S], Sequence[Event]]) -> Callable[[Archive], StoredEvents]:
        return lambda archive: self._publisher.add_to_outbox(archive.outbox, job(self._select(archive)))

    def _then_publish(self, on_stored: Callable[[], None]) -> Callable[[StoredEvents], None]:
        def finish(stored: StoredEvents) -> None:
            on_stored()
            self._publisher.note_stored(stored)

        return finish


class Stores:
    """A writer for each store. Only the code that makes the parts sees them all."""

    def __init__(self, worker: ArchiveWorker, publisher: EventPublisher) -> None:
        def writer(select: Callable[[Archive], S]) -> StoreWriter[S]:
            return StoreWriter(worker, publisher, select)

        def keys(*prefixes: str) -> StoreWriter[KeyStore]:
            return writer(lambda archive: KeyStore(archive, *prefixes))

        self.audit = writer(lambda archive: archive.audit)
        self.commands = writer(lambda archive: archive.commands)
        self.ingest: StoreWriter[IngestStores] = writer(lambda archive: archive)
        self.log = writer(lambda archive: archive.log)
        self.mail = writer(lambda archive: archive.mail)
        self.outbox = writer(lambda archive: archive.outbox)
        self.procedures = writer(lambda archive: archive.procedures)
        self.remote_write = keys("remote_write/")
        self.requests = writer(lambda archive: archive.requests)
        self.roles = keys("closed to writers")
        self.signal = writer(lambda archive: archive.signal)
        self.to_forward = writer(lambda archive: archive.to_forward)
        self.tracking = keys("antenna", "elements/", "overrides", "source/", "time offsets")
