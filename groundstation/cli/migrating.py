"""Migrates an archive of an earlier release, and shows how far that has come."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from groundstation.archive.archive import Archive
from groundstation.archive.backup import Progress
from groundstation.archive.database import FILE_NAME
from groundstation.archive.ownership import sole_owner
from groundstation.cli.output import note
from groundstation.daemon.systemd import notify_systemd

_LINE_EVERY_S = 10.0
# Checking the backup and compacting the archive report no progress, and take minutes on many gigabytes.
_PATIENCE_US = 3600 * 10**6


def migrate_if_needed(state_dir: Path) -> bool:
    """Bring the archive to this release's schema, and return whether it was not there yet. No daemon may be running."""
    if not (state_dir / FILE_NAME).exists():
        return False
    with closing(Archive(state_dir, create=False)) as archive:
        if not archive.needs_migration:
            return False
    with sole_owner(state_dir), _progress() as show:
        Archive(state_dir, create=False, wait_s=30, is_owner=True, on_progress=show).close()
    return True


@contextmanager
def _progress() -> Iterator[Progress]:
    """Yield a function that shows progress: as bars on a terminal, and otherwise as a line now and then."""
    from rich.console import Console
    from rich.progress import Progress as Bars
    from rich.progress import TaskID

    tasks: dict[str, TaskID] = {}
    due_s = 0.0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal due_s
        if is_new := stage not in tasks:
            tasks[stage] = bars.add_task(stage)
        bars.update(tasks[stage], completed=done, total=total)
        if is_new or time.monotonic() >= due_s:
            due_s = time.monotonic() + _LINE_EVERY_S
            notify_systemd(f"EXTEND_TIMEOUT_USEC={_PATIENCE_US}")
            if bars.disable:
                note(f"{stage}: {100 * done // max(total, 1)} %")

    note("Migrating the archive. If this is interrupted, nothing is lost, and it goes on at the next start.")
    bars = Bars(console=Console(stderr=True), disable=not sys.stderr.isatty(), redirect_stdout=False)
    with nullcontext() if bars.disable else bars:
        yield show
