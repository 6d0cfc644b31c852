"""The state of the connection to a device or an outlet, and the loop that reconnects it."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

from groundstation.base.clock import Clock
from groundstation.base.errors import StationError, cause
from groundstation.messages.status import DeviceNote
from groundstation.settings.addresses import host_and_port

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 5.0
# The longest wait is short, since every second of it may be a second of a pass.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 5.0
_STEADY_S = 10.0
_HOLDS_S = 1.0
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 3, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 15_000}

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class LinkError(StationError):
    """An error after which the connection must be opened again."""


class Denied(LinkError):
    """An outlet's refusal of what we send. Unlike an outage, it needs an operator."""


class PeerLink:
    """Keeps the connection to one device or outlet going, and knows whether it is up."""

    def __init__(self, name: str, clock: Clock, on_change: Callable[[], None] = lambda: None) -> None:
        self.name = name
        self.is_up = False
        self.detail = "not connected yet"
        self.connections = 0
        self.has_met_simulator = False
        self.is_starting = False
        """Whether it is down only because the device takes a while to start."""
        self.notes: list[DeviceNote] = []
        self._clock, self._on_change = clock, on_change
        self._up_since = 0.0
        self._down_since_s = clock.monotonic()
        self._logged = ""

    @property
    def down_for_s(self) -> float:
        """How long it has been down. Coming up for a moment does not end that."""
        if self.is_starting or (self.is_up and self._clock.monotonic() - self._up_since > _HOLDS_S):
            return 0.0
        return self._clock.monotonic() - self._down_since_s

    def mark_up(self) -> None:
        """Record that the connection has been made."""
        self.is_up, self.detail, self._up_since = True, "connected", self._clock.monotonic()
        self.connections += 1
        # A peer that accepts and hangs up at once would otherwise fill the log.
        if self._logged != "flapping":
            log.info("%s is connected", self.name)
        self._on_change()

    def set_notes(self, notes: list[DeviceNote]) -> None:
        """Record what has been found out about the device, for `status`, `doctor` and the log."""
        for note in notes:
            if note not in self.notes:
                log.log(logging.WARNING if note.advice else logging.INFO, "%s: %s", self.name, note.text)
        self.notes = notes

    def mark_down(self, detail: str) -> None:
        """Record that the device is gone, though the session that talks to it goes on."""
        if (self.is_up, self.detail) != (False, detail):
            log.warning("%s is down (%s)", self.name, detail)
            self._note_down()
            self.is_up, self.detail = False, detail
            self._on_change()

    async def keep(self, session: Callable[[], Awaitable[None]], longest_wait_s: float = _LONGEST_WAIT_S) -> None:
        """Run `session` again whenever it ends, waiting longer each time. It must call `mark_up` once connected."""
        wait_s = _FIRST_WAIT_S
        while True:
            try:
                await session()
                self.detail = "closed by the other end"
            except (OSError, LinkError) as error:
                self.detail = cause(error)
            finally:
                self._note_down()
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

    def _note_down(self) -> None:
        if not self.down_for_s:
            self._down_since_s = self._clock.monotonic()


async def open_tcp(url: str) -> Streams:
    """Open a TCP connection that notices within half a minute if the other end has gone."""
    async with asyncio.timeout(CONNECT_TIMEOUT_S):
        reader, writer = await asyncio.open_connection(*host_and_port(url))
    keep_alive(writer)
    return reader, writer


def keep_alive(writer: asyncio.StreamWriter) -> None:
    """Turn keep-alives on. A TNC is silent for hours, so only they reveal that its box has lost power."""
    connection = writer.get_extra_info("socket")
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEP_ALIVE.items():
            if hasattr(socket, option):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
