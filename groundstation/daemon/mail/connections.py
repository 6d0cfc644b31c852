"""Runs the AX.25 connections, and sends their frames and the requests for mail through a channel."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from groundstation.base.clock import Signal
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.channel.channel import Channel
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.channel.transmission import Purpose, Sender, Transmission
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.commands import Check, CheckName
from groundstation.mission.model import Mode
from groundstation.operations.commanding.delivery import GATE_TIMEOUT_S
from groundstation.operations.commanding.gate import first_failure
from groundstation.protocol.ax25 import Ax25Frame
from groundstation.protocol.link.connection import Connection, Data, Ended, LinkPhase
from groundstation.protocol.link.terms import Timing

MAX_UNREAD_BYTES = 1 << 16
MAX_SESSIONS = 8
_ENDS_A_LINK = (CheckName.ARMED, CheckName.HORIZON, CheckName.SCHEDULE, CheckName.TIME_LEFT)
_LOOK_AGAIN_S = 0.1
_LONGEST_DEFERRAL_S = 10.0


@dataclass(frozen=True)
class PeerRoute:
    """How a peer is reached: by a satellite's pass, or, with a channel and a mode of its own, on the ground."""

    satellite: str
    operator: str
    local: tuple[str, Mode] | None = None


class Session:
    """One connection, as the part that uses it sees it."""

    def __init__(self, link: Connection, route: PeerRoute) -> None:
        self.link, self.route = link, route
        self.unread = bytearray()
        self.problem: str | None = None
        self.changed = Signal()
        self.held_since_s = math.inf
        self.is_dropped = False
        """Whether its user has gone, so that it lives on only to disconnect."""

    @property
    def is_over(self) -> bool:
        return self.link.phase is LinkPhase.ENDED

    def take_events(self) -> None:
        for event in self.link.take_events():
            if isinstance(event, Data):
                self.unread += event.data
            elif isinstance(event, Ended):
                self.problem = event.problem
        self.link.is_busy = len(self.unread) > MAX_UNREAD_BYTES
        self.changed.fire()


