"""The daemon's HTTP port, which only gives out: /metrics, /healthz and the pages."""

import asyncio
from collections.abc import Callable

from aiohttp import web

from groundstation.daemon.outlets.metrics import StationMetrics
from groundstation.pages.site import PageRoutes, Source, json_response, response, serving
from groundstation.settings.addresses import host_and_port

_METRICS_TYPE = "text/plain; version=0.0.4"


async def serve_http(listen: str, source: Source, is_healthy: Callable[[], bool], metrics: StationMetrics) -> None:
    async def exposition(_request: web.Request) -> web.Response:
        return response(_METRICS_TYPE, await metrics.exposition())

    async def health(_request: web.Request) -> web.Response:
        if not is_healthy():
            raise web.HTTPServiceUnavailable(text="the tracker has stopped\n")
        return response("text/plain", "ok\n")

    async def no_controls(_request: web.Request) -> web.Response:
        return json_response(None)

    app = PageRoutes(source).application()
    for path, handler in {"/metrics": exposition, "/healthz": health, "/controls.json": no_controls}.items():
        app.router.add_get(path, handler)
    async with serving(app, *host_and_port(listen), "change [http] listen"):
        await asyncio.Event().wait()
