"""The records of the commands under way, and of the latest that have ended."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from groundstation.archive.commands import CommandStore
from groundstation.base.clock import Signal
from groundstation.base.times import DAY_S, Instant
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.messages.commands import STATION, CommandRecord, CommandStage, StageEntry

log = logging.getLogger(__name__)

_ENDED_KEPT = 200


class CommandHistory:
    """Holds the present record of each command, and passes every change on to the archive and the outlets.

    A new command and the stage `sent` are on disk before they count. Any other change has happened whether or not
    it can be written, so it counts at once and is stored right after.
    """

    def __init__(self, context: DaemonContext, store: StoreWriter[CommandStore]) -> None:
        self._context, self._store = context, store
        stored = store.at_start
        self._under_way = {record.id: record for record in stored.under_way()}
        self._ended = {record.id: record for record in stored.newest(_ENDED_KEPT) if record.outcome}
        self._next_id = stored.next_id()
        self.moved = Signal()
        self.ended_counts: Counter[tuple[str, str]] = Counter()
        """The number of commands that have ended, by satellite and last stage."""
        since = context.clock.now() - DAY_S
        self.last_unknown: dict[str, Instant | None] = {
            each.name: stored.last_unknown(each.name, since) for each in context.settings.satellites
        }

    @property
    def under_way(self) -> Mapping[int, CommandRecord]:
        return self._under_way

    def find(self, command_id: int) -> CommandRecord | None:
        """Return a command's record from memory, or None if it ended long ago."""
        return self._under_way.get(command_id) or self._ended.get(command_id)

    async def get(self, command_id: int) -> CommandRecord:
        return self.find(command_id) or await self._context.archive.read(lambda a: a.commands.get(command_id))

    def newest(self, most: int) -> list[CommandRecord]:
        known = self._ended | self._under_way
        return [known[number] for number in sorted(known)[-most:]]

    def ended(self) -> list[CommandRecord]:
        return list(self._ended.values())

    async def add(self, drafts: Sequence[CommandRecord], *, insist: bool = False) -> list[CommandRecord]:
        """Number and store commands, each following the one before. With `insist` they count even on a full disk."""
        records: list[CommandRecord] = []
        for draft in drafts:
            first = StageEntry(CommandStage.QUEUED, draft.created, draft.operator, "")
            follows = records[-1].id if records else None
            records.append(replace(draft, id=self._next_id, follows=follows, history=(first,)))
            self._next_id += 1

        def entry(store: CommandStore) -> list[CommandRecord]:
            for record in records:
                store.add(record)
            return records

        def hold_all() -> None:
            for record in records:
                self.hold(record)

        if insist:
            self._store.record_soon(entry, records, self._context.archive.note_unwritten_commands)
            hold_all()
        else:
            await self._store.record(entry, hold_all)
        return records

    def move(
        self,
        command_id: int,
        stage: CommandStage,
        detail: str = "",
        *,
        by: str | None = STATION,
        cause: str | None = None,
        is_last: bool = False,
    ) -> CommandRecord:
        """Move a command to a new stage. With `by` None, the move is put down to the command's own operator."""
        now = self._context.clock.now()
        return self.change(self._under_way[command_id].moved(stage, now, detail, by=by, cause=cause, is_last=is_last))

    def change(self, record: CommandRecord) -> CommandRecord:
        """Hold, store and publish a record that has one more entry in its history."""
        self.hold(record)
        is_cancelled = record.stage is CommandStage.CANCELLED
        on_delayed = self._context.archive.note_unwritten_commands if is_cancelled else lambda: None
        self._store.record_soon(lambda store: store_stage(store, record), [record], on_delayed)
        return record

    def amend(self, record: CommandRecord) -> None:
        """Change what is noted of a command, without a new stage."""
        self._under_way[record.id] = record
        self._store.write_soon(lambda store: store.set_notes(record))

    def end_as_sent(self, command_id: int) -> None:
        """End a command that nothing can answer or confirm. It gets no new stage, which would look like a retry."""
        record = replace(self._under_way[command_id], outcome="succeeded")

        def entry(store: CommandStore) -> list[CommandRecord]:
            store.set_outcome(record)
            return [record]

        self.hold(record)
        self._store.record_soon(entry, [record])

    def hold(self, record: CommandRecord) -> None:
        """Take the record as the command's present one. The caller sees to storing it."""
        ending = f" ({record.outcome})" if record.outcome and record.outcome != record.stage else ""
        log.info("command %d, %s: %s %s%s", record.id, record.name, record.stage, record.detail, ending)
        if not record.outcome:
            self._under_way[record.id] = record
        else:
            if self._under_way.pop(record.id, None):
                self.ended_counts[record.satellite, record.stage] += 1
                if record.stage is CommandStage.UNKNOWN:
                    self.last_unknown[record.satellite] = record.history[-1].time
            self._ended[record.id] = record
            if len(self._ended) > _ENDED_KEPT:
                del self._ended[next(iter(self._ended))]
        self.moved.fire()


def store_stage(store: CommandStore, record: CommandRecord) -> list[CommandRecord]:
    store.add_stage(record)
    return [record]
