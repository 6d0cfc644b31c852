"""The SQLite file: its schema, transactions and upkeep."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from groundstation.errors import StationError, cause
from groundstation.serialise import to_json
from groundstation.times import Instant

FILE_NAME = "archive.sqlite"
_APPLICATION_ID = 0x47535441  # "GSTA"

# One script for each version of the schema. A released script is never edited: add another.
_MIGRATIONS = (
    """
    CREATE TABLE frames (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, port INTEGER NOT NULL, data BLOB NOT NULL,
        antenna_on TEXT, import_key BLOB, satellite TEXT, packet TEXT);
    CREATE INDEX frames_by_time ON frames (time);
    CREATE INDEX frames_not_yet_decoded ON frames (id) WHERE satellite IS NULL;
    CREATE UNIQUE INDEX frames_imported_once ON frames (import_key) WHERE import_key IS NOT NULL;
    CREATE TABLE samples (
        id INTEGER PRIMARY KEY AUTOINCREMENT, satellite TEXT NOT NULL, time REAL NOT NULL,
        frame_id INTEGER NOT NULL, packet TEXT NOT NULL, boot INTEGER, record INTEGER, readings TEXT NOT NULL);
    CREATE INDEX samples_by_time ON samples (satellite, time);
    CREATE INDEX samples_by_frame ON samples (frame_id);
    CREATE UNIQUE INDEX samples_recorded_once ON samples (satellite, record, boot) WHERE record IS NOT NULL;
    CREATE TABLE clock_marks (satellite TEXT NOT NULL, time REAL NOT NULL, boot INTEGER NOT NULL,
        clock_s REAL NOT NULL, PRIMARY KEY (satellite, time));
    CREATE TABLE commands (
        id INTEGER PRIMARY KEY AUTOINCREMENT, satellite TEXT NOT NULL, name TEXT NOT NULL,
        arguments TEXT NOT NULL, operator TEXT NOT NULL, created REAL NOT NULL, not_before REAL,
        expires REAL NOT NULL, follows INTEGER, outcome TEXT, counter INTEGER);
    CREATE INDEX commands_under_way ON commands (id) WHERE outcome IS NULL;
    CREATE TABLE command_stages (id INTEGER PRIMARY KEY, command_id INTEGER NOT NULL, stage TEXT NOT NULL,
        time REAL NOT NULL, operator TEXT NOT NULL, detail TEXT NOT NULL);
    CREATE INDEX stages_by_command ON command_stages (command_id);
    CREATE INDEX stages_by_time ON command_stages (time);
    CREATE TABLE transmissions (time REAL NOT NULL, satellite TEXT NOT NULL, name TEXT NOT NULL,
        operator TEXT NOT NULL, data BLOB NOT NULL);
    CREATE INDEX transmissions_by_time ON transmissions (time);
    CREATE TABLE alarm_log (time REAL NOT NULL, satellite TEXT, alarm TEXT NOT NULL);
    CREATE INDEX alarm_log_by_time ON alarm_log (time);
    CREATE TABLE passes (id INTEGER PRIMARY KEY AUTOINCREMENT, satellite TEXT NOT NULL, time REAL NOT NULL,
        los REAL NOT NULL, prediction TEXT NOT NULL);
    CREATE INDEX passes_by_time ON passes (time);
    CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload TEXT NOT NULL,
        retain INTEGER NOT NULL);
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
)
SCHEMA_VERSION = len(_MIGRATIONS)
_PRUNED_TABLES = ("frames", "transmissions", "alarm_log", "passes", "samples", "clock_marks")


class ArchiveError(StationError):
    """The archive cannot be read or written now: most often, the disk is full."""


