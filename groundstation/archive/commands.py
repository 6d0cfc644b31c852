"""Commands with their stages, and the log of everything transmitted."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

from groundstation.archive import ownership
from groundstation.archive.database import Database
from groundstation.base.errors import StationError
from groundstation.base.serialise import from_plain, to_json
from groundstation.base.times import Instant
from groundstation.messages.commands import CommandRecord, CommandStage, Consent, StageEntry
from groundstation.operations.telemetry.freshness import Challenge

_NOTES = ("cause", "settled", "procedure", "approved_by", "approved_hex")


class CommandStore:
    """Keeps commands, their stages, each satellite's counter and every frame that was transmitted."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def next_id(self) -> int:
        """Return the next command's id.

        The daemon numbers commands itself, so that one can have an id while the archive cannot be written.
        """
        return self._database.next_id("commands")

    def add(self, record: CommandRecord) -> None:
        """Store a new command, with its first stage."""
        with self._database.transaction():
            self._database.run(
                "INSERT INTO commands (id, satellite, name, arguments, operator, created, not_before, expires, follows)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                [
                    *(record.id, record.satellite, record.name, json.dumps(record.arguments), record.operator),
                    *(record.created, record.not_before, record.expires, record.follows),
                ],
            )
            self.add_stage(record)

    def add_stage(self, record: CommandRecord) -> None:
        """Store the record's newest stage, with its outcome and its notes."""
        entry, database = record.history[-1], self._database
        with database.transaction():
            cursor = database.run(
                "INSERT INTO command_stages (command_id, stage, time, operator, detail) VALUES (?, ?, ?, ?, ?)",
                [record.id, entry.stage.value, entry.time, entry.operator, entry.detail],
            )
            self.set_outcome(record)
            self.set_notes(record)
            database.once_stored(lambda: ownership.note_progress(database, cursor.lastrowid or 0))

    def set_notes(self, record: CommandRecord) -> None:
        self._database.insert("REPLACE INTO command_notes", [[record.id, *(getattr(record, each) for each in _NOTES)]])
        consents = to_json(record.consent), to_json(record.approval)
        self._database.insert("REPLACE INTO command_consents", [[record.id, *consents]])

    def set_outcome(self, record: CommandRecord) -> None:
        self._database.run(
            "UPDATE commands SET outcome = ?, counter = ? WHERE id = ?", [record.outcome, record.counter, record.id]
        )

    def get(self, command_id: int) -> CommandRecord:
        found = self._select("id = ?", [command_id]) if 0 < command_id < 1 << 62 else []
        if not found:
            raise StationError(f"no command {command_id}; see `groundstation commands list`")
        return found[0]

    def under_way(self) -> list[CommandRecord]:
        return self._select("outcome IS NULL ORDER BY id", [])

    def newest(self, most: int | None = None) -> list[CommandRecord]:
        return self._select("1 ORDER BY id DESC LIMIT ?", [most or -1])[::-1]

    def moved_between(self, satellite: str, start: Instant, end: Instant) -> list[CommandRecord]:
        """Return a satellite's commands that entered a stage between two times."""
        moved = "SELECT command_id FROM command_stages WHERE time BETWEEN ? AND ?"
        return self._select(f"satellite = ? AND id IN ({moved}) ORDER BY id", [satellite, start, end])

    def last_unknown(self, satellite: str, since: Instant) -> Instant | None:
        """Return when a command last ended as unknown, or None if none has since the given time."""
        time: Instant | None = self._database.one(
            # Settling adds a second entry of the same stage, which is no new ending.
            "SELECT max(ended) FROM (SELECT min(time) AS ended FROM command_stages JOIN commands"
            " ON commands.id = command_id WHERE time > ? AND stage = ? AND satellite = ? GROUP BY command_id)",
            [since, CommandStage.UNKNOWN.value, satellite],
        )
        return time

    def last_counter(self, satellite: str) -> int:
        return int(self._database.recall(f"counter/{satellite}", 0))

    def set_counter(self, satellite: str, counter: int) -> None:
        self._database.remember(f"counter/{satellite}", counter)

    def commanded(self, satellite: str) -> dict[str, float]:
        """Return the values that the commands sent so far should have left."""
        return dict(self._database.recall(f"commanded/{satellite}", {}))

    def set_commanded(self, satellite: str, values: Mapping[str, float]) -> None:
        self._database.remember(f"commanded/{satellite}", values)

    def is_restored(self) -> bool:
        """Return whether the archive was restored from a copy, so that its queue and counters may be out of date."""
        return ownership.is_restored(self._database)

    def counters_set_since_restore(self) -> list[str]:
        """Return the satellites whose counter an operator has set since the restore."""
        return ownership.counters_set_since_restore(self._database)

    def accept_as_current(self) -> None:
        """Stop treating the archive as a restored copy."""
        ownership.accept(self._database)

    def use_counter(self, satellite: str, challenge: Challenge) -> None:
        """Record a counter as used. This must be on disk before the frame leaves, so that none is used twice."""
        self.set_counter(satellite, challenge.counter)
        self._database.remember(f"challenge/{satellite}", astuple(challenge))

    def log_transmission(
        self, time: Instant, satellite: str, name: str, operator: str, frame: bytes, is_wired: bool = False
    ) -> None:
        row = [time, satellite, name, operator, frame, is_wired]
        self._database.run("INSERT INTO transmissions VALUES (?, ?, ?, ?, ?, ?)", row)

    def unlog_transmission(self, time: Instant, frames: Sequence[bytes]) -> None:
        """Remove frames from the transmission log that were logged in advance, and then were not sent."""
        for frame in frames:
            self._database.run("DELETE FROM transmissions WHERE time = ? AND data = ?", [time, frame])

    def count_transmissions(self, satellite: str, start: Instant, end: Instant) -> int:
        query = "SELECT count(*) FROM transmissions WHERE time BETWEEN ? AND ? AND satellite = ?"
        return int(self._database.one(query, [start, end, satellite]))

    def _select(self, clause: str, parameters: Sequence[object]) -> list[CommandRecord]:
        # One statement, so that a reader in another process sees a command and its stages at one moment.
        stages = (
            "SELECT json_group_array(json_array(id, stage, time, operator, detail))"
            " FROM command_stages WHERE command_id = commands.id"
        )
        query = (
            f"SELECT commands.*, cause, settled, procedure_id, approved_by, approved_hex, consent, approval, ({stages})"
            " FROM commands LEFT JOIN command_notes ON command_notes.command_id = id"
            " LEFT JOIN command_consents ON command_consents.command_id = id"
        )
        return [_record(*row) for row in self._database.run(f"{query} WHERE {clause}", parameters).fetchall()]


def _record(number: int, satellite: str, name: str, arguments: str, *columns: Any) -> CommandRecord:
    given = columns[:5]
    outcome, counter, *notes, consent, approval, stages = columns[5:]
    history = tuple(StageEntry(CommandStage(stage), *rest) for _, stage, *rest in sorted(json.loads(stages)))
    record = CommandRecord(number, satellite, name, json.loads(arguments), *given)
    ending = {"outcome": outcome, "counter": counter, **dict(zip(_NOTES, notes, strict=True))}
    for field, consent_json in (("consent", consent), ("approval", approval)):
        ending[field] = from_plain(Consent, json.loads(consent_json or "null"))
    return replace(record, stage=history[-1].stage, detail=history[-1].detail, history=history, **ending)
