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
from groundstation.daemon.parts import Parts
from groundstation.messages.alarms import Severity
from groundstation.operations.alarms import Finding
from groundstation.times import DAY_S, Instant

log = logging.getLogger(__name__)

_SUMMARIES_EVERY_S, _SUMMARISING_S = 1800.0, 5.0


class Upkeep:
    """Looks after the archive and its disk, between passes where it can."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._commons = parts, parts.commons
        self._date_at_zero = parts.commons.clock.now() - parts.commons.clock.monotonic()
        """What the date was at the monotonic clock's zero, by the date at start-up."""
        self._summaries_due_s = -math.inf

    async def run(self) -> None:
        commons, archivist = self._commons, self._commons.archivist
        while True:
            self._parts.alarms.end_shelving()
            with suppress(ArchiveError):  # The archivist has raised the alarm.
                free_mb, is_outbox_overfull = await archivist.inspect(_look)
                severity: Severity | None = "warning" if free_mb < commons.settings.file.archive.min_free_mb else None
                commons.report(Finding(None, "disk_space", "", severity, f"{free_mb:.0f} MB are free"))
                if is_outbox_overfull:
                    dropped = await archivist.write(lambda archive: archive.outbox.trim())
                    log.warning("the broker has been away too long: %d messages will not be published", dropped)
                await self._prune()
                await self._summarise()
                if archivist.problem and not self._parts.receiver.is_behind:
                    await archivist.recover()
            # The gate is shut while the archive fails, so every second of that counts.
            interval_s = 1.0 if archivist.problem else max(10.0, commons.settings.file.station.idle_interval_s)
            await commons.clock.wait(archivist.problem_changed, interval_s)

    async def _summarise(self) -> None:
        """A little at a time, since an archive of years may have no summaries yet."""
        clock, archivist = self._commons.clock, self._commons.archivist
        give_up_s = time.monotonic() + _SUMMARISING_S
        while clock.monotonic() >= self._summaries_due_s and time.monotonic() < give_up_s:
            if archivist.problem or self._is_short_of_time():
                return
            if found := await archivist.read(lambda archive: archive.hours.work_out()):
                await archivist.write(partial(_store_summaries, found), synced=False)
            else:
                self._summaries_due_s = clock.monotonic() + _SUMMARIES_EVERY_S

    async def _prune(self) -> None:
        commons, clock = self._commons, self._commons.clock
        retention_days = commons.settings.file.archive.retention_days
        if retention_days is None or self._is_short_of_time():
            return
        # The lesser of the two, so that a date that jumps years ahead cannot empty the archive.
        before = min(clock.now(), self._date_at_zero + clock.monotonic() + DAY_S) - retention_days * DAY_S
        while await commons.archivist.write(lambda archive: archive.prune(before)) and not self._is_short_of_time():
            await asyncio.sleep(0.05)
        await clock.in_thread(partial(_delete_reports, commons.settings.state_dir / REPORTS_FOLDER, before))

    def _is_short_of_time(self) -> bool:
        sky = self._parts.tracker.sky()
        contact = sky.contact(sky.on_antenna() or "")
        return contact is not None and not contact.booking.is_long


def _store_summaries(summaries: Summaries, archive: Archive) -> None:
    archive.hours.store(summaries)


def _look(archive: Archive) -> tuple[float, bool]:
    archive.keep_reserve()
    return shutil.disk_usage(archive.path.parent).free / 1e6, archive.outbox.is_overfull()


def _delete_reports(folder: Path, before: Instant) -> None:
    for report in folder.glob("pass-*.html"):
        with suppress(OSError):
            if report.stat().st_mtime < before:
                report.unlink()
