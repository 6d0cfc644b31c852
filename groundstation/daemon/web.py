"""The read-only HTTP port: /metrics, /healthz and the status page."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from groundstation.daemon.command_queue import CommandQueue
from groundstation.daemon.metrics import StationCollector
from groundstation.daemon.station import Station
from groundstation.daemon.status import station_status
from groundstation.daemon.tracker import predict, upcoming
from groundstation.errors import StationError, cause
from groundstation.serialise import to_json
from groundstation.settings.sections import host_and_port

_PAGE = Path(__file__).parent / "page"
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/plots.js": ("plots.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_METRICS_TYPE = "text/plain; version=0.0.4"


async def serve_http(listen: str, station: Station, queue: CommandQueue) -> None:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(StationCollector(station, queue))
    ProcessCollector(registry=registry)
    app = web.Application()

    def route(path: str, content_type: str, body: Callable[[web.Request], str]) -> None:
        async def handle(request: web.Request) -> web.Response:
            return web.Response(
                text=body(request), headers={**_HEADERS, "Content-Type": f"{content_type}; charset=utf-8"}
            )

        app.router.add_get(path, handle)

    def health(_request: web.Request) -> str:
        if not station.is_healthy:
            raise web.HTTPServiceUnavailable(text="the tracker has stopped\n")
        return "ok\n"

    def pass_curve(request: web.Request) -> str:
        satellite = station.satellites.get(request.query.get("satellite", ""))
        if satellite is None:
            raise web.HTTPNotFound(text="no such satellite\n")
        booking = satellite.contact.booking if satellite.contact else next(iter(upcoming(station, satellite)), None)
        return to_json(predict(station, satellite, booking) if booking else [])

    # The page asks for what it shows, so a slow reader only slows itself.
    route("/status.json", "application/json", lambda _: to_json(station_status(station)))
    route("/pass.json", "application/json", pass_curve)
    route("/metrics", _METRICS_TYPE, lambda _: generate_latest(registry).decode())
    route("/healthz", "text/plain", health)
    for path, (name, content_type) in _FILES.items():
        route(path, content_type, lambda _, name=name: (_PAGE / name).read_text(encoding="utf-8"))  # type: ignore[misc]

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
