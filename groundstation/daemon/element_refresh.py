"""Keeps elements fresh from a file or a URL. A set that fails to load, or is older, never replaces a good one."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from groundstation import __version__
from groundstation.archive.database import ArchiveError
from groundstation.archive.elements import is_older
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.errors import StationError, cause
from groundstation.operations.alarms import Finding
from groundstation.orbit.element_files import MAX_FILE_BYTES, parse_elements
from groundstation.orbit.elements import ElementSet
from groundstation.times import DAY_S

log = logging.getLogger(__name__)

FILE_INTERVAL_S = 10.0


@dataclass
class _Source:
    """Kept in the archive, so that restarts do not ask more often than the interval."""

    asked: float = 0.0
    etag: str | None = None
    modified: str | None = None
    status: int = 200
    satellites: str = ""


class ElementRefresh:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._file_stamps: dict[str, object] = {}

    async def run(self) -> None:
        station = self._station
        while True:
            try:
                for satellite in list(station.satellites.values()):
                    await self._from_file(satellite)
                for url in {each.settings.elements_url for each in station.satellites.values()}:
                    if url:
                        await self._from_url(url)
            except ArchiveError as error:
                station.archive_failed(error)
            await station.clock.sleep(max(FILE_INTERVAL_S, station.settings.file.station.idle_interval_s))

    def forgive(self) -> None:
        """An operator has looked at the station file, so a URL that was refused may be tried again."""
        for url in filter(None, {each.settings.elements_url for each in self._station.satellites.values()}):
            source = self._source(url)
            source.status = 200
            self._station.archive.remember(f"source/{url}", source)

    async def _from_file(self, satellite: Satellite) -> None:
        path = satellite.settings.elements_file
        if path is None or (stamp := (path, _stamp(path))) == self._file_stamps.get(satellite.name):
            return
        await self._offer(satellite, satellite.settings.local_sets)
        self._file_stamps[satellite.name] = stamp

    def _source(self, url: str) -> _Source:
        return _Source(**self._station.archive.recall(f"source/{url}", {}))

    async def _from_url(self, url: str) -> None:
        station, source = self._station, self._source(url)
        satellites = [each for each in station.satellites.values() if each.settings.elements_url == url]
        # CelesTrak asks that a refused query stop until a person has looked into it.
        interval_s = DAY_S if source.status >= 500 else station.settings.file.elements.refresh_hours * 3600
        if (
            400 <= source.status < 500
            or source.status in (301, 302, 307, 308)
            or abs(station.clock.now() - source.asked) < interval_s
        ):
            return
        names = ",".join(each.name for each in satellites)
        if names != source.satellites:
            source = _Source(satellites=names)  # "Not modified" would leave a newly added satellite with nothing.
        source.asked = station.clock.now()
        station.archive.remember(f"source/{url}", source)
        try:
            body = await _fetch(url, source)
            sets = (await asyncio.to_thread(parse_elements, body, "the download")).sets if body is not None else None
        except StationError as error:
            source.etag = source.modified = None  # Or "not modified" would pass for success next time.
            for satellite in satellites:
                self._report(satellite, str(error))
        else:
            for satellite in satellites:
                await self._offer(
                    satellite, partial(satellite.settings.own_sets, sets) if sets else satellite.sets.copy
                )
        station.archive.remember(f"source/{url}", source)

    async def _offer(self, satellite: Satellite, read: Callable[[], list[ElementSet]]) -> None:
        try:
            sets = await asyncio.to_thread(read)
        except StationError as error:
            return self._report(satellite, str(error))
        if is_older(sets, satellite.sets):
            log.info("the elements offered for %s are older than those in use", satellite.name)
        else:
            self._station.keep_sets(satellite, sets)
        self._report(satellite, None)

    def _report(self, satellite: Satellite, problem: str | None) -> None:
        message = f"{problem}; the last good elements stay in use"
        self._station.alarms.note(
            Finding(satellite.name, "element_refresh", "", "warning" if problem else None, message)
        )


def _stamp(path: Path) -> object:
    try:
        return path.stat().st_mtime_ns, path.stat().st_size
    except OSError:
        return None


async def _fetch(url: str, source: _Source) -> bytes | None:
    """None if nothing has changed. Notes the reply's status and validators in `source`."""
    import aiohttp

    given = {
        "User-Agent": f"groundstation/{__version__}",
        "If-None-Match": source.etag,
        "If-Modified-Since": source.modified,
    }
    headers = {name: value for name, value in given.items() if value}
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=60), trust_env=True) as session,
            session.get(url, headers=headers, allow_redirects=False) as reply,
        ):
            source.status = reply.status
            if reply.status == 304:
                return None
            if reply.status != 200:
                advice = "it is asked again in a day" if reply.status >= 500 else "check elements_url, then reload"
                raise StationError(f"{reply.url.host} answered HTTP {reply.status}: {advice}")
            body = bytearray()
            async for chunk in reply.content.iter_chunked(1 << 16):
                body += chunk
                if len(body) > MAX_FILE_BYTES:
                    raise StationError(f"the download is larger than {MAX_FILE_BYTES >> 20} MiB")
            source.etag, source.modified = reply.headers.get("ETag"), reply.headers.get("Last-Modified")
            return bytes(body)
    except (aiohttp.ClientError, OSError) as error:
        raise StationError(f"the download failed: {cause(error)}") from None