@dataclass
class ConnectionManager(Sender):
    """Runs the AX.25 connections, pausing them for commands. At LOS or on disarming, they fall silent."""

    _context: DaemonContext
    _channels: Channels
    _tracking: Callable[[], TrackingSnapshot]
    _telemetry: Callable[[str], Telemetry]
    _is_commanding: Callable[[], bool]
    _sessions: dict[str, Session] = field(default_factory=dict, init=False)
    wake: Signal = field(default_factory=Signal, init=False)

    def open(self, peer: str, route: PeerRoute, *, may_extend: bool, answers: bool = False) -> Session:
        if (present := self._sessions.get(peer)) and not (present.is_over or present.is_dropped):
            raise StationError(f"{present.route.operator} is connected to {peer} already")
        if len(self._sessions) >= MAX_SESSIONS:
            raise StationError(f"there are {MAX_SESSIONS} connections already")
        own = self._context.settings.file.station.callsign
        link = Connection(own, peer, self._timing(route), may_extend=may_extend)
        if not answers:
            link.call()
        self._sessions[peer] = Session(link, route)
        self.wake.fire()
        return self._sessions[peer]

    def drop(self, session: Session) -> None:
        """Give a connection up: close it if all has been sent, and otherwise fall silent."""
        session.is_dropped = True
        if session.link.sending.waiting_bytes:
            session.link.abort("it was given up")
        else:
            session.link.close()
        self.wake.fire()

    @contextmanager
    def connected(self, peer: str, route: PeerRoute, *, may_extend: bool) -> Iterator[Session]:
        session = self.open(peer, route, may_extend=may_extend)
        try:
            yield session
        finally:
            self.drop(session)

    def mode_of(self, route: PeerRoute) -> Mode:
        if route.local:
            return route.local[1]
        telemetry = self._telemetry(route.satellite)
        return telemetry.link.mode or next(iter(telemetry.mission.modes), Mode(name="unknown", rate_bps=1200))

    def shut_by(self, route: PeerRoute) -> Check | None:
        """Return the check that would hold a short frame now, if any."""
        if not route.local and self._telemetry(route.satellite).is_silenced:
            return Check(CheckName.SILENCE, False, "the satellite's transmitter is off")
        purpose = self._purpose(route, self._reply_s(route))
        return first_failure(self._channel(route).checks(purpose))

    def objection(self) -> Check | None:
        return Check(CheckName.ITS_TURN, False, "a command goes first") if self._is_commanding() else None

    def note_receptions(self, receptions: list[Reception]) -> None:
        if not self._sessions:
            return
        for each in receptions:
            header = each.frame.contents()
            is_direct = isinstance(header, Ax25Frame) and not header.path and not each.is_repaired
            ends = (header.source, header.destination) if header else None
            for session in self._sessions.values():
                if is_direct and ends == (session.link.peer, session.link.own):
                    session.link.receive(each.frame.data, each.heard_s)
                    session.take_events()
                elif self._is_half_duplex(session.route):
                    session.link.note_carrier(each.heard_s)
        self.wake.fire()

    async def send_unconnected(self, route: PeerRoute, frame: bytes, name: str) -> Check | None:
        """Send one frame, after waiting a while for its turn. Return the check that held it, or None if it went."""
        clock = self._context.clock
        asked_s = clock.monotonic()
        while clock.monotonic() - asked_s < 2 * _LONGEST_DEFERRAL_S and (wait_s := self._wait_s(route, asked_s)):
            await clock.sleep(wait_s)
        return await self._transmit(route, [frame], name)

    async def run(self) -> None:
        clock = self._context.clock
        while True:
            fired, wait_s = self.wake.times_fired, math.inf
            for peer, session in list(self._sessions.items()):
                wait_s = min(wait_s, await self._attend(session))
                if session.is_over and session.link.due_s == math.inf and self._sessions.get(peer) is session:
                    del self._sessions[peer]
            if fired == self.wake.times_fired:
                await clock.wait(self.wake, wait_s)

    async def _attend(self, session: Session) -> float:
        """Send whatever a session has due, and return the time until it next needs attention."""
        link, route, now_s = session.link, session.route, self._context.clock.monotonic()
        link.is_busy = len(session.unread) > MAX_UNREAD_BYTES
        if session.is_over and link.due_s == math.inf:
            return math.inf
        if held := self.shut_by(route):
            session.held_since_s = min(session.held_since_s, now_s)
            if held.name in _ENDS_A_LINK or now_s - session.held_since_s > GATE_TIMEOUT_S:
                link.abort(f"the gate shut, {held.name}: {held.detail}")
                session.take_events()
            return _LOOK_AGAIN_S
        session.held_since_s = math.inf
        if link.due_s > now_s:
            return min(link.due_s - now_s, 1.0)
        if wait_s := self._wait_s(route, None):
            return wait_s
        link.timing = self._timing(route)
        if frames := link.burst(now_s):
            await self._transmit(route, frames, f"link to {link.peer}")
            link.note_on_air_until(self._channel(route).on_air_until_s)
        session.take_events()
        return 0.0

    def _wait_s(self, route: PeerRoute, asked_s: float | None) -> float:
        """Return how long to wait before sending. A connection knows when its peer is done; a request listens first."""
        channel, now_s = self._channel(route), self._context.clock.monotonic()
        if self._is_commanding():
            return _LOOK_AGAIN_S
        # Commands must never find more than one burst ahead of them.
        free_s = channel.on_air_until_s
        if asked_s is not None and self._is_half_duplex(route):
            quiet_s = channel.quiet_from_s + self._timing(route).quiet_s()
            free_s = max(free_s, min(quiet_s, asked_s + _LONGEST_DEFERRAL_S))
        return max(free_s - now_s, 0.0)

    async def _transmit(self, route: PeerRoute, frames: list[bytes], name: str) -> Check | None:
        """Transmit frames, and return the check that held one, if any. Held frames are lost, as if on the air."""
        channel, mode, clock = self._channel(route), self.mode_of(route), self._context.clock
        while frames:
            some, frames = frames[: channel.most_at_once], frames[channel.most_at_once :]
            purpose = self._purpose(route, sum(mode.upward.air_s(len(each)) for each in some))
            transmission = Transmission(purpose, some, name, route.operator, self, self._reply_s(route))
            give_up_s = max(channel.on_air_until_s, clock.monotonic()) + self._reply_s(route)
            # Our own modem takes one frame at a time, and says when it is ready for the next.
            while held := await channel.transmit(transmission):
                if held.name != CheckName.TNC or clock.monotonic() >= give_up_s:
                    return held
                await clock.wait(self._context.changed, _LOOK_AGAIN_S)
        return None

    def _channel(self, route: PeerRoute) -> Channel:
        if route.local:
            return self._channels.named(route.local[0])
        return self._channels.to(route.satellite, self.mode_of(route))

    def _purpose(self, route: PeerRoute, needed_s: float) -> Purpose:
        return Purpose(route.satellite, self.mode_of(route), needed_s, is_local=route.local is not None)

    def _is_half_duplex(self, route: PeerRoute) -> bool:
        mission = self._telemetry(route.satellite).mission
        return route.local is not None or mission.command_hz == mission.downlink_hz

    def _reply_s(self, route: PeerRoute) -> float:
        turnaround_s = self._telemetry(route.satellite).mission.commanding.turnaround_s
        return turnaround_s + self._channel(route).entry.reply_allowance_s

    def _timing(self, route: PeerRoute) -> Timing:
        mode, tracking = self.mode_of(route), self._tracking()
        timing = Timing(mode.upward.rate_bps, mode.rate_bps, self._reply_s(route), tracking.settings.file.mail.burst_s)
        if slot := tracking.slot(route.satellite):
            return replace(timing, burst_s=min(timing.burst_s, slot.end - tracking.now - timing.reply_s))
        return timing
