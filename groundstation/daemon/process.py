"""The daemon as a process: its signals, and its notifications to systemd."""

import asyncio
import gc
import logging
import signal

from groundstation import __version__
from groundstation.base.clock import Clock
from groundstation.base.errors import StationError
from groundstation.daemon.daemon import Daemon, running
from groundstation.daemon.logs import logging_to
from groundstation.daemon.systemd import notify_systemd
from groundstation.messages.requests import Reload
from groundstation.settings.model import Settings

log = logging.getLogger(__name__)

# More than a batch of frames makes. Those objects all go when it is done, so searching them for cycles is wasted time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def catch_signals() -> asyncio.Queue[signal.Signals]:
    caught: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, caught.put_nowait, number)
    return caught


async def handle_signals(signals: asyncio.Queue[signal.Signals], daemon: Daemon) -> None:
    """Reload on SIGHUP, and return on any other signal."""
    reloads: set[asyncio.Task[None]] = set()
    while await signals.get() == signal.SIGHUP:
        # In a task of its own, so that a slow reload does not keep the next signal waiting.
        reloads.add(task := asyncio.create_task(_reload(daemon)))
        task.add_done_callback(reloads.discard)


async def _reload(daemon: Daemon) -> None:
    try:
        await daemon.router.ask("SIGHUP", Reload())
    except StationError as error:
        for line in str(error).splitlines():
            log.error(line)


def settle_memory() -> None:
    """Keep the collector from scanning all that has been loaded so far, since that would pause the receiver."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


async def run_until_stopped(settings: Settings) -> None:
    with logging_to(settings.file.log):
        signals = catch_signals()
        async with running(settings, Clock()) as daemon:
            log.info("groundstation %s runs %s from %s, disarmed", __version__, settings.name, settings.path)
            if http := settings.file.http:
                log.info("the status page is at http://%s/", http.listen)
            settle_memory()
            notify_systemd("READY=1")
            await handle_signals(signals, daemon)
            notify_systemd("STOPPING=1")
        log.info("stopped")
