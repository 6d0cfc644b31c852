"""The delivery of one command in our envelope: its retries, the keeping of a provisional change, and its confirmation.

This is a state machine that does no I/O and reads no clock. Its driver asks `next_step` what to do, does that, and
reports what happened with `written_down`, `sent`, `held`, `answered` and `interrupted`. It goes through these phases:

    SENDING --(the satellite acknowledges)--> CONFIRMING --> ended
       |  ^
       |  +-- no answer: the same bytes again, so that the satellite acts once
       |  +-- a first try refused for its counter: the command is sealed afresh
       +--> ended, or back to the queue if the gate held it before anything was written down

The rule throughout: a command that may have been carried out is never called rejected, and never sealed again.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

from groundstation.messages.commands import PARTNERS, WENT_BACK, Check, CommandStage
from groundstation.mission.commands import Command, Commanding
from groundstation.protocol.envelope import Acknowledgement, Result

# Long enough for a TNC or a rotator to come back.
GATE_PATIENCE_S = 20.0
MOST_SEALS = 4
_LASTING_CHECKS = ("armed", "horizon", "expiry", "counter")

Shown: TypeAlias = Callable[[str, float], float | None]
"""Gives a telemetry value by name, if it is known to have been true since a time on the monotonic clock."""


class Action(Enum):
    """A step after which the delivery goes on."""

    SEND = auto()
    """Transmit the sealed command, and wait out its answer."""
    SEAL_AFRESH = auto()
    REPEAT = auto()
    """Seal it afresh and transmit it, though the last may have been carried out."""
    KEEP = auto()
    """Tell the satellite to keep the provisional change."""
    POLL = auto()
    PAUSE = auto()


@dataclass(frozen=True)
class Move:
    """A step that takes the command to another stage."""

    stage: CommandStage
    detail: str = ""
    cause: str | None = None
    succeeds: bool = False
    """It ends the command in success, at a stage past which its mission cannot follow it."""


class _Phase(Enum):
    SENDING = auto()
    CONFIRMING = auto()


class Delivery:
    """Decides each step of one command, from its first transmission to its end."""

    def __init__(self, rules: Commanding, command: Command, expected: Mapping[str, float]) -> None:
        self._rules, self._command, self._expected = rules, command, expected
        self._provisional = rules.provisional if command.provisional else None
        self._phase = _Phase.SENDING
        self._seals = 1
        self.attempts = 0
        """Transmissions under every seal."""
        self._tries = 0
        """Transmissions of the bytes as they are sealed now."""
        self._counter: int | None = None
        self._first_sent_s = self._last_sent_s = self._deadline_s = math.inf
        self._polls = 0
        self._answer: Acknowledgement | None = None
        self._is_answer_direct = self._is_written_down = False
        self._heard_by: str | None = None
        self._held_since_s: float | None = None
        self._must_pause = False
        self._interruption: tuple[str, str | None] | None = None

    def written_down(self) -> None:
        """The stage `sent` is in the archive, so the command can no longer go back to waiting."""
        self._is_written_down = True

    def sent(self, action: Action, counter: int | None, now_s: float) -> None:
        """The frame that `action` asked for was given to the TNC at `now_s`."""
        self._held_since_s = None
        if action is Action.SEND:
            if not self._tries:
                self._first_sent_s, self._counter = now_s, counter
            self.attempts, self._tries, self._last_sent_s = self.attempts + 1, self._tries + 1, now_s
        elif action is Action.POLL:
            self._polls += 1

    def held(self, check: Check, now_s: float) -> None:
        """The gate did not let the frame go."""
        if self._held_since_s is None or check.name == PARTNERS:  # Our turn is sure to come.
            self._held_since_s = now_s
        self._must_pause = True
        if not self._is_written_down:
            self._interruption = check.detail, check.name
        elif check.name in _LASTING_CHECKS or now_s - self._held_since_s > GATE_PATIENCE_S:
            when = " before the outcome was known" if self._tries else ""
            self.interrupted(f"the gate shut{when}: {check.detail}")

    def answered(self, answer: Acknowledgement, *, is_direct: bool, heard_by: str | None = None) -> None:
        """The satellite's genuine answer to the command as it is sealed now.

        It is direct if it came in time, with no other exchange before it. Otherwise it may answer a late copy.
        `heard_by` names the partner station, if only that heard it.
        """
        self._answer, self._is_answer_direct, self._heard_by = answer, is_direct, heard_by

    def interrupted(self, reason: str) -> None:
        """Nothing more can be sent for this command. What has been heard already still counts."""
        self._interruption = self._interruption or (reason, None)

    def next_step(self, now_s: float, shown: Shown) -> Action | Move:
        step = self._decide(now_s, shown)
        if isinstance(step, Move):
            return step
        if self._interruption:
            return self._end_early(*self._interruption)
        if self._must_pause and step is not Action.SEAL_AFRESH:
            self._must_pause = False
            return Action.PAUSE
        return step

    def _decide(self, now_s: float, shown: Shown) -> Action | Move:
        step = self._while_sending(now_s) if self._phase is _Phase.SENDING else None
        return step or self._while_confirming(now_s, shown)

    def _on_a_partners_word(self) -> Move | None:
        """A station that hears nothing cannot confirm. A provisional change will have been undone for that reason."""
        if self._heard_by is None or self._provisional or self._phase is not _Phase.CONFIRMING:
            return None
        detail = f"heard by {self._heard_by}; this station heard no telemetry to confirm it"
        return Move(CommandStage.ACKNOWLEDGED, detail, succeeds=True)

    def _end_early(self, reason: str, cause: str | None) -> Move:
        if self._tries:
            return self._on_a_partners_word() or Move(CommandStage.UNKNOWN, reason)
        if self._is_written_down:
            return Move(CommandStage.REJECTED, f"not carried out: {reason}")
        return Move(CommandStage.WAITING, reason, cause)

    def _while_sending(self, now_s: float) -> Action | Move | None:
        """None once it is time to look at the telemetry."""
        if not self._tries:
            return Action.SEND
        if self._answer is None:
            return self._without_answer(now_s)
        if self._answer.result == Result.OLD_COUNTER:
            return self._after_old_counter(self._answer)
        if self._answer.result != Result.DONE:
            return Move(CommandStage.REJECTED, f"by the satellite: {self._answer.reason}")
        self._begin_confirming(now_s)
        return Move(
            CommandStage.ACKNOWLEDGED, f"heard by {self._heard_by}" * bool(self._heard_by), succeeds=not self._expected
        )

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

    def _after_old_counter(self, answer: Acknowledgement) -> Action | Move:
        # An earlier try may have been carried out, and then another station's command made its counter old.
        is_first_try = self._tries == 1 and self._is_answer_direct
        # If other bytes hold this very counter, ours were never accepted. A satellite that answers is not silenced.
        is_surely_not_done = is_first_try or answer.highest_counter == answer.counter or self._command.silences
        if not is_surely_not_done:
            return Move(
                CommandStage.UNKNOWN,
                "another station has commanded the satellite since the first attempt, which may have been carried out",
            )
        if self._command.repeatable is False:
            return Move(
                CommandStage.REJECTED, "by the satellite: old counter; the counter has caught up, so give it again"
            )
        if self._seals == MOST_SEALS:
            return Move(CommandStage.REJECTED, f"by the satellite: old counter, under each of {MOST_SEALS} counters")
        self._seals, self._tries, self._answer = self._seals + 1, 0, None
        return Action.SEAL_AFRESH

    def _begin_confirming(self, now_s: float) -> None:
        rules, provisional = self._rules, self._provisional
        patience_s = 2 * provisional.revert_s if provisional else rules.attempts * rules.poll_interval_s
        self._phase, self._deadline_s = _Phase.CONFIRMING, now_s + patience_s

    def _while_confirming(self, now_s: float, shown: Shown) -> Action | Move:
        effect = effect_shown(self._rules, self._command, self._expected, self._counter, self._first_sent_s, shown)
        is_pending = bool(effect and effect.is_pending)
        if effect and not effect.wrong and not is_pending:
            return Move(CommandStage.CONFIRMED)
        if effect and effect.wrong and self._provisional and not is_pending:
            return Move(CommandStage.REJECTED, "the satellite went back to its last working settings", WENT_BACK)
        if now_s > self._deadline_s or (self._polls >= self._rules.attempts and not self._provisional):
            if not effect and (ending := self._on_a_partners_word()):
                return ending
            why = f"telemetry shows {effect.wrong}" if effect and effect.wrong else "no telemetry confirmed it"
            return Move(CommandStage.UNKNOWN, why)
        if effect and is_pending and not effect.wrong:
            # The satellite has been heard in its new state. If it hears this, both directions work.
            return Action.KEEP
        return Action.POLL if self._rules.poll_command else Action.PAUSE


@dataclass(frozen=True)
class Effect:
    """What telemetry from after a command shows of it."""

    wrong: str
    """The values that are not as the command should leave them, spelled out. Empty if there are none."""
    is_pending: bool
    """The satellite has a provisional change that it may still undo."""


def effect_shown(
    rules: Commanding,
    command: Command,
    expected: Mapping[str, float],
    counter: int | None,
    since_s: float,
    shown: Shown,
) -> Effect | None:
    """None until every value that decides it is known to be newer than the command."""
    pending_name = rules.provisional.pending_value if rules.provisional and command.provisional else None
    values: dict[str, float] = {}
    for name in filter(None, (*expected, rules.counter_value, pending_name)):
        if (value := shown(name, since_s)) is None:
            return None
        values[name] = value
    if rules.counter_value and values[rules.counter_value] < (counter or 0):
        return None
    wrong = (f"{name} = {values[name]:g}" for name, wanted in expected.items() if not _same(values[name], wanted))
    return Effect(", ".join(wrong), bool(pending_name and values[pending_name]))


def _same(value: float, wanted: float) -> bool:
    # A 32-bit float on the air is not the 64-bit one that was asked for.
    is_near = math.isclose(value, wanted, rel_tol=1e-6) and abs(value - wanted) < 0.01
    return value == wanted or (is_near and not float(value).is_integer())
