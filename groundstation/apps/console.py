"""The web console, whose pages have controls. It runs as one operator, and passes their requests to the daemon.

Its link holds a token that works once. The page trades that for a key, which it keeps where only its own origin can
read it, and sends in a header. A cookie would not do: browsers give those to every port of a host, and attach them to
requests that other sites make.
"""

import asyncio
import hmac
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from groundstation.base import unix_socket
from groundstation.base.errors import StationError
from groundstation.base.serialise import members
from groundstation.messages.requests import ListWaiting, Request
from groundstation.mission.model import Mission
from groundstation.pages.site import PageRoutes, Source, json_response, serving, static_paths
from groundstation.scripting import client, mailbox
from groundstation.settings.load import load_settings

KEY_HEADER = "X-Console-Key"
ACTIONS = frozenset(
    {"arm", "disarm", "dry_run", "submit", "cancel", "release", "approve", "acknowledge", "procedure_steer"}
    | {"mail_begin", "mail_add", "mail_change"}
)


class Console:
    """A web server on loopback through which one operator controls the station."""

    def __init__(self, station_file: Path) -> None:
        self._path = station_file
        self._settings = load_settings(station_file)
        self._token: str | None = None
        self._key = secrets.token_urlsafe(32)
        self._port = 0
        self._open_paths = {*static_paths(), "/login"}

    def new_link(self) -> str:
        """Return a new single-use login link. The previous link stops working."""
        self._token = secrets.token_urlsafe(24)
        return f"http://127.0.0.1:{self._port}/?token={self._token}"

    async def serve(self, port: int, on_ready: Callable[[], None]) -> None:
        app = PageRoutes(Source(self._ask, lambda: self._settings)).application()
        app.middlewares.insert(0, self._guard)
        app.on_response_prepare.append(_forbid_framing)
        app.router.add_post("/login", self._log_in)
        app.router.add_post("/act", self._act)
        lists = {"controls": self._controls, "waiting": self._list_waiting, "mail": self._list_mail}
        for name, handler in (lists | {"letter": self._read_mail}).items():
            app.router.add_get(f"/{name}.json", handler)
        async with serving(app, "127.0.0.1", port, "give another --port") as self._port:
            on_ready()
            await asyncio.Event().wait()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Refuse a request from another site, or one that lacks the key."""
        # Any other host name is DNS rebinding. The port is not checked, as it may be a tunnel's.
        is_ours = request.host.rpartition(":")[0] in ("127.0.0.1", "localhost")
        if not is_ours or request.headers.get("Origin", f"http://{request.host}") != f"http://{request.host}":
            raise web.HTTPForbidden(text="the console answers only its own page\n")
        if request.path not in self._open_paths and not _is_same_secret(request.headers.get(KEY_HEADER), self._key):
            raise web.HTTPUnauthorized(text="open the link that `groundstation console` printed; it works once\n")
        return await handler(request)

    async def _log_in(self, request: web.Request) -> web.Response:
        if not _is_same_secret(request.headers.get(KEY_HEADER), self._token):
            raise web.HTTPUnauthorized(
                text="that link has been used; press Enter in the console's terminal for another\n"
            )
        self._token = None
        return json_response({"key": self._key})

    async def _ask(self, request: Request[Any]) -> Any:
        return await asyncio.to_thread(client.ask, self._path, request)

    async def _act(self, request: web.Request) -> web.Response:
        """Pass one of the allowed actions to the daemon."""
        try:
            fields = await request.json()
            is_offered = fields["action"] in ACTIONS
        except (ValueError, KeyError, TypeError, RecursionError):
            is_offered = False
        if not is_offered:
            raise StationError(f"give a JSON object whose action is one of {', '.join(sorted(ACTIONS))}")
        try:
            return json_response(await asyncio.to_thread(client.ask_json, self._path, fields))
        except client.NoAnswer as error:  # The page tells this from a refusal, and keeps the request's id.
            raise web.HTTPGatewayTimeout(text=f"{error}\n") from None

    async def _controls(self, _request: web.Request) -> web.Response:
        self._settings = await asyncio.to_thread(load_settings, self._path)
        satellites = {each.name: _forms(each.mission) for each in self._settings.satellites}
        return json_response({"operator": unix_socket.user_name(os.geteuid()), "satellites": satellites})

    async def _list_waiting(self, _request: web.Request) -> web.Response:
        return json_response(await self._ask(ListWaiting()))

    async def _list_mail(self, _request: web.Request) -> web.Response:
        """List the newest mail, and all that is under way however old it is."""
        items = await asyncio.to_thread(mailbox.listed, self._path)
        shown = [each for each in items[:-200] if each.is_under_way] + items[-200:]
        return json_response([members(each) | {"is_under_way": each.is_under_way} for each in shown])

    async def _read_mail(self, request: web.Request) -> web.Response:
        if not (number := request.query.get("id", "")).isdecimal() or len(number) > 12:
            raise StationError("give the mail's id")
        item, text = await asyncio.to_thread(mailbox.read_text, self._path, int(number))
        return json_response(members(item) | {"text": text})


def _is_same_secret(given: str | None, wanted: str | None) -> bool:
    return bool(given and wanted and hmac.compare_digest(given.encode(errors="replace"), wanted.encode()))


async def _forbid_framing(_request: web.Request, response: web.StreamResponse) -> None:
    """Forbid framing. Another site could otherwise show the page unseen, and have its buttons clicked."""
    response.headers["X-Frame-Options"] = "DENY"
    response.headers["Cross-Origin-Opener-Policy"] = response.headers["Cross-Origin-Resource-Policy"] = "same-origin"


def _forms(mission: Mission) -> dict[str, object]:
    """Describe a mission's commands and their arguments, for the page to build its forms."""
    commands = [
        {
            "name": name,
            "help": command.help,
            "hazard": command.hazard,
            "arguments": [
                {"name": key, "allowed": each.allowed, "choices": list(each.choices), "default": each.default}
                for key, each in command.asked.items()
            ],
        }
        for name, command in mission.commands.items()
    ]
    return {"commands": commands, "has_mailbox": mission.mailbox is not None}
