"""Keeps elements fresh from a file or a URL. A set that fails to load, or is older, never replaces a good one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from groundstation import __version__
from groundstation.archive.keys import KeyStore
from groundstation.base.errors import StationError, cause
from groundstation.base.times import DAY_S
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.tracking.tracker import Tracker
from groundstation.operations.alarms import Finding
from groundstation.operations.tracking.element_choice import choose_elements
from groundstation.orbit.element_files import MAX_FILE_BYTES, parse_elements
from groundstation.orbit.elements import ElementSet
from groundstation.settings.model import SatelliteSettings

FILE_INTERVAL_S = 10.0
_UNREACHED = 0
"""The status of a query that never reached the server. It has cost the server nothing, so it is soon made again."""
_AFTER_UNREACHED_S = 180.0


@dataclass
class _Source:
    """The last query of one URL. It is stored, so that restarts do not ask more often than the interval."""

    asked: float = 0.0
    etag: str | None = None
    modified: str | None = None
    status: int = 200
    satellites: str = ""


class ElementRefresh:
    """Watches each satellite's element file or URL, and offers what it finds to the tracker."""

    def __init__(self, context: DaemonContext, store: StoreWriter[KeyStore], tracker: Tracker) -> None:
        self._context, self._store, self._tracker = context, store, tracker
        self._file_stamps: dict[str, object] = {}
        self._sources: dict[str, _Source] = {}

    async def run(self) -> None:
        context = self._context
        while True:
            for satellite in context.settings.satellites:
                await self._from_file(satellite)
            for url in filter(None, {each.elements_url for each in context.settings.satellites}):
                await self._from_url(url)
            await context.clock.sleep(max(FILE_INTERVAL_S, context.settings.file.station.idle_interval_s))

    def allow_retries(self) -> None:
        """Let refused URLs be tried again, since an operator has looked at the station file and reloaded it."""
        for url, source in self._sources.items():
            if source.status == _UNREACHED:
                source.asked = 0.0
            source.status = 200
            self._remember(url, source)

    async def _from_file(self, satellite: SatelliteSettings) -> None:
        path = satellite.elements_file
        if path is None or (stamp := (path, _stamp(path))) == self._file_stamps.get(satellite.name):
            return
        await self._offer(satellite, satellite.local_sets)
        self._file_stamps[satellite.name] = stamp

    def _remember(self, url: str, source: _Source) -> None:
        self._sources[url] = source
        copy = replace(source)
        self._store.write_soon(lambda store: store.remember(f"source/{url}", copy))

    async def _from_url(self, url: str) -> None:
        context = self._context
        if url not in self._sources:
            self._sources[url] = _Source(**await context.archive.read(lambda a: a.recall(f"source/{url}", {})))
        source = self._sources[url]
        satellites = [each for each in context.settings.satellites if each.elements_url == url]
        # CelesTrak asks that a refused query stop until a person has looked into it.
        interval_s = DAY_S if source.status >= 500 else context.settings.file.elements.refresh_hours * 3600
        interval_s = _AFTER_UNREACHED_S if source.status == _UNREACHED else interval_s
        is_refused = 400 <= source.status < 500 or source.status in (301, 302, 307, 308)
        if is_refused or abs(context.clock.now() - source.asked) < interval_s:
            return
        names = ",".join(each.name for each in satellites)
        if names != source.satellites:
            source = _Source(satellites=names)  # "Not modified" would leave a newly added satellite with nothing.
        source.asked = context.clock.now()
        source.status = 200  # If the daemon dies now, the server may well have been asked.
        self._remember(url, source)
        await context.archive.flush()
        try:
            body = await _fetch(url, source)
            found = (
                None if body is None else await context.clock.in_thread(partial(parse_elements, body, "the download"))
            )
        except StationError as error:
            source.etag = source.modified = None  # Or "not modified" would pass for success next time.
            for satellite in satellites:
                self._report(satellite, str(error))
        else:
            for satellite in satellites:
                if found:
                    await self._offer(satellite, partial(satellite.own_sets, found.sets))
                else:
                    self._report(satellite, None)
        self._remember(url, source)

    async def _offer(self, satellite: SatelliteSettings, read: Callable[[], list[ElementSet]]) -> None:
        try:
            sets = await self._context.clock.in_thread(read)
        except StationError as error:
            return self._report(satellite, str(error))
        tracking = self._tracker.snapshot()
        tracked = tracking.satellites.get(satellite.name)
        # A reload may have named another source while this one was being read.
        if tracked and _source_of(tracked.settings) == _source_of(satellite):
            self._tracker.use_elements(satellite.name, choose_elements(sets, tracked.elements.sets, tracking.now))
            self._report(satellite, None)

    def _report(self, satellite: SatelliteSettings, problem: str | None) -> None:
        message = f"{problem}; the last good elements stay in use"
        self._context.report(Finding(satellite.name, "element_refresh", "", "warning" if problem else None, message))


def _source_of(satellite: SatelliteSettings) -> object:
    return satellite.elements_file, satellite.elements_url, satellite.mission.norad_id


def _stamp(path: Path) -> object:
    try:
        return path.stat().st_mtime_ns, path.stat().st_size
    except OSError:
        return None


async def _fetch(url: str, source: _Source) -> bytes | None:
    """Download a URL, or return None if it has not changed. Note the reply's status and validators in `source`."""
    import aiohttp

    given = {
        "User-Agent": f"groundstation/{__version__}",
        "If-None-Match": source.etag,
        "If-Modified-Since": source.modified,
    }
    headers = {name: value for name, value in given.items() if value}
    source.status = _UNREACHED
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
