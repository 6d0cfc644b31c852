"""/metrics, read from the station's state at each scrape. Every label value comes from a file, none off the air."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from groundstation import __version__
from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.base.times import DAY_S
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.counts import Point, SatelliteCounts, StationCounts
from groundstation.daemon.outlets.remote_write import Refusals
from groundstation.messages.commands import CommandStage
from groundstation.messages.events import SEVERITIES
from groundstation.messages.passes import Track
from groundstation.messages.status import SatelliteStatus, Status
from groundstation.mission.primitives.types import CELSIUS
from groundstation.settings.model import UNKNOWN
from groundstation.settings.sections import MAIN_CHANNEL

PREFIX = "groundstation_"
METRICS = {
    "info": "Always 1; labelled with the version",
    "simulated": "1 when the clock is a simulation's",
    "wired": "1 for a satellite that is a board on a cable",
    "junk_bytes_total": "Bytes from a channel that belonged to no frame",
    "armed": "1 while an operator has armed the station",
    "link_up": "1 while this device or outlet is connected",
    "link_connections_total": "Connections made",
    "service_restarts_total": "Failures of a service",
    "clock_steps_total": "Steps of the host's date",
    "disk_free_bytes": "Free space where the archive lies",
    "archive_size_bytes": "Size of the archive",
    "outbox_messages": "Messages that the broker has yet to take",
    "frames_dropped_total": "Frames lost for being too long, for coming too fast by UDP, or while the disk was full",
    "modem_samples_dropped_total": "Samples that never reached the modem, or that it had no time for",
    "remote_write_refused_total": "Recorded samples that Prometheus would not take",
    "antenna_azimuth_degrees": "Where the rotator reads",
    "antenna_elevation_degrees": "Where the rotator reads",
    "radio_frequency_hertz": "The dial as last set",
    "alarm": "1 for each open alarm",
    "alarms_open": "Open alarms that are neither acknowledged nor shelved",
    "azimuth_degrees": "Azimuth of the satellite",
    "elevation_degrees": "Elevation of the satellite",
    "slant_range_meters": "Distance to the satellite",
    "range_rate_meters_per_second": "Positive when receding",
    "doppler_hertz": "Shift of the downlink",
    "link_margin_decibels": "At the present range, data rate, power and pointing",
    "measured_margin_decibels": "Of the newest frame in this pass that our modem measured",
    "margin_shortfall_decibels": "Predicted less measured, for that frame",
    "time_offset_seconds": "How much later than its elements say the satellite is expected",
    "gate_check_waived": "1 for each check that an operator has waived",
    "data_rate_bytes_per_second": "Of the present data mode",
    "pointing_error_degrees": "Between antenna and satellite, in a pass",
    "in_pass": "1 from AOS to LOS",
    "next_aos_seconds": "Until the next AOS",
    "next_los_seconds": "Until the LOS of the present or next pass",
    "passes_total": "Passes ended",
    "element_age_seconds": "Distance from the elements' epoch; 0 for a design orbit",
    "element_max_age_seconds": "The age past which nothing is transmitted",
    "frames_received_total": "Frames heard",
    "frames_undecoded_total": "Frames heard that no packet describes",
    "frames_stale_total": "Frames heard that were old packets, and so gave no values",
    "frames_missing_total": "Transfer frames that a gap in their count shows were not heard",
    "gaps_total": "Places where transfer frames or segments of a packet were missing",
    "events_total": "Events of the satellite's flight software",
    "frames_sent_total": "Frames given to the TNC",
    "records_received_total": "Stored packets and records downloaded",
    "records_missing": "On-board records not yet downloaded",
    "temperature_celsius": "The newest live reading; see its age",
    "telemetry_value": "The newest live reading of anything but a temperature",
    "telemetry_age_seconds": "Age of the newest live reading",
    "temperature_limit_celsius": "The mission's limits",
    "gate_check": "1 while this check of the transmit gate passes",
    "commands_total": "Commands ended, by their last stage",
    "unknown_command_age_seconds": "Since a command last ended as unknown, for a day",
    "commands_under_way": "Commands queued, waiting or on the air",
    "mail_unread": "Files that have come for us, and have been neither read nor saved",
    "mail_transfers": "Files waiting or under way",
    "mail_remaining_bytes": "Of those files",
}
_LIMITS = ("critical_low", "warning_low", "warning_high", "critical_high")
_LAST_STAGES = [stage for stage in CommandStage if stage not in (CommandStage.QUEUED, CommandStage.WAITING)]


class StationMetrics(Collector):
    """Turns the status and the counts into Prometheus's text format."""

    def __init__(
        self,
        context: DaemonContext,
        status: Callable[[], Status],
        counts: Callable[[], StationCounts],
        refusals: Refusals,
        meanings: Mapping[str, str],
        extra_points: Sequence[Callable[[SatelliteStatus], Iterable[Point]]],
    ) -> None:
        self._context, self._status, self._counts, self._refusals = context, status, counts, refusals
        self._meanings, self._extra_points = meanings, extra_points
        self._disk_points: list[Point] = []
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    async def exposition(self) -> str:
        self._disk_points = await self._context.archive.read(_read_disk_points)
        return generate_latest(self._registry).decode()

    def collect(self) -> Iterator[Metric]:
        status, counts = self._status(), self._counts()
        points = [*self._station_points(status, counts), *self._disk_points]
        for view in status.satellites:
            own = [*self._satellite_points(view, counts.satellites[view.name], status.time)]
            own += (point for extra in self._extra_points for point in extra(view))
            points += [(name, value, {"satellite": view.name, **labels}) for name, value, labels in own]
        families: dict[str, Metric] = {}
        for name, value, labels in points:
            if value is not None:
                if name not in families:
                    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                    families[name] = kind(PREFIX + name, self._meanings[name])
                families[name].add_sample(PREFIX + name, {"station": status.station, **labels}, float(value))
        return iter(families.values())

    def _station_points(self, status: Status, counts: StationCounts) -> Iterator[Point]:
        yield "info", 1, {"version": __version__}
        yield "simulated", status.simulated, {}
        yield "armed", status.armed, {}
        for name, link in status.links.items():
            yield "link_up", link.up, {"link": name}
            yield "link_connections_total", counts.connections[name], {"link": name}
        for name, count in counts.restarts.items():
            yield "service_restarts_total", count, {"service": name}
        yield "clock_steps_total", counts.clock_steps, {}
        yield "frames_dropped_total", counts.frames_dropped, {"reason": "disk"}
        yield "frames_dropped_total", counts.frames_oversized, {"reason": "length"}
        yield "frames_dropped_total", counts.datagrams_dropped, {"reason": "rate"}
        for name, carried in status.channels.items():
            yield "junk_bytes_total", carried.junk_bytes, {"channel": name}
        for channel, count in counts.samples_dropped.items():
            yield "modem_samples_dropped_total", count, {"channel": channel}
        yield "remote_write_refused_total", self._refusals.count, {}
        yield "frames_received_total", status.unknown_frames, {"satellite": UNKNOWN}
        yield "frames_undecoded_total", status.unknown_frames, {"satellite": UNKNOWN}
        if status.antenna:
            yield "antenna_azimuth_degrees", status.antenna.azimuth_deg, {}
            yield "antenna_elevation_degrees", status.antenna.elevation_deg, {}
        for channel, dials_hz in counts.dials_hz.items():
            # The main channel's series have no channel label, and dashboards depend on that.
            labels = {} if channel == MAIN_CHANNEL else {"channel": channel}
            for direction, dial_hz in dials_hz.items():
                yield "radio_frequency_hertz", dial_hz, {"direction": direction, **labels}
        for alarm in status.alarms:
            names = {"satellite": alarm.satellite or "", "kind": alarm.kind, "subject": alarm.subject}
            yield "alarm", 1, {**names, "severity": alarm.severity, "state": alarm.state}
        for severity in ("warning", "critical"):
            count = sum(a.severity == severity and a.state in ("active", "ended") for a in status.alarms)
            yield "alarms_open", count, {"severity": severity}

    def _satellite_points(self, view: SatelliteStatus, counts: SatelliteCounts, now: float) -> Iterator[Point]:
        settings = self._context.settings
        mission = settings.satellite(view.name).mission
        if view.track:
            yield from _track_points(view.track)
        if view.measured:
            yield "measured_margin_decibels", view.measured.measured_db, {}
            yield "margin_shortfall_decibels", view.measured.shortfall_db, {}
        yield "wired", view.wired, {}
        yield "time_offset_seconds", view.time_offset_s, {}
        for waiver in view.waivers:
            yield "gate_check_waived", 1, {"check": waiver.check}
        soonest = view.current_pass or next(iter(view.next_passes), None)
        yield "in_pass", view.current_pass is not None, {}
        yield "next_aos_seconds", view.next_passes[0].aos - now if view.next_passes else None, {}
        yield "next_los_seconds", soonest.los - now if soonest else None, {}
        yield "element_age_seconds", view.element_age_s, {}
        yield "element_max_age_seconds", settings.file.elements.max_age_days * DAY_S, {}
        yield "passes_total", counts.passes, {}
        yield "frames_received_total", view.frames_received, {}
        yield "frames_undecoded_total", counts.frames_undecoded, {}
        yield "frames_stale_total", view.frames_stale, {}
        yield "frames_missing_total", view.frames_missing, {}
        yield "gaps_total", view.gaps, {}
        for severity in SEVERITIES:
            yield "events_total", counts.events.get(severity, 0), {"severity": severity}
        yield "frames_sent_total", counts.frames_sent, {}
        yield "records_received_total", counts.records, {}
        yield "records_missing", view.records_missing, {}
        for name, reading in view.telemetry.items():
            if reading.unit == CELSIUS:
                yield "temperature_celsius", reading.value, {"sensor": name}
            else:
                yield "telemetry_value", reading.value, {"sensor": name, "unit": reading.unit}
            yield "telemetry_age_seconds", reading.age_s, {"sensor": name}
        for name, limits in mission.limits.items():
            if mission.units[name] == CELSIUS:
                for level in _LIMITS:
                    yield "temperature_limit_celsius", getattr(limits, level), {"sensor": name, "limit": level}
        if mail := view.mail:
            yield "mail_unread", mail.unread, {}
            yield "mail_transfers", mail.to_upload, {"direction": "uplink"}
            yield "mail_transfers", mail.to_download, {"direction": "downlink"}
            yield "mail_remaining_bytes", mail.upload_bytes_left, {"direction": "uplink"}
            yield "mail_remaining_bytes", mail.download_bytes_left, {"direction": "downlink"}
        if view.gate is not None:
            for check in view.gate:
                yield "gate_check", check.ok, {"check": check.name}
            for stage in _LAST_STAGES:
                yield "commands_total", counts.commands_ended[stage], {"stage": stage.value}
            if counts.last_unknown is not None and now - counts.last_unknown < DAY_S:
                yield "unknown_command_age_seconds", now - counts.last_unknown, {}
            yield "commands_under_way", counts.commands_under_way, {}


def _read_disk_points(archive: Archive) -> list[Point]:
    """Return the disk's metrics, or none if the archive is unreadable: the alarm that says so must still be scraped."""
    try:
        return [
            ("disk_free_bytes", shutil.disk_usage(archive.path.parent).free, {}),
            ("archive_size_bytes", archive.path.stat().st_size, {}),
            ("outbox_messages", archive.outbox.count(), {}),
        ]
    except (OSError, ArchiveError):
        return []


def _track_points(track: Track) -> Iterator[Point]:
    yield "azimuth_degrees", track.azimuth_deg, {}
    yield "elevation_degrees", track.elevation_deg, {}
    yield "slant_range_meters", track.slant_range_km * 1000, {}
    yield "range_rate_meters_per_second", track.range_rate_km_s * 1000, {}
    yield "doppler_hertz", track.doppler_hz, {}
    yield "link_margin_decibels", track.uplink_margin_db, {"direction": "uplink"}
    yield "link_margin_decibels", track.downlink_margin_db, {"direction": "downlink"}
    yield "data_rate_bytes_per_second", track.rate_bps and track.rate_bps / 8, {}
    yield "pointing_error_degrees", track.pointing_error_deg, {}
