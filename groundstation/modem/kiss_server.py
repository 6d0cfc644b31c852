"""The modem as a KISS TNC, for any program."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TypeVar

from groundstation.errors import StationError, cause
from groundstation.messages.modem import FrameHeard, Listen, ModemHealth
from groundstation.modem.listener import Listener
from groundstation.modem.transmitter import Transmitter
from groundstation.protocol import kiss
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection

log = logging.getLogger(__name__)

MAX_CLIENTS, MAX_WAITING_FRAMES = 16, 100
_MOST_UNREAD_BYTES = 1 << 20
_BEGIN_WITHIN_S = 2.0

T = TypeVar("T")


class KissServer:
    """Gives every frame heard to every client, and transmits theirs in turn if it has an output."""

    def __init__(
        self,
        settings: ModemSection,
        listen: Listen,
        uplink: Waveform,
        gate: Callable[[], str | None],
        on_frame: Callable[[FrameHeard], None],
    ) -> None:
        """`gate` is asked before each transmission, and gives the reason if it must not be made."""
        self._settings, self._listen, self._uplink, self._gate, self._on_frame = (
            settings,
            listen,
            uplink,
            gate,
            on_frame,
        )
        self._clients: set[asyncio.StreamWriter] = set()
        self._waiting: asyncio.Queue[bytes] = asyncio.Queue(MAX_WAITING_FRAMES)

    async def run(self, host: str, port: int) -> None:
        """For ever, or until the input is a pipe that ends."""
        loop = asyncio.get_running_loop()
        listener = Listener(self._settings, self._listen, partial(loop.call_soon_threadsafe, self._pass_on))  # type: ignore[arg-type]
        await _in_thread(lambda: listener.prepare([Waveform(*each) for each in self._listen.waveforms]))
        transmitter = await _in_thread(partial(Transmitter, self._settings)) if self._settings.output else None
        if transmitter and transmitter.first_problem:
            log.warning("%s", transmitter.first_problem)
        try:
            server = await asyncio.start_server(self._serve, host, port)
        except OSError as error:
            raise StationError(f"cannot listen on {host}:{port}: {cause(error)}") from None
        log.info("a KISS TNC is listening on %s:%d", host, server.sockets[0].getsockname()[1])
        tasks = [asyncio.create_task(self._transmit(transmitter)), asyncio.create_task(_report(listener))]
        try:
            await _in_thread(lambda: listener.run(ends_with_pipe=True))
            if not listener.has_pipe_ended:
                raise StationError(listener.health().input_problem)
        finally:
            server.close()
            for each in tasks:
                each.cancel()
            for client in self._clients:
                client.close()

    def _pass_on(self, heard: FrameHeard) -> None:
        self._on_frame(heard)
        # KISS has no way to mark a frame, and a program must not take a guess for the truth.
        for client in () if heard.measurement.repaired else self._clients:
            if client.transport.get_write_buffer_size() < _MOST_UNREAD_BYTES:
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
                    raise StationError("there is no --output")
                if reason := await _in_thread(self._gate):
                    raise StationError(reason)
                await _in_thread(partial(transmitter.send, self._uplink, frame, time.monotonic() + _BEGIN_WITHIN_S))
                log.info("transmitted %d bytes", len(frame))
            except StationError as error:
                log.warning("a frame was not transmitted: %s", error)


async def _report(listener: Listener) -> None:
    told = ModemHealth(None)
    while True:
        await asyncio.sleep(1)
        health = listener.health()
        if health.input_problem != told.input_problem:
            log.warning("%s", f"{health.input_problem}; trying again" if health.input_problem else "samples are coming")
        if health.warning and not told.warning:
            log.warning("%s", health.warning)
        if health.samples_dropped > told.samples_dropped:
            log.warning("%d samples have been lost so far", health.samples_dropped)
        told = health


async def _in_thread(work: Callable[[], T]) -> T:
    """In a thread that does not keep the program from ending, as asyncio's own would."""
    result: Future[T] = Future()

    def run() -> None:
        result.set_running_or_notify_cancel()
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)
