"""Runs services, restarts those that fail, and swaps those whose settings change."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from groundstation.base.errors import StationError
from groundstation.devices.link import PeerLink

log = logging.getLogger(__name__)

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.2, 10.0

Run = Callable[[], Awaitable[None]]


@dataclass(frozen=True)
class Service:
    """One task of the daemon, which runs until it is cancelled."""

    build: Callable[[], Run]
    settings: object = None
    """The settings that the service depends on. It is rebuilt when they change."""
    link: PeerLink | None = None
    """The connection that it keeps, if any."""


class Supervisor:
    """Keeps the wanted services running."""

    def __init__(self) -> None:
        self.restarts: Counter[str] = Counter()
        self._running: dict[str, tuple[Service, asyncio.Task[None]]] = {}

    @property
    def links(self) -> dict[str, PeerLink]:
        return {name: service.link for name, (service, _) in self._running.items() if service.link}

    def has(self, name: str) -> bool:
        return name in self._running

    async def keep(self, wanted: dict[str, Service]) -> None:
        """Run exactly the wanted services. They start in the order given, and stop in the reverse."""
        for name, (service, task) in reversed(list(self._running.items())):
            if name not in wanted or wanted[name].settings != service.settings:
                del self._running[name]
                # A library may swallow a cancellation that meets its own time-out.
                while not task.done():
                    task.cancel()
                    await asyncio.wait([task], timeout=3)
        for name, service in wanted.items():
            if name not in self._running:
                self.restarts[name] += 0
                self._running[name] = (service, asyncio.create_task(self._supervise(name, service.build()), name=name))

    async def _supervise(self, name: str, run: Run) -> None:
        wait_s, last_failure = _FIRST_WAIT_S, ""
        while True:
            began = time.monotonic()
            try:
                await run()
                raise RuntimeError("it ended by itself")
            except Exception as error:
                if time.monotonic() - began > 60:
                    wait_s, last_failure = _FIRST_WAIT_S, ""
                if repr(error) != last_failure:
                    is_bug = not isinstance(error, StationError)
                    log.error("%s failed, and will be restarted: %s", name, error, exc_info=is_bug)
                last_failure = repr(error)
            self.restarts[name] += 1
            await asyncio.sleep(wait_s)
            wait_s = min(wait_s * 2, _LONGEST_WAIT_S)
