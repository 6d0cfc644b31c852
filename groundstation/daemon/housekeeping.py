"""Housekeeping: disk space, the archive's recovery, retention and shelved alarms."""

import asyncio
import logging
import math
import shutil
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.archive.hours import Summaries
from groundstation.archive.permissions import REPORTS_FOLDER
from groundstation.base.times import DAY_S, Instant
from groundstation.daemon.base.archive_worker import ArchiveWorker
from groundstation.daemon.parts import Parts
from groundstation.messages.alarms import Severity
from groundstation.operations.alarms import Finding

log = logging.getLogger(__name__)

_SUMMARIES_EVERY_S, _SUMMARISING_S = 1800.0, 5.0


class Housekeeping:
    """Looks after the archive and its disk, between passes where it can."""

    def __init__(self, parts: Parts, worker: ArchiveWorker) -> None:
        self._parts, self._context, self._worker = parts, parts.context, worker
        self._date_at_zero = parts.context.clock.now() - parts.context.clock.monotonic()
        """What the date was at the monotonic clock's zero, by the date at start-up."""
        self._summaries_due_s = -math.inf

    async def run(self) -> None:
        context, worker = self._context, self._worker
        while True:
            self._parts.alarms.end_shelving()
            with suppress(ArchiveError):  # The archive worker has raised the alarm.
                free_mb, is_outbox_overfull = await worker.inspect(_check_space)
                severity: Severity | None = "warning" if free_mb < context.settings.file.archive.min_free_mb else None
                context.report(Finding(None, "disk_space", "", severity, f"{free_mb:.0f} MB are free"))
                if is_outbox_overfull:
                    dropped = await worker.write(lambda archive: archive.outbox.trim())
                    log.warning("the broker has been away too long: %d messages will not be published", dropped)
                await self._prune()
                await self._summarise()
                if worker.problem and not self._parts.receiver.is_behind:
                    await worker.recover()
            # The gate is shut while the archive fails, so every second of that counts.
            interval_s = 1.0 if worker.problem else max(10.0, context.settings.file.station.idle_interval_s)
            await context.clock.wait(worker.problem_changed, interval_s)

    async def _summarise(self) -> None:
        """Work out the hourly summaries, a few at a time, since an archive of years may have none yet."""
        clock, worker = self._context.clock, self._worker
        give_up_s = time.monotonic() + _SUMMARISING_S
        while clock.monotonic() >= self._summaries_due_s and time.monotonic() < give_up_s:
            if worker.problem or self._is_in_short_pass():
                return
            if found := await worker.read(lambda archive: archive.hours.work_out()):
                await worker.write(partial(_store_summaries, found), synced=False)
            else:
                self._summaries_due_s = clock.monotonic() + _SUMMARIES_EVERY_S

    async def _prune(self) -> None:
        context, clock = self._context, self._context.clock
        retention_days = context.settings.file.archive.retention_days
        if retention_days is None or self._is_in_short_pass():
            return
        # The lesser of the two, so that a date that jumps years ahead cannot empty the archive.
        before = min(clock.now(), self._date_at_zero + clock.monotonic() + DAY_S) - retention_days * DAY_S
        while await self._worker.write(lambda archive: archive.prune(before)) and not self._is_in_short_pass():
            await asyncio.sleep(0.05)
        await clock.in_thread(partial(_delete_reports, context.settings.state_dir / REPORTS_FOLDER, before))

    def _is_in_short_pass(self) -> bool:
        tracking = self._parts.tracker.snapshot()
        contact = tracking.contact(tracking.on_antenna() or "")
        return contact is not None and not contact.booking.is_long


def _store_summaries(summaries: Summaries, archive: Archive) -> None:
    archive.hours.store(summaries)


def _check_space(archive: Archive) -> tuple[float, bool]:
    archive.keep_reserve()
    return shutil.disk_usage(archive.path.parent).free / 1e6, archive.outbox.is_overfull()


def _delete_reports(folder: Path, before: Instant) -> None:
    for report in folder.glob("pass-*.html"):
        with suppress(OSError):
            if report.stat().st_mtime < before:
                report.unlink()
