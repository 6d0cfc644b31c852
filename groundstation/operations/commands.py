"""A command's life: its stages, the moves between them, and its place in the queue."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal, TypeAlias

from groundstation.times import Instant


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
    _S.ACKNOWLEDGED: {_S.CONFIRMED, _S.REJECTED, _S.UNKNOWN},
    _S.CONFIRMED: set(),
    _S.REJECTED: set(),
    _S.EXPIRED: set(),
    _S.CANCELLED: set(),
    _S.UNKNOWN: set(),
}

Outcome: TypeAlias = Literal["succeeded", "failed"]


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

    @property
    def is_unsent(self) -> bool:
        return self.stage in (CommandStage.QUEUED, CommandStage.WAITING)

    def moved(
        self, stage: CommandStage, time: Instant, detail: str = "", *, by: str | None = None, is_last: bool = False
    ) -> CommandRecord:
        """`is_last` ends a command in success at a stage past which its mission cannot follow it."""
        if self.outcome or stage not in MOVES[self.stage]:
            raise ValueError(f"command {self.id} cannot go from {self.stage} to {stage}")
        outcome: Outcome | None = None if MOVES[stage] else "failed"
        if is_last or stage is CommandStage.CONFIRMED:
            outcome = "succeeded"
        entry = StageEntry(stage, time, by or self.operator, detail)
        return replace(self, stage=stage, detail=detail, outcome=outcome, history=(*self.history, entry))


def in_sending_order(records: Iterable[CommandRecord], urgent_names: set[str], now: Instant) -> list[CommandRecord]:
    """The unsent commands whose time has come: urgent ones first, then as they were given."""
    due = (each for each in records if each.is_unsent and (each.not_before is None or each.not_before <= now))
    return sorted(due, key=lambda each: (each.name not in urgent_names or each.follows is not None, each.id))
