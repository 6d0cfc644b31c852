"""Runs the AX.25 connections, and is the way by which they, and requests for mail, reach a channel."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from groundstation.clock import Signal
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.channel.channel import Channel
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.channel.transmission import Purpose, Sender, Transmission
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.errors import StationError
from groundstation.messages.commands import Check
from groundstation.mission.model import Mode
from groundstation.operations.delivery import GATE_PATIENCE_S
from groundstation.operations.gate import holding
from groundstation.protocol.ax25 import Ax25Frame
from groundstation.protocol.link.connection import Connection, Data, Ended, LinkPhase
from groundstation.protocol.link.terms import Timing

MAX_UNREAD_BYTES = 1 << 16
MAX_SESSIONS = 8
_ENDS_A_LINK = ("armed", "horizon", "schedule", "time left")
_LOOK_AGAIN_S = 0.1
_LONGEST_DEFERRAL_S = 10.0


@dataclass(frozen=True)
class Way:
    """How a peer is reached: by a satellite's pass, or, with a channel and a mode of its own, on the ground."""

    satellite: str
    operator: str
    local: tuple[str, Mode] | None = None


class Session:
    """One connection, as the part that uses it sees it."""

    def __init__(self, link: Connection, way: Way) -> None:
        self.link, self.way = link, way
        self.unread = bytearray()
        self.problem: str | None = None
        self.changed = Signal()
        self.held_since_s = math.inf
        self.is_dropped = False
        """Its user has gone, and it lives on only to say goodbye."""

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


