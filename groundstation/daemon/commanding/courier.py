"""Does, for one command, the steps that its `Delivery` decides on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from groundstation.daemon.base.announcer import Entry
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.channel.transmission import Sender
from groundstation.daemon.commanding.exchange import Exchanger
from groundstation.daemon.commanding.ledger import Ledger, store_stage
from groundstation.daemon.commanding.queue import CommandQueue
from groundstation.daemon.commanding.sealer import Sealed
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.messages.commands import STATION, Check, CommandRecord, CommandStage, Order
from groundstation.operations.delivery import Action, Delivery, Move
from groundstation.operations.plain_delivery import PlainDelivery
from groundstation.operations.replies import Outgoing

_PAUSE_S = 0.5


@dataclass(frozen=True)
class CourierKit:
    """The rest of commanding, as far as a courier needs it."""

    commons: Commons
    ledger: Ledger
    queue: CommandQueue
    exchanger: Exchanger
    telemetry: Callable[[str], Telemetry]
    on_first_sent: Callable[[CommandRecord], None]


class Courier(Sender):
    """Takes one command from the head of the queue to its end, or back to the queue."""

    def __init__(self, kit: CourierKit, record: CommandRecord) -> None:
        self._kit, self._record, self._clock = kit, record, kit.commons.clock
        self._satellite = kit.commons.settings.satellite(record.satellite)
        mission = self._satellite.mission
        self._command = mission.command(record.name)
        terms = mission.commanding, self._command, self._command.expected(record.arguments)
        self._delivery = (
            Delivery(*terms) if mission.is_acknowledged else PlainDelivery(*terms, mission.awaited_of(self._command))
        )
        self._transmissions: list[Outgoing] = []
        self._sealed: Sealed | None = None
        self._being_stored = record

    async def run(self) -> None:
        kit, delivery = self._kit, self._delivery
        while self._record.id in kit.ledger.under_way:
            if self._sealed and self._sealed.answer:
                delivery.answered(
                    self._sealed.answer, is_direct=self._sealed.is_answer_direct, heard_by=self._sealed.answer_heard_by
                )
            if isinstance(delivery, PlainDelivery):
                delivery.reported([each.reports for each in self._transmissions], self._clock.monotonic())
            if interruption := self._interruption():
                delivery.interrupted(interruption)
            step = delivery.next_step(self._clock.monotonic(), kit.telemetry(self._record.satellite).value_since)
            if isinstance(step, Move) and step.stage is CommandStage.WAITING:
                kit.queue.hold(self._record.id, Check(step.cause or "its turn", False, step.detail))
                # The queue's own look at the gate may have been kinder, and must not send it straight back here.
                return await self._clock.sleep(1 if step.cause else 0)
            if isinstance(step, Move):
                self._move(step)
            elif step is Action.SEAL_AFRESH:
                self._sealed = None
            elif step is Action.REPEAT:
                self._sealed = None
                await self._exchange(Action.SEND)
            elif step is Action.PAUSE:
                await self._clock.sleep(_PAUSE_S)
            else:
                await self._exchange(step)

    def objection(self) -> Check | None:
        if self._record.id not in self._kit.ledger.under_way or self._record.expires <= self._clock.now():
            return Check("expiry", False, "the command's time is up")
        present = self._kit.ledger.under_way[self._record.id]
        if present.is_unsent and (aside := self._kit.queue.set_aside_for(present)):
            return aside
        interruption = self._interruption()
        return Check("its turn", False, interruption) if interruption else None

    def entry(self, overridden: list[Check]) -> Entry:
        kit, detail = self._kit, f"attempt {self._delivery.attempts + 1}"
        detail += "".join(f"; it overrides the check {each.name} ({each.detail})" for each in overridden)
        moved = kit.ledger.under_way[self._record.id].moved(CommandStage.SENT, self._clock.now(), detail)
        record = self._being_stored = replace(moved, counter=self._sealed.counter if self._sealed else None)
        kit.queue.being_sent = record.id
        return lambda archive: store_stage(archive, record)

    def after_entry(self, is_stored: bool) -> None:
        kit, was_unsent = self._kit, self._kit.ledger.under_way[self._record.id].is_unsent
        kit.queue.being_sent = None
        if not is_stored:
            return kit.ledger.moved.fire()
        kit.ledger.hold(self._being_stored)
        self._delivery.written_down()
        if was_unsent:
            kit.queue.cancel_overruled(self._satellite, self._record, keep_from=self._record.id)
            kit.on_first_sent(self._record)

    def _interruption(self) -> str | None:
        """Why nothing more may be sent for this command, whatever the gate says."""
        name, then = self._satellite.name, self._satellite.mission
        now = found.mission if (found := self._kit.commons.settings.find(name)) else None
        if now is None:
            return f"a reload removed {name} from the station file"
        if now.commands.get(self._record.name) != self._command or now.commanding != then.commanding:
            return "a reload changed the command in the mission file"
        urgent = self._kit.queue.urgent_waiting(self._satellite)
        return f"overtaken by urgent command {urgent.id}" if urgent and urgent.id != self._record.id else None

    def _move(self, move: Move) -> None:
        ledger = self._kit.ledger
        if move.stage is CommandStage.SENT:
            ledger.end_as_sent(self._record.id)
        else:
            latest = self._kit.telemetry(self._record.satellite).latest
            shown = (latest[name] for name in self._command.expected(self._record.arguments) if name in latest)
            is_doubted = move.stage is CommandStage.UNKNOWN and any(each.is_doubtful for each in shown)
            detail = move.detail + "; the packets that were heard are doubtful" * is_doubted
            ledger.move(self._record.id, move.stage, detail, by=None, cause=move.cause, is_last=move.succeeds)

    async def _exchange(self, action: Action) -> None:
        sealed = self._sealed if action is Action.SEND and self._sealed else await self._seal(action)
        if isinstance(sealed, Check):
            return self._delivery.held(sealed, self._clock.monotonic())
        if action is Action.SEND:
            self._sealed, sealed.command_id = sealed, self._record.id
            if sealed.outgoing:
                sealed.outgoing.command_id = self._record.id
        held = await self._kit.exchanger.exchange(sealed, self if action is Action.SEND else _Yielding(self.objection))
        if held is None:
            self._delivery.sent(action, sealed.counter, sealed.sent_s or 0.0)
            self._transmissions += [sealed.outgoing] if sealed.outgoing and action is Action.SEND else []
        elif held.name != "its turn":  # That is an interruption, which the next step finds by itself.
            self._delivery.held(held, self._clock.monotonic())

    async def _seal(self, action: Action) -> Sealed | Check:
        kit, mission, record = self._kit, self._satellite.mission, self._record
        rules, order, operator = mission.commanding, Order(record.name, record.arguments), record.operator
        if action is Action.KEEP and rules.provisional and self._sealed:
            [argument] = mission.command(rules.provisional.keep_command).asked
            order, operator = Order(rules.provisional.keep_command, {argument: self._sealed.counter or 0}), STATION
        elif action is Action.POLL:
            order, operator = Order(rules.poll_command or "", {}), STATION
        return await kit.exchanger.seal(self._satellite, order, operator)


class _Yielding(Sender):
    """For a call that confirms a command: it gives way as the command would, but outlasts the command's expiry."""

    def __init__(self, objection: Callable[[], Check | None]) -> None:
        self._objection = objection

    def objection(self) -> Check | None:
        check = self._objection()
        return check if check and check.name != "expiry" else None
