"""Writes a page after each pass."""

import asyncio
import logging
from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path

from groundstation.archive.archive import Archive
from groundstation.archive.permissions import REPORTS_FOLDER
from groundstation.base.children import module_command
from groundstation.base.times import Instant
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.publisher import Event
from groundstation.messages.passes import PassEvent

log = logging.getLogger(__name__)

_MOST_CAUGHT_UP = 5


async def write_reports(context: DaemonContext) -> None:
    """Write each pass's report in a process of its own, since the plotting library would double the daemon's memory."""
    waiting: asyncio.Queue[int] = asyncio.Queue()
    folder = context.settings.state_dir / REPORTS_FOLDER

    def on_events(events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, PassEvent) and event.event == "los" and event.report_id and waiting.qsize() < 20:
                waiting.put_nowait(event.report_id)

    context.publisher.subscribe(on_events)
    try:
        for report_id in await context.archive.read(partial(_unwritten, folder, context.clock.now())):
            log.info("pass %d has no report, so it is drawn now", report_id)
            await _write_report(context, folder, report_id)
        while True:
            await _write_report(context, folder, await waiting.get())
    finally:
        context.publisher.unsubscribe(on_events)


def _page(folder: Path, report_id: int) -> Path:
    return folder / f"pass-{report_id}.html"


def _unwritten(folder: Path, now: Instant, archive: Archive) -> list[int]:
    """Return the passes that have ended since the last one that has a page, oldest first."""
    ended = (each.id for each in archive.log.passes(most=_MOST_CAUGHT_UP) if each.los <= now)
    return sorted(takewhile(lambda report_id: not _page(folder, report_id).exists(), ended))


async def _write_report(context: DaemonContext, folder: Path, report_id: int) -> None:
    await context.clock.in_thread(lambda: folder.mkdir(exist_ok=True))
    # Half a page must not pass for the report.
    draft = folder / "draft.html"
    arguments = ("--config", str(context.settings.path), "report", str(report_id), "--html", str(draft))
    process = await asyncio.create_subprocess_exec(
        *module_command("groundstation"), *arguments, stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE
    )
    complaint = b"the daemon is stopping; it is drawn at the next start"
    try:
        _, complaint = await process.communicate()
    except asyncio.CancelledError:
        await process.wait()  # Let the last pass's report finish. The supervisor cancels again if this takes long.
        raise
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
        if process.returncode == 0:
            await asyncio.to_thread(draft.replace, _page(folder, report_id))
        else:
            why = complaint.decode(errors="replace").strip()[-300:] or "its process was ended"
            log.warning("no report of pass %d: %s", report_id, why)
