"""Alarms, as operators see them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from groundstation.base.times import Instant

Severity: TypeAlias = Literal["warning", "critical"]
AlarmState: TypeAlias = Literal["active", "acknowledged", "shelved", "ended", "closed"]
"""Where an alarm stands. The cause of an `ended` alarm has gone, but nobody has acknowledged it."""


@dataclass(frozen=True)
class Alarm:
    """Something that is or was wrong, and whether an operator has seen it."""

    id: str
    satellite: str | None
    kind: str
    subject: str
    severity: Severity
    message: str
    raised: Instant
    is_present: bool
    state: AlarmState = "active"
    acknowledged_by: str | None = None
    shelved_until: Instant | None = None
    count: int = 1
    """How many events, or breaches in stored telemetry, it stands for."""
    worst: str = ""
    """The message of the first of the worst among those."""


@dataclass(frozen=True)
class AlarmEvent:
    """A change of one alarm, with all the alarms that are open for the same satellite."""

    satellite: str | None
    time: Instant
    alarm: Alarm
    open: list[Alarm]
