"""The read-only routes of the web pages, and the server that runs them."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from groundstation.archive.archive import Archive
from groundstation.base.errors import StationError, cause
from groundstation.base.serialise import to_json
from groundstation.base.times import Instant, parse_time
from groundstation.messages.procedures import WaitForChange
from groundstation.messages.requests import GetSchedule, GetStatus, Request
from groundstation.pages import history
from groundstation.pages.coastline import land_path
from groundstation.pages.requests import GetGroundTrack, GetPassCurve, GetSignal
from groundstation.settings.model import Settings

STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_MOST_QUERIES_WAITING = 16
_FROM_THE_ARCHIVE = history.missions, history.chart, history.frames, history.events, history.passes, history.report

Querier = Callable[[Archive, Settings, Instant, history.Query], object]


@dataclass(frozen=True)
class Source:
    """The daemon and the settings from which the pages get what they show."""

    ask: Callable[[Request[Any]], Awaitable[Any]]
    settings: Callable[[], Settings]


def response(content_type: str, text: str, status: int = 200) -> web.Response:
    return web.Response(
        text=text, status=status, headers={**_HEADERS, "Content-Type": f"{content_type}; charset=utf-8"}
    )


def json_response(value: object) -> web.Response:
    return response("application/json", to_json(value))


def static_paths() -> dict[str, Path]:
    """Return the static files by their routes."""
    files = {f"/{each.name}": each for each in STATIC.iterdir() if each.suffix in _TYPES}
    return files | {"/": STATIC / "index.html", "/history": STATIC / "history.html"}


@web.middleware
async def _station_error_as_400(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except StationError as error:
        return response("text/plain", f"{error}\n", 400)


class PageRoutes:
    """Serves the pages and their JSON.

    The browser polls, so a slow reader slows only itself. The archive is read in one thread.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._files = static_paths()
        self._thread = ThreadPoolExecutor(1, "pages")
        self._waiting = 0

    def application(self) -> web.Application:
        app = web.Application(middlewares=[_station_error_as_400], client_max_size=1 << 20)
        live: dict[str, Callable[[history.Query], Request[Any]]] = {
            "status": lambda _: GetStatus(),
            "schedule": lambda _: GetSchedule(),
            "pass": lambda query: GetPassCurve(self._satellite(query)),
            "track": lambda query: GetGroundTrack(self._satellite(query)),
            "signal": lambda q: GetSignal(q.get("satellite", ""), parse_time(q["after"]) if "after" in q else 0.0),
        }
        for name, make in live.items():
            app.router.add_get(f"/{name}.json", self._from_the_daemon(make))
        for querier in _FROM_THE_ARCHIVE:
            app.router.add_get(f"/history/{querier.__name__}.json", self._from_the_archive(querier))
        app.router.add_get("/land.json", self._land)
        for path in self._files:
            app.router.add_get(path, self._file)
        app.on_cleanup.append(self._close)
        return app

    def _satellite(self, query: history.Query) -> str:
        if (name := query.get("satellite", "")) not in (each.name for each in self._source.settings().satellites):
            raise web.HTTPNotFound(text="no such satellite\n")
        return name

    def _from_the_daemon(self, make: Callable[[history.Query], Request[Any]]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            return json_response(await self._source.ask(make(request.query)))

        return handle

    def _from_the_archive(self, querier: Querier) -> Handler:
        def read(settings: Settings, now: Instant, query: history.Query) -> str:
            with closing(Archive(settings.state_dir, create=False)) as archive:
                return to_json(querier(archive, settings, now, query))

        async def handle(request: web.Request) -> web.Response:
            if self._waiting >= _MOST_QUERIES_WAITING:
                raise web.HTTPServiceUnavailable(text="too many queries are waiting; try again\n")
            self._waiting += 1
            try:
                settings, query = self._source.settings(), dict(request.query)
                now = (await self._source.ask(WaitForChange())).time
                text = await asyncio.get_running_loop().run_in_executor(self._thread, read, settings, now, query)
            finally:
                self._waiting -= 1
            return response("application/json", text)

        return handle

    async def _land(self, _request: web.Request) -> web.Response:
        return json_response(await asyncio.get_running_loop().run_in_executor(self._thread, land_path))

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files[request.path]
        return response(_TYPES[path.suffix], await asyncio.to_thread(path.read_text, "utf-8"))

    async def _close(self, _app: web.Application) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


@asynccontextmanager
async def serving(app: web.Application, host: str, port: int, advice: str) -> AsyncIterator[int]:
    """Serve the application for the length of the block, and yield its port, which matters if `port` is 0."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=75)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise StationError(f"cannot listen on {host}:{port} ({cause(error)}); {advice}") from None
        yield int(runner.addresses[0][1])
    finally:
        await runner.cleanup()
