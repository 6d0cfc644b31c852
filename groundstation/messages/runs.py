"""The records of who did what: procedures, approvals, and the audit record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from groundstation.times import Instant

Role: TypeAlias = Literal["observer", "operator", "director"]
ROLES: tuple[Role, ...] = ("observer", "operator", "director")
"""Each may do all that those before it may."""

RunState: TypeAlias = Literal["running", "paused", "succeeded", "failed", "stopped", "died"]


@dataclass(frozen=True)
class ProcedureStep:
    """One thing that a procedure did or found."""

    time: Instant
    text: str


@dataclass(frozen=True)
class ProcedureRun:
    """One run of a script."""

    id: int
    name: str
    sha256: str
    """Of the script's file."""
    operator: str
    began: Instant
    state: RunState = "running"
    detail: str = ""
    ended: Instant | None = None
    steps: tuple[ProcedureStep, ...] = ()

    @property
    def headline(self) -> str:
        why = f" ({self.detail})" if self.detail else ""
        return f"Procedure {self.id}, {self.name}, of {self.operator}: {self.state}{why}"

    """From the daemon, only the newest. The archive has them all."""


@dataclass(frozen=True)
class Approval:
    """Something that waits for a second person."""

    id: str
    """What `commands approve` takes."""
    satellite: str
    operator: str
    what: str
    expires: Instant


@dataclass(frozen=True)
class AuditEntry:
    """One line of the audit record."""

    id: int
    time: Instant
    operator: str
    action: str
    detail: str
    refusal: str | None
    """Why it was not done."""
