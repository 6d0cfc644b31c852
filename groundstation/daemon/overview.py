"""Gathers the parts' snapshots into the status and the counts. Nothing here waits, or touches the archive."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from groundstation import __version__
from groundstation.daemon.base.counts import SatelliteCounts, StationCounts
from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.channel.channel import Channel
from groundstation.daemon.extension import Extension
from groundstation.daemon.parts import Parts
from groundstation.daemon.telemetry.snapshot import HeldValue
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.commands import CommandStage
from groundstation.messages.runs import Approval, ProcedureRun
from groundstation.messages.signal import PassSignal
from groundstation.messages.status import AntennaStatus, ChannelStatus, LinkStatus, SatelliteStatus, Status, ValueStatus
from groundstation.mission.model import Mission
from groundstation.operations.tracking.pass_capacity import PassPoint
from groundstation.orbit.ground_track import GroundTrack, ground_track
from groundstation.pages.requests import GetGroundTrack, GetPassCurve, GetSignal

_COMMANDS_SHOWN = 8


class Overview:
    """The station as the outlets and the control socket show it."""

    def __init__(self, parts: Parts, extensions: Sequence[Extension]) -> None:
        self._parts, self._extensions = parts, extensions

    def status(self, approvals: list[Approval], procedures: list[ProcedureRun]) -> Status:
        parts, tracking, context = self._parts, self._parts.tracker.snapshot(), self._parts.context
        armed_s, channels = context.arming.seconds_left, parts.channels.by_name
        links = {name: LinkStatus(link.is_up, link.detail, link.notes) for name, link in parts.supervisor.links.items()}
        return Status(
            station=tracking.settings.name,
            callsign=tracking.settings.file.station.callsign,
            version=__version__,
            state="online",
            online=True,
            time=tracking.now,
            simulated=context.clock.simulated,
            armed=armed_s > 0,
            armed_by=context.arming.armed_by if armed_s else None,
            armed_until=tracking.now + armed_s if armed_s else None,
            horizon_deg=tracking.settings.horizon.points,
            satellites=[self._satellite(tracking, name) for name in tracking.satellites],
            links=links,
            antenna=_antenna(tracking) if tracking.settings.file.rotator else None,
            alarms=list(parts.alarms.open.values()),
            commands=[replace(record, history=()) for record in parts.commander.history.newest(_COMMANDS_SHOWN)],
            unknown_frames=parts.live.unknown_frames,
            last_heard=parts.live.last_source,
            channels={name: _channel(each) for name, each in channels.items()},
            archive_problem=context.archive.problem,
            approvals=approvals,
            procedures=procedures,
            commands_waiting=sum(record.is_unsent for record in parts.commander.history.under_way.values()),
            wired=tracking.settings.is_wired,
        )

    def counts(self) -> StationCounts:
        parts, tracking, channels = self._parts, self._parts.tracker.snapshot(), self._parts.channels.by_name
        history = parts.commander.history
        satellites = {
            name: SatelliteCounts(
                passes=tracked.passes_ended,
                frames_undecoded=parts.live.of(name).frames_undecoded,
                frames_sent=sum(channel.frames_sent[name] for channel in channels.values()),
                records=parts.live.of(name).records,
                events=parts.live.of(name).event_counts,
                commands_ended={stage: history.ended_counts[name, stage] for stage in CommandStage},
                commands_under_way=sum(record.satellite == name for record in history.under_way.values()),
                last_unknown=history.last_unknown.get(name),
            )
            for name, tracked in tracking.satellites.items()
        }
        return StationCounts(
            connections={name: link.connections for name, link in parts.supervisor.links.items()},
            restarts=dict(parts.supervisor.restarts),
            clock_steps=parts.tracker.clock_steps,
            frames_dropped=parts.receiver.frames_dropped,
            frames_oversized=sum(channel.losses.get("oversized", 0) for channel in channels.values()),
            datagrams_dropped=sum(channel.losses.get("datagrams", 0) for channel in channels.values()),
            samples_dropped={name: c.losses["samples"] for name, c in channels.items() if "samples" in c.losses},
            dials_hz={name: channel.dials_hz for name, channel in channels.items()},
            satellites=satellites,
        )

    def routes(self) -> list[Route]:
        return [
            route(GetPassCurve, self._pass_curve),
            route(GetSignal, self._signal),
            route(GetGroundTrack, self._ground_track),
        ]

    async def _signal(self, operator: str, request: GetSignal) -> PassSignal:
        return self._parts.signal.since(request.satellite, request.after)

    async def _ground_track(self, operator: str, request: GetGroundTrack) -> GroundTrack | None:
        tracking = self._parts.tracker.snapshot()
        orbit = tracking.satellites[tracking.settings.satellite(request.satellite).name].orbit
        return ground_track(orbit, tracking.settings.site, tracking.now) if orbit else None

    async def _pass_curve(self, operator: str, request: GetPassCurve) -> list[PassPoint]:
        tracking = self._parts.tracker.snapshot()
        name = tracking.settings.satellite(request.satellite).name
        contact = tracking.contact(name)
        booking = contact.booking if contact else next(iter(tracking.upcoming(name)), None)
        return tracking.predict(booking, self._parts.live.of(name).link) if booking else []

    def _satellite(self, tracking: TrackingSnapshot, name: str) -> SatelliteStatus:
        tracked, telemetry, commander = tracking.satellites[name], self._parts.live.of(name), self._parts.commander
        mission, elements = tracked.settings.mission, tracked.orbit.elements if tracked.orbit else None
        status = SatelliteStatus(
            name=name,
            norad_id=elements.norad_id if elements else mission.norad_id,
            problem=tracked.problem,
            is_design_orbit=bool(elements and elements.is_design),
            element_age_s=elements.age_s(tracking.now) if elements else None,
            has_antenna=tracking.on_antenna() == name,
            track=tracked.track,
            current_pass=tracked.contact.booking if tracked.contact else None,
            next_passes=tracking.upcoming(name),
            gate=commander.exchanger.gate(mission) if mission.commands else None,
            rf=None,
            telemetry={key: _value(tracking, mission, key, held) for key, held in telemetry.latest.items()},
            frames_received=telemetry.frames,
            records_missing=sum(end - first for first, end in telemetry.missing_records()),
            frames_stale=telemetry.frames_stale,
            is_made_up_orbit=bool(elements and elements.is_made_up),
            elements_passed_over=tracked.elements.passed_over,
            measured=self._parts.signal.newest(name),
            time_offset_s=tracked.time_offset_s,
            waivers=self._parts.context.waivers.of(name, tracking.now),
            mail=self._parts.mail.boxes.status(name) if mission.mailbox else None,
            partner_frames=self._parts.receiver.partner_frames[name],
            gaps=telemetry.gaps,
            frames_missing=telemetry.frames_missing,
            events=list(telemetry.newest_events),
            wired=tracked.settings.is_wired,
        )
        for extension in self._extensions:
            status = extension.add_to_status(status)
        return status


def _value(tracking: TrackingSnapshot, mission: Mission, name: str, held: HeldValue) -> ValueStatus:
    sample = held.sample
    age_s = tracking.now_s - held.taken_s if held.taken_s > -math.inf else max(tracking.now - sample.time, 0.0)
    fault, label = sample.faults.get(name), sample.text.get(name)
    unit, description = mission.units.get(name, ""), mission.descriptions.get(name, "")
    return ValueStatus(sample.values[name], unit, fault, sample.time, age_s, label, held.is_doubtful, description)


def _channel(channel: Channel) -> ChannelStatus:
    losses = Counter(channel.losses)
    counts = channel.frames_heard, channel.frames_sent.total()
    return ChannelStatus(*counts, channel.entry.is_wired, losses["junk"], losses["oversized"] + losses["datagrams"])


def _antenna(tracking: TrackingSnapshot) -> AntennaStatus:
    antenna, plan = tracking.antenna, tracking.antenna.plan
    azimuth_deg, elevation_deg = antenna.position or (None, None)
    strategy, gaps = (plan.strategy, plan.gaps) if plan else (None, [])
    return AntennaStatus(
        antenna.activity, azimuth_deg, elevation_deg, antenna.held_by, strategy, gaps, antenna.is_blind
    )
