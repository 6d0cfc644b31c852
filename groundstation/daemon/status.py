"""The station at a glance: what `status`, `watch`, the status page and the retained status topic show."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from groundstation import __version__
from groundstation.daemon.events import RfState, Track
from groundstation.daemon.gate import gate_checks
from groundstation.daemon.satellite import Heard, Satellite
from groundstation.daemon.station import Station
from groundstation.daemon.tracker import upcoming
from groundstation.operations.alarms import Alarm
from groundstation.operations.commands import CommandRecord
from groundstation.operations.gate import Check
from groundstation.operations.rotator_plan import Gap
from groundstation.operations.schedule import Booking
from groundstation.times import Instant


@dataclass(frozen=True)
class Value:
    value: float | None
    unit: str
    fault: str | None
    time: Instant
    age_s: float


@dataclass(frozen=True)
class SatelliteStatus:
    name: str
    norad_id: int | None
    problem: str | None
    is_design_orbit: bool
    element_age_s: float | None
    has_antenna: bool
    track: Track | None
    current_pass: Booking | None
    next_passes: list[Booking]
    gate: list[Check] | None
    """None for a satellite that takes no commands."""
    rf: RfState | None
    telemetry: dict[str, Value]
    frames_received: int
    records_missing: int


@dataclass(frozen=True)
class LinkStatus:
    up: bool
    detail: str


@dataclass(frozen=True)
class AntennaStatus:
    activity: str
    azimuth_deg: float | None
    elevation_deg: float | None
    held_by: str | None
    strategy: str | None
    gaps: list[Gap]


@dataclass(frozen=True)
class Status:
    station: str
    callsign: str
    version: str
    state: str
    online: bool
    time: Instant
    simulated: bool
    armed: bool
    armed_by: str | None
    armed_until: Instant | None
    horizon_deg: tuple[tuple[float, float], ...]
    satellites: list[SatelliteStatus]
    links: dict[str, LinkStatus]
    antenna: AntennaStatus | None
    alarms: list[Alarm]
    commands: list[CommandRecord]
    """The newest few, without their histories."""
    unknown_frames: int
    last_heard: str | None
    """The source of the newest frame. It is text off the air."""


def _value(station: Station, name: str, unit: str, heard: Heard) -> Value:
    sample, clock = heard.sample, station.clock
    age_s = clock.monotonic() - heard.heard_s if heard.heard_s > -math.inf else max(clock.now() - sample.time, 0.0)
    return Value(sample.values[name], unit, sample.faults.get(name), sample.time, age_s)


def station_status(station: Station) -> Status:
    now, armed_s, antenna = station.clock.now(), station.armed_s, station.antenna
    azimuth_deg, elevation_deg = antenna.position or (None, None)
    antenna_status = AntennaStatus(
        antenna.activity,
        azimuth_deg,
        elevation_deg,
        antenna.held_by,
        antenna.plan.strategy if antenna.plan else None,
        antenna.plan.gaps if antenna.plan else [],
    )
    return Status(
        station=station.settings.name,
        callsign=station.settings.file.station.callsign,
        version=__version__,
        state="online",
        online=True,
        time=now,
        simulated=station.clock.simulated,
        armed=armed_s > 0,
        armed_by=station.armed_by if armed_s else None,
        armed_until=now + armed_s if armed_s else None,
        horizon_deg=station.settings.horizon.points,
        satellites=[_satellite_status(station, each) for each in station.satellites.values()],
        links={name: LinkStatus(link.is_up, link.detail) for name, link in station.links.items()},
        antenna=antenna_status if station.settings.file.rotator else None,
        alarms=list(station.alarms.open.values()),
        commands=[replace(record, history=()) for record in station.archive.commands.newest(8)],
        unknown_frames=station.counts["frames"],
        last_heard=station.last_heard,
    )


def _satellite_status(station: Station, satellite: Satellite) -> SatelliteStatus:
    elements, units = satellite.orbit.elements if satellite.orbit else None, satellite.mission.units
    return SatelliteStatus(
        name=satellite.name,
        norad_id=elements.norad_id if elements else satellite.mission.norad_id,
        problem=satellite.problem,
        is_design_orbit=bool(elements and elements.is_design),
        element_age_s=elements.age_s(station.clock.now()) if elements else None,
        has_antenna=station.on_antenna() is satellite,
        track=satellite.track,
        current_pass=satellite.contact.booking if satellite.contact else None,
        next_passes=upcoming(station, satellite),
        gate=gate_checks(station, satellite) if satellite.mission.commands else None,
        rf=satellite.rf_state(),
        telemetry={name: _value(station, name, units.get(name, ""), each) for name, each in satellite.latest.items()},
        frames_received=satellite.counts["frames"],
        records_missing=sum(end - first for first, end in station.missing_records(satellite)),
    )
