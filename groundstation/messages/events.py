"""Events: what a satellite's flight software tells of, each with a severity and a text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from groundstation.base.times import Instant, in_zone

EventSeverity: TypeAlias = Literal["debug", "info", "warning", "error", "critical"]
SEVERITIES: tuple[EventSeverity, ...] = get_args(EventSeverity)
"""From the least severe to the most."""

_OTHER_WORDS: dict[str, EventSeverity] = {
    **dict.fromkeys(("trace", "diagnostic"), "debug"),
    **dict.fromkeys(("information", "informative", "notice", "normal", "activity"), "info"),
    **dict.fromkeys(("warn", "low"), "warning"),
    **dict.fromkeys(("err", "medium"), "error"),
    **dict.fromkeys(("crit", "high", "fatal", "alert", "emergency"), "critical"),
}


def severity_named(word: str) -> EventSeverity | None:
    """Return the severity that flight software commonly means by a word, or None if it is not known."""
    word = word.strip().lower()
    return next((each for each in SEVERITIES if each == word), _OTHER_WORDS.get(word))


def at_least(severity: EventSeverity) -> tuple[EventSeverity, ...]:
    return SEVERITIES[SEVERITIES.index(severity) :]


@dataclass(frozen=True, slots=True)
class EventText:
    """What one packet or record tells of."""

    severity: EventSeverity
    text: str
    """It holds text off the air, with control characters escaped."""


@dataclass(frozen=True)
class FlightEvent:
    """One event on board a satellite."""

    id: int
    """It rises in the order in which events reach the archive, which need not be that of their times."""
    time: Instant
    satellite: str
    name: str
    """The name of its packet."""
    severity: EventSeverity
    text: str
    stored: bool = False
    """Whether it was kept on board and sent later."""
    time_problem: str | None = None
    """Why its own time cannot be right. `time` is then when it was heard."""

    @property
    def when(self) -> str:
        """Its time, as a table gives it."""
        return in_zone(self.time) + (" (when heard)" if self.time_problem else "")

    @property
    def quoted(self) -> str:
        """The event and its time, as an alarm or a procedure's step gives them."""
        return f"at {'an unknown time' if self.time_problem else in_zone(self.time)}, {self.text}"
