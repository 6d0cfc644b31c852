"""A procedure's run, and what a running script asks of the daemon."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from groundstation.base.times import Instant
from groundstation.messages.events import FlightEvent
from groundstation.messages.requests import Request
from groundstation.messages.runs import ProcedureRun

Ending: TypeAlias = Literal["succeeded", "failed", "stopped"]


@dataclass(frozen=True)
class BeginProcedure(Request[ProcedureRun]):
    """Announces a script. Its runner keeps this connection open: when that closes, the script is taken to have died."""

    action = "procedure_begin"
    name: str
    sha256: str


@dataclass(frozen=True)
class NoteStep(Request[ProcedureRun]):
    """Puts one step of a procedure on record."""

    action = "procedure_step"
    is_audited = False
    is_transient = True
    id: int
    text: str


@dataclass(frozen=True)
class EndProcedure(Request[ProcedureRun]):
    """Says how a script ended. Unless it succeeded, what it has queued is withdrawn."""

    action = "procedure_end"
    id: int
    ending: Ending
    detail: str = ""


@dataclass(frozen=True)
class SteerProcedure(Request[ProcedureRun]):
    """Pauses, resumes or stops a procedure; with no id, the only one."""

    action = "procedure_steer"
    choice: Literal["pause", "resume", "stop"]
    id: int | None = None


@dataclass(frozen=True)
class Wakeup:
    """The station's clocks, and a count that rises whenever something happens that a script might wait for."""

    count: int
    time: Instant
    monotonic_s: float
    procedure: ProcedureRun | None


@dataclass(frozen=True)
class WaitForChange(Request[Wakeup]):
    """Waits for `seconds` on the station's clock, or until the count has passed `after`."""

    action = "await"
    role = "observer"
    seconds: float = 0.0
    after: int | None = None
    procedure: int | None = None


@dataclass(frozen=True)
class GetEventsHeard(Request[list[FlightEvent]]):
    """Gives the events that this station has heard from a satellite after the one with this id, or else the last."""

    action = "events_heard"
    role = "observer"
    satellite: str
    after_id: int | None = None
