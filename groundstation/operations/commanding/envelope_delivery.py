"""The delivery of a command in our envelope: its retries, the keeping of a provisional change, and its confirmation.

    sending --(the satellite acknowledges)--> confirming --> ended
       |  ^
       |  +-- no answer: the same bytes again, so that the satellite acts once
       |  +-- a first try refused for its counter: the command is encoded again, with a new counter
       +--> ended, or back to the queue if the gate held it before anything was written down

A command that may have been carried out is never encoded again.
"""

from collections.abc import Mapping

from groundstation.messages.commands import WENT_BACK, CommandStage
from groundstation.mission.model import Mission
from groundstation.mission.schema.commands import Command
from groundstation.operations.commanding.delivery import Action, Answer, Delivery, Heard, Move
from groundstation.protocol.envelope import Result

MOST_COUNTERS = 4


class EnvelopeDelivery(Delivery):
    """Decides each step of one command that the satellite counts and acknowledges."""

    def __init__(self, mission: Mission, command: Command, expected: Mapping[str, float]) -> None:
        super().__init__(mission, command, expected)
        self._provisional = self._rules.provisional if command.provisional else None
        self._counters_used = 1
        self._confirm_by_s: float | None = None
        """The deadline for confirmation, or None until the satellite has acknowledged the command."""

    def _decide(self, now_s: float, heard: Heard) -> Action | Move:
        if self._confirm_by_s is not None:
            return self._while_confirming(now_s, heard, is_late=now_s > self._confirm_by_s)
        if not self._tries:
            return Action.SEND
        if heard.answer is None:
            return self._without_answer(now_s)
        acknowledgement, heard_by = heard.answer.acknowledgement, heard.answer.heard_by
        if acknowledgement.result == Result.OLD_COUNTER:
            return self._after_old_counter(heard.answer)
        if acknowledgement.result != Result.DONE:
            return Move(CommandStage.REJECTED, f"by the satellite: {acknowledgement.reason}")
        rules, provisional = self._rules, self._provisional
        self._confirm_by_s = now_s + (
            2 * provisional.revert_s if provisional else rules.attempts * rules.poll_interval_s
        )
        return Move(CommandStage.ACKNOWLEDGED, f"heard by {heard_by}" if heard_by else "", succeeds=not self._expected)

    def _give_up(self, heard: Heard, reason: str) -> Move:
        # A station that hears nothing cannot confirm. A provisional change will have been undone for that reason.
        if heard.answer and heard.answer.heard_by and self._confirm_by_s is not None and not self._provisional:
            detail = f"heard by {heard.answer.heard_by}; this station heard no telemetry to confirm it"
            return Move(CommandStage.ACKNOWLEDGED, detail, succeeds=True)
        return super()._give_up(heard, reason)

    def _without_answer(self, now_s: float) -> Action | Move:
        attempts = self._rules.attempts
        if self._command.repeatable is False:
            return Move(CommandStage.UNKNOWN, "no acknowledgement; it is not repeatable, so it went once")
        if self._tries >= attempts * (2 if self._provisional else 1):
            return Move(CommandStage.UNKNOWN, f"no acknowledgement after {self._tries} attempts")
        if self._provisional and self._tries == attempts and now_s < self._first_sent_s + self._provisional.revert_s:
            # The new path may be dead. Once the satellite has gone back, the same frame draws the answer.
            return Action.PAUSE
        return Action.SEND

    def _after_old_counter(self, answer: Answer) -> Action | Move:
        # An earlier try may have been carried out, and then another station's command made its counter old.
        is_first_try = self._tries == 1 and answer.is_direct
        # If other bytes hold this very counter, ours were never accepted. A satellite that answers is not silenced.
        is_taken = answer.acknowledgement.highest_counter == answer.acknowledgement.counter
        if not (is_first_try or is_taken or self._command.silences):
            return Move(
                CommandStage.UNKNOWN,
                "another station has commanded the satellite since the first attempt, which may have been carried out",
            )
        if self._command.repeatable is False:
            return Move(
                CommandStage.REJECTED, "by the satellite: old counter; the counter has caught up, so give it again"
            )
        if self._counters_used == MOST_COUNTERS:
            return Move(CommandStage.REJECTED, f"by the satellite: old counter, under each of {MOST_COUNTERS} counters")
        self._counters_used += 1
        self._tries = 0
        return Action.NEW_COUNTER

    def _while_confirming(self, now_s: float, heard: Heard, *, is_late: bool) -> Action | Move:
        effect = self._effect_since(self._first_sent_s, heard)
        if effect and not effect.is_pending:
            if not effect.wrong:
                return Move(CommandStage.CONFIRMED)
            if self._provisional:
                return Move(CommandStage.REJECTED, "the satellite went back to its last working settings", WENT_BACK)
        if is_late or (self._polls >= self._rules.attempts and not self._provisional):
            if effect is None:
                return self._give_up(heard, "no telemetry confirmed it")
            why = f"telemetry shows {effect.wrong}" if effect.wrong else "no telemetry confirmed it"
            return Move(CommandStage.UNKNOWN, why)
        if effect and effect.is_pending and not effect.wrong:
            # The satellite has been heard in its new state. If it hears this, both directions work.
            return Action.KEEP
        return self._ask_for_telemetry()