class Database:
    """One connection to the archive's file. Every failure of SQLite becomes an `ArchiveError`."""

    def __init__(self, path: Path, *, wait_s: float = 2.0) -> None:
        self.path = path
        self._after_commit: list[Callable[[], None]] = []
        try:
            self._connection = sqlite3.connect(path, timeout=wait_s, isolation_level=None)
        except sqlite3.Error as error:
            raise ArchiveError(f"cannot open {path}: {error}; are you in the station's group?") from None
        try:
            self._migrate()
        except ArchiveError:
            self.close()
            raise

    def _migrate(self) -> None:
        version, owner = self.one("PRAGMA user_version"), self.one("PRAGMA application_id")
        if owner != _APPLICATION_ID and self.one("SELECT count(*) FROM sqlite_master"):
            raise ArchiveError(f"{self.path} is some other program's database")
        if version > SCHEMA_VERSION:
            raise ArchiveError(f"{self.path} has schema {version}, newer than this release's; upgrade groundstation")
        self.run("PRAGMA journal_mode = WAL")
        # A command or its counter must outlast a power cut, not only a crash.
        self.run("PRAGMA synchronous = FULL")
        self.run("PRAGMA journal_size_limit = 8000000")
        if version < SCHEMA_VERSION:
            with self.transaction():
                for script in _MIGRATIONS[self.one("PRAGMA user_version") :]:
                    for statement in script.split(";"):
                        self.run(statement)
                self.run(f"PRAGMA user_version = {SCHEMA_VERSION}")
                self.run(f"PRAGMA application_id = {_APPLICATION_ID}")

    def close(self) -> None:
        self._connection.close()

    def run(self, sql: str, parameters: Sequence[object] = ()) -> sqlite3.Cursor:
        try:
            return self._connection.execute(sql, parameters)
        except sqlite3.DatabaseError as error:
            raise ArchiveError(f"{self.path}: {error}") from None

    def one(self, sql: str, parameters: Sequence[object] = ()) -> Any:
        """The first column of the first row, or None."""
        rows = self.run(sql, parameters).fetchall()
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. An inner one joins the outer. Never await inside it."""
        if self._connection.in_transaction:
            yield
            return
        self.run("BEGIN IMMEDIATE")
        try:
            yield
            self.run("COMMIT")
        except BaseException:
            self._after_commit.clear()
            self._connection.rollback()
            raise
        actions, self._after_commit = self._after_commit, []
        for action in actions:
            action()

    @contextmanager
    def unsynced(self) -> Iterator[None]:
        """For what is made again if a power cut takes it. It outlasts a crash, and the next synced commit covers it."""
        self.run("PRAGMA synchronous = NORMAL")
        try:
            yield
        finally:
            self.run("PRAGMA synchronous = FULL")

    def once_stored(self, action: Callable[[], None]) -> None:
        """Runs `action` when what has been written so far is on disk, and not if it is rolled back."""
        if self._connection.in_transaction:
            self._after_commit.append(action)
        else:
            action()

    def recall(self, key: str, default: Any = None) -> Any:
        value = self.one("SELECT value FROM state WHERE key = ?", [key])
        return default if value is None else json.loads(value)

    def remember(self, key: str, value: object) -> None:
        self.run("INSERT OR REPLACE INTO state VALUES (?, ?)", [key, to_json(value)])

    def prune(self, before: Instant, most: int = 2000) -> int:
        """Deletes some of what is older, and says how many rows. Commands are kept for good."""
        with self.transaction():
            satellites = "SELECT DISTINCT satellite FROM {0}"
            deleted = 0
            for table in _PRUNED_TABLES:
                # These two are indexed by satellite first.
                where = f"satellite IN ({satellites}) AND " if table in ("samples", "clock_marks") else ""
                old = f"SELECT rowid FROM {{0}} WHERE {where}time < ? LIMIT ?"
                deleted += self.run(f"DELETE FROM {{0}} WHERE rowid IN ({old})".format(table), [before, most]).rowcount
            return deleted

    def problems(self) -> list[str]:
        return [row[0] for row in self.run("PRAGMA integrity_check") if row[0] != "ok"]

    def backup(self, target: Path) -> None:
        """A consistent copy, while the daemon goes on writing."""
        if target.exists():
            raise StationError(f"{target} exists; choose another name")
        partial = target.with_name(target.name + ".partial")
        try:
            with closing(sqlite3.connect(partial)) as copy:
                self._connection.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            os.rename(partial, target)
        except (sqlite3.Error, OSError) as error:
            if os.path.exists(partial):
                partial.unlink()
            raise StationError(f"cannot write {target}: {cause(error)}") from None
