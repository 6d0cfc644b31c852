"""Writes a page after each pass."""

import asyncio
import logging
import sys

from groundstation.daemon.events import Event, PassEvent
from groundstation.daemon.station import Station

log = logging.getLogger(__name__)

REPORTS_FOLDER = "reports"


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
