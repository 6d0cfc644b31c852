"""Flight software that does what its mission file says, and nothing more."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import Instant
from groundstation.mission.model import Mission, Mode
from groundstation.mission.schema.packets import Packet
from groundstation.protocol.envelope import Acknowledgement, Envelope, Result
from groundstation.simulator.faults import Fault, active_subjects
from groundstation.simulator.generic.behaviour import Behaviour, OnBoard
from groundstation.simulator.generic.commands import CommandReader, HeardCommand
from groundstation.simulator.generic.packets import PacketMaker
from groundstation.simulator.generic.replies import answers
from groundstation.simulator.generic.writer import Wanted
from groundstation.simulator.interface import LinkDirection, Reply, SpacecraftEvent, as_downlink

BEACON_INTERVAL_S, WIRED_INTERVAL_S, STORED_INTERVAL_S = 10.0, 1.0, 60.0
_SHARE_OF_THE_AIR = 0.2
_USUAL_POWER_DBM = 30.0
# A rehearsal's pass begins after a whole number of intervals, and its first command should find a reading.
_FIRST_BEACON_S = 0.1


class GenericSpacecraft:
    """A `SimulatedSpacecraft` for any mission. It sends its packets in turn, and answers commands."""

    def __init__(
        self,
        mission: Mission,
        key: bytes | None,
        start_time: Instant,
        faults: Sequence[Fault],
        behaviour: Path | None,
        interval_s: float,
        on_event: Callable[[SpacecraftEvent], None],
    ) -> None:
        self._mission, self._start_time, self.faults, self._on_event = mission, start_time, faults, on_event
        self._maker, self._reader, self._board = PacketMaker(mission), CommandReader(mission, key), OnBoard()
        self._envelope = Envelope(mission.callsign or "", key) if mission.is_acknowledged else None
        self._interval_s, self._beacon_s, self._stored_s = interval_s, _FIRST_BEACON_S, STORED_INTERVAL_S / 2
        self._boot, self._boot_s, self._packets_sent = int(start_time // 60) % 200, 0.0, 0
        self._counter, self._last_command, self._last_result = 0, b"", Result.DONE
        self._pending: tuple[float, dict[str, float | str]] | None = None
        """When a provisional change is undone, and the values that come back then."""
        self._packets = {
            each.name: each for each in mission.all_packets if each.valid_from <= start_time < each.valid_until
        }
        self._values_in = {name: {key for key, _ in mission.published(each)} for name, each in self._packets.items()}
        self._known = {key for names in self._values_in.values() for key in names}
        proofs = ((name, self._maker.prove(each, self._state(), start_time)) for name, each in self._packets.items())
        self.left_out = {
            name: why for name, why in proofs if why and (self._values_in[name] or self._packets[name].event)
        }
        """The packets that it cannot make, each with the reason."""
        own = [
            each for name, each in self._packets.items() if self._is_sent_unasked(each) and name not in self.left_out
        ]
        self._live = deque(each for each in own if not (each.stored or each.has_timed_records))
        self._stored = deque(each for each in own if each.stored or each.has_timed_records)
        self._behaviour = Behaviour(behaviour)
        self._call("on_start")

    @property
    def now_s(self) -> float:
        return self._board.elapsed_s

    @property
    def mode(self) -> Mode:
        return (
            self._mission.mode_numbered(self._number(self._mission.commanding.mode_value, 0)) or self._mission.modes[0]
        )

    @property
    def power_dbm(self) -> float:
        link = self._mission.link
        return self._number(self._mission.commanding.power_value, link.power_dbm if link else _USUAL_POWER_DBM)

    @property
    def is_transmitter_on(self) -> bool:
        return bool(self._number(self._mission.commanding.transmitter_value, 1))

    @property
    def due_s(self) -> float:
        if self._board.to_send:
            return self.now_s
        beacons = self._mission.beacons or not self._mission.commanding.poll_command
        starts = (each.start_s for each in self.faults if each.kind == "event" and each.start_s > self.now_s)
        second = [self.now_s + 1] if self._behaviour.has("on_second") else []
        return min([self._beacon_s if beacons else math.inf, *starts, *second])

    def gain_db(self, direction: LinkDirection) -> float:
        return -math.inf if self._has_fault("deaf" if direction == "uplink" else "silent") else 0.0

    def advance(self, until_s: float, is_sunlit: bool) -> None:
        board, before_s = self._board, self.now_s
        board.is_sunlit = is_sunlit
        for second in range(int(before_s) + 1, int(until_s) + 1) if self._behaviour.has("on_second") else ():
            board.elapsed_s = second
            self._call("on_second")
        board.elapsed_s = until_s
        for fault in (each for each in self.faults if before_s < max(each.start_s, 1e-9) <= until_s):
            if fault.kind == "reset":
                self._reset()
            elif fault.kind == "event":
                board.send(fault.subject)
        if self._pending and until_s >= self._pending[0]:
            board.values, self._pending = self._pending[1], None
            self._on_event(SpacecraftEvent(until_s, "reverted"))

    def unasked(self) -> list[Reply]:
        replies = self._as_asked_by_the_behaviour()
        if self.now_s >= self._beacon_s and (self._mission.beacons or not self._mission.commanding.poll_command):
            self._beacon_s += self._interval_s * (1 + (self.now_s - self._beacon_s) // self._interval_s)
            replies += self._next_in_turn()
            if self._stored and self.now_s >= self._stored_s:
                self._stored_s = self.now_s + STORED_INTERVAL_S
                self._stored.rotate(-1)
                replies += self._replies([self._stored[0]])
        return replies if self.is_transmitter_on else []

    def hear(self, info: bytes, received_dbm: float) -> list[Reply]:
        was_on = self.is_transmitter_on
        replies = self._hear_in_envelope(self._envelope, info) if self._envelope else self._hear_plain(info)
        return replies if was_on or self.is_transmitter_on else []

    def transmit(self, air_s: float) -> None:
        """Nothing on board warms."""

    def listen(self) -> None:
        """Its receiver needs no switching."""

    def _hear_plain(self, info: bytes) -> list[Reply]:
        if (heard := self._reader.read(info)) is None:
            self._on_event(SpacecraftEvent(self.now_s, "unknown", None, info))
            return []
        is_done = self._execute(heard, info)
        found = answers(self._mission, self._maker, heard, self._state(), self._now, is_refused=not is_done)
        replies = (
            [] if self._has_fault("lost-acks") else [r for p, wanted, v in found for r in self._replies([p], wanted, v)]
        )
        return replies + self._telemetry_after(heard)

    def _hear_in_envelope(self, envelope: Envelope, info: bytes) -> list[Reply]:
        if (opened := envelope.decode_command(info)) is None:
            self._on_event(SpacecraftEvent(self.now_s, "forged"))
            return []
        (counter, payload), heard = opened, self._reader.read(opened[1])
        if info != self._last_command and counter <= self._counter:
            old = Acknowledgement(counter, Result.OLD_COUNTER, self._counter)
            return [partial(envelope.encode_acknowledgement, old, info)]
        if info != self._last_command:
            self._counter, self._last_command = counter, info
            is_done = heard is not None and self._execute(heard, payload, counter)
            self._last_result = Result.DONE if is_done else Result.BAD_ARGUMENT if heard else Result.UNKNOWN_COMMAND
        answer = partial(envelope.encode_acknowledgement, Acknowledgement(counter, self._last_result, counter), info)
        replies: list[Reply] = [] if self._has_fault("lost-acks") else [answer]
        return replies + (self._telemetry_after(heard) if heard else [])

    def _execute(self, heard: HeardCommand, payload: bytes, counter: int | None = None) -> bool:
        """Carry a command out, unless a fault or the behaviour refuses it."""
        rules, command, board = self._mission.commanding, self._mission.command(heard.name), self._board
        before = dict(board.values)
        is_done = not active_subjects(self.faults, "refuse", self.now_s) & {"", heard.name}
        if is_done:
            board.values |= {
                name: heard.parts[key] or 0 if isinstance(key, str) else key for name, key in command.confirm.items()
            }
            board.values |= {rules.transmitter_value: 0} if command.silences and rules.transmitter_value else {}
            is_done = self._call("on_command", heard.name, dict(heard.arguments)) is not False
        if not is_done:
            board.values = before
        elif rules.provisional and command.provisional:
            self._pending = self.now_s + rules.provisional.revert_s, self._pending[1] if self._pending else before
        elif rules.provisional and heard.name == rules.provisional.keep_command:
            self._pending = None
        self._on_event(SpacecraftEvent(self.now_s, "executed" if is_done else "refused", counter, payload, heard.name))
        return is_done

    def _telemetry_after(self, heard: HeardCommand) -> list[Reply]:
        """Return the packets that show a command's effect. A poll is answered by all."""
        rules, confirmed = self._mission.commanding, self._mission.command(heard.name).confirm
        shown = {*confirmed, rules.counter_value, rules.provisional and rules.provisional.pending_value}
        is_poll = heard.name == rules.poll_command
        packets = [
            each
            for each in self._live
            if is_poll or each.name == rules.last_reply_packet or shown & self._values_in[each.name]
        ]
        return self._as_asked_by_the_behaviour() + self._replies(
            sorted(packets, key=lambda each: each.name == rules.last_reply_packet)
        )

    def _next_in_turn(self) -> list[Reply]:
        """Return as many of the live packets as leave the uplink most of the time."""
        replies: list[Reply] = []
        room_s = _SHARE_OF_THE_AIR * self._interval_s
        for _ in range(len(self._live)):
            own = self._replies([self._live[0]])
            self._live.rotate(-1)
            replies += own
            if (room_s := room_s - sum(self.mode.air_s(len(as_downlink(each()).info)) for each in own)) <= 0:
                break
        return replies

    def _as_asked_by_the_behaviour(self) -> list[Reply]:
        asked, self._board.to_send = self._board.to_send, []
        replies: list[Reply] = []
        for name, values in asked:
            if name not in self._packets or name in self.left_out:
                raise StationError(
                    f"cannot send {name[:60]!r}: {self.left_out.get(name) or suggestion(name, self._packets)}"
                )
            fields = {each.name or "" for each in self._mission.definitions.walk(self._packets[name].all_fields)}
            _require_known(values, fields | self._values_in[name])
            replies += self._replies([self._packets[name]], values)
        return replies

    def _replies(
        self, packets: Iterable[Packet], wanted: Wanted | None = None, variant: int | None = None
    ) -> list[Reply]:
        frames = []
        for packet in packets:
            self._packets_sent += 1
            frames += self._maker.frames(packet, {**self._state(), **(wanted or {})}, self._now, self.now_s, variant)
        return [partial(lambda frame: frame, each) for each in frames]

    def _state(self) -> dict[str, float | str]:
        """Return the values that are not made up: the satellite's own bookkeeping, what was set, and the faults."""
        rules, history = self._mission.commanding, self._mission.history
        boot, clock, count = self._mission.freshness_names
        own: dict[str | None, float | str] = {
            **{boot: self._boot, clock: self.now_s - self._boot_s, count and f"raw:{count}": self._packets_sent},
            **{rules.counter_value: self._counter, rules.mode_value: 0, rules.transmitter_value: 1},
            rules.power_value: self._mission.link.power_dbm if self._mission.link else _USUAL_POWER_DBM,
            rules.provisional.pending_value if rules.provisional else None: int(self._pending is not None),
            **({history.oldest: 0, history.next: 0} if history else {}),
        }
        injected = {
            each.subject: each.value for each in self.faults if each.kind == "value" and each.is_active(self.now_s)
        }
        return {name: value for name, value in own.items() if name} | self._board.values | injected

    def _reset(self) -> None:
        self._on_event(SpacecraftEvent(self.now_s, "reset"))
        self._boot, self._boot_s, self._packets_sent = self._boot + 1, self.now_s, 0
        self._board.values, self._pending = {}, None
        self._maker.start_counts_again()
        self._call("on_start")

    def _call(self, hook: str, *arguments: object) -> object:
        result = self._behaviour.call(hook, self._board, *arguments)
        _require_known(self._board.values, self._known)
        return result

    def _is_sent_unasked(self, packet: Packet) -> bool:
        """Return whether a packet is telemetry. A reply is so only if a command's effect shows in it."""
        mission, values = self._mission, self._values_in[packet.name]
        if packet.event or mission.is_history(packet) or not values:
            return False
        confirmed = {name for command in mission.commands.values() for name in command.confirm}
        return packet.name not in mission.reply_packets or bool(values & confirmed)

    def _has_fault(self, kind: str) -> bool:
        return bool(active_subjects(self.faults, kind, self.now_s))

    def _number(self, name: str | None, default: float) -> float:
        value = self._board.values.get(name or "", default)
        return default if isinstance(value, str) else value

    @property
    def _now(self) -> Instant:
        return self._start_time + self.now_s


def _require_known(values: Wanted, known: set[str]) -> None:
    for name in sorted(values.keys() - known):
        raise StationError(f"the behaviour sets {name[:60]!r}, which is no value there; {suggestion(name, known)}")
