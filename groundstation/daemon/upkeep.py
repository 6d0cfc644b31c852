"""Housekeeping: disk space, retention, shelved alarms, pass reports, and systemd's watchdog."""

import asyncio
import logging
import os
import shutil
import socket
import sys
from contextlib import suppress

from groundstation.archive.database import ArchiveError
from groundstation.daemon.events import Event, PassEvent
from groundstation.daemon.receiver import Receiver
from groundstation.daemon.station import Station
from groundstation.operations.alarms import Finding
from groundstation.times import DAY_S

log = logging.getLogger(__name__)

REPORTS_FOLDER = "reports"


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


async def write_reports(station: Station) -> None:
    """In a process of its own, since the plotting library would double the daemon's memory."""
    waiting: asyncio.Queue[int] = asyncio.Queue()

    def on_event(event: Event) -> None:
        if isinstance(event, PassEvent) and event.event == "los" and event.report_id and waiting.qsize() < 20:
            waiting.put_nowait(event.report_id)

    station.announcer.listeners.append(on_event)
    try:
        while True:
            await _write_report(station, await waiting.get())
    finally:
        station.announcer.listeners.remove(on_event)


async def _write_report(station: Station, report_id: int) -> None:
    folder = station.settings.state_dir / REPORTS_FOLDER
    folder.mkdir(exist_ok=True)
    arguments = (
        "--config",
        str(station.settings.path),
        "report",
        str(report_id),
        "--html",
        str(folder / f"pass-{report_id}.html"),
    )
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        "-m",
        "groundstation",
        *arguments,
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        _, complaint = await process.communicate()
    except asyncio.CancelledError:
        await process.wait()  # The last pass deserves its report. The supervisor cancels again if this takes long.
        raise
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        log.warning("no report of pass %d: %s", report_id, complaint.decode(errors="replace").strip()[-300:])


def notify_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
            notifier.setblocking(False)
            notifier.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


async def feed_watchdog(station: Station) -> None:
    interval_s = int(os.environ["WATCHDOG_USEC"]) / 3e6
    while True:
        if station.is_healthy:
            notify_systemd("WATCHDOG=1")
        await asyncio.sleep(interval_s)
