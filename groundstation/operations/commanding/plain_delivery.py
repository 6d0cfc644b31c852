"""The delivery of a command that goes as its mission lays it out, without our envelope.

Nothing stops the satellite from acting twice on such a command, so it is sent again only if the mission calls it
repeatable, and then as a new command with a new count. What becomes of it is known from the mission's own replies,
from a value that it has changed, or not at all.
"""

import math
from collections.abc import Mapping, Sequence

from groundstation.messages.commands import FAILED_ON_BOARD, CommandStage
from groundstation.mission.model import Mission
from groundstation.mission.schema.commands import Command
from groundstation.operations.commanding.delivery import Action, Delivery, Heard, Move
from groundstation.operations.commanding.replies import Report

_POLLS_BEFOREHAND = 3


class PlainDelivery(Delivery):
    """Decides each step of one plain command."""

    def __init__(self, mission: Mission, command: Command, expected: Mapping[str, float]) -> None:
        super().__init__(mission, command, expected)
        self._awaited = mission.expected_reports(command)
        """The reports that the satellite will send, of "accepted" and "completed"."""
        self._reply_wait_s = mission.reply_wait_s(command)
        self._report_count, self._last_report_s = 0, -math.inf
        self._is_acknowledged = False
        self._confirm_by_s: float | None = None

    def _decide(self, now_s: float, heard: Heard) -> Action | Move:
        if not self._tries:
            return Action.POLL if self._needs_reading_before(heard) else Action.SEND
        if (count := sum(map(len, heard.reports))) > self._report_count:
            self._report_count, self._last_report_s = count, now_s
        completed = next((each for one in heard.reports for each in one if each.meaning == "completed"), None)
        going_well = [one for one in heard.reports if one and not any(each.is_bad for each in one)]
        if not (completed or going_well) and any(heard.reports):
            return self._after_bad_report(heard.reports)
        if (completed or going_well) and not self._is_acknowledged:
            self._is_acknowledged = True
            is_last = not (completed or self._expected or "completed" in self._awaited)
            return Move(CommandStage.ACKNOWLEDGED, going_well[0][0].detail if going_well else "", succeeds=is_last)
        if completed and not self._expected:
            return Move(CommandStage.CONFIRMED, completed.detail)
        if not self._awaited and not self._expected:
            return self._without_any_proof(heard.doubt)
        if not completed and (step := self._while_waiting(now_s)):
            return step
        return self._by_telemetry(now_s, heard)

    def _needs_reading_before(self, heard: Heard) -> bool:
        """Return whether to poll first.

        If only a change in telemetry can confirm a command, the value has to be read before it is sent.
        """
        may_poll = self._rules.poll_command and not self._command.urgent and self._polls < _POLLS_BEFOREHAND
        return bool(may_poll and self._expected and not self._awaited and not heard.has_reading_before)

    def _without_any_proof(self, doubt: str | None) -> Action | Move:
        """Choose the step for a command that nothing can answer or confirm.

        It succeeds once it has been transmitted.
        """
        if doubt is None:
            return Move(CommandStage.SENT, succeeds=True)
        return Action.REPEAT if self._may_repeat else Move(CommandStage.UNKNOWN, f"it may not have left: {doubt}")

    def _after_bad_report(self, reports: Sequence[Sequence[Report]]) -> Move:
        report = [each for one in reports for each in one if each.is_bad][-1]
        has_begun = report.meaning == "failed" or self._is_acknowledged
        detail = ": ".join(filter(None, ("it failed on board" if has_begun else "by the satellite", report.detail)))
        if not all(reports):
            return Move(CommandStage.UNKNOWN, f"one attempt went unanswered, and another was rejected; {detail}")
        return Move(CommandStage.REJECTED, detail, FAILED_ON_BOARD if has_begun else None)

    def _while_waiting(self, now_s: float) -> Action | Move | None:
        """Choose the step while replies are awaited. Return None once none is left, and telemetry has to decide."""
        if not self._awaited or (self._is_acknowledged and "completed" not in self._awaited):
            return None
        if self._is_acknowledged:
            due_s, missing = self._last_report_s + self._command.completion_wait_s, "no report of its completion"
        elif self._may_repeat and "accepted" in self._awaited:
            return Action.REPEAT
        else:
            due_s, missing = self._last_sent_s + self._reply_wait_s, "no reply"
        if now_s < due_s:
            return Action.PAUSE
        if self._may_repeat and not self._is_acknowledged:
            return Action.REPEAT
        if self._expected:
            return None
        if self._tries > 1:
            missing += f" after {self._tries} attempts"
        if not (self._is_acknowledged or self._command.repeatable):
            missing += "; it is not repeatable, so it went once"
        return Move(CommandStage.UNKNOWN, missing)

    def _by_telemetry(self, now_s: float, heard: Heard) -> Action | Move:
        if self._confirm_by_s is None:
            self._confirm_by_s = now_s + self._rules.attempts * self._rules.poll_interval_s
        since_last = self._effect_since(self._last_sent_s, heard)
        if since_last and since_last.wrong and self._may_repeat and not self._is_acknowledged:
            return Action.REPEAT
        effect = self._effect_since(self._first_sent_s, heard)
        if effect and not effect.wrong:
            if self._is_acknowledged or not heard.why_not_caused:
                return Move(CommandStage.CONFIRMED)
            return Move(CommandStage.UNKNOWN, heard.why_not_caused)
        if now_s > self._confirm_by_s or self._polls >= self._rules.attempts:
            why = f"telemetry shows {effect.wrong}" if effect else "no telemetry confirmed it"
            return Move(CommandStage.UNKNOWN, why)
        return self._ask_for_telemetry()

    @property
    def _may_repeat(self) -> bool:
        return bool(self._command.repeatable) and self._tries < self._rules.attempts
