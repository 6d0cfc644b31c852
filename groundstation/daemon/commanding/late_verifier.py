"""Keeps the values last commanded, and settles unknown outcomes from later answers and telemetry."""

import math
from collections.abc import Callable, Mapping

from groundstation.archive.commands import CommandStore
from groundstation.base.times import DAY_S
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.commanding.encoder import EncodedCommand
from groundstation.daemon.commanding.history import CommandHistory
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.messages.commands import UNCHANGED, CommandRecord, CommandStage, Settled
from groundstation.operations.commanding.evidence import effect_shown
from groundstation.operations.commanding.precedence import effect_of
from groundstation.operations.commanding.replies import Report
from groundstation.protocol.envelope import Result

_LATE = {"accepted": "was accepted", "completed": "was completed", "refused": "was refused"}


class LateVerifier:
    """Compares what was commanded with what is heard later."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[CommandStore],
        history: CommandHistory,
        telemetry: Callable[[str], Telemetry],
    ) -> None:
        self._context, self._store, self._history, self._telemetry = context, store, history, telemetry
        self._commanded: dict[str, Mapping[str, float]] = {}
        self._unknown_since_s: dict[int, float] = {}
        """The commands that could still be settled, and since when telemetry can do it."""
        self._last_set: dict[tuple[str, str], dict[int, float]] = {}
        """By satellite and value: the last two commands that set it, and when each last left."""

    def apply(self, recalled: Mapping[str, Mapping[str, float]]) -> None:
        self._commanded = {**recalled, **self._commanded}

    def commanded(self, satellite: str) -> Mapping[str, float]:
        """Return the values that the commands sent so far should have left."""
        return self._commanded.get(satellite, {})

    def last_set_s(self, satellite: str, value: str, *, other_than: int) -> float:
        """Return when another command that sets this value last left, on the monotonic clock."""
        sent = self._last_set.get((satellite, value), {})
        return max((sent_s for command_id, sent_s in sent.items() if command_id != other_than), default=-math.inf)

    def recover_last_run(self) -> None:
        """Pick up the commands that ended as unknown in earlier runs."""
        sent = (r for r in self._history.ended() if any(each.stage is CommandStage.SENT for each in r.history))
        for record in sorted(sent, key=lambda r: next(e.time for e in r.history if e.stage is CommandStage.SENT)):
            self._forget_those_replaced_by(record)
            self.note_end(record)

    def note_sent(self, record: CommandRecord) -> None:
        self._forget_those_replaced_by(record)
        name, effect = record.satellite, self._effect(record)
        for key in ((name, value) for value in effect):
            sent = self._last_set.get(key, {}) | {record.id: self._context.clock.monotonic()}
            self._last_set[key] = dict(list(sent.items())[-2:])
        if (values := {**self.commanded(name), **effect}) != self.commanded(name):
            self._commanded[name] = values
            self._store.write_soon(lambda store: store.set_commanded(name, values))

    def note_end(self, record: CommandRecord) -> None:
        is_open = record.stage is CommandStage.UNKNOWN and not record.settled and record.cause != UNCHANGED
        if is_open and self._effect(record):
            self._unknown_since_s[record.id] = self._context.clock.monotonic()

    def note_report(self, encoded: EncodedCommand, report: Report) -> None:
        """Settle an unknown command by a reply that came after the wait for it had ended."""
        record = self._history.find(encoded.command_id or 0)
        if record is None or record.stage is not CommandStage.UNKNOWN or record.settled:
            return
        mission = self._telemetry(record.satellite).mission
        command = mission.commands.get(record.name)
        attempts = sum(each.stage is CommandStage.SENT for each in record.history)
        is_final_reply = (
            report.meaning == "accepted" and command and "completed" not in mission.expected_reports(command)
        )
        detail = f"a late reply says that it {_LATE.get(report.meaning)}"
        if report.detail:
            detail += f": {report.detail}"
        # Where telemetry can confirm it, only that says what is in effect. A failure may have been half carried out.
        is_done = (report.meaning == "completed" or is_final_reply) and not self._effect(record)
        if is_done or (report.meaning == "refused" and attempts == 1):
            self._settle_as(record, "not in effect" if report.is_bad else "in effect", detail)

    def note_answer(self, encoded: EncodedCommand) -> None:
        """Settle an unknown command by a late acknowledgement, as from a partner after the broker was away."""
        record = self._history.find(encoded.command_id or 0)
        if not (record and encoded.answer) or record.stage is not CommandStage.UNKNOWN or record.settled:
            return
        acknowledgement, heard_by = encoded.answer.acknowledgement, encoded.answer.heard_by
        is_done = acknowledgement.result == Result.DONE
        # Nobody told the satellite to keep a provisional change, so only telemetry can say what became of it.
        is_provisional = encoded.satellite.mission.command(record.name).provisional
        if acknowledgement.result == Result.OLD_COUNTER or (is_done and is_provisional):
            return
        heard = f"{heard_by} heard the satellite's answer" if heard_by else "the satellite's answer came late"
        self._settle_as(record, "in effect" if is_done else "not in effect", f"{heard}: {acknowledgement.reason}")

    def settle(self) -> None:
        """Settle each unknown command whose effect later telemetry shows or disproves."""
        for record in self._unsettled():
            telemetry, effect = self._telemetry(record.satellite), self._effect(record)
            mission, since_s = telemetry.mission, self._unknown_since_s[record.id]
            if not effect:  # A reload has changed the mission.
                continue
            command = mission.command(record.name)
            shown = effect_shown(mission.commanding, command, effect, record.counter, since_s, telemetry.value_since)
            if shown is None or shown.is_pending:
                continue
            if shown.wrong:
                detail = f"later telemetry shows that it is not in effect: {shown.wrong}"
                self._settle_as(record, "not in effect", detail)
            else:
                self._settle_as(record, "in effect", "later telemetry shows that it is in effect")

    def _settle_as(self, record: CommandRecord, settled: Settled, detail: str) -> None:
        self._unknown_since_s.pop(record.id, None)
        self._history.change(record.settled_as(settled, self._context.clock.now(), detail))

    def _unsettled(self) -> list[CommandRecord]:
        # After a day, too much else may have set the same values.
        oldest = self._context.clock.now() - DAY_S
        found = filter(None, map(self._history.find, self._unknown_since_s))
        records = [each for each in found if each.history[-1].time > oldest]
        self._unknown_since_s = {each.id: self._unknown_since_s[each.id] for each in records}
        return records

    def _forget_those_replaced_by(self, newer: CommandRecord) -> None:
        """Stop watching the commands whose values a newer one sets, since telemetry says no more about them."""
        for record in self._unsettled():
            if record.satellite == newer.satellite and self._effect(record).keys() & self._effect(newer).keys():
                del self._unknown_since_s[record.id]

    def _effect(self, record: CommandRecord) -> dict[str, float]:
        return effect_of(self._telemetry(record.satellite).mission, record)
