"""Carries out, for one command, the steps that its `Delivery` decides on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.channel.transmission import Entry, Sender
from groundstation.daemon.commanding.answers import Answers
from groundstation.daemon.commanding.consents import Consents
from groundstation.daemon.commanding.encoder import EncodedCommand
from groundstation.daemon.commanding.exchange import Exchanger
from groundstation.daemon.commanding.history import CommandHistory, store_stage
from groundstation.daemon.commanding.late_verifier import LateVerifier
from groundstation.daemon.commanding.queue import CommandQueue
from groundstation.daemon.telemetry.snapshot import HeldValue, Telemetry
from groundstation.messages.commands import STATION, UNCHANGED, Check, CheckName, CommandRecord, CommandStage, Order
from groundstation.operations.commanding.delivery import Action, Delivery, Heard, Move
from groundstation.operations.commanding.envelope_delivery import EnvelopeDelivery
from groundstation.operations.commanding.evidence import BEFORE_S, Arrival, was_so_already, why_not_caused
from groundstation.operations.commanding.plain_delivery import PlainDelivery
from groundstation.operations.commanding.precedence import effect_of

DELIVERIES: dict[str, type[Delivery]] = {
    "signed": EnvelopeDelivery,
    "counted": EnvelopeDelivery,
    "plain": PlainDelivery,
}
"""The kind of delivery for each value of a mission's `envelope`."""
_PAUSE_S = 0.5


@dataclass(frozen=True)
class RunnerParts:
    """The other parts of commanding that a `CommandRunner` needs."""

    context: DaemonContext
    history: CommandHistory
    queue: CommandQueue
    consents: Consents
    exchanger: Exchanger
    answers: Answers
    late_verifier: LateVerifier
    telemetry: Callable[[str], Telemetry]


