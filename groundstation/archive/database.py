"""The SQLite file: opening and migrating it, transactions and upkeep."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path
from typing import Any

from groundstation.archive.backup import Progress, no_progress, problems_in, write_backup
from groundstation.archive.schema import APPLICATION_ID, SCHEMA_VERSION, stand_ins_after, statements_after
from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.base.times import Instant

FILE_NAME = "archive.sqlite"
COPIED = "copied"
"""The key that marks an archive as a backup, once the daemon has opened it."""
PACKED_THROUGH = "migration/packed through"
"""The key that says how far the samples of an older schema have been packed. It is there until all are."""

_ROWS_AT_ONCE = 500
_PRUNED_TABLES = (
    "frames",
    "transmissions",
    "alarm_log",
    "passes",
    "samples",
    "clock_marks",
    "packets_heard",
    "margins",
    "waterfall",
    "mail_log",
    "hours",
)


class ArchiveError(StationError):
    """The archive cannot be read or written now: most often, the disk is full."""


class Database:
    """One connection to the archive's file. Every failure of SQLite becomes an `ArchiveError`."""

    def __init__(
        self, path: Path, *, wait_s: float = 2.0, is_owner: bool = False, on_progress: Progress = no_progress
    ) -> None:
        """Open the file. Only the owner, who holds the daemon's lock, may change an existing archive's schema."""
        self.path = path
        self.is_backup = False
        self._after_commit: list[Callable[[], None]] = []
        self.is_writable = os.access(path, os.W_OK, effective_ids=True)
        # With the daemon stopped there is no write-ahead log, and a user who may only read cannot make one.
        is_at_rest = not self.is_writable and not os.path.exists(f"{path}-wal")
        address = path.absolute().as_uri() + ("?immutable=1" if is_at_rest else "")
        try:
            # The daemon opens it in one thread and uses it in another, though never in two at once.
            self._connection = sqlite3.connect(address, wait_s, isolation_level=None, check_same_thread=False, uri=True)
        except sqlite3.Error as error:
            raise ArchiveError(f"cannot open {path}: {error}; are you in the station's group?") from None
        try:
            self._prepare(is_owner, on_progress)
        except StationError:
            self.close()
            raise

    @property
    def version(self) -> int:
        return int(self.one("PRAGMA user_version"))

    @property
    def needs_migration(self) -> bool:
        return self.version < SCHEMA_VERSION or self.recall(PACKED_THROUGH) is not None

    def _prepare(self, is_owner: bool, on_progress: Progress) -> None:
        version = self.version
        if self.one("PRAGMA application_id") != APPLICATION_ID and self.one("SELECT count(*) FROM sqlite_master"):
            raise ArchiveError(f"{self.path} is some other program's database")
        if version > SCHEMA_VERSION:
            raise ArchiveError(f"{self.path} has schema {version}, newer than this release's; upgrade groundstation")
        # A command or its counter must outlast a power cut, not only a crash.
        self.run("PRAGMA synchronous = FULL")
        self.run("PRAGMA journal_size_limit = 8000000")
        self.is_backup = version > 0 and self.one("PRAGMA journal_mode") != "wal"
        if is_owner or version == 0:
            if self.is_backup:
                self.remember(COPIED, True)
            self.run("PRAGMA journal_mode = WAL")
            # A batch of frames outgrows the cache, and what is spilled from it is written to the log twice.
            self.run("PRAGMA cache_spill = 2000")
            self._migrate(version, on_progress)
        else:
            for statement in stand_ins_after(version):
                self.run(statement)

    def _migrate(self, version: int, on_progress: Progress) -> None:
        if version == SCHEMA_VERSION:
            return
        if version:
            suffixes = (f"-{n}" if n else "" for n in count())
            copies = (self.path.with_name(f"archive-schema-{version}{suffix}.sqlite") for suffix in suffixes)
            try:
                write_backup(self._connection, next(each for each in copies if not each.exists()), on_progress)
            except StationError as error:
                raise StationError(f"{self.path} must be backed up before this release upgrades it:\n{error}") from None
        with self.transaction():
            for statement in statements_after(self.version):
                self.run(statement)
            if version:
                self.remember(PACKED_THROUGH, 0)
            self.run(f"PRAGMA user_version = {SCHEMA_VERSION}")
            self.run(f"PRAGMA application_id = {APPLICATION_ID}")

    def close(self) -> None:
        self._connection.close()

    def run(self, sql: str, parameters: Sequence[object] | Mapping[str, object] = ()) -> sqlite3.Cursor:
        try:
            return self._connection.execute(sql, parameters)
        except sqlite3.DatabaseError as error:
            advice = "; under [operators] only the daemon writes it, so start that" if "readonly" in str(error) else ""
            raise ArchiveError(f"{self.path}: {error}{advice}") from None

    def insert(self, head: str, rows: Sequence[Sequence[object]]) -> int:
        """Insert rows, and return the id of the last.

        Many rows go in one statement, because this thread yields to the event loop at each statement.
        """
        if not rows:
            return 0
        # Before SQLite 3.32 a statement could take only 999 values.
        most_values = self._connection.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)
        last_id = 0
        at_once = min(_ROWS_AT_ONCE, most_values // len(rows[0]))
        for first in range(0, len(rows), at_once):
            batch = rows[first : first + at_once]
            marks = ", ".join(["(" + ", ".join("?" * len(batch[0])) + ")"] * len(batch))
            last_id = self.run(f"{head} VALUES {marks}", list(chain.from_iterable(batch))).lastrowid or 0
        return last_id

    def one(self, sql: str, parameters: Sequence[object] = ()) -> Any:
        """Return the first column of the query's first row, or None if there is no row."""
        rows = self.run(sql, parameters).fetchall()
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Run the block as one transaction. A nested one joins the outer. Never await inside it."""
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
        """Commit without syncing the disk, for data that can be made again if a power cut loses it.

        Such data survives a crash, and the next synced commit makes it durable.
        """
        self.run("PRAGMA synchronous = NORMAL")
        try:
            yield
        finally:
            self.run("PRAGMA synchronous = FULL")

    def once_stored(self, action: Callable[[], None]) -> None:
        """Run `action` once what has been written so far is on disk, and not if it is rolled back."""
        if self._connection.in_transaction:
            self._after_commit.append(action)
        else:
            action()

    def recall(self, key: str, default: Any = None) -> Any:
        """Return the value that is stored under a key, or `default`."""
        value = self.one("SELECT value FROM state WHERE key = ?", [key])
        return default if value is None else json.loads(value)

    def remember(self, key: str, value: object) -> None:
        """Store a value under a key, as JSON."""
        self.run("INSERT OR REPLACE INTO state VALUES (?, ?)", [key, to_json(value)])

    def next_id(self, table: str) -> int:
        return int(self.one("SELECT seq FROM main.sqlite_sequence WHERE name = ?", [table]) or 0) + 1

    def prune(self, before: Instant, most: int = 2000) -> int:
        """Delete up to `most` old rows from each table, and return how many went. Commands are never deleted."""
        with self.transaction():
            satellites = "SELECT DISTINCT satellite FROM {0}"
            deleted = 0
            for table in _PRUNED_TABLES:
                # These are indexed by satellite first.
                where = f"satellite IN ({satellites}) AND " if table in ("samples", "clock_marks", "hours") else ""
                old = f"SELECT rowid FROM {{0}} WHERE {where}time < ? LIMIT ?"
                deleted += self.run(f"DELETE FROM {{0}} WHERE rowid IN ({old})".format(table), [before, most]).rowcount
            for table in ("frame_notes", "measurements", "frame_remarks", "partner_frames", "frames_to_forward"):
                self.run(f"DELETE FROM {table} WHERE frame_id < (SELECT min(id) FROM frames)")
            return deleted

    def problems(self) -> list[str]:
        return problems_in(self._connection)

    def backup(self, target: Path) -> None:
        write_backup(self._connection, target)
