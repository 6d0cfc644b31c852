"""A KISS TNC on a TCP or serial port."""

import asyncio
from collections.abc import Awaitable, Callable

import serial_asyncio_fast

from groundstation.devices.link import LinkError, PeerLink, Streams, open_tcp
from groundstation.devices.send_queue import unread_by_local_peer, unsent_bytes
from groundstation.protocol import kiss
from groundstation.settings.addresses import serial_port
from groundstation.settings.sections import TncSection

_READ_BYTES = 1 << 15
STARTUP_PAUSE_S = 1.0


async def open_tnc(settings: TncSection) -> Streams:
    if settings.url.lower().startswith("tcp:"):
        return await open_tcp(settings.url)
    device, baud = serial_port(settings.url)
    try:
        return await serial_asyncio_fast.open_serial_connection(
            url=device, baudrate=baud, rtscts=settings.rts_cts, exclusive=True
        )
    except ValueError as error:
        raise LinkError(str(error)) from None


def parameter_frames(settings: TncSection) -> bytes:
    """Only what the station file sets; the rest stays as the TNC has it."""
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


class Tnc:
    """Passes frames to and from a KISS TNC, and reconnects when it goes away."""

    def __init__(
        self, settings: TncSection, link: PeerLink, on_frames: Callable[[list[kiss.KissFrame]], Awaitable[None]]
    ) -> None:
        self.settings, self.link = settings, link
        self.oversized_frames = 0
        self._on_frames = on_frames
        self._writer: asyncio.StreamWriter | None = None
        self._may_have_unread = False
        self.can_see_reads = False
        """The TNC is a program on this host, so `is_ready` knows whether it has read what it was given."""

    @property
    def is_ready(self) -> bool:
        """Connected, with nothing waiting: a frame that had to queue could go out long after the gate allowed it."""
        writer = self._writer
        if writer is None or writer.is_closing():
            return False
        self._may_have_unread = self._may_have_unread and self._unread_bytes(writer) > 0
        return not self._may_have_unread

    def send(self, frame: bytes, port: int) -> None:
        if self._writer is None:
            raise LinkError("the TNC is not connected")
        self._writer.write(kiss.encode(frame, port))
        self._may_have_unread = True

    def _unread_bytes(self, writer: asyncio.StreamWriter) -> int:
        connection, buffered = writer.get_extra_info("socket"), writer.transport.get_write_buffer_size()
        at_peer = unread_by_local_peer(connection) if connection else None
        self.can_see_reads = at_peer is not None
        if at_peer is not None:
            return buffered + at_peer
        return buffered + unsent_bytes((connection or writer.get_extra_info("serial")).fileno())

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        reader, writer = await open_tnc(self.settings)
        try:
            for line in self.settings.startup:
                writer.write(line.encode() + b"\r")
                # It drops what comes while it is busy, and some restart on their way into KISS.
                await asyncio.sleep(STARTUP_PAUSE_S)
            writer.write(parameter_frames(self.settings))
            self._writer = writer
            self.link.mark_up()
            decoder, oversized_before = kiss.Splitter(self.settings.max_frame_bytes), self.oversized_frames
            while data := await reader.read(_READ_BYTES):
                every = decoder.feed(data)
                frames = [frame for frame in every if frame.is_data]
                if len(frames) < len(every) and kiss.SIMULATOR_GREETING in every:
                    self.link.has_met_simulator = True
                if frames:
                    await self._on_frames(frames)
                self.oversized_frames = oversized_before + decoder.oversized
                # A read that finds data waiting does not yield by itself.
                await asyncio.sleep(0)
        finally:
            self._writer = None
            writer.transport.abort()