class CommandRunner(Sender):
    """Takes one command from the head of the queue to its end, or back to the queue."""

    def __init__(self, parts: RunnerParts, record: CommandRecord) -> None:
        self._parts, self._record, self._clock = parts, record, parts.context.clock
        self._satellite = parts.context.settings.satellite(record.satellite)
        mission = self._satellite.mission
        self._command = mission.command(record.name)
        self._expected = self._command.expected(record.arguments)
        self._delivery = DELIVERIES[mission.commanding.envelope](mission, self._command, self._expected)
        self._transmissions: list[EncodedCommand] = []
        self._encoded: EncodedCommand | None = None
        self._being_stored = record
        self._before: dict[str, HeldValue] = {}
        """The values that the command sets, as they were last heard before it first left."""

    async def run(self) -> None:
        parts, delivery = self._parts, self._delivery
        while self._record.id in parts.history.under_way:
            if interruption := self._interruption():
                delivery.interrupted(interruption)
            step = delivery.next_step(self._clock.monotonic(), self._heard())
            if isinstance(step, Move) and step.stage is CommandStage.WAITING:
                parts.queue.hold(self._record.id, Check(step.cause or CheckName.ITS_TURN, False, step.detail))
                # The queue's own check of the gate may have passed, and must not send it straight back here.
                return await self._clock.sleep(1 if step.cause else 0)
            if isinstance(step, Move):
                self._move(step)
            elif step is Action.NEW_COUNTER:
                self._encoded = None
            elif step is Action.REPEAT:
                self._encoded = None
                await self._exchange(Action.SEND)
            elif step is Action.PAUSE:
                await self._clock.wait(parts.answers.heard, _PAUSE_S)
            else:
                await self._exchange(step)

    def objection(self) -> Check | None:
        if self._record.id not in self._parts.history.under_way or self._record.expires <= self._clock.now():
            return Check(CheckName.EXPIRY, False, "the command's time is up")
        present = self._parts.history.under_way[self._record.id]
        if present.is_unsent and (aside := self._parts.queue.set_aside_for(present)):
            return aside
        interruption = self._interruption()
        return Check(CheckName.ITS_TURN, False, interruption) if interruption else None

    def entry(self, overridden: list[Check]) -> Entry:
        parts = self._parts
        detail = f"attempt {self._delivery.attempts + 1}"
        detail += ", on a wire" if self._satellite.is_wired else ""
        detail += "".join(f"; it overrides the check {each.name} ({each.detail})" for each in overridden)
        moved = parts.history.under_way[self._record.id].moved(CommandStage.SENT, self._clock.now(), detail)
        record = self._being_stored = replace(moved, counter=self._encoded.counter if self._encoded else None)
        parts.queue.being_sent = record.id
        return lambda store: store_stage(store, record)

    def after_entry(self, is_stored: bool) -> None:
        parts = self._parts
        was_unsent = parts.history.under_way[self._record.id].is_unsent
        parts.queue.being_sent = None
        if not is_stored:
            return parts.history.moved.fire()
        parts.history.hold(self._being_stored)
        self._delivery.note_stored()
        if was_unsent:
            parts.queue.cancel_overruled(self._satellite, self._record, keep_from=self._record.id)

    def before_leaving(self) -> None:
        if not self._transmissions:
            self._before = self._readings_before()
        self._parts.late_verifier.note_sent(self._record)

    def _readings_before(self) -> dict[str, HeldValue]:
        """Return the latest readings of the values that it sets, where no command can have changed them since."""
        parts, name, context = self._parts, self._satellite.name, self._parts.context
        latest, oldest_s = parts.telemetry(name).latest, self._clock.monotonic() - BEFORE_S
        return {
            key: held
            for key in self._expected
            if (held := latest.get(key))
            and held.fresh_s > max(oldest_s, parts.late_verifier.last_set_s(name, key, other_than=self._record.id))
            and context.turns.was_alone(context.settings, name, held.fresh_s)
        }

    @property
    def _values_before(self) -> dict[str, float]:
        return {name: value for name, held in self._before.items() if (value := held.sample.values[name]) is not None}

    def _heard(self) -> Heard:
        return Heard(
            self._parts.telemetry(self._satellite.name).value_since,
            answer=self._encoded.answer if self._encoded else None,
            reports=[each.reports for each in self._transmissions],
            doubt=self._transmissions[-1].doubt if self._transmissions else None,
            has_reading_before=bool(self._transmissions or self._readings_before()),
            why_not_caused=self._why_not_caused(),
        )

    def _why_not_caused(self) -> str | None:
        latest = self._parts.telemetry(self._satellite.name).latest
        since_s = min((each.fresh_s for each in self._before.values()), default=self._clock.monotonic())
        departure = self._parts.answers.departure(self._satellite.mission, since_s, self._clock.monotonic())
        arrivals = (
            Arrival(latest[name].fresh_s, latest[name].destination) for name in self._expected if name in latest
        )
        reasons = (why_not_caused(self._expected, self._values_before, each, departure) for each in arrivals)
        return next(filter(None, reasons), None)

    def _interruption(self) -> str | None:
        """Return why nothing more may be sent for this command, whatever the gate says, or None."""
        parts, name, then = self._parts, self._satellite.name, self._satellite.mission
        now = found.mission if (found := parts.context.settings.find(name)) else None
        if now is None:
            return f"a reload removed {name} from the station file"
        if now.commands.get(self._record.name) != self._command or now.commanding != then.commanding:
            return "a reload changed the command in the mission file"
        if changes := parts.consents.changes(self._record):
            return f"a reload changed {changes}"
        urgent = parts.queue.urgent_waiting(self._satellite)
        return f"overtaken by urgent command {urgent.id}" if urgent and self._must_give_way_to(urgent) else None

    def _must_give_way_to(self, urgent: CommandRecord) -> bool:
        """Return whether to yield to an urgent command. That leaves a sent one unknown, so it must gain something."""
        mission, record = self._satellite.mission, self._record
        if urgent.id == record.id or not self._transmissions:
            return urgent.id != record.id
        is_twin = (urgent.name, urgent.arguments) == (record.name, record.arguments) and mission.is_acknowledged
        switches_on = effect_of(mission, urgent).get(mission.commanding.transmitter_value or "")
        is_on_already = switches_on and not self._command.silences and self._parts.exchanger.is_in_touch(mission)
        return not (is_twin or is_on_already)

    def _move(self, move: Move) -> None:
        history = self._parts.history
        if move.stage is CommandStage.SENT:
            return history.end_as_sent(self._record.id)
        move = self._explained(move) if move.stage is CommandStage.UNKNOWN else move
        history.move(self._record.id, move.stage, move.detail, by=None, cause=move.cause, is_last=move.succeeds)

    def _explained(self, unknown: Move) -> Move:
        """Add what was heard but not believed to the detail of the ending `unknown`."""
        latest, notes = self._parts.telemetry(self._record.satellite).latest, [unknown.detail]
        if any(latest[name].is_doubtful for name in self._expected if name in latest):
            notes.append("the packets that were heard are doubtful")
        is_unanswered = self._parts.history.under_way[self._record.id].stage is CommandStage.SENT
        if is_unanswered and (reasons := [each.passed_over for each in self._transmissions if each.passed_over]):
            notes.append(f"an answer was passed over, as {reasons[-1]}")
        is_unchanged = is_unanswered and was_so_already(self._expected, self._values_before)
        return replace(unknown, detail="; ".join(notes), cause=UNCHANGED if is_unchanged else None)

    async def _exchange(self, action: Action) -> None:
        encoded = self._encoded if action is Action.SEND and self._encoded else await self._encode(action)
        if isinstance(encoded, Check):
            return self._delivery.held(encoded, self._clock.monotonic())
        if action is Action.SEND:
            self._encoded, encoded.command_id = encoded, self._record.id
        sender = self if action is Action.SEND else _FollowUpSender(self.objection)
        held = await self._parts.exchanger.exchange(encoded, sender)
        if held is None:
            self._delivery.sent(action, encoded.counter, encoded.sent_s or 0.0)
            if action is Action.SEND and encoded not in self._transmissions:
                self._transmissions.append(encoded)
        elif held.name != CheckName.ITS_TURN:  # That is an interruption, which the next step finds by itself.
            self._delivery.held(held, self._clock.monotonic())

    async def _encode(self, action: Action) -> EncodedCommand | Check:
        parts, mission, record = self._parts, self._satellite.mission, self._record
        rules, order, operator = mission.commanding, Order(record.name, record.arguments), record.operator
        if action is Action.KEEP and rules.provisional and self._encoded:
            [argument] = mission.command(rules.provisional.keep_command).asked
            order, operator = Order(rules.provisional.keep_command, {argument: self._encoded.counter or 0}), STATION
        elif action is Action.POLL:
            order, operator = Order(rules.poll_command or "", {}), STATION
        return await parts.exchanger.encode(self._satellite, order, operator)


@dataclass
class _FollowUpSender(Sender):
    """The sender of a poll or keep that follows a command. It yields as the command would, but ignores its expiry."""

    _objection: Callable[[], Check | None]

    def objection(self) -> Check | None:
        check = self._objection()
        return check if check and check.name != CheckName.EXPIRY else None
