"""Log lines for a terminal, for journald, or as JSON."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue

from groundstation.base.text import printable
from groundstation.base.times import iso
from groundstation.settings.sections import LogSection

_SYSLOG_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}
_MOST_WAITING_LINES = 10_000


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        message, level = record.getMessage().strip(), record.levelname.lower()
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        # journald adds the time itself, and takes the priority from a prefix.
        priority = f"<{_SYSLOG_PRIORITY.get(record.levelno, 6)}>" if "JOURNAL_STREAM" in os.environ else ""
        if self._as_json:
            entry = {"time": iso(record.created), "level": level, "logger": record.name, "message": message}
            return priority + json.dumps(entry | ({"traceback": trace} if trace else {}))
        prefix = priority or f"{iso(record.created)} {level:7} "
        return "\n".join(prefix + printable(line) for line in (message, *trace.splitlines()))


class _Enqueuer(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        # If nobody reads the log any more, drop its lines rather than stall the station.
        if self.queue.qsize() < _MOST_WAITING_LINES:  # type: ignore[attr-defined]
            super().enqueue(record)


@contextmanager
def logging_to(settings: LogSection, handler: logging.Handler | None = None) -> Iterator[None]:
    """Set up logging for the length of a block. A thread writes the lines, since a file or a pipe can block."""
    lines: SimpleQueue[logging.LogRecord] = SimpleQueue()
    enqueuer, writer = _Enqueuer(lines), QueueListener(lines, handler or logging.StreamHandler())
    enqueuer.setFormatter(_Formatter(settings.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[enqueuer], force=True)
    logging.getLogger("groundstation").setLevel(settings.level.upper())
    # These report each failed connection or odd request, which the links already do once.
    for name in ("amqtt", "transitions", "mqtt", "aiohttp.server"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    writer.start()
    try:
        yield
    finally:
        logging.getLogger().removeHandler(enqueuer)
        writer.stop()
