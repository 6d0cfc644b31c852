"""What telemetry shows the other parts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from groundstation.archive.samples import Sample
from groundstation.messages.events import EventSeverity, FlightEvent
from groundstation.mission.model import Mission
from groundstation.operations.commanding.gate import Latest
from groundstation.operations.telemetry.records import Spans, gaps
from groundstation.operations.tracking.link_state import LinkState, reported_link

EVENTS_SHOWN = 5


class HeldValue(NamedTuple):
    """The newest live sample that has a value. Times are monotonic, and minus infinity from before this run."""

    sample: Sample
    taken_s: float
    fresh_s: float
    """When the value was last surely true. A doubtful packet does not move this."""
    destination: str | None = None
    """The callsign to which the packet of that time was sent."""

    @property
    def is_doubtful(self) -> bool:
        return self.fresh_s < self.taken_s


@dataclass(frozen=True)
class Telemetry:
    """What has been heard from one satellite. Stale packets are only counted in it."""

    mission: Mission
    latest: Mapping[str, HeldValue] = field(default_factory=dict)
    records_held: Spans = field(default_factory=list)
    last_heard_s: float = -math.inf
    frames: int = 0
    frames_undecoded: int = 0
    frames_stale: int = 0
    frames_missing: int = 0
    gaps: int = 0
    records: int = 0
    """The number of stored samples that have come."""
    newest_events: Sequence[FlightEvent] = ()
    """The few newest by their own times, wherever they were heard."""
    events_heard: Sequence[FlightEvent] = ()
    """The latest that this station has heard itself since it started, in the order of their arrival."""
    event_counts: Mapping[EventSeverity, int] = field(default_factory=dict)

    def value(self, name: str | None) -> float | None:
        """Return the latest value, however old it is. Use it to show or to plan, not to act on."""
        held = self.latest.get(name or "")
        return held.sample.values[name or ""] if held else None

    def value_since(self, name: str | None, since_s: float) -> float | None:
        """Return a value to act on, or None unless it is known to have been true at some time since `since_s`."""
        held = self.latest.get(name or "")
        return held.sample.values[name or ""] if held and held.fresh_s >= since_s else None

    def values(self) -> dict[str, float | None]:
        return {name: each.sample.values[name] for name, each in self.latest.items()}

    def ages(self, now_s: float) -> dict[str, Latest]:
        return {name: Latest(each.sample.values[name], now_s - each.fresh_s) for name, each in self.latest.items()}

    @property
    def link(self) -> LinkState:
        return reported_link(self.mission, self.value)

    @property
    def has_change_pending(self) -> bool:
        provisional = self.mission.commanding.provisional
        return bool(provisional and self.value(provisional.pending_value))

    @property
    def is_silenced(self) -> bool:
        return self.value(self.mission.commanding.transmitter_value) == 0

    def missing_records(self, since_s: float = -math.inf) -> Spans:
        history = self.mission.history
        oldest = self.value_since(history.oldest, since_s) if history else None
        next_ = self.value_since(history.next, since_s) if history else None
        return [] if oldest is None or next_ is None else gaps(self.records_held, int(oldest), int(next_))
