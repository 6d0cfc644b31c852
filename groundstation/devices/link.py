"""A connection that mends itself."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

from groundstation.clock import Clock
from groundstation.errors import StationError, cause
from groundstation.messages.status import DeviceNote
from groundstation.settings.addresses import host_and_port

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 5.0
# The longest wait is short, since every second of it may be a second of a pass.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 5.0
_STEADY_S = 10.0

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class LinkError(StationError):
    """The connection is of no more use."""


class Denied(LinkError):
    """An outlet answers, but will not take what we send. That does not mend itself."""


class PeerLink:
    """Keeps the connection to one device or outlet going, and knows whether it is up."""

    def __init__(self, name: str, clock: Clock, on_change: Callable[[], None] = lambda: None) -> None:
        self.name = name
        self.is_up = False
        self.detail = "not connected yet"
        self.connections = 0
        self.has_met_simulator = False
        self.notes: list[DeviceNote] = []
        self._clock, self._on_change = clock, on_change
        self._up_since = 0.0
        self._logged = ""

    def mark_up(self) -> None:
        self.is_up, self.detail, self._up_since = True, "connected", self._clock.monotonic()
        self.connections += 1
        # A peer that accepts and hangs up at once would otherwise fill the log.
        if self._logged != "flapping":
            log.info("%s is connected", self.name)
        self._on_change()

    def tell(self, notes: list[DeviceNote]) -> None:
        """Takes what has been found out about the device, for `status`, `doctor` and the log."""
        for note in notes:
            if note not in self.notes:
                log.log(logging.WARNING if note.advice else logging.INFO, "%s: %s", self.name, note.text)
        self.notes = notes

    def mark_down(self, detail: str) -> None:
        """For a session that goes on, though what lies behind it is gone."""
        if (self.is_up, self.detail) != (False, detail):
            log.warning("%s is down (%s)", self.name, detail)
            self.is_up, self.detail = False, detail
            self._on_change()

    async def keep(self, session: Callable[[], Awaitable[None]], longest_wait_s: float = _LONGEST_WAIT_S) -> None:
        """Runs `session` again and again. It calls `mark_up` once connected."""
        wait_s = _FIRST_WAIT_S
        while True:
            try:
                await session()
                self.detail = "closed by the other end"
            except (OSError, LinkError) as error:
                self.detail = cause(error)
            finally:
                was_up, self.is_up = self.is_up, False
            was_steady = was_up and self._clock.monotonic() - self._up_since > _STEADY_S
            if was_steady:
                wait_s, self._logged = _FIRST_WAIT_S, ""
            state = "flapping" if was_up and wait_s > _FIRST_WAIT_S else self.detail
            if state != self._logged:
                log.warning("%s is down (%s); trying again", self.name, self.detail)
                self._logged = state
            if was_up:
                self._on_change()
            await self._clock.sleep(wait_s)
            wait_s = min(wait_s * 2, longest_wait_s)


async def open_tcp(url: str) -> Streams:
    async with asyncio.timeout(CONNECT_TIMEOUT_S):
        reader, writer = await asyncio.open_connection(*host_and_port(url))
    # A TNC is silent for hours, so only keep-alives reveal that its box has lost power.
    connection = writer.get_extra_info("socket")
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in (
            ("TCP_KEEPIDLE", 10),
            ("TCP_KEEPINTVL", 3),
            ("TCP_KEEPCNT", 3),
            ("TCP_USER_TIMEOUT", 15_000),
        ):
            if hasattr(socket, option):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return reader, writer
