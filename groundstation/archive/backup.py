"""Writes a backup of the archive, and checks its integrity."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from groundstation.base.errors import StationError, cause

Progress = Callable[[str, int, int], None]
"""A function that is told what long work is at, and how much of how much is done."""

_PAGES_AT_ONCE = 2000


def no_progress(_stage: str, _done: int, _total: int) -> None:
    pass


def write_backup(connection: sqlite3.Connection, target: Path, on_progress: Progress | None = None) -> None:
    """Copy the archive to `target`.

    The copy is consistent even while the daemon writes. A copy that fails the integrity check gets the suffix
    `.damaged`. Only the archive's owner may ask for progress: a copy in steps begins again at anyone else's write.
    """
    if target.exists():
        raise StationError(f"{target} exists; choose another name")
    partial = target.with_name(target.name + ".partial")
    try:
        with closing(sqlite3.connect(partial)) as copy:
            connection.backup(
                copy,
                pages=_PAGES_AT_ONCE if on_progress else -1,
                progress=lambda _, left, total: (on_progress or no_progress)("Backing up", total - left, total),
            )
            # One file, with no log beside it. This is also how a restored backup is recognised.
            copy.execute("PRAGMA journal_mode = DELETE")
            problems = problems_in(copy)
        kept = target.with_name(target.name + ".damaged") if problems else target
        os.rename(partial, kept)
    except (sqlite3.Error, OSError) as error:
        with suppress(OSError):
            partial.unlink()
        raise StationError(f"cannot write {target}: {cause(error)}") from None
    if problems:
        raise StationError(
            f"the archive is damaged ({problems[0]}), so there is no backup to rely on.\n"
            f"What could be copied is in {kept}. Keep your earlier backups."
        )


def problems_in(connection: sqlite3.Connection) -> list[str]:
    """Return the problems that SQLite's integrity check finds."""
    try:
        return [" ".join(row[0].split()) for row in connection.execute("PRAGMA integrity_check") if row[0] != "ok"]
    except sqlite3.DatabaseError as error:
        return [str(error)]
