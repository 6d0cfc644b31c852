"""The lock that makes one daemon the archive's owner, and the signs that the archive has been put back from a copy."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from groundstation.archive.database import COPIED, Database
from groundstation.base.errors import StationError, cause

_LOCK_FILE = "daemon.lock"
_PROGRESS_FILE = "commands.progress"
_FOLDER_KEY = "folder"
_VOUCHED_KEY = "counters set since the restore"
_FAR_AHEAD = 10**19


@contextmanager
def sole_owner(state_dir: Path) -> Iterator[None]:
    """Hold the state folder's lock, or fail if another daemon holds it."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True, mode=0o770)
        lock = (state_dir / _LOCK_FILE).open("a")
    except OSError as error:
        raise StationError(f"cannot use the state folder {state_dir}: {cause(error)}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StationError(f"another daemon is already running in {state_dir}") from None
        yield


def note_progress(database: Database, stage_id: int) -> None:
    """Write the id of the newest command stage to a file beside the archive.

    An older copy of the archive will fall short of that id, and so be recognised.
    """
    with suppress(OSError):
        descriptor = os.open(database.path.with_name(_PROGRESS_FILE), os.O_WRONLY | os.O_CREAT, 0o660)
        try:
            os.write(descriptor, b"%020d\n" % stage_id)
        finally:
            os.close(descriptor)


def note_unwritten_changes(database: Database) -> None:
    """Make the archive count as an older copy until it has caught up. This needs no disk space and no lock."""
    note_progress(database, _FAR_AHEAD)


def is_restored(database: Database) -> bool:
    """Return whether the archive is a backup, an older copy of its file, or part of a copied state folder."""
    progress = database.path.with_name(_PROGRESS_FILE)
    try:
        # A write sets both ctime and mtime. A copy can preserve mtime, but not ctime.
        was_copied = (stat := progress.stat()).st_ctime_ns != stat.st_mtime_ns
        reached = _FAR_AHEAD if was_copied else int(progress.read_bytes())
    except (OSError, ValueError):
        reached = 0
    return (
        database.is_backup
        or bool(database.recall(COPIED))
        or _last_stage(database) < reached
        or database.recall(_FOLDER_KEY) not in (None, _folder_identity(database))
    )


def note_counter_set(database: Database, satellite: str) -> None:
    """Record that an operator has set a satellite's counter since the restore, so that it need not be guessed."""
    if is_restored(database):
        database.remember(_VOUCHED_KEY, [*counters_set_since_restore(database), satellite])


def counters_set_since_restore(database: Database) -> list[str]:
    return list(database.recall(_VOUCHED_KEY, []))


def accept(database: Database) -> None:
    """Mark the archive as the station's current one, so that it no longer counts as restored."""
    database.remember(COPIED, False)
    database.remember(_VOUCHED_KEY, [])
    database.remember(_FOLDER_KEY, _folder_identity(database))
    reached = _last_stage(database)
    database.once_stored(lambda: note_progress(database, reached))


def _last_stage(database: Database) -> int:
    return int(database.one("SELECT max(id) FROM command_stages") or 0)


def _folder_identity(database: Database) -> int:
    # Nothing ever writes to the lock file, and no copy can keep the time at which a file's inode last changed.
    return database.path.with_name(_LOCK_FILE).stat().st_ctime_ns
