"""What the services tell the outside world."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from groundstation.archive.samples import Sample
from groundstation.operations.alarms import Alarm
from groundstation.operations.commands import CommandRecord
from groundstation.operations.crediting import FrameSummary
from groundstation.operations.schedule import Booking
from groundstation.rf.boards import BoardState
from groundstation.times import Instant


@dataclass(frozen=True)
class Track:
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
    satellite: str
    time: Instant
    event: Literal["aos", "los", "planned"]
    current: Booking | None
    """At LOS, the pass that has just ended."""
    upcoming: list[Booking]
    report_id: int | None = None


@dataclass(frozen=True)
class RfSettings:
    """None for what has not been commanded, or reported."""

    rx: BoardState | None
    tx: BoardState | None
    power_dbm: float | None
    hpa_control_v: float | None
    mode: str | None
    transmitter_on: bool | None
    receive_draw_w: float | None
    transmit_draw_w: float | None


@dataclass(frozen=True)
class RfState:
    satellite: str
    commanded: RfSettings
    reported: RfSettings
    reported_at: Instant | None
    is_provisional: bool


@dataclass(frozen=True)
class AlarmEvent:
    satellite: str | None
    time: Instant
    alarm: Alarm
    open: list[Alarm]


Event: TypeAlias = Track | PassEvent | RfState | AlarmEvent | FrameSummary | Sample | CommandRecord
