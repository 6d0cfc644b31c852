"""A command's life: its stages, the moves between them, and the checks that can hold it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal, TypeAlias

from groundstation.times import Instant

STATION = "station"
"""The operator of what the daemon decides by itself."""
RESTORED = "restored"
"""The cause for which a command from a restored archive waits."""
APPROVAL, PAUSED = "approval", "paused"
"""The causes for which a command waits for a second person, and for its procedure."""
PARTNERS = "partners"
"""The check that holds a command while another station may be transmitting."""
FAILED_ON_BOARD = "failed on board"
"""The cause of a rejection when the satellite had begun the command, and may have done part of it."""
WENT_BACK = "went back"
"""The cause of a provisional change's rejection, when the satellite has undone it."""


class CommandStage(StrEnum):
    """How far a command has come. docs/operating.md says what each stage means."""

    QUEUED = "queued"
    WAITING = "waiting"
    SENT = "sent"
    ACKNOWLEDGED = "acknowledged"
    CONFIRMED = "confirmed"
    REJECTED = "rejected"
    EXPIRED = "expired"
    CANCELLED = "cancelled"
    UNKNOWN = "unknown"


_S = CommandStage
_UNSENT_MOVES = {_S.WAITING, _S.SENT, _S.REJECTED, _S.EXPIRED, _S.CANCELLED}
MOVES: dict[CommandStage, set[CommandStage]] = {
    _S.QUEUED: _UNSENT_MOVES,
    _S.WAITING: _UNSENT_MOVES,
    # What may have reached the satellite can no longer expire or be cancelled.
    _S.SENT: {_S.SENT, _S.ACKNOWLEDGED, _S.CONFIRMED, _S.REJECTED, _S.UNKNOWN},
    _S.ACKNOWLEDGED: {_S.ACKNOWLEDGED, _S.CONFIRMED, _S.REJECTED, _S.UNKNOWN},
    _S.CONFIRMED: set(),
    _S.REJECTED: set(),
    _S.EXPIRED: set(),
    _S.CANCELLED: set(),
    _S.UNKNOWN: set(),
}

Outcome: TypeAlias = Literal["succeeded", "failed"]
Settled: TypeAlias = Literal["in effect", "not in effect"]


@dataclass(frozen=True)
class StageEntry:
    """One line of a command's history."""

    stage: CommandStage
    time: Instant
    operator: str
    detail: str


@dataclass(frozen=True)
class CommandRecord:
    """One command that was given to the station, and all that has happened to it."""

    id: int
    satellite: str
    name: str
    arguments: dict[str, str | float]
    operator: str
    created: Instant
    not_before: Instant | None
    expires: Instant
    follows: int | None = None
    """The step before it in a plan, which must succeed first."""
    stage: CommandStage = CommandStage.QUEUED
    detail: str = ""
    outcome: Outcome | None = None
    """None while the command is under way."""
    counter: int | None = None
    history: tuple[StageEntry, ...] = ()
    cause: str | None = None
    """What `detail` says, as a name that a program can test: most often the check that holds the command."""
    settled: Settled | None = None
    """What later telemetry showed of a command that ended as unknown."""
    procedure: int | None = None
    """The run that queued it."""
    approved_by: str | None = None
    approved_hex: str | None = None
    """The bytes that were approved, before counter and time. If the mission file changes them, it waits again."""

    @property
    def spelled(self) -> str:
        return " ".join([self.name, *(f"{key}={value}" for key, value in self.arguments.items())])

    @property
    def is_unsent(self) -> bool:
        return self.stage in (CommandStage.QUEUED, CommandStage.WAITING)

    def moved(
        self,
        stage: CommandStage,
        time: Instant,
        detail: str = "",
        *,
        by: str | None = None,
        cause: str | None = None,
        is_last: bool = False,
    ) -> CommandRecord:
        """`is_last` ends a command in success at a stage past which its mission cannot follow it."""
        if self.outcome or stage not in MOVES[self.stage]:
            raise ValueError(f"command {self.id} cannot go from {self.stage} to {stage}")
        outcome: Outcome | None = None if MOVES[stage] else "failed"
        if is_last or stage is CommandStage.CONFIRMED:
            outcome = "succeeded"
        entry = StageEntry(stage, time, by or self.operator, detail)
        return replace(self, stage=stage, detail=detail, cause=cause, outcome=outcome, history=(*self.history, entry))

    def settled_as(self, settled: Settled, time: Instant, detail: str) -> CommandRecord:
        """The stage stays `unknown`: the telemetry shows how things stand, not which command made them so."""
        entry = StageEntry(self.stage, time, STATION, detail)
        return replace(self, settled=settled, detail=detail, history=(*self.history, entry))


@dataclass(frozen=True)
class Order:
    """A command by name, with its arguments as an operator gives them."""

    name: str
    arguments: Mapping[str, str | float]


@dataclass(frozen=True)
class Check:
    """One condition for transmitting, and whether it holds now."""

    name: str
    ok: bool
    detail: str
    refuses: bool = False
    """The command is to be rejected, not held."""
    overridden: bool = False
    """It fails, but is passed over: by a waiver, or so that the satellite can be silenced."""


@dataclass(frozen=True)
class Waiver:
    """An operator's leave to transmit for one pass though one check of the gate fails."""

    check: str
    operator: str
    start: Instant
    end: Instant


@dataclass(frozen=True)
class Trial:
    """What a dry run found: the frame that a command would make, and what the gate would say to it."""

    satellite: str
    name: str
    arguments: dict[str, str | float]
    hazard: str | None
    counter: int | None
    hex: bytes
    """A signed frame is shown with the tag of an all-zero key."""
    would_send: bool
    checks: list[Check]


@dataclass(frozen=True)
class CounterStatus:
    """The last counter that the station used for a satellite. The next command takes a higher one."""

    satellite: str
    counter: int
