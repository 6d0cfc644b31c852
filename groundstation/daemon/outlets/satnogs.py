"""Gives the frames that this station heard to SatNOGS, by the Simple Downlink Share Convention (SiDS)."""

import asyncio

import aiohttp

from groundstation import __version__
from groundstation.archive.partners import ForwardQueue, ToForward
from groundstation.base.errors import StationError, cause
from groundstation.base.times import iso
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.devices.link import Denied, LinkError, PeerLink
from groundstation.operations.alarms import Finding
from groundstation.settings.keys import secret
from groundstation.settings.team import SatnogsSection

_BATCH = 50
_PAUSE_S = 0.2


class SatnogsForwarder:
    """Sends the queue one frame at a time. A frame that is refused stays in it, and is tried again after a restart."""

    def __init__(
        self, context: DaemonContext, store: StoreWriter[ForwardQueue], settings: SatnogsSection, link: PeerLink
    ) -> None:
        self._context, self._settings, self.link = context, settings, link
        self._store = store
        self._tried_id = 0

    async def run(self) -> None:
        await self.link.keep(self._session, longest_wait_s=300)

    async def _session(self) -> None:
        timeout = aiohttp.ClientTimeout(total=30)
        try:
            async with aiohttp.ClientSession(headers=self._headers(), timeout=timeout, trust_env=True) as session:
                while True:
                    batch = await self._context.archive.read(
                        lambda archive: archive.to_forward.after(self._tried_id, _BATCH)
                    )
                    for frame in batch:
                        await self._forward(session, frame)
                        await asyncio.sleep(_PAUSE_S)
                    # Nothing is asked of the server without a frame to give it.
                    if not batch and not self.link.connections and not self._tried_id:
                        self.link.mark_up()
                    await asyncio.sleep(0 if batch else 1)
        except Denied as denial:
            self._report(str(denial))
            raise

    def _headers(self) -> dict[str, str]:
        file = self._settings.token_file
        try:
            token = (secret("satnogs.token", file and self._context.settings.resolve(file)) or "").strip()
        except StationError as error:
            raise Denied(str(error)) from None
        if not (token.isascii() and token.isprintable()):
            raise Denied("a token is one line of ASCII")
        return {"User-Agent": f"groundstation/{__version__}"} | ({"Authorization": f"Token {token}"} if token else {})

    async def _forward(self, session: aiohttp.ClientSession, frame: ToForward) -> None:
        settings = self._context.settings
        north_deg, east_deg = settings.site.latitude_deg, (settings.site.longitude_deg + 180) % 360 - 180
        form = {
            "noradID": str(frame.norad_id),
            "source": settings.file.station.callsign,
            "timestamp": iso(frame.time),
            "frame": frame.data.hex().upper(),
            "locator": "longLat",
            "longitude": f"{abs(east_deg):.4f}{'EW'[east_deg < 0]}",
            "latitude": f"{abs(north_deg):.4f}{'NS'[north_deg < 0]}",
            "version": f"groundstation-{__version__}",
        }
        try:
            async with session.post(self._settings.url, data=form, allow_redirects=False) as reply:
                said = f"HTTP {reply.status}: {(await reply.content.read(200)).decode(errors='replace').strip()}"
        except aiohttp.ClientError as error:
            raise LinkError(cause(error)) from None
        if reply.status >= 500 or reply.status in (408, 429):
            raise LinkError(said)
        if reply.status >= 300 and reply.status != 400:
            raise Denied(f"it refuses everything, with {said}")
        self._tried_id = frame.frame_id
        if reply.status == 400:
            self.link.mark_down(f"it refuses frames, with {said}")
            return self._report(f"it refuses frame {frame.frame_id}, with {said}")
        self._store.write_soon(lambda store: store.remove(frame.frame_id))
        self._report(None)
        if not self.link.is_up:
            self.link.mark_up()

    def _report(self, problem: str | None) -> None:
        message = f"frames for SatNOGS wait in the archive: {problem}"
        self._context.report(Finding(None, "outlet", self.link.name, "warning" if problem else None, message))
