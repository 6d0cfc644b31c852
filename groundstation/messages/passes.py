"""Passes, the antenna's share of them, and where a satellite is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from groundstation.base.times import Instant

LONG_PASS_S = 3600.0


@dataclass(frozen=True)
class Slot:
    """A stretch of a pass in which the satellite has the antenna."""

    start: Instant
    end: Instant


@dataclass(frozen=True)
class Booking:
    """A pass, and the share of it that has the antenna."""

    satellite: str
    aos: Instant
    tca: Instant
    los: Instant
    max_elevation_deg: float
    min_range_km: float
    priority: int
    usable_s: float
    """How long the link closes; or, with no link budget, how long the pass lasts."""
    slots: tuple[Slot, ...] = ()
    reason: str = ""
    """Why it has less than the whole pass, or that it was forced."""

    @property
    def is_long(self) -> bool:
        return self.los - self.aos > LONG_PASS_S

    def slot_at(self, time: Instant) -> Slot | None:
        return next((slot for slot in self.slots if slot.start <= time < slot.end), None)


@dataclass(frozen=True)
class Gap:
    """A stretch of a pass in which the rotator cannot keep the antenna on the satellite."""

    start: Instant
    end: Instant
    max_error_deg: float


@dataclass(frozen=True)
class Track:
    """Where a satellite is at one moment, and the margins that its link should have there."""

    satellite: str
    time: Instant
    is_up: bool
    azimuth_deg: float
    elevation_deg: float
    slant_range_km: float
    range_rate_km_s: float
    doppler_hz: float | None
    mode: str | None
    rate_bps: float | None
    uplink_margin_db: float | None
    downlink_margin_db: float | None
    pointing_error_deg: float | None


@dataclass(frozen=True)
class PassEvent:
    """An event for the start or end of a pass, or for a change of the schedule."""

    satellite: str
    time: Instant
    event: Literal["aos", "los", "planned"]
    current: Booking | None
    """The pass in progress or, at LOS, the one that has just ended."""
    upcoming: list[Booking]
    report_id: int | None = None
