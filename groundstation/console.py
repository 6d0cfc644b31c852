"""The pages with controls. This runs as one operator, and passes what they ask for to the daemon's socket.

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

from groundstation import client, unix_socket
from groundstation.errors import StationError
from groundstation.messages.requests import Request
from groundstation.mission.model import Mission
from groundstation.pages.site import PageRoutes, Source, json_response, serving, static_paths
from groundstation.scripting import mailbox
from groundstation.serialise import members
from groundstation.settings.load import load_settings

KEY_HEADER = "X-Console-Key"
ACTIONS = frozenset(
    {"arm", "disarm", "dry_run", "submit", "cancel", "approve", "acknowledge", "procedure_steer"}
    | {"mail_begin", "mail_add", "mail_change"}
)


class Console:
    """One operator's way in from a browser."""

    def __init__(self, station_file: Path) -> None:
        self._path, self._settings = station_file, load_settings(station_file)
        self._token: str | None = None
        self._key = secrets.token_urlsafe(32)
        self._port = 0
        self._open_paths = {*static_paths(), "/login"}

    def new_link(self) -> str:
        """The one before it no longer works."""
        self._token = secrets.token_urlsafe(24)
        return f"http://127.0.0.1:{self._port}/?token={self._token}"

    async def serve(self, port: int, on_ready: Callable[[], None]) -> None:
        app = PageRoutes(Source(self._ask, lambda: self._settings)).application()
        app.middlewares.insert(0, self._guard)
        app.on_response_prepare.append(_forbid_framing)
        app.router.add_post("/login", self._log_in)
        app.router.add_post("/act", self._act)
        for name, handler in {"controls": self._controls, "mail": self._list_mail, "letter": self._read_mail}.items():
            app.router.add_get(f"/{name}.json", handler)
        async with serving(app, "127.0.0.1", port, "give another --port") as self._port:
            on_ready()
            await asyncio.Event().wait()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another name is some site's own, pointed at this address. The port may be a tunnel's.
        is_ours = request.host.rpartition(":")[0] in ("127.0.0.1", "localhost")
        if not is_ours or request.headers.get("Origin", f"http://{request.host}") != f"http://{request.host}":
            raise web.HTTPForbidden(text="the console answers only its own page\n")
        if request.path not in self._open_paths and not _is_same(request.headers.get(KEY_HEADER), self._key):
            raise web.HTTPUnauthorized(text="open the link that `groundstation console` printed; it works once\n")
        return await handler(request)

    async def _log_in(self, request: web.Request) -> web.Response:
        if not _is_same(request.headers.get(KEY_HEADER), self._token):
            raise web.HTTPUnauthorized(
                text="that link has been used; press Enter in the console's terminal for another\n"
            )
        self._token = None
        return json_response({"key": self._key})

    async def _ask(self, request: Request[Any]) -> Any:
        return await asyncio.to_thread(client.ask, self._path, request)

    async def _act(self, request: web.Request) -> web.Response:
        try:
            fields = await request.json()
            is_offered = fields["action"] in ACTIONS
        except (ValueError, KeyError, TypeError, RecursionError):
            is_offered = False
        if not is_offered:
            raise StationError(f"give a JSON object whose action is one of {', '.join(sorted(ACTIONS))}")
        return json_response(await asyncio.to_thread(client.ask_plainly, self._path, fields))

    async def _controls(self, _request: web.Request) -> web.Response:
        self._settings = await asyncio.to_thread(load_settings, self._path)
        satellites = {each.name: _forms(each.mission) for each in self._settings.satellites}
        return json_response({"operator": unix_socket.user_name(os.geteuid()), "satellites": satellites})

    async def _list_mail(self, _request: web.Request) -> web.Response:
        return json_response((await asyncio.to_thread(mailbox.listed, self._path))[-200:])

    async def _read_mail(self, request: web.Request) -> web.Response:
        if not (number := request.query.get("id", "")).isdecimal() or len(number) > 12:
            raise StationError("give the mail's id")
        item, text = await asyncio.to_thread(mailbox.text_of, self._path, int(number))
        return json_response(members(item) | {"text": text})


def _is_same(given: str | None, wanted: str | None) -> bool:
    return bool(given and wanted and hmac.compare_digest(given.encode(errors="replace"), wanted.encode()))


async def _forbid_framing(_request: web.Request, response: web.StreamResponse) -> None:
    """Another site could otherwise show the page unseen, and have its buttons clicked."""
    response.headers["X-Frame-Options"] = "DENY"
    response.headers["Cross-Origin-Opener-Policy"] = response.headers["Cross-Origin-Resource-Policy"] = "same-origin"


def _forms(mission: Mission) -> dict[str, object]:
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
