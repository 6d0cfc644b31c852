"""Commands with their stages, and the log of everything transmitted."""

import json
from collections.abc import Sequence
from dataclasses import replace

from groundstation.archive.database import Database
from groundstation.errors import StationError
from groundstation.operations.commands import CommandRecord, CommandStage, StageEntry
from groundstation.protocol.envelope import MAX_COUNTER
from groundstation.times import Instant


class CommandStore:
    """Keeps commands, their stages, each satellite's counter and every frame that was transmitted."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, record: CommandRecord) -> CommandRecord:
        """Gives the record its id and its first stage."""
        with self._database.transaction():
            cursor = self._database.run(
                "INSERT INTO commands (satellite, name, arguments, operator, created, not_before, expires, follows)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                [
                    *(record.satellite, record.name, json.dumps(record.arguments), record.operator),
                    *(record.created, record.not_before, record.expires, record.follows),
                ],
            )
            first = StageEntry(CommandStage.QUEUED, record.created, record.operator, "")
            record = replace(record, id=cursor.lastrowid or 0, history=(first,))
            self.add_stage(record)
        return record

    def add_stage(self, record: CommandRecord) -> None:
        """Stores the record's newest stage."""
        entry = record.history[-1]
        with self._database.transaction():
            self._database.run(
                "INSERT INTO command_stages (command_id, stage, time, operator, detail) VALUES (?, ?, ?, ?, ?)",
                [record.id, entry.stage.value, entry.time, entry.operator, entry.detail],
            )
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
            "SELECT max(time) FROM command_stages JOIN commands ON commands.id = command_id"
            " WHERE time > ? AND stage = ? AND satellite = ?",
            [since, CommandStage.UNKNOWN.value, satellite],
        )
        return time

    def last_counter(self, satellite: str) -> int:
        return int(self._database.recall(f"counter/{satellite}", 0))

    def take_counter(self, satellite: str, above: int = 0) -> int:
        """On disk before it is used, so that none is used twice."""
        counter = max(self.last_counter(satellite), above) + 1
        if counter > MAX_COUNTER:
            raise StationError(f"the command counter of {satellite} is used up")
        self._database.remember(f"counter/{satellite}", counter)
        return counter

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
        records = []
        for row in self._database.run(f"SELECT *, ({stages}) FROM commands WHERE {clause}", parameters).fetchall():
            history = tuple(StageEntry(CommandStage(stage), *rest) for _, stage, *rest in sorted(json.loads(row[11])))
            record = CommandRecord(row[0], row[1], row[2], json.loads(row[3]), *row[4:9])
            last = history[-1]
            records.append(
                replace(record, stage=last.stage, detail=last.detail, outcome=row[9], counter=row[10], history=history)
            )
        return records
