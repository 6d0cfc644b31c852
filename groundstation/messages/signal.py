"""What our own modem measures of a satellite's signal."""

from __future__ import annotations

from dataclasses import dataclass

from groundstation.base.times import Instant


@dataclass(frozen=True)
class MarginReading:
    """The downlink margin that one frame had, beside the budget's for that moment."""

    satellite: str
    time: Instant
    frame_id: int
    azimuth_deg: float
    elevation_deg: float
    measured_db: float
    predicted_db: float

    @property
    def shortfall_db(self) -> float:
        return self.predicted_db - self.measured_db


@dataclass(frozen=True)
class WaterfallRow:
    """One second's spectrum. Its frequencies are those of the audio or, for IQ, offsets from the expected signal."""

    satellite: str
    time: Instant
    low_hz: float
    high_hz: float
    levels: bytes
    """The levels from the lowest frequency up, in half decibels, with the noise at 100."""


@dataclass(frozen=True)
class FrameMark:
    """Where on the waterfall a frame was decoded."""

    time: Instant
    frequency_offset_hz: float | None


@dataclass(frozen=True)
class PassSignal:
    """What has been measured in a satellite's present or last pass."""

    readings: list[MarginReading]
    waterfall: list[WaterfallRow]
    frames: list[FrameMark]
