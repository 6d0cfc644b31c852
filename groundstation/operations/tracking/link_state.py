"""How a satellite's radio is set, and the link budget that follows."""

from collections.abc import Callable
from dataclasses import dataclass

from groundstation.mission.model import Mission, Mode
from groundstation.rf.link import Budget
from groundstation.settings.model import SatelliteSettings, Settings


@dataclass(frozen=True)
class LinkState:
    """A satellite's data mode and transmitter power. With no power reported, the mission's full power is assumed."""

    mode: Mode | None
    power_dbm: float | None = None


def reported_link(mission: Mission, value: Callable[[str], float | None]) -> LinkState:
    """Return the link state that telemetry reports. Before any report, the mode is the one the satellite starts in."""
    rules = mission.commanding
    mode = mission.mode_numbered(value(rules.mode_value or "")) or next(iter(mission.modes), None)
    return LinkState(mode, value(rules.power_value or ""))


def budget_for(
    settings: Settings, satellite: SatelliteSettings, range_km: float, state: LinkState, error_deg: float | None = None
) -> Budget | None:
    """Return the link budget at a range, or None for a mission without one."""
    if satellite.link is None or state.mode is None:
        return None
    return satellite.link.budget(
        range_km,
        state.mode.rate_bps,
        ground_power_w=settings.power_w(state.mode),
        satellite_power_dbm=state.power_dbm,
        pointing_error_deg=error_deg or 0.0,
        uplink_rate_bps=state.mode.upward.rate_bps,
    )
