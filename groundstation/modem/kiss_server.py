"""The modem as a KISS TNC, for any program."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from groundstation.base.errors import StationError, cause
from groundstation.messages.modem import FrameHeard, Listen, ModemHealth
from groundstation.modem.listener import Listener
from groundstation.modem.transmitter import Dropped, Transmitter
from groundstation.protocol import kiss
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection

log = logging.getLogger(__name__)

MAX_CLIENTS, MAX_WAITING_FRAMES = 16, 100
_MAX_UNREAD_BYTES = 1 << 20
_BEGIN_WITHIN_S = 2.0

T = TypeVar("T")


@dataclass
class KissServer:
    """A server that sends each received frame to every client, and transmits their frames if it has an output."""

    settings: ModemSection
    listen: Listen
    uplink: Waveform
    gate: Callable[[], str | None]
    """Is called before each transmission, and returns any reason to refuse it."""
    on_frame: Callable[[FrameHeard], None]
    _clients: set[asyncio.StreamWriter] = field(default_factory=set)
    _waiting: asyncio.Queue[bytes] = field(default_factory=lambda: asyncio.Queue(MAX_WAITING_FRAMES))

    async def run(self, host: str, port: int) -> None:
        """Serve clients for ever, or until the input is a pipe and that ends."""
        loop = asyncio.get_running_loop()
        listener = Listener(self.settings, self.listen, partial(loop.call_soon_threadsafe, self._broadcast))  # type: ignore[arg-type]
        transmitter = await _in_thread(partial(Transmitter, self.settings)) if self.settings.output else None
        await _in_thread(lambda: listener.prepare([Waveform(*each) for each in self.listen.waveforms]))
        if transmitter:
            threading.Thread(target=transmitter.keep_checking, daemon=True).start()
            if transmitter.state.problem:
                log.warning("%s", transmitter.state.problem)
        try:
            server = await asyncio.start_server(self._serve, host, port)
        except OSError as error:
            raise StationError(f"cannot listen on {host}:{port}: {cause(error)}") from None
        log.info("a KISS TNC is listening on %s:%d", host, server.sockets[0].getsockname()[1])
        tasks = [asyncio.create_task(self._transmit(transmitter)), asyncio.create_task(_log_health(listener))]
        try:
            await _in_thread(lambda: listener.run(ends_with_pipe=True))
            if not listener.has_pipe_ended:
                raise StationError(listener.health().input_problem)
        finally:
            server.close()
            if transmitter:
                transmitter.close()
            for each in tasks:
                each.cancel()
            for client in self._clients:
                client.close()

    def _broadcast(self, heard: FrameHeard) -> None:
        self.on_frame(heard)
        if heard.measurement.repaired:
            return  # A repaired frame may be wrong, and KISS has no way to mark it.
        for client in self._clients:
            if client.transport.get_write_buffer_size() < _MAX_UNREAD_BYTES:
                client.write(kiss.encode(heard.hex))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            log.warning("a client is turned away: there are %d already", MAX_CLIENTS)
            return writer.close()
        self._clients.add(writer)
        splitter = kiss.Splitter()
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(4096):
                for frame in (each for each in splitter.feed(data) if each.is_data):
                    await self._waiting.put(frame.data)
        self._clients.discard(writer)
        writer.close()

    async def _transmit(self, transmitter: Transmitter | None) -> None:
        while True:
            frame = await self._waiting.get()
            try:
                if transmitter is None:
                    raise Dropped("there is no --output")
                if reason := await _in_thread(self.gate):
                    raise Dropped(reason)
                await _in_thread(partial(transmitter.send, self.uplink, frame, time.monotonic() + _BEGIN_WITHIN_S))
                log.info("transmitted %d bytes", len(frame))
            except Dropped as error:
                log.warning("a frame was not transmitted: %s", error)
            except StationError as error:
                log.warning("a frame may not have gone out whole: %s", error)


async def _log_health(listener: Listener) -> None:
    """Log changes in the listener's health."""
    previous = ModemHealth(None)
    while True:
        await asyncio.sleep(1)
        health = listener.health()
        if health.input_problem != previous.input_problem:
            log.warning("%s", f"{health.input_problem}; trying again" if health.input_problem else "samples are coming")
        if health.warning and not previous.warning:
            log.warning("%s", health.warning)
        if health.samples_dropped > previous.samples_dropped:
            log.warning("%d samples have been lost so far", health.samples_dropped)
        previous = health


async def _in_thread(work: Callable[[], T]) -> T:
    """Run `work` in a daemon thread. Unlike asyncio's own threads, it does not keep the program from ending."""
    result: Future[T] = Future()

    def run() -> None:
        result.set_running_or_notify_cancel()
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)
