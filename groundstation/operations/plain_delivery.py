"""The delivery of a command that goes as its mission lays it out, without our envelope.

Nothing stops the satellite from acting twice on such a command, so it is sent again only if the mission calls it
repeatable, and then as a new command with a new count. What becomes of it is known from the mission's own replies,
from telemetry, or not at all. It is driven as any `Delivery` is, and is also told of each `Report`.
"""

import math
from collections.abc import Mapping, Sequence, Set

from groundstation.messages.commands import FAILED_ON_BOARD, CommandStage
from groundstation.mission.commands import Command, Commanding
from groundstation.operations.delivery import Action, Delivery, Move, Shown, effect_shown
from groundstation.operations.replies import Report


class PlainDelivery(Delivery):
    """Decides each step of one plain command. `awaited` holds whichever of "accepted" and "completed" will come."""

    def __init__(self, rules: Commanding, command: Command, expected: Mapping[str, float], awaited: Set[str]) -> None:
        super().__init__(rules, command, expected)
        self._awaited = awaited
        self._reports: Sequence[Sequence[Report]] = []
        self._news_count, self._news_s = 0, -math.inf
        self._is_acknowledged = False

    def reported(self, reports: Sequence[Sequence[Report]], now_s: float) -> None:
        """All that has been heard so far, for each transmission."""
        if (count := sum(map(len, reports))) > self._news_count:
            self._news_count, self._news_s = count, now_s
        self._reports = reports

    def _decide(self, now_s: float, shown: Shown) -> Action | Move:
        if not self._tries:
            return Action.SEND
        completed = next((each for one in self._reports for each in one if each.meaning == "completed"), None)
        going_well = [one for one in self._reports if one and not any(each.is_bad for each in one)]
        if not (completed or going_well) and any(self._reports):
            return self._after_bad_news()
        if (completed or going_well) and not self._is_acknowledged:
            self._is_acknowledged = True
            is_last = not (completed or self._expected or "completed" in self._awaited)
            return Move(
                CommandStage.ACKNOWLEDGED,
                (going_well[0][0] if going_well else Report("accepted")).detail,
                succeeds=is_last,
            )
        if completed and not self._expected:
            return Move(CommandStage.CONFIRMED, completed.detail)
        if not completed and (step := self._while_waiting(now_s)):
            return step
        return self._by_telemetry(now_s, shown)

    def _after_bad_news(self) -> Move:
        report = [each for one in self._reports for each in one if each.is_bad][-1]
        has_begun = report.meaning == "failed" or self._is_acknowledged
        detail = ("it failed on board" if has_begun else "by the satellite") + f": {report.detail}" * bool(
            report.detail
        )
        if not all(self._reports):
            return Move(CommandStage.UNKNOWN, f"one attempt went unanswered, and another was rejected; {detail}")
        return Move(CommandStage.REJECTED, detail, FAILED_ON_BOARD if has_begun else None)

    def _while_waiting(self, now_s: float) -> Action | Move | None:
        """None once there is no reply left to wait for, and telemetry has to tell."""
        if not self._awaited and not self._expected:
            return Move(CommandStage.SENT, succeeds=True)
        if not self._awaited or (self._is_acknowledged and "completed" not in self._awaited):
            return None
        if self._is_acknowledged:
            due_s, missing = self._news_s + self._command.completion_wait_s, "no report of its completion"
        elif self._may_repeat and "accepted" in self._awaited:
            return Action.REPEAT
        else:
            wait_s = self._rules.reply_wait_s if "accepted" in self._awaited else self._completion_wait_s
            due_s, missing = self._last_sent_s + wait_s, "no reply"
        if now_s < due_s:
            return Action.PAUSE
        if self._may_repeat and not self._is_acknowledged:
            return Action.REPEAT
        if self._expected:
            return None
        once = "" if self._is_acknowledged or self._command.repeatable else "; it is not repeatable, so it went once"
        return Move(CommandStage.UNKNOWN, missing + f" after {self._tries} attempts" * (self._tries > 1) + once)

    def _by_telemetry(self, now_s: float, shown: Shown) -> Action | Move:
        if self._deadline_s == math.inf:
            self._begin_confirming(now_s)
        since_last = effect_shown(self._rules, self._command, self._expected, None, self._last_sent_s, shown)
        if since_last and since_last.wrong and self._may_repeat and not self._is_acknowledged:
            return Action.REPEAT
        return self._while_confirming(now_s, shown)

    @property
    def _may_repeat(self) -> bool:
        return bool(self._command.repeatable) and self._tries < self._rules.attempts

    @property
    def _completion_wait_s(self) -> float:
        """With no word of acceptance to come first, a quick command's one reply is not waited for at length."""
        is_given = "completion_wait_s" in self._command.model_fields_set
        return self._command.completion_wait_s if is_given else self._rules.reply_wait_s
