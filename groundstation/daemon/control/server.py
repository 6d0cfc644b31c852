"""The Unix socket by which operators command the station: one line of JSON in, one out."""

import asyncio
import json
import logging
import os
import socket
import struct
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from groundstation.base import unix_socket
from groundstation.base.errors import StationError, cause, suggestion
from groundstation.base.serialise import members, to_json
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.routes import Route
from groundstation.daemon.control.repeats import RepeatedRequests
from groundstation.daemon.control.roles import Caller, Roles
from groundstation.messages.requests import Answer, Request
from groundstation.messages.runs import Role

log = logging.getLogger(__name__)

_TIMEOUT_S = 10.0
_SO_PEERGROUPS, _MOST_GROUPS = 59, 256


class Router:
    """Checks a request against its type and its caller's role, hands it to its handler, and puts it on record."""

    def __init__(
        self, routes: Iterable[Route], context: DaemonContext, roles: Roles, repeats: RepeatedRequests
    ) -> None:
        self.routes = {each.kind.action: each for each in routes}
        self._context, self.roles, self._repeats = context, roles, repeats

    async def ask(self, operator: str, request: Request[Answer], caller: Caller | None = None) -> Answer:
        """Answer one request. Without a `caller` it comes from the daemon's own process, which needs no role."""
        needed = self._role_for(request)
        is_audited = request.is_audited and needed != "observer"
        try:
            if caller:
                self.roles.admit(caller, request.action, needed)
            answer = cast(Answer, await self.routes[request.action].handler(operator, request))
        except StationError as error:
            # A stranger must not be able to fill the disk.
            if is_audited and (not caller or self.roles.role_of(caller)):
                self._audit(operator, request, str(error))
            raise
        if is_audited:
            self._audit(operator, request, None)
            if not request.is_urgent:
                await self._context.archive.flush()
        return answer

    def _role_for(self, request: Request[Any]) -> Role:
        role = self.routes[request.action].role
        return role(request) if role else request.role

    def _changes_something(self, request: Request[Any], caller: Caller) -> bool:
        return self._role_for(request) != "observer" and self.roles.role_of(caller) not in (None, "observer")

    def _audit(self, operator: str, request: Request[Any], refusal: str | None) -> None:
        given = {key: value for key, value in members(request).items() if value is not None and value is not False}
        self._context.audit(operator, request.action, to_json(given) if given else "", refusal)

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
            request_id = _checked_id(fields.pop("request_id", None))
            request = _adapter(kind).validate_python(fields)
            do = partial(self.ask, caller.name, request, caller)
            # A stranger must not be able to fill the disk with ids.
            if request_id and self._changes_something(request, caller) and not route.on_hang_up:
                result, is_repeat = await self._repeats.once(caller.name, request_id, request, do)
                return to_json({"result": result, "is_repeat": is_repeat})
            result = await do()
            if route.on_hang_up:
                caller.on_hang_up.append(partial(route.on_hang_up, result))
            return to_json({"result": result})
        except ValidationError as error:
            first = error.errors()[0]
            return to_json({"error": f"{name}: {'.'.join(map(str, first['loc']))[:80]}: {first['msg']}"})
        except StationError as error:
            return to_json({"error": str(error)})
        except Exception:
            log.exception("the request %s failed", name)
            return to_json({"error": "the daemon failed on this request; its log has the details"})


def _checked_id(given: object) -> str | None:
    if given is None or (isinstance(given, str) and 0 < len(given) <= 100 and given.isprintable()):
        return given
    raise StationError("a request id is a text of 1 to 100 characters")


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


async def open_control_socket(state_dir: Path, router: Router) -> asyncio.Server:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        caller = _caller(writer.get_extra_info("socket"))
        try:
            with suppress(OSError, asyncio.CancelledError):
                try:
                    line = await asyncio.wait_for(reader.readline(), _TIMEOUT_S)
                    reply = await router.answer(line, caller)
                except ValueError:
                    reply = to_json({"error": f"a request may hold at most {unix_socket.MAX_REQUEST_BYTES} bytes"})
                writer.write(reply.encode() + b"\n")
                if caller.on_hang_up:
                    await _until_gone(reader, writer, caller)
                writer.close()
                await asyncio.wait_for(writer.wait_closed(), _TIMEOUT_S)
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


async def _until_gone(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, caller: Caller) -> None:
    """Wait until the caller hangs up or its process ends. A child that it has forked may hold the connection open."""
    loop = asyncio.get_running_loop()
    with ExitStack() as watch:
        try:
            process = os.pidfd_open(caller.process_id)
        except ProcessLookupError:
            writer.transport.abort()
        except OSError:
            pass  # The process cannot be watched from here, so its connection has to tell.
        else:
            watch.callback(os.close, process)
            loop.add_reader(process, writer.transport.abort)
            watch.callback(loop.remove_reader, process)
        with suppress(OSError):
            while await reader.read(4096):
                pass
    for action in caller.on_hang_up:
        action()


def _caller(connection: socket.socket) -> Caller:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    process_id, user_id, group_id = struct.unpack("iII", credentials)
    name = unix_socket.user_name(user_id)
    try:
        listed = connection.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, 4 * _MOST_GROUPS)
        groups = [each for (each,) in struct.iter_unpack("I", listed)]
    except OSError:  # There are more than that, or the kernel does not tell.
        groups = os.getgrouplist(name, group_id)
    return Caller(name, user_id, frozenset([group_id, *groups]), process_id)
