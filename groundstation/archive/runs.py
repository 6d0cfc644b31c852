"""Procedures with their steps, and the audit record. Retention deletes neither."""

import json
from collections.abc import Sequence
from dataclasses import replace

from groundstation.archive.database import Database
from groundstation.base.errors import StationError
from groundstation.base.times import Instant
from groundstation.messages.runs import AuditEntry, ProcedureRun, ProcedureStep

_COLUMNS = "id, name, sha256, operator, began, state, detail, ended"


class ProcedureStore:
    """Keeps each run of a procedure, with its steps and the mail that it queued."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def next_id(self) -> int:
        return int(self._database.one("SELECT max(id) FROM procedures") or 0) + 1

    def save(self, run: ProcedureRun, mail_ids: Sequence[int] = ()) -> None:
        row = [getattr(run, column) for column in _COLUMNS.split(", ")]
        self._database.insert(f"REPLACE INTO procedures ({_COLUMNS}, mail_ids)", [[*row, json.dumps(mail_ids)]])

    def add_step(self, run_id: int, step: ProcedureStep) -> None:
        self._database.run("INSERT INTO procedure_steps VALUES (NULL, ?, ?, ?)", [run_id, step.time, step.text])

    def mail_ids(self, run_id: int) -> list[int]:
        return list(json.loads(self._database.one("SELECT mail_ids FROM procedures WHERE id = ?", [run_id])))

    def get(self, run_id: int) -> ProcedureRun:
        if not (found := self._select("id = ?", [run_id]) if 0 < run_id < 1 << 62 else []):
            raise StationError(f"no procedure {run_id}; see `groundstation procedure list`")
        return found[0]

    def unended(self) -> list[ProcedureRun]:
        return self._select("ended IS NULL", [])

    def newest(self, most: int) -> list[ProcedureRun]:
        return self._select("1 ORDER BY id DESC LIMIT ?", [most])[::-1]

    def active_between(self, start: Instant, end: Instant) -> list[ProcedureRun]:
        """Return the runs that took a step, or ended, in that time."""
        stepped = "SELECT procedure_id FROM procedure_steps WHERE time BETWEEN ?1 AND ?2"
        return self._select(f"id IN ({stepped}) OR ended BETWEEN ?1 AND ?2 ORDER BY id", [start, end])

    def _select(self, clause: str, parameters: Sequence[object]) -> list[ProcedureRun]:
        found = []
        for row in self._database.run(f"SELECT {_COLUMNS} FROM procedures WHERE {clause}", parameters).fetchall():
            steps = self._database.run(
                "SELECT time, text FROM procedure_steps WHERE procedure_id = ? ORDER BY id", row[:1]
            )
            found.append(replace(ProcedureRun(*row), steps=tuple(ProcedureStep(*each) for each in steps)))
        return found


class AuditLog:
    """Keeps the audit record, which is only ever added to."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, time: Instant, operator: str, action: str, detail: str, refusal: str | None) -> None:
        self._database.run("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?)", [time, operator, action, detail, refusal])

    def between(self, start: Instant, end: Instant, last: int | None = None) -> list[AuditEntry]:
        query = "SELECT * FROM audit WHERE time BETWEEN ? AND ? ORDER BY id DESC LIMIT ?"
        return [AuditEntry(*row) for row in self._database.run(query, [start, end, last or -1])][::-1]
