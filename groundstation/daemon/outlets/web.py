"""The read-only HTTP port: /metrics, /healthz and the status page."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from groundstation.daemon.outlets.metrics import StationMetrics
from groundstation.errors import StationError, cause
from groundstation.messages.signal import PassSignal
from groundstation.messages.status import Status
from groundstation.operations.worth import PassPoint
from groundstation.serialise import to_json
from groundstation.settings.addresses import host_and_port
from groundstation.times import Instant, parse_time

_PAGE = Path(__file__).parent / "page"
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/signal.js": ("signal.js", "text/javascript"),
    "/plots.js": ("plots.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_METRICS_TYPE = "text/plain; version=0.0.4"


@dataclass(frozen=True)
class Pages:
    """Where the port gets what it shows."""

    status: Callable[[], Status]
    pass_curve: Callable[[str], list[PassPoint] | None]
    signal: Callable[[str, Instant], PassSignal]
    is_healthy: Callable[[], bool]
    metrics: StationMetrics


def _response(content_type: str, text: str) -> web.Response:
    return web.Response(text=text, headers={**_HEADERS, "Content-Type": f"{content_type}; charset=utf-8"})


async def serve_http(listen: str, pages: Pages) -> None:
    """The page asks for what it shows, so a slow reader only slows itself."""

    async def status(_request: web.Request) -> web.Response:
        return _response("application/json", to_json(pages.status()))

    async def pass_curve(request: web.Request) -> web.Response:
        if (points := pages.pass_curve(request.query.get("satellite", ""))) is None:
            raise web.HTTPNotFound(text="no such satellite\n")
        return _response("application/json", to_json(points))

    async def signal(request: web.Request) -> web.Response:
        try:
            after = parse_time(request.query["after"]) if "after" in request.query else 0.0
        except StationError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        return _response("application/json", to_json(pages.signal(request.query.get("satellite", ""), after)))

    async def metrics(_request: web.Request) -> web.Response:
        return _response(_METRICS_TYPE, await pages.metrics.exposition())

    async def health(_request: web.Request) -> web.Response:
        if not pages.is_healthy():
            raise web.HTTPServiceUnavailable(text="the tracker has stopped\n")
        return _response("text/plain", "ok\n")

    async def file(request: web.Request) -> web.Response:
        name, content_type = _FILES[request.path]
        return _response(content_type, (_PAGE / name).read_text(encoding="utf-8"))

    app = web.Application()
    facts = {"/status.json": status, "/pass.json": pass_curve, "/signal.json": signal}
    for path, handler in (facts | {"/metrics": metrics, "/healthz": health} | dict.fromkeys(_FILES, file)).items():
        app.router.add_get(path, handler)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=75)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *host_and_port(listen)).start()
        except OSError as error:
            raise StationError(f"cannot listen on {listen} ({cause(error)}); change [http] listen") from None
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()
