"""Commands with their stages, and the log of everything transmitted."""

import json
from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any

from groundstation.archive.database import Database
from groundstation.archive.ownership import note_progress
from groundstation.errors import StationError
from groundstation.messages.commands import CommandRecord, CommandStage, StageEntry
from groundstation.operations.news import Challenge
from groundstation.times import Instant

_NOTES = ("cause", "settled", "procedure", "approved_by", "approved_hex")


class CommandStore:
    """Keeps commands, their stages, each satellite's counter and every frame that was transmitted."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def next_id(self) -> int:
        """The daemon numbers commands itself, so that one can have a number while nothing can be written."""
        return self._database.next_id("commands")

    def add(self, record: CommandRecord) -> None:
        """Stores a new command, with its first stage."""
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
        """Stores the record's newest stage."""
        entry, database = record.history[-1], self._database
        with database.transaction():
            cursor = database.run(
                "INSERT INTO command_stages (command_id, stage, time, operator, detail) VALUES (?, ?, ?, ?, ?)",
                [record.id, entry.stage.value, entry.time, entry.operator, entry.detail],
            )
            self.set_outcome(record)
            database.insert("REPLACE INTO command_notes", [[record.id, *(getattr(record, each) for each in _NOTES)]])
            database.once_stored(lambda: note_progress(database, cursor.lastrowid or 0))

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
        moved = "SELECT command_id FROM command_stages WHERE time BETWEEN ? AND ?"
        return self._select(f"satellite = ? AND id IN ({moved}) ORDER BY id", [satellite, start, end])

    def last_unknown(self, satellite: str, since: Instant) -> Instant | None:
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

    def challenge(self, satellite: str) -> Challenge | None:
        found = self._database.recall(f"challenge/{satellite}")
        return Challenge(*found) if found else None

    def use_counter(self, satellite: str, challenge: Challenge) -> None:
        """On disk before the frame leaves, so that none is used twice."""
        self.set_counter(satellite, challenge.counter)
        self._database.remember(f"challenge/{satellite}", astuple(challenge))

    def log_transmission(self, time: Instant, satellite: str, name: str, operator: str, frame: bytes) -> None:
        self._database.run("INSERT INTO transmissions VALUES (?, ?, ?, ?, ?)", [time, satellite, name, operator, frame])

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
            f"SELECT commands.*, cause, settled, procedure_id, approved_by, approved_hex, ({stages})"
            " FROM commands LEFT JOIN command_notes ON command_id = id"
        )
        return [_record(*row) for row in self._database.run(f"{query} WHERE {clause}", parameters).fetchall()]


def _record(number: int, satellite: str, name: str, arguments: str, *columns: Any) -> CommandRecord:
    given, (outcome, counter, *notes, stages) = columns[:5], columns[5:]
    history = tuple(StageEntry(CommandStage(stage), *rest) for _, stage, *rest in sorted(json.loads(stages)))
    record = CommandRecord(number, satellite, name, json.loads(arguments), *given)
    ending = {"outcome": outcome, "counter": counter, **dict(zip(_NOTES, notes, strict=True))}
    return replace(record, stage=history[-1].stage, detail=history[-1].detail, history=history, **ending)
