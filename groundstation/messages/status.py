"""The station at a glance: what `status`, `watch`, the status page and the retained status topic show."""

from __future__ import annotations

from dataclasses import dataclass, field

from groundstation.base.times import Instant
from groundstation.messages.alarms import Alarm
from groundstation.messages.commands import Check, CommandRecord, Waiver
from groundstation.messages.events import FlightEvent
from groundstation.messages.mail import MailStatus
from groundstation.messages.passes import Booking, Gap, Track
from groundstation.messages.runs import Approval, ProcedureRun
from groundstation.messages.signal import MarginReading
from groundstation.rf.boards.reported import RfState


@dataclass(frozen=True)
class ValueStatus:
    """The newest live reading of one telemetry value."""

    value: float | None
    unit: str
    fault: str | None
    time: Instant
    age_s: float
    label: str | None = None
    """What the mission calls this value."""
    is_doubtful: bool = False
    """Whether its packet may be an old one. If so, it neither confirms a command nor satisfies a condition."""
    description: str = ""


@dataclass(frozen=True)
class SatelliteStatus:
    """What the station knows of one satellite now."""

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
    """The gate's checks, or None for a satellite that takes no commands."""
    rf: RfState | None
    telemetry: dict[str, ValueStatus]
    frames_received: int
    records_missing: int
    frames_stale: int = 0
    is_made_up_orbit: bool = False
    """Whether the orbit is a design orbit or a rehearsal's, which only the simulator flies."""
    elements_passed_over: str | None = None
    """Why the elements that were last offered are not the ones in use."""
    measured: MarginReading | None = None
    """The newest margin measured in this pass, if our own modem hears the satellite."""
    time_offset_s: float = 0.0
    """An operator's correction: how much later the satellite is expected than its elements say."""
    waivers: list[Waiver] = field(default_factory=list)
    mail: MailStatus | None = None
    """The state of its mail, or None for a satellite without a mailbox."""
    partner_frames: int = 0
    """The number of frames that only partner stations heard. They are not among `frames_received`."""
    gaps: int = 0
    """The number of places where transfer frames or segments were missing."""
    frames_missing: int = 0
    events: list[FlightEvent] = field(default_factory=list)
    """Its newest few events, oldest first."""
    wired: bool = False
    """Whether it is a board on a cable, with no orbit."""


@dataclass(frozen=True)
class DeviceNote:
    """Something that was found out about a device, and its effect on the station."""

    text: str
    advice: str = ""
    """What to set; empty if it is as it should be."""


@dataclass(frozen=True)
class LinkStatus:
    """Whether one device or outlet is connected, and if not, why."""

    up: bool
    detail: str
    notes: list[DeviceNote] = field(default_factory=list)


@dataclass(frozen=True)
class ChannelStatus:
    """What one channel has carried since the daemon started."""

    frames_heard: int
    frames_sent: int
    wired: bool = False
    junk_bytes: int = 0
    """The bytes that belonged to no frame."""
    frames_dropped: int = 0
    """The frames that were too long, and the datagrams that came faster than they were read."""


@dataclass(frozen=True)
class AntennaStatus:
    """Where the antenna points, and what it is doing."""

    activity: str
    azimuth_deg: float | None
    elevation_deg: float | None
    held_by: str | None
    strategy: str | None
    gaps: list[Gap]
    is_blind: bool = False
    """Whether the antenna is steered although its position cannot be read."""


@dataclass(frozen=True)
class Status:
    """The whole station at one moment."""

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
    """The newest few commands, without their histories."""
    unknown_frames: int
    last_heard: str | None
    """The source of the newest frame. It is text off the air."""
    channels: dict[str, ChannelStatus] = field(default_factory=dict)
    archive_problem: str | None = None
    """Why the daemon's writes to the archive are failing."""
    approvals: list[Approval] = field(default_factory=list)
    procedures: list[ProcedureRun] = field(default_factory=list)
    commands_waiting: int = 0
    """The number of unsent commands, whether or not they are among `commands`."""
    wired: bool = False
    """Whether a channel is a cable on the bench."""
