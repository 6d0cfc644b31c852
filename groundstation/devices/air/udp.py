"""A board or a flowgraph on UDP, as cFS's lab apps and Yamcs's quick start have it."""

import asyncio
import socket
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from groundstation.base.errors import cause
from groundstation.devices.air.base import OnDelivered, Tnc
from groundstation.devices.air.deframer import Deframer
from groundstation.devices.link import PeerLink
from groundstation.mission.model import Mode
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.settings.addresses import udp_ends
from groundstation.settings.sections import TncSection

_DATAGRAM_BYTES, _BUFFER_BYTES, _MOST_AT_ONCE = 1 << 16, 4 << 20, 500
# Linux's options for hearing of a closed port on a socket that is not connected, and for a socket's statistics.
_RECEIVE_ERRORS = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("=32xI")


class UdpTnc(Tnc):
    """Listens at `udp://HOST:PORT`, and sends from that port to the one that `?send_to=HOST:PORT` names."""

    def __init__(
        self, settings: TncSection, link: PeerLink, on_delivered: OnDelivered, form: LinkFormat | None = None
    ) -> None:
        super().__init__(settings, link, on_delivered, form or LinkFormat("datagram"))
        self._deframer = Deframer(self.form, settings.max_frame_bytes, link)
        self._socket: socket.socket | None = None
        self._peer: Any = None
        self._refusal: str | None = None

    def problem(self, mode: Mode) -> str | None:
        if not self.link.is_up:
            return self._deframer.mismatch or "its UDP port is not open"
        return None if self._peer else "its url only listens; add ?send_to=HOST:PORT"

    async def send(self, frames: Sequence[bytes], mode: Mode) -> str | None:
        if self._socket is None:
            return "its UDP port is not open"
        self._refusal = None
        for sent, frame in enumerate(frames):
            try:
                self._socket.sendto(self._deframer.framing.encode(frame, self.settings.port_for(mode.name)), self._peer)
            except OSError as error:
                self._refusal = f"the datagram could not be sent: {cause(error)}"
                return None if sent else self._refusal
        return None

    @property
    def doubt(self) -> str | None:
        return self._refusal

    @property
    def losses(self) -> dict[str, int]:
        dropped = 0
        if self._socket and sys.platform == "linux":
            with suppress(OSError, struct.error):
                [dropped] = _MEMINFO.unpack(self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))
        oversized = self._oversized_frames + self._deframer.framing.oversized
        return {"oversized": oversized, "junk": self._deframer.junk_bytes, "datagrams": dropped}

    async def _session(self) -> None:
        loop, send_to = asyncio.get_running_loop(), udp_ends(self.settings.url)[1]
        with await _bound_socket(self.settings.url) as own:
            if send_to:
                self._peer = (await loop.getaddrinfo(*send_to, family=own.family, type=socket.SOCK_DGRAM))[0][4]
            self._socket = own
            self.link.mark_up()
            try:
                while True:
                    datagrams = await self._receive(own)
                    frames = [frame for each in datagrams for frame in self._deframer.feed(each)]
                    await self._on_delivered(frames + self._deframer.stop_waiting())
                    await asyncio.sleep(0)
            finally:
                self._socket = None

    async def _receive(self, own: socket.socket) -> list[bytes]:
        """Wait for a datagram, and return it with any others that have come."""
        datagrams = []
        try:
            datagrams.append(await asyncio.get_running_loop().sock_recv(own, _DATAGRAM_BYTES))
            while len(datagrams) < _MOST_AT_ONCE:
                datagrams.append(own.recv(_DATAGRAM_BYTES))
        except BlockingIOError:
            pass
        except OSError as error:
            # It is about what we sent, and stays in the socket until it is read from there.
            self._refusal = f"nothing took the datagram at send_to: {cause(error)}"
            with suppress(OSError):
                while True:
                    own.recvmsg(1, 0, socket.MSG_ERRQUEUE)
        return datagrams

    @staticmethod
    async def probe(settings: TncSection) -> str:
        (await _bound_socket(settings.url)).close()
        return "its port is free to listen on"


async def _bound_socket(url: str) -> socket.socket:
    [(family, *_, address), *_] = await asyncio.get_running_loop().getaddrinfo(
        *udp_ends(url)[0], type=socket.SOCK_DGRAM
    )
    own = socket.socket(family, socket.SOCK_DGRAM)
    try:
        own.setblocking(False)
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        if sys.platform == "linux":
            own.setsockopt(*_RECEIVE_ERRORS[family], 1)
        own.bind(address)
    except OSError:
        own.close()
        raise
    return own
