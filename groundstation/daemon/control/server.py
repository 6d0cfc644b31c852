"""The Unix socket by which operators command the station: one line of JSON in, one out."""

import asyncio
import json
import logging
import os
import pwd
import socket
import struct
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from groundstation import unix_socket
from groundstation.daemon.base.routes import Route
from groundstation.errors import StationError, cause, suggestion
from groundstation.messages.requests import Answer, Request
from groundstation.serialise import to_json

log = logging.getLogger(__name__)

_PATIENCE_S = 10.0


class Router:
    """Checks a request against its type, and hands it to its handler."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self.routes = {each.kind.action: each for each in routes}

    async def ask(self, operator: str, request: Request[Answer]) -> Answer:
        """For a caller in the daemon's own process."""
        return cast(Answer, await self.routes[request.action].handler(operator, request))

    async def answer(self, line: bytes, operator: str) -> str:
        try:
            fields = json.loads(line)
            name = fields.pop("action")[:40]
        except (ValueError, RecursionError, AttributeError, KeyError, TypeError):
            return to_json({"error": 'a request is one line of JSON, such as {"action": "status"}'})
        try:
            if not isinstance(name, str) or name not in self.routes:
                raise StationError(f"no action {name!r}; {suggestion(str(name), self.routes)}")
            kind: type = self.routes[name].kind
            request = _adapter(kind).validate_python(fields)
            return to_json({"result": await self.ask(operator, request)})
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
        try:
            with suppress(OSError, asyncio.CancelledError):
                try:
                    line = await asyncio.wait_for(reader.readline(), _PATIENCE_S)
                    reply = await router.answer(line, _peer_name(writer))
                except ValueError:
                    reply = to_json({"error": f"a request may hold at most {unix_socket.MAX_REQUEST_BYTES} bytes"})
                writer.write(reply.encode() + b"\n")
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
        os.chmod(state_dir / unix_socket.NAME, 0o660)
        return await asyncio.start_unix_server(serve, sock=listener, limit=unix_socket.MAX_REQUEST_BYTES)
    except OSError as error:
        listener.close()
        raise StationError(f"cannot make the control socket in {state_dir}: {cause(error)}") from None


def _peer_name(writer: asyncio.StreamWriter) -> str:
    credentials = writer.get_extra_info("socket").getsockopt(
        socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i")
    )
    _, user_id, _ = struct.unpack("iII", credentials)
    try:
        return pwd.getpwuid(user_id).pw_name
    except KeyError:
        return f"uid {user_id}"
