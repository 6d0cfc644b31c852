"""What the delivery of any command has in common, from its first transmission to its end.

A delivery is a state machine that does no I/O and reads no clock. Its driver gives `next_step` all that has been
heard, does the step that it returns, and reports what happened with `note_stored`, `sent`, `held` and `interrupted`.
envelope_delivery.py and plain_delivery.py have the two kinds.

The rule throughout: a command that may have been carried out is never called rejected.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from groundstation.messages.commands import Check, CheckName, CommandStage
from groundstation.mission.model import Mission
from groundstation.mission.schema.commands import Command
from groundstation.operations.commanding.evidence import Effect, ValueSince, effect_shown
from groundstation.operations.commanding.replies import Report
from groundstation.protocol.envelope import Acknowledgement

# Long enough for a TNC or a rotator to come back.
GATE_TIMEOUT_S = 20.0
_LASTING_CHECKS = (CheckName.ARMED, CheckName.HORIZON, CheckName.EXPIRY, CheckName.COUNTER)


class Action(Enum):
    """A step after which the delivery goes on."""

    SEND = auto()
    """Transmit the encoded command, and wait for its answer."""
    NEW_COUNTER = auto()
    REPEAT = auto()
    """Encode the command again and transmit it, though the last copy may have been carried out."""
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
    """Whether it ends the command in success, at a stage past which its mission cannot follow it."""


@dataclass(frozen=True)
class Answer:
    """The satellite's acknowledgement of a command in our envelope, and how it came."""

    acknowledgement: Acknowledgement
    is_direct: bool = False
    """Whether it came in time, with no other exchange before it. If not, it may answer a late copy of the command."""
    heard_by: str | None = None
    """The partner station that heard it, if this one did not."""


@dataclass(frozen=True)
class Heard:
    """All that is known so far of what became of a command. evidence.py has accepted every packet in it."""

    value_since: ValueSince
    answer: Answer | None = None
    """The answer to the command's current encoding."""
    reports: Sequence[Sequence[Report]] = ()
    """The mission's own replies, for each transmission."""
    doubt: str | None = None
    """Why the last transmission may not have gone on the air."""
    has_reading_before: bool = True
    """Whether the values that the command sets have been heard lately, so that a change in them would show."""
    why_not_caused: str | None = None
    """Why telemetry that shows its effect would not prove, by itself, that it arrived."""


class Delivery(ABC):
    """Decides each step of one command."""

    def __init__(self, mission: Mission, command: Command, expected: Mapping[str, float]) -> None:
        self._rules, self._command, self._expected = mission.commanding, command, expected
        self.attempts = 0
        """The number of transmissions, over all encodings of the command."""
        self._tries = 0
        """The number of transmissions that may have been carried out."""
        self._counter: int | None = None
        self._first_sent_s = self._last_sent_s = math.inf
        self._polls = 0
        self._is_written_down = self._must_pause = False
        self._held_since_s: float | None = None
        self._interruption: tuple[str, str | None] | None = None

    def note_stored(self) -> None:
        """Take note that the stage `sent` is in the archive, so the command can no longer go back to waiting."""
        self._is_written_down = True

    def sent(self, action: Action, counter: int | None, now_s: float) -> None:
        """Take note that the frame which `action` asked for left at `now_s`."""
        self._held_since_s = None
        if action is Action.SEND:
            if not self._tries:
                self._first_sent_s, self._counter, self._polls = now_s, counter, 0
            self.attempts += 1
            self._tries += 1
            self._last_sent_s = now_s
        elif action is Action.POLL:
            self._polls += 1

    def held(self, check: Check, now_s: float) -> None:
        """Take note that the gate held the frame, or the device dropped it."""
        if self._held_since_s is None or check.name == CheckName.PARTNERS:  # Our turn is sure to come.
            self._held_since_s = now_s
        self._must_pause = True
        if not self._is_written_down:
            self._interruption = check.detail, check.name
        elif check.name in _LASTING_CHECKS or now_s - self._held_since_s > GATE_TIMEOUT_S:
            when = " before the outcome was known" if self._tries else ""
            self.interrupted(f"the gate shut{when}: {check.detail}")

    def interrupted(self, reason: str) -> None:
        """Take note that nothing more can be sent for this command. What has been heard already still counts."""
        self._interruption = self._interruption or (reason, None)

    def next_step(self, now_s: float, heard: Heard) -> Action | Move:
        """Return the next action to take, or the command's move to another stage."""
        step = self._decide(now_s, heard)
        if isinstance(step, Move):
            return step
        if self._interruption:
            return self._end_early(heard, *self._interruption)
        if self._must_pause and step is not Action.NEW_COUNTER:
            self._must_pause = False
            return Action.PAUSE
        return step

    @abstractmethod
    def _decide(self, now_s: float, heard: Heard) -> Action | Move:
        """Choose the next step as if nothing stood in its way."""

    def _give_up(self, heard: Heard, reason: str) -> Move:
        """End a command that has been sent, and of which nothing more will be heard."""
        return Move(CommandStage.UNKNOWN, reason)

    def _end_early(self, heard: Heard, reason: str, cause: str | None) -> Move:
        if self._tries:
            return self._give_up(heard, reason)
        if self._is_written_down:
            return Move(CommandStage.REJECTED, f"not carried out: {reason}")
        return Move(CommandStage.WAITING, reason, cause)

    def _effect_since(self, since_s: float, heard: Heard) -> Effect | None:
        return effect_shown(self._rules, self._command, self._expected, self._counter, since_s, heard.value_since)

    def _ask_for_telemetry(self) -> Action:
        return Action.POLL if self._rules.poll_command else Action.PAUSE
