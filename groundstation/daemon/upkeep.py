"""Housekeeping: disk space, retention and shelved alarms."""

import asyncio
import logging
import shutil
from contextlib import suppress

from groundstation.archive.database import ArchiveError
from groundstation.daemon.receiver import Receiver
from groundstation.daemon.report_writer import REPORTS_FOLDER
from groundstation.daemon.station import Station
from groundstation.operations.alarms import Finding
from groundstation.times import DAY_S

log = logging.getLogger(__name__)


async def run_upkeep(station: Station, receiver: Receiver) -> None:
    while True:
        settings = station.settings.file
        free_mb = shutil.disk_usage(station.archive.path.parent).free / 1e6
        is_low = free_mb < settings.archive.min_free_mb
        station.alarms.note(
            Finding(None, "disk_space", "", "warning" if is_low else None, f"{free_mb:.0f} MB are free")
        )
        station.alarms.end_shelving()
        try:
            await _tidy(station)
            station.archive.keep_reserve()
            failure = station.alarms.open.get("archive")
            if failure and failure.is_present and not receiver.is_behind:
                with station.archive.transaction():
                    station.archive.remember("probe", "x" * 100_000)
                station.archive.remember("probe", "")
                station.alarms.note(Finding(None, "archive", "", None))
        except ArchiveError as error:
            station.archive_failed(error)
        await station.clock.sleep(max(10.0, settings.station.idle_interval_s))


async def _tidy(station: Station) -> None:
    if dropped := station.archive.outbox.trim():
        log.warning("the broker has been away too long: %d messages will not be published", dropped)
    retention_days = station.settings.file.archive.retention_days
    if retention_days is None or _is_short_of_time(station):
        return
    # The lesser of the two, so that a date that jumps years ahead cannot empty the archive.
    before = min(station.clock.now(), station.date_at_zero + station.clock.monotonic() + DAY_S) - retention_days * DAY_S
    while station.archive.prune(before) and not _is_short_of_time(station):
        await asyncio.sleep(0.05)
    for report in (station.settings.state_dir / REPORTS_FOLDER).glob("pass-*.html"):
        with suppress(OSError):
            if report.stat().st_mtime < before:
                report.unlink()


def _is_short_of_time(station: Station) -> bool:
    satellite = station.on_antenna()
    return bool(satellite and satellite.contact and not satellite.contact.booking.is_long)
