"""The daemon's end of `groundstation connect`."""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress

from groundstation.base.clock import Clock
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.mail.connections import ConnectionManager, PeerRoute, Session
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.commands import CheckName
from groundstation.messages.mail_requests import MAX_PART_BYTES, OpenTerminal, TerminalState, UseTerminal
from groundstation.mission.model import Mode
from groundstation.protocol.ax25 import normal_callsign

_WAIT_FOR_DATA_S = 0.2
_ABANDONED_S = 10.0


class Terminals:
    """The open terminals. They time out in real time, whatever the station's clock, so none is left transmitting."""

    def __init__(
        self, context: DaemonContext, connections: ConnectionManager, tracking: Callable[[], TrackingSnapshot]
    ) -> None:
        self._context, self._connections, self._tracking = context, connections, tracking
        self._open: dict[int, tuple[Session, float]] = {}
        self._ids = itertools.count(time.time_ns() // 1000)  # So that none is taken for one of an earlier run.

    async def open(self, operator: str, request: OpenTerminal) -> TerminalState:
        peer, route = normal_callsign(request.callsign), self._route(operator, request)
        if held := self._connections.shut_by(route):
            is_out_of_pass = held.name in (CheckName.HORIZON, CheckName.SCHEDULE, CheckName.ELEMENTS)
            hint = "; for a station on the ground, give --local" if is_out_of_pass else ""
            raise StationError(f"the gate is shut, {held.name}: {held.detail}{hint}")
        session = self._connections.open(peer, route, may_extend=request.may_extend, answers=request.answers)
        number = next(self._ids)
        self._open[number] = session, time.monotonic()
        return _state(number, session)

    async def use(self, operator: str, request: UseTerminal) -> TerminalState:
        if request.id not in self._open or (session := self._open[request.id][0]).route.operator != operator:
            raise StationError("the connection is gone: the daemon restarted, or the terminal stopped reading")
        self._open[request.id] = session, time.monotonic()
        data = from_hex(request.hex)
        if session.link.sending.waiting_bytes + len(data) > 4 * MAX_PART_BYTES:
            raise StationError("too much is waiting to be sent")
        session.link.write(data)
        if request.then == "close":
            session.link.close()
        elif request.then == "abort":
            self._connections.drop(session)
        session.take_events()
        self._connections.wake.fire()
        if not (session.unread or session.is_over):
            await Clock().wait(session.changed, _WAIT_FOR_DATA_S)
        if session.is_over:
            self._open.pop(request.id, None)
        return _state(request.id, session)

    async def run(self) -> None:
        while True:
            await self._context.clock.wait(self._context.changed)
            for number, (session, used_s) in list(self._open.items()):
                if time.monotonic() - used_s > _ABANDONED_S:
                    self._connections.drop(session)
                    del self._open[number]

    def _route(self, operator: str, request: OpenTerminal) -> PeerRoute:
        settings = self._context.settings
        if request.local_baud is None:
            satellite = settings.satellite(request.satellite or self._tracking().on_antenna(), needs="modes")
            return PeerRoute(satellite.name, operator)
        usable = [
            each.name for each in settings.channels if each.can_send_locally and request.channel in (None, each.name)
        ]
        if len(usable) != 1 or not 50 <= request.local_baud <= 1e7:
            raise StationError(
                "--local needs a baud rate, and one channel with a TNC that transmits and no [radio]; "
                "choose it with --channel"
            )
        return PeerRoute("", operator, (usable[0], Mode(name="local", rate_bps=request.local_baud)))


def from_hex(digits: str) -> bytes:
    with suppress(ValueError):
        if len(data := bytes.fromhex(digits)) <= MAX_PART_BYTES:
            return data
    raise StationError(f"give up to {MAX_PART_BYTES} bytes at a time, in hex")


def _state(number: int, session: Session) -> TerminalState:
    unread, link = session.unread.hex(), session.link
    session.unread.clear()
    return TerminalState(number, link.phase.name.lower(), unread, link.sending.waiting_bytes, session.problem)
