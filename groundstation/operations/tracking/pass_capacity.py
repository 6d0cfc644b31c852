"""The capacity and the margins of a pass, for a satellite with a link budget."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from groundstation.base.times import Instant
from groundstation.mission.model import Mode
from groundstation.operations.tracking.link_state import LinkState, budget_for
from groundstation.orbit.look import Orbit, doppler_hz
from groundstation.orbit.site import Array
from groundstation.rf.link import Budget
from groundstation.settings.model import SatelliteSettings, Settings


@dataclass(frozen=True)
class ModeCapacity:
    """How well one data mode would work over a pass."""

    mode: str
    rate_bps: float
    best_margin_db: float
    """The best margin of the weaker direction. The worst margin is of that direction too."""
    worst_margin_db: float
    closed_s: float
    """The time for which both directions have a margin of 0 dB or more."""
    bytes: int
    """The bytes that the pass could carry, before framing and turnarounds."""


@dataclass(frozen=True)
class PassPoint:
    """The geometry and the predicted margins at one moment of a pass."""

    time: Instant
    azimuth_deg: float
    elevation_deg: float
    slant_range_km: float
    doppler_hz: float | None
    uplink_margin_db: float | None
    downlink_margin_db: float | None


def margins_db(budget: Budget, ranges_km: Array) -> tuple[Array, Array]:
    """Return the uplink and downlink margins at other ranges, where only the path loss differs."""
    gain_db = 20 * np.log10(budget.slant_range_km / ranges_km)
    return budget.uplink.margin_db + gain_db, budget.downlink.margin_db + gain_db


def pass_capacity(
    settings: Settings, satellite: SatelliteSettings, orbit: Orbit, aos: Instant, los: Instant
) -> list[ModeCapacity]:
    """Return the capacity of a pass in each data mode at full satellite power, the fastest mode first."""
    if satellite.link is None:
        return []
    times = np.linspace(aos, los, min(math.ceil(los - aos), 3600) + 2)
    ranges_km = orbit.track(settings.site, times).slant_range_km
    found = []
    for mode in sorted(satellite.mission.modes, key=lambda mode: -mode.rate_bps):
        budget = budget_for(settings, satellite, 1000, LinkState(mode))
        assert budget is not None
        weaker_db = np.minimum(*margins_db(budget, ranges_km))
        closed_s = float((weaker_db >= 0).mean() * (los - aos))
        best_db, worst_db = float(weaker_db.max()), float(weaker_db.min())
        found.append(
            ModeCapacity(mode.name, mode.rate_bps, best_db, worst_db, closed_s, int(closed_s * mode.rate_bps / 8))
        )
    return found


def pass_points(
    settings: Settings, orbit: Orbit, times: Array, downlink_hz: float | None, budget: Budget | None
) -> list[PassPoint]:
    seen = orbit.track(settings.site, times)
    nothing = [None] * len(times)
    margins = [each.tolist() for each in margins_db(budget, seen.slant_range_km)] if budget else [nothing] * 2
    shifts = [doppler_hz(downlink_hz, rate) for rate in seen.range_rate_km_s.tolist()] if downlink_hz else nothing
    looks = (times, seen.azimuth_deg, seen.elevation_deg, seen.slant_range_km)
    return [PassPoint(*row) for row in zip(*(each.tolist() for each in looks), shifts, *margins, strict=True)]


def fastest_mode(satellite: SatelliteSettings) -> Mode:
    return max(satellite.mission.modes, key=lambda mode: mode.rate_bps)
