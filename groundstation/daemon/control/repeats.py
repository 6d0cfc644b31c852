"""Lets a client repeat a request without effect, as after a double click or a lost reply."""

import asyncio
import hashlib
import json
from collections.abc import Awaitable, Callable
from typing import Any

from groundstation.archive.requests import PastRequest, RequestStore
from groundstation.base.errors import StationError
from groundstation.base.serialise import members, to_json
from groundstation.base.times import DAY_S
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.messages.commands import CommandRecord
from groundstation.messages.requests import Request
from groundstation.messages.status import Status

MOST_REMEMBERED, REMEMBERED_S = 10_000, DAY_S
_MOST_TRANSIENT = 100
_MAY_DIFFER = ("procedure", "hazards_shown")
"""The fields in which a repeat may differ: it may come from a script's second run, or use --yes for the prompt."""

_Key = tuple[str, str]


class RepeatedRequests:
    """Does each request once for its operator and id, and answers a repeat from what it has kept."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[RequestStore],
        status: Callable[[], Status],
        command: Callable[[int], Awaitable[CommandRecord]],
    ) -> None:
        self._context, self._status, self._command = context, status, command
        self._store = store
        past = store.at_start.newest(MOST_REMEMBERED)
        self._lasting = {(each.operator, each.id): each for each in past}
        self._transient: dict[_Key, PastRequest] = {}
        self._under_way: dict[_Key, asyncio.Event] = {}

    async def once(
        self, operator: str, request_id: str, request: Request[Any], do: Callable[[], Awaitable[object]]
    ) -> tuple[object, bool]:
        """Return the reply, and whether the request is a repeat. One that was refused did nothing, and is forgotten."""
        key, now = (operator, request_id), self._context.clock.now()
        asked = {name: value for name, value in members(request).items() if name not in _MAY_DIFFER}
        sha256 = hashlib.sha256(to_json([request.action, asked]).encode()).hexdigest()
        while key in self._under_way:
            await self._under_way[key].wait()
        past = self._lasting.get(key) or self._transient.get(key)
        if past and past.time > now - REMEMBERED_S:
            return await self._reply_again(past, sha256), True
        # Writes are made in order, so the id is on disk before anything that the request does.
        begun = PastRequest(operator, request_id, now, sha256)
        self._remember(request, begun)
        self._under_way[key] = asyncio.Event()
        try:
            reply = await do()
            self._remember(request, begun._replace(reply=to_json(_kept(reply))))
            return reply, False
        except StationError:
            self._transient.pop(key, None)
            if self._lasting.pop(key, None):
                self._store.write_soon(lambda store: store.forget(begun))
            raise
        finally:
            self._under_way.pop(key).set()

    def _remember(self, request: Request[Any], past: PastRequest) -> None:
        known, most = (self._transient, _MOST_TRANSIENT) if request.is_transient else (self._lasting, MOST_REMEMBERED)
        known[past.operator, past.id] = past
        if len(known) > most:
            del known[next(iter(known))]
        if not request.is_transient:
            self._store.write_soon(lambda store: store.save(past, past.time - REMEMBERED_S))

    async def _reply_again(self, past: PastRequest, sha256: str) -> object:
        if past.sha256 != sha256:
            raise StationError(f"the request id {past.id!r} has been used for something else; give another")
        if past.reply is None:
            raise StationError(
                f"the daemon stopped in the middle of request {past.id!r}, so it is not done again. "
                "See `groundstation status` and `groundstation commands list` for whether it took effect"
            )
        match json.loads(past.reply):
            case ["status"]:
                return self._status()
            case ["commands", numbers]:
                return [await self._command(number) for number in numbers]
            case kept:
                return kept[1]


def _kept(reply: object) -> list[object]:
    """Return what to keep of a reply. A repeat shows the status and commands afresh, so these are not kept whole."""
    if isinstance(reply, Status):
        return ["status"]
    if isinstance(reply, list) and all(isinstance(each, CommandRecord) for each in reply):
        return ["commands", [each.id for each in reply]]
    return ["reply", reply]
