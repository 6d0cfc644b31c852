"""What tracking shows the other parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from groundstation.archive.log import FlownPass
from groundstation.base.times import Instant
from groundstation.messages.passes import Booking, Slot, Track
from groundstation.operations.tracking.element_choice import ElementChoice
from groundstation.operations.tracking.link_state import LinkState, budget_for
from groundstation.operations.tracking.pass_capacity import PassPoint, pass_points
from groundstation.operations.tracking.rotator_frame import Position
from groundstation.operations.tracking.rotator_plan import RotatorPlan
from groundstation.orbit.look import Look, Orbit, separation_deg
from groundstation.rf.link import Budget
from groundstation.settings.model import SatelliteSettings, Settings

_POSITION_LASTS_S = 5.0


@dataclass(frozen=True)
class Contact:
    """The pass in progress, from the moment at which this daemon saw it begin."""

    booking: Booking
    began_s: float
    flown: FlownPass | None = None
    """Its entry in the log of passes; None if it has no share of the antenna."""


@dataclass(frozen=True)
class Tracked:
    """One satellite's orbit, and where it is."""

    settings: SatelliteSettings
    elements: ElementChoice
    orbit: Orbit | None = None
    problem: str | None = None
    """Why it cannot be tracked."""
    track: Track | None = None
    contact: Contact | None = None
    passes_ended: int = 0
    time_offset_s: float = 0.0
    """The operator's time offset, which is already applied to the orbit."""
    wired_s: float | None = None
    """Since when it has been on a wire, on the monotonic clock."""


@dataclass(frozen=True)
class AntennaState:
    """Where the antenna was last read to be, and who decides where it goes."""

    position: Position | None = None
    read_s: float = -math.inf
    activity: str = "unknown"
    plan: RotatorPlan | None = None
    held_by: str | None = None
    """The operator who has taken manual control."""
    held_at: Position | None = None
    """Where that operator wants the antenna, or None for it to stand still."""
    turn_s: float = 0.0
    """How long a slow rotator takes from one reading to the next."""
    is_blind: bool = False
    reckoned: Position | None = None
    """Where a rotator without readback should be, if the station file lets the gate go by that."""


@dataclass(frozen=True)
class TrackingSnapshot:
    """The satellites, the schedule and the antenna at one moment. Ask for a new one after any wait."""

    settings: Settings
    now: Instant
    now_s: float
    """The same moment on the monotonic clock."""
    satellites: Mapping[str, Tracked]
    schedule: tuple[Booking, ...]
    antenna: AntennaState

    def contact(self, name: str) -> Contact | None:
        return self.satellites[name].contact if name in self.satellites else None

    def slot(self, name: str) -> Slot | None:
        """Return the satellite's present slot, or None unless it has the antenna now."""
        contact = self.contact(name)
        return contact.booking.slot_at(self.now) if contact else None

    def on_antenna(self) -> str | None:
        return next((name for name in self.satellites if self.slot(name)), None)

    def within_reach(self) -> dict[str, float]:
        """Return the satellite that has the antenna and those on a wire, each with when its contact began."""
        reached = {name: each.wired_s for name, each in self.satellites.items() if each.wired_s is not None}
        if (name := self.on_antenna()) and (contact := self.contact(name)):
            reached[name] = contact.began_s
        return reached

    def upcoming(self, name: str) -> list[Booking]:
        return [each for each in self.schedule if each.satellite == name and each.aos > self.now][:8]

    def next_slot(self, name: str | None = None, after: Instant | None = None) -> tuple[Booking, Slot] | None:
        """Return the antenna's present or next slot, with its booking."""
        time = self.now if after is None else after
        slots = ((b, slot) for b in self.schedule if name in (None, b.satellite) for slot in b.slots if slot.end > time)
        return min(slots, key=lambda pair: pair[1].start, default=None)

    def rest_s(self, lead_s: float) -> float:
        """Return how long a device may be left alone, if it needs attention `lead_s` before the next slot."""
        found = self.next_slot()
        until_s = found[1].start - lead_s - self.now if found else math.inf
        return max(min(until_s, self.settings.file.station.idle_interval_s), 1.0)

    def look(self, name: str) -> Look | None:
        orbit = self.satellites[name].orbit if name in self.satellites else None
        return orbit.look(self.settings.site, self.now) if orbit else None

    def is_up(self, look: Look | None) -> bool:
        return look is not None and bool(look.elevation_deg > self.settings.horizon.elevation_deg(look.azimuth_deg))

    def pointing_error_deg(self, look: Look | None) -> float | None:
        """Return the measured pointing error, or None if there is no recent reading."""
        return self._error_deg(look, self.antenna.position)

    def reckoned_error_deg(self, look: Look | None) -> float | None:
        return self._error_deg(look, self.antenna.reckoned)

    def _error_deg(self, look: Look | None, position: Position | None) -> float | None:
        is_old = self.now_s - self.antenna.read_s > _POSITION_LASTS_S + self.antenna.turn_s
        if look is None or position is None or is_old:
            return None
        return float(separation_deg(position, (look.azimuth_deg, look.elevation_deg)))

    def budget(self, name: str, range_km: float, state: LinkState, error_deg: float | None = None) -> Budget | None:
        return budget_for(self.settings, self.satellites[name].settings, range_km, state, error_deg)

    def predict(self, booking: Booking, state: LinkState) -> list[PassPoint]:
        tracked = self.satellites[booking.satellite]
        if tracked.orbit is None:
            return []
        times, budget = np.linspace(booking.aos, booking.los, 91), self.budget(booking.satellite, 1000, state)
        return pass_points(self.settings, tracked.orbit, times, tracked.settings.mission.downlink_hz, budget)