class Switchboard(Sender):
    """Gives way to commands. When the gate shuts for good, as at LOS or on disarming, its connections fall silent."""

    def __init__(
        self,
        commons: Commons,
        channels: Channels,
        sky: Callable[[], Sky],
        telemetry: Callable[[str], Telemetry],
        is_commanding: Callable[[], bool],
    ) -> None:
        self._commons, self._channels, self._sky = commons, channels, sky
        self._telemetry, self._is_commanding = telemetry, is_commanding
        self._sessions: dict[str, Session] = {}
        self.wake = Signal()

    def open(self, peer: str, way: Way, *, may_extend: bool, answers: bool = False) -> Session:
        if (present := self._sessions.get(peer)) and not (present.is_over or present.is_dropped):
            raise StationError(f"{present.way.operator} is connected to {peer} already")
        if len(self._sessions) >= MAX_SESSIONS:
            raise StationError(f"there are {MAX_SESSIONS} connections already")
        link = Connection(self._commons.settings.file.station.callsign, peer, self._timing(way), may_extend=may_extend)
        if not answers:
            link.call()
        self._sessions[peer] = Session(link, way)
        self.wake.fire()
        return self._sessions[peer]

    def drop(self, session: Session) -> None:
        """Closes it if all has been sent, and otherwise falls silent."""
        session.is_dropped = True
        session.link.abort("it was given up") if session.link.sending.waiting_bytes else session.link.close()
        self.wake.fire()

    @contextmanager
    def connected(self, peer: str, way: Way, *, may_extend: bool) -> Iterator[Session]:
        session = self.open(peer, way, may_extend=may_extend)
        try:
            yield session
        finally:
            self.drop(session)

    def mode_of(self, way: Way) -> Mode:
        if way.local:
            return way.local[1]
        telemetry = self._telemetry(way.satellite)
        return telemetry.link.mode or next(iter(telemetry.mission.modes), Mode(name="unknown", rate_bps=1200))

    def shut_by(self, way: Way) -> Check | None:
        """The check that would hold a short frame now."""
        if not way.local and self._telemetry(way.satellite).is_silenced:
            return Check("silence", False, "the satellite's transmitter is off")
        purpose = self._purpose(way, self._reply_s(way))
        return holding(self._channel(way).checks(purpose))

    def objection(self) -> Check | None:
        return Check("its turn", False, "a command goes first") if self._is_commanding() else None

    async def note_receptions(self, receptions: list[Reception]) -> None:
        if not self._sessions:
            return
        for each in receptions:
            header = each.frame.contents()
            is_direct = isinstance(header, Ax25Frame) and not header.path and not each.is_repaired
            for session in self._sessions.values():
                if (
                    is_direct
                    and header
                    and (header.source, header.destination) == (session.link.peer, session.link.own)
                ):
                    session.link.receive(each.frame.data, each.heard_s)
                    session.take_events()
                elif self._is_half_duplex(session.way):
                    session.link.note_carrier(each.heard_s)
        self.wake.fire()

    async def send_unconnected(self, way: Way, frame: bytes, name: str) -> Check | None:
        """Waits a while for its turn. Gives the check that held the frame, or None if it has gone."""
        clock = self._commons.clock
        asked_s = clock.monotonic()
        while clock.monotonic() - asked_s < 2 * _LONGEST_DEFERRAL_S and (wait_s := self._wait_s(way, asked_s)):
            await clock.sleep(wait_s)
        return await self._transmit(way, [frame], name)

    async def run(self) -> None:
        clock = self._commons.clock
        while True:
            fired, wait_s = self.wake.times_fired, math.inf
            for peer, session in list(self._sessions.items()):
                wait_s = min(wait_s, await self._attend(session))
                if session.is_over and session.link.due_s == math.inf and self._sessions.get(peer) is session:
                    del self._sessions[peer]
            if fired == self.wake.times_fired:
                await clock.wait(self.wake, wait_s)

    async def _attend(self, session: Session) -> float:
        """Gives the time until it next needs attention."""
        link, way, now_s = session.link, session.way, self._commons.clock.monotonic()
        link.is_busy = len(session.unread) > MAX_UNREAD_BYTES
        if session.is_over and link.due_s == math.inf:
            return math.inf
        if held := self.shut_by(way):
            session.held_since_s = min(session.held_since_s, now_s)
            if held.name in _ENDS_A_LINK or now_s - session.held_since_s > GATE_PATIENCE_S:
                link.abort(f"the gate shut, {held.name}: {held.detail}")
                session.take_events()
            return _LOOK_AGAIN_S
        session.held_since_s = math.inf
        if link.due_s > now_s:
            return min(link.due_s - now_s, 1.0)
        if wait_s := self._wait_s(way, None):
            return wait_s
        link.timing = self._timing(way)
        if frames := link.burst(now_s):
            await self._transmit(way, frames, f"link to {link.peer}")
            link.note_on_air_until(self._channel(way).on_air_until_s)
        session.take_events()
        return 0.0

    def _wait_s(self, way: Way, asked_s: float | None) -> float:
        """0 if it may transmit. A connection knows when its peer has finished, but a request must listen first."""
        channel, now_s = self._channel(way), self._commons.clock.monotonic()
        if self._is_commanding():
            return _LOOK_AGAIN_S
        # Commands must never find more than one burst ahead of them.
        free_s = channel.on_air_until_s
        if asked_s is not None and self._is_half_duplex(way):
            free_s = max(free_s, min(channel.quiet_from_s + self._timing(way).quiet_s(), asked_s + _LONGEST_DEFERRAL_S))
        return max(free_s - now_s, 0.0)

    async def _transmit(self, way: Way, frames: list[bytes], name: str) -> Check | None:
        """What the gate holds back is lost, as it might have been on the air."""
        channel, mode, clock = self._channel(way), self.mode_of(way), self._commons.clock
        while frames:
            some, frames = frames[: channel.most_at_once], frames[channel.most_at_once :]
            purpose = self._purpose(way, sum(mode.upward.air_s(len(each)) for each in some))
            transmission = Transmission(purpose, some[0], name, way.operator, self, tuple(some[1:]), self._reply_s(way))
            give_up_s = max(channel.on_air_until_s, clock.monotonic()) + self._reply_s(way)
            # Our own modem takes one frame at a time, and says when it is ready for the next.
            while (
                (held := await channel.transmit(transmission)) and held.name == "tnc" and clock.monotonic() < give_up_s
            ):
                await clock.wait(self._commons.changed, _LOOK_AGAIN_S)
            if held:
                return held
        return None

    def _channel(self, way: Way) -> Channel:
        return self._channels.named(way.local[0]) if way.local else self._channels.to(way.satellite, self.mode_of(way))

    def _purpose(self, way: Way, needed_s: float) -> Purpose:
        return Purpose(way.satellite, self.mode_of(way), needed_s, is_local=way.local is not None)

    def _is_half_duplex(self, way: Way) -> bool:
        mission = self._telemetry(way.satellite).mission
        return way.local is not None or mission.command_hz == mission.downlink_hz

    def _reply_s(self, way: Way) -> float:
        turnaround_s = self._telemetry(way.satellite).mission.commanding.turnaround_s
        return turnaround_s + self._channel(way).entry.reply_allowance_s

    def _timing(self, way: Way) -> Timing:
        mode, sky = self.mode_of(way), self._sky()
        timing = Timing(mode.upward.rate_bps, mode.rate_bps, self._reply_s(way), sky.settings.file.mail.burst_s)
        slot = sky.slot(way.satellite)
        return replace(timing, burst_s=min(timing.burst_s, slot.end - sky.now - timing.reply_s)) if slot else timing
