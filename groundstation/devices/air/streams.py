"""A TNC, a modem or a board on a stream of bytes: TCP in either direction, or a serial port."""

import asyncio
import os
import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import serial_asyncio_fast

from groundstation.base.errors import StationError
from groundstation.devices.air.base import OnDelivered, Tnc
from groundstation.devices.air.deframer import Deframer
from groundstation.devices.air.send_queue import unread_by_local_peer, unsent_bytes
from groundstation.devices.link import LinkError, PeerLink, Streams, keep_alive, open_tcp
from groundstation.mission.model import Mode
from groundstation.protocol import kiss
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.settings.addresses import host_and_port, serial_port
from groundstation.settings.sections import TncSection

_READ_BYTES = 1 << 15
STARTUP_PAUSE_S = 1.0
PATIENCE_S = 1.0
"""How long a header may keep back the frames that follow it, before it is suspected of being junk."""


def parameter_frames(settings: TncSection) -> bytes:
    """Return the KISS frames that set the TNC's timing. What the station file omits stays as the TNC has it."""
    given = {
        kiss.KissType.TX_DELAY: (settings.tx_delay_ms, 10),
        kiss.KissType.PERSISTENCE: (settings.persistence, 1),
        kiss.KissType.SLOT_TIME: (settings.slot_time_ms, 10),
        kiss.KissType.TX_TAIL: (settings.tx_tail_ms, 10),
        kiss.KissType.FULL_DUPLEX: (settings.full_duplex, 1),
    }
    return b"".join(
        kiss.encode(bytes([round(value / unit)]), port, kind)
        for port in sorted({settings.port, *settings.mode_ports.values()})
        for kind, (value, unit) in given.items()
        if value is not None
    )


class StreamTnc(Tnc):
    """Passes frames to and from a stream of bytes, in the link's framing."""

    def __init__(
        self, settings: TncSection, link: PeerLink, on_delivered: OnDelivered, form: LinkFormat | None = None
    ) -> None:
        super().__init__(settings, link, on_delivered, form)
        self._deframer = Deframer(self.form, settings.max_frame_bytes, link)
        self._earlier_junk_bytes = 0
        self._connection_used = 0
        self._writer: asyncio.StreamWriter | None = None
        self._may_have_unread = False
        self._can_see_reads = False
        """Whether the TNC is a program on this host, where the kernel shows what it has read."""

    @abstractmethod
    async def _open(self) -> Streams:
        """Open the stream to the TNC."""

    def problem(self, mode: Mode) -> str | None:
        if not self.link.is_up:
            return (self._deframer.mismatch if self._writer else None) or "the TNC is not connected"
        return None if self.is_ready else "the TNC has not taken the last frame"

    async def send(self, frames: Sequence[bytes], mode: Mode) -> str | None:
        if self._writer is None:
            return "the TNC is not connected"
        self._connection_used, self._may_have_unread = self.link.connections, True
        for frame in frames:
            self._writer.write(self._deframer.framing.encode(frame, self.settings.port_for(mode.name)))
        return None  # No framing says what became of a frame.

    @property
    def doubt(self) -> str | None:
        if not self.link.is_up or self.link.connections != self._connection_used:
            return "the connection to the TNC was lost"
        return None if self.is_ready else "the TNC has not taken the frame"

    @property
    def is_stalled(self) -> bool:
        return self.link.is_up and not self.is_ready

    @property
    def most_unanswered(self) -> int | None:
        return self.settings.max_unanswered if self._can_see_reads else super().most_unanswered

    @property
    def losses(self) -> dict[str, int]:
        # A framing drops an oversized frame as it comes, so that it takes no memory.
        oversized = self._oversized_frames + self._deframer.framing.oversized
        return {"oversized": oversized, "junk": self._earlier_junk_bytes + self._deframer.junk_bytes}

    @property
    def is_ready(self) -> bool:
        """Whether it is connected and has nothing waiting. A queued frame could go long after the gate allowed it."""
        writer = self._writer
        if writer is None or writer.is_closing():
            return False
        self._may_have_unread = self._may_have_unread and self._unread_bytes(writer) > 0
        return not self._may_have_unread

    def _unread_bytes(self, writer: asyncio.StreamWriter) -> int:
        connection, buffered = writer.get_extra_info("socket"), writer.transport.get_write_buffer_size()
        at_peer = unread_by_local_peer(connection) if connection else None
        self._can_see_reads = at_peer is not None
        if at_peer is not None:
            return buffered + at_peer
        return buffered + unsent_bytes((connection or writer.get_extra_info("serial")).fileno())

    async def _session(self) -> None:
        reader, writer = await self._open()
        try:
            for line in self.settings.startup:
                writer.write(line.encode() + b"\r")
                # A TNC drops what comes while it is busy, and some restart on their way into KISS.
                await asyncio.sleep(STARTUP_PAUSE_S)
            writer.write(parameter_frames(self.settings))
            self._oversized_frames, self._earlier_junk_bytes = self.losses["oversized"], self.losses["junk"]
            self._deframer = Deframer(self.form, self.settings.max_frame_bytes, self.link)
            self._writer = writer
            self.link.mark_up()
            await self._read(reader, self._deframer)
        finally:
            self._writer = None
            writer.transport.abort()

    async def _read(self, reader: asyncio.StreamReader, deframer: Deframer) -> None:
        """Pass on frames until the stream ends."""
        due_s = heard_s = 0.0
        while True:
            was_waiting = deframer.framing.is_waiting
            data = await _next_bytes(reader, due_s - time.monotonic() if was_waiting else None)
            frames = deframer.feed(data) if data else []
            is_overdue = was_waiting and not frames and (not data or time.monotonic() >= due_s)
            if is_overdue:
                frames = deframer.stop_waiting()
            heard_s = time.monotonic() if data else heard_s
            # A board sends a frame in one go, unless it is reset. A flowgraph may well pause in the middle of one.
            if self.settings.wired and time.monotonic() - heard_s > 1.5 * PATIENCE_S:
                deframer.framing.drop_what_waits()
            if frames or is_overdue or not was_waiting:
                due_s = time.monotonic() + PATIENCE_S
            await self._on_delivered(frames)
            if data == b"":
                return
            # A read that finds data waiting does not yield by itself.
            await asyncio.sleep(0)


