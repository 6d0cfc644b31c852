"""The records of who did what: procedures, approvals, and the audit record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from groundstation.base.times import Instant

Role: TypeAlias = Literal["observer", "operator", "director"]
ROLES: tuple[Role, ...] = ("observer", "operator", "director")
"""The roles, lowest first. Each may do all that those before it may."""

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
    """The hash of the script's file."""
    operator: str
    began: Instant
    state: RunState = "running"
    detail: str = ""
    ended: Instant | None = None
    steps: tuple[ProcedureStep, ...] = ()
    """The run's steps. The daemon gives only the newest; the archive has them all."""

    @property
    def headline(self) -> str:
        why = f" ({self.detail})" if self.detail else ""
        return f"Procedure {self.id}, {self.name}, of {self.operator}: {self.state}{why}"


@dataclass(frozen=True)
class Approval:
    """A command or a waiver that waits for a person's approval."""

    id: str
    """The id that `commands approve` takes."""
    satellite: str
    operator: str
    what: str
    expires: Instant
    needs_second_person: bool = True
    """Whether a second person must approve. False for a command that a reload changed: any operator may approve it."""
    hazard: str | None = None
    changes: str | None = None
    """What a reload has changed since consent was last given."""
    digest: str | None = None
    """A digest of what would go on the air, so that an approval cannot apply to something else."""


@dataclass(frozen=True)
class AuditEntry:
    """One line of the audit record."""

    id: int
    time: Instant
    operator: str
    action: str
    detail: str
    refusal: str | None
    """Why the action was refused, or None if it was not."""
