"""The Unix socket by which operators command the station: one line of JSON in, one out."""

import asyncio
import json
import logging
import os
import socket
import struct
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from groundstation import unix_socket
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.routes import Route
from groundstation.daemon.control.roles import Caller, Roles
from groundstation.errors import StationError, cause, suggestion
from groundstation.messages.requests import Answer, Request
from groundstation.serialise import members, to_json

log = logging.getLogger(__name__)

_PATIENCE_S = 10.0
_SO_PEERGROUPS, _MOST_GROUPS = 59, 256


class Router:
    """Checks a request against its type and its caller's role, hands it to its handler, and puts it on record."""

    def __init__(self, routes: Iterable[Route], commons: Commons, roles: Roles) -> None:
        self.routes = {each.kind.action: each for each in routes}
        self._commons, self.roles = commons, roles

    async def ask(self, operator: str, request: Request[Answer], caller: Caller | None = None) -> Answer:
        """Without a `caller` it comes from the daemon's own process, which needs no role."""
        try:
            if caller:
                self.roles.admit(caller, request)
            answer = cast(Answer, await self.routes[request.action].handler(operator, request))
        except StationError as error:
            # A stranger must not be able to fill the disk.
            if not caller or self.roles.role_of(caller):
                self._audit(operator, request, str(error))
            raise
        if self._audit(operator, request, None) and not request.is_urgent:
            await self._commons.archivist.caught_up()
        return answer

    def _audit(self, operator: str, request: Request[Any], refusal: str | None) -> bool:
        if is_kept := request.is_audited and self.roles.needed_for(request) != "observer":
            given = {key: value for key, value in members(request).items() if value is not None and value is not False}
            self._commons.audit(operator, request.action, to_json(given) if given else "", refusal)
        return is_kept

    async def answer(self, line: bytes, caller: Caller) -> str:
        try:
            fields = json.loads(line)
            name = fields.pop("action")[:40]
        except (ValueError, RecursionError, AttributeError, KeyError, TypeError):
            return to_json({"error": 'a request is one line of JSON, such as {"action": "status"}'})
        try:
            if not isinstance(name, str) or name not in self.routes:
                raise StationError(f"no action {name!r}; {suggestion(str(name), self.routes)}")
            route = self.routes[name]
            kind: type = route.kind
            result = await self.ask(caller.name, _adapter(kind).validate_python(fields), caller)
            caller.on_hang_up += [partial(route.on_hang_up, result)] if route.on_hang_up else []
            return to_json({"result": result})
        except ValidationError as error:
            first = error.errors()[0]
            return to_json({"error": f"{name}: {'.'.join(map(str, first['loc']))[:80]}: {first['msg']}"})
        except StationError as error:
            return to_json({"error": str(error)})
        except Exception:
            log.exception("the request %s failed", name)
            return to_json({"error": "the daemon failed on this request; its log has the details"})


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


async def open_control_socket(state_dir: Path, router: Router) -> asyncio.Server:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        caller = _caller(writer.get_extra_info("socket"))
        try:
            with suppress(OSError, asyncio.CancelledError):
                try:
                    line = await asyncio.wait_for(reader.readline(), _PATIENCE_S)
                    reply = await router.answer(line, caller)
                except ValueError:
                    reply = to_json({"error": f"a request may hold at most {unix_socket.MAX_REQUEST_BYTES} bytes"})
                writer.write(reply.encode() + b"\n")
                if caller.on_hang_up:
                    await _until_hung_up(reader, caller)
                writer.close()
                await asyncio.wait_for(writer.wait_closed(), _PATIENCE_S)
        finally:
            writer.transport.abort()

    listener = socket.socket(socket.AF_UNIX)
    try:
        (state_dir / unix_socket.NAME).unlink(missing_ok=True)
        with unix_socket.address(state_dir) as address:
            listener.bind(address)
        # Before it listens, so that nobody else can slip in.
        os.chmod(state_dir / unix_socket.NAME, router.roles.socket_mode)
        return await asyncio.start_unix_server(serve, sock=listener, limit=unix_socket.MAX_REQUEST_BYTES)
    except OSError as error:
        listener.close()
        raise StationError(f"cannot make the control socket in {state_dir}: {cause(error)}") from None


async def _until_hung_up(reader: asyncio.StreamReader, caller: Caller) -> None:
    with suppress(OSError):
        while await reader.read(4096):
            pass
    for action in caller.on_hang_up:
        action()


def _caller(connection: socket.socket) -> Caller:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    _, user_id, group_id = struct.unpack("iII", credentials)
    name = unix_socket.user_name(user_id)
    try:
        listed = connection.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, 4 * _MOST_GROUPS)
        groups = [each for (each,) in struct.iter_unpack("I", listed)]
    except OSError:  # There are more than that, or the kernel does not tell.
        groups = os.getgrouplist(name, group_id)
    return Caller(name, user_id, frozenset([group_id, *groups]))
