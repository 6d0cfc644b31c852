"""The long part of a migration: packs the samples that schemas 1 and 2 kept as JSON.

It goes in small transactions, and the archive reads whole after each. So a kill loses nothing, and the next start goes
on from where this one had come to.
"""

from contextlib import suppress

from groundstation.archive.backup import Progress
from groundstation.archive.database import PACKED_THROUGH, ArchiveError, Database
from groundstation.archive.samples import SampleStore

_BATCH = 5000


def finish_migration(database: Database, samples: SampleStore, on_progress: Progress) -> None:
    """Pack whatever old samples are left, and give the room that they took back to the disk."""
    if (done_id := database.recall(PACKED_THROUGH)) is None:
        return
    first_id, last_id = (database.one(f"SELECT {end}(id) FROM samples") or 0 for end in ("min", "max"))
    while done_id is not None:
        on_progress("Packing samples", max(done_id - first_id + 1, 0), last_id - first_id + 1)
        with database.transaction():
            if (done_id := samples.pack_old_rows(done_id, _BATCH)) is not None:
                database.remember(PACKED_THROUGH, done_id)
    on_progress("Compacting", 0, 1)
    with suppress(
        ArchiveError
    ):  # Without room for a second copy the file keeps its size, and its free pages are reused.
        database.run("VACUUM")
        database.run("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
    database.run("DELETE FROM state WHERE key = ?", [PACKED_THROUGH])
    on_progress("Compacting", 1, 1)
