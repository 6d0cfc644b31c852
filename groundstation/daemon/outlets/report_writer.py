"""Writes a page after each pass."""

import asyncio
import logging
import sys

from groundstation.archive.permissions import REPORTS_FOLDER
from groundstation.daemon.base.announcer import Event
from groundstation.daemon.base.commons import Commons
from groundstation.messages.passes import PassEvent

log = logging.getLogger(__name__)


async def write_reports(commons: Commons) -> None:
    """In a process of its own, since the plotting library would double the daemon's memory."""
    waiting: asyncio.Queue[int] = asyncio.Queue()

    def on_event(event: Event) -> None:
        if isinstance(event, PassEvent) and event.event == "los" and event.report_id and waiting.qsize() < 20:
            waiting.put_nowait(event.report_id)

    commons.announcer.listeners.append(on_event)
    try:
        while True:
            await _write_report(commons, await waiting.get())
    finally:
        commons.announcer.listeners.remove(on_event)


async def _write_report(commons: Commons, report_id: int) -> None:
    folder = commons.settings.state_dir / REPORTS_FOLDER
    await commons.clock.in_thread(lambda: folder.mkdir(exist_ok=True))
    arguments = (
        "--config",
        str(commons.settings.path),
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