async def _next_bytes(reader: asyncio.StreamReader, wait_s: float | None) -> bytes | None:
    """Return the next bytes, which are empty at the stream's end, or None if none come in time."""
    try:
        async with asyncio.timeout(wait_s) as patience:
            return await reader.read(_READ_BYTES)
    except TimeoutError:
        if patience.expired():
            return None
        raise


class TcpTnc(StreamTnc):
    """A server at `tcp://HOST:PORT`, such as Dire Wolf."""

    async def _open(self) -> Streams:
        return await open_tcp(self.settings.url)

    @staticmethod
    async def probe(settings: TncSection) -> str:
        _, writer = await open_tcp(settings.url)
        writer.close()
        return "accepts a connection"


class TcpListener(StreamTnc):
    """A client that connects to `tcp-listen://HOST:PORT`, such as F Prime.

    A new connection replaces the one before, since a board that is reset does not close it.
    """

    def __init__(
        self, settings: TncSection, link: PeerLink, on_delivered: OnDelivered, form: LinkFormat | None = None
    ) -> None:
        super().__init__(settings, link, on_delivered, form)
        self._callers: asyncio.Queue[Streams] = asyncio.Queue()
        self._newest: asyncio.StreamWriter | None = None

    async def _session(self) -> None:
        host, port = host_and_port(self.settings.url)
        server = await asyncio.start_server(self._take_caller, host, port)
        try:
            while True:
                self.link.mark_down(f"waiting for a connection on {host}:{port}")
                with suppress(OSError):
                    await super()._session()
        finally:
            server.close()
            if self._newest:
                self._newest.transport.abort()

    def _take_caller(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._newest:
            self._newest.transport.abort()
        self._newest = writer
        keep_alive(writer)
        self._callers.put_nowait((reader, writer))

    async def _open(self) -> Streams:
        return await self._callers.get()

    @staticmethod
    async def probe(settings: TncSection) -> str:
        (await asyncio.start_server(lambda *_: None, *host_and_port(settings.url), start_serving=False)).close()
        return "its port is free to listen on"


class SerialTnc(StreamTnc):
    """A TNC or a board at `serial:///dev/ttyUSB0?baud=38400`."""

    async def _open(self) -> Streams:
        device, baud = serial_port(self.settings.url)
        try:
            return await serial_asyncio_fast.open_serial_connection(
                url=device, baudrate=baud, rtscts=self.settings.rts_cts, exclusive=True
            )
        except ValueError as error:
            raise LinkError(str(error)) from None

    @staticmethod
    async def probe(settings: TncSection) -> str:
        # The port is not opened, since that raises RTS, which keys some transmitters.
        device, _ = serial_port(settings.url)
        if not (Path(device).is_char_device() and os.access(device, os.R_OK | os.W_OK)):
            raise StationError(f"{device} is missing, or not open to you (group dialout)")
        return f"{device} is there"
