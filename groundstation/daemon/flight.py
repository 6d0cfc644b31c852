"""One command from the queue to its end: sent, acknowledged, kept if provisional, and confirmed."""

import math
from collections.abc import Callable

from groundstation.daemon.command_queue import STATION, CommandQueue, order_of
from groundstation.daemon.station import Station
from groundstation.daemon.uplink import Call, Uplink
from groundstation.mission.boards import Order
from groundstation.operations.commands import CommandRecord, CommandStage
from groundstation.operations.gate import Check
from groundstation.protocol.envelope import Result

WENT_BACK = "the satellite went back to its last working settings"
# Long enough for a TNC or a rotator to come back.
_GATE_PATIENCE_S = 20.0


class _GivenUp(Exception):
    """The command's outcome cannot be learnt; the text says why."""


class Flight:
    def __init__(self, station: Station, uplink: Uplink, queue: CommandQueue, record: CommandRecord) -> None:
        self._station, self._uplink, self._queue, self._record = station, uplink, queue, record
        self._clock = station.clock
        self._satellite = station.satellites[record.satellite]
        self._rules = self._satellite.mission.commanding
        self._command = self._satellite.mission.command(record.name)
        self._expected = self._command.expected(record.arguments)
        self._provisional = self._rules.provisional if self._command.provisional else None
        self._call = uplink.seal(self._satellite, order_of(record), record.operator)
        self._call.objection = self._objection
        self._sent_s = math.inf

    async def run(self) -> None:
        if held := await self._uplink.exchange(self._call, self._mark_sent):
            if self._record.id in self._queue.under_way:
                self._queue.hold(self._record.id, held)
            await self._clock.sleep(0 if held.name == "its turn" else 1)
            return
        try:
            if self._call.envelope is None or await self._acknowledged():
                await self._confirm()
        except _GivenUp as reason:
            self._move(CommandStage.UNKNOWN, str(reason))

    def _objection(self) -> Check | None:
        if self._record.id not in self._queue.under_way or self._record.expires <= self._clock.now():
            return Check("expiry", False, "the command's time is up")
        urgent = self._queue.urgent_waiting(self._satellite)
        if urgent and urgent.id != self._record.id:
            return Check("its turn", False, f"behind command {urgent.id}")
        return None

    def _move(self, stage: CommandStage, detail: str = "", *, is_last: bool = False) -> None:
        self._queue.move(self._record.id, stage, detail, is_last=is_last, counter=self._call.counter)

    def _mark_sent(self) -> None:
        satellite, is_only_sent = self._satellite, self._call.envelope is None and not self._expected
        self._move(CommandStage.SENT, f"attempt {self._call.attempts + 1}", is_last=is_only_sent)
        if not self._call.attempts:
            self._sent_s = self._clock.monotonic()
            if self._command.urgent:
                self._queue.supersede(satellite, self._record)
            satellite.commanded |= self._expected
            if satellite.mission.rf_boards and self._record.name == "transmitter_off":
                satellite.commanded["transmitter"] = 0
            self._station.archive.remember(f"commanded/{satellite.name}", satellite.commanded)
            if state := satellite.rf_state():
                self._station.announcer.show(state)

    async def _acknowledged(self) -> bool:
        call, attempts = self._call, self._rules.attempts
        while call.answer is None:
            if call.attempts == attempts and self._provisional:
                # The new path may be dead. Once the satellite has gone back, the same frame draws the answer.
                while self._clock.monotonic() < self._sent_s + self._provisional.revert_s:
                    await self._pause()
            elif call.attempts in (attempts, 2 * attempts):
                raise _GivenUp(f"no acknowledgement after {call.attempts} attempts")
            await self._exchange(call, self._mark_sent)
        if call.answer.result == Result.OLD_COUNTER:
            self._move(CommandStage.REJECTED, "the station's counter was behind, and has caught up; send it again")
        elif call.answer.result != Result.DONE:
            self._move(CommandStage.REJECTED, f"by the satellite: {call.answer.reason}")
        else:
            self._move(CommandStage.ACKNOWLEDGED, is_last=not self._expected)
        return call.answer.result == Result.DONE

    async def _confirm(self) -> None:
        if not self._expected:
            return
        provisional, poll = self._provisional, self._rules.poll_command
        patience_s = 2 * provisional.revert_s if provisional else self._rules.attempts * self._rules.poll_interval_s
        deadline_s, asked = self._clock.monotonic() + patience_s, 0
        while True:
            shown = self._telemetry_since_sent()
            wrong = [
                f"{name} = {shown[name]:g}"
                for name, want in self._expected.items()
                if shown and not _same(shown[name], want)
            ]
            is_pending = bool(shown and provisional and shown[provisional.pending_value])
            if shown and not wrong and not is_pending:
                return self._move(CommandStage.CONFIRMED)
            if wrong and provisional and not is_pending:
                return self._move(CommandStage.REJECTED, WENT_BACK)
            if self._clock.monotonic() > deadline_s or (asked >= self._rules.attempts and not provisional):
                raise _GivenUp("telemetry shows " + ", ".join(wrong) if wrong else "no telemetry confirmed it")
            if provisional and is_pending and not wrong:
                # The satellite has been heard in its new state. If it hears this, both directions work.
                [argument] = self._satellite.mission.command(provisional.keep_command).arguments
                await self._ask(Order(provisional.keep_command, {argument.name: self._call.counter or 0}))
            elif poll:
                await self._ask(Order(poll, {}))
                asked += 1
            else:
                await self._pause()

    def _telemetry_since_sent(self) -> dict[str, float] | None:
        """The values that decide the outcome, or None until all are known to be newer than the command."""
        counter_name = self._rules.counter_value
        pending_name = self._provisional.pending_value if self._provisional else None
        shown = {}
        for name in filter(None, (*self._expected, counter_name, pending_name)):
            if (value := self._satellite.value(name, self._sent_s)) is None:
                return None
            shown[name] = value
        return None if counter_name and shown[counter_name] < (self._call.counter or 0) else shown

    async def _ask(self, order: Order) -> None:
        await self._exchange(self._uplink.seal(self._satellite, order, STATION))

    async def _exchange(self, call: Call, before_sending: Callable[[], None] = lambda: None) -> None:
        deadline_s = self._clock.monotonic() + _GATE_PATIENCE_S
        self._yield_to_urgent()
        while call.answer is None and (held := await self._uplink.exchange(call, before_sending)):
            if self._clock.monotonic() > deadline_s or held.name in ("armed", "horizon", "expiry"):
                raise _GivenUp(f"the gate shut before the outcome was known: {held.detail}")
            await self._pause()

    async def _pause(self) -> None:
        self._yield_to_urgent()
        await self._clock.sleep(0.5)

    def _yield_to_urgent(self) -> None:
        if urgent := self._queue.urgent_waiting(self._satellite):
            raise _GivenUp(f"overtaken by urgent command {urgent.id}")


def _same(value: float, wanted: float) -> bool:
    # A 32-bit float on the air is not the 64-bit one that was asked for.
    return value == wanted or (not float(value).is_integer() and math.isclose(value, wanted, rel_tol=1e-6))
