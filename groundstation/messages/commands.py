"""A command's life: its stages, the moves between them, and the checks that can hold it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal, TypeAlias

from groundstation.base.times import Instant

STATION = "station"
"""The operator's name on what the daemon decides by itself."""
UNCHANGED = "unchanged"
"""The cause of an unknown ending when the values were already as the command asked, so telemetry can tell nothing."""
FAILED_ON_BOARD = "failed on board"
"""The cause of a rejection when the satellite had begun the command, and may have done part of it."""
WENT_BACK = "went back"
"""The cause of a provisional change's rejection, when the satellite has undone it."""


class CheckName(StrEnum):
    """The checks that can hold a transmission. docs/operating.md says when each of the gate's passes."""

    WIRED = "wired"
    ARMED = "armed"
    CALLSIGN = "callsign"
    KEY = "key"
    POWER = "power"
    ELEMENTS = "elements"
    ARCHIVE = "archive"
    TNC = "tnc"
    HORIZON = "horizon"
    SCHEDULE = "schedule"
    TIME_LEFT = "time left"
    UPLINK_MARGIN = "uplink margin"
    ANTENNA = "antenna"
    POINTING = "pointing"
    RADIO = "radio"
    COUNTER = "counter"
    PARTNERS = "partners"
    NEW_MODE = "new mode"
    NEW_POWER = "new power"
    # The rest are not the gate's, but hold or stop one command or one connection.
    SILENCE = "silence"
    APPROVAL = "approval"
    CHANGED = "changed"
    PAUSED = "paused"
    RESTORED = "restored"
    ITS_TIME = "its time"
    ITS_TURN = "its turn"
    EXPIRY = "expiry"
    ANSWER = "answer"
    MISSION = "mission"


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
class Consent:
    """One person's consent to exactly what a command puts on the air."""

    operator: str
    sha256: str
    """The hash of the command's bytes, without the counter, the time and the signature."""
    address: str | None
    plugin_sha256: str | None
    hazard: str | None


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
    """How the command ended, or None while it is under way."""
    counter: int | None = None
    history: tuple[StageEntry, ...] = ()
    cause: str | None = None
    """What `detail` says, as a name that a program can test: most often the check that holds the command."""
    settled: Settled | None = None
    """What later telemetry showed of a command that ended as unknown."""
    procedure: int | None = None
    """The id of the procedure run that queued it."""
    approved_by: str | None = None
    approved_hex: str | None = None
    """The bytes that were approved, before counter and time."""
    consent: Consent | None = None
    """The consent of whoever gave the command, or accepted a change to it."""
    approval: Consent | None = None
    """The second person's consent."""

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
        """Return the record at a new stage, or raise ValueError if that move is not allowed.

        `is_last` ends the command in success, at a stage past which its mission cannot follow it.
        """
        if self.outcome or stage not in MOVES[self.stage]:
            raise ValueError(f"command {self.id} cannot go from {self.stage} to {stage}")
        outcome: Outcome | None = None if MOVES[stage] else "failed"
        if is_last or stage is CommandStage.CONFIRMED:
            outcome = "succeeded"
        entry = StageEntry(stage, time, by or self.operator, detail)
        return replace(self, stage=stage, detail=detail, cause=cause, outcome=outcome, history=(*self.history, entry))

    def settled_as(self, settled: Settled, time: Instant, detail: str) -> CommandRecord:
        """Return the record with what later telemetry showed of it.

        The stage stays `unknown`: the telemetry shows how things stand, not which command made them so.
        """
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

    name: CheckName | str
    """The check's name. It is a plain string only for a command's own condition, as in "telemetry hpa_1"."""
    ok: bool
    detail: str
    refuses: bool = False
    """Whether a failure rejects the command rather than holding it."""
    overridden: bool = False
    """Whether it fails but is overridden: by a waiver, or so that the satellite can be silenced."""


@dataclass(frozen=True)
class Waiver:
    """An operator's permission to transmit for one pass although one check of the gate fails."""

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
    """The frame's bytes. A signed frame is shown with the tag of an all-zero key."""
    would_send: bool
    checks: list[Check]


@dataclass(frozen=True)
class CounterStatus:
    """The last counter that the station used for a satellite. The next command takes a higher one."""

    satellite: str
    counter: int
