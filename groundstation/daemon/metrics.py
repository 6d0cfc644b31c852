"""/metrics, read from the station's state at each scrape. Every label value comes from a file, none off the air."""

import shutil
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from groundstation import __version__
from groundstation.daemon.command_queue import CommandQueue
from groundstation.daemon.events import RfSettings, Track
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.daemon.status import SatelliteStatus, Status, station_status
from groundstation.mission.packets import CELSIUS
from groundstation.operations.commands import CommandStage
from groundstation.rf.link import to_watts
from groundstation.times import DAY_S

PREFIX = "groundstation_"
METRICS = {
    "info": "Always 1; labelled with the version",
    "simulated": "1 when the clock is a simulation's",
    "armed": "1 while an operator has armed the station",
    "link_up": "1 while this device or outlet is connected",
    "link_connections_total": "Connections made",
    "service_restarts_total": "Failures of a service",
    "clock_steps_total": "Steps of the host's date",
    "disk_free_bytes": "Free space where the archive lies",
    "archive_size_bytes": "Size of the archive",
    "outbox_messages": "Messages that the broker has yet to take",
    "frames_dropped_total": "Frames lost for being too long, or while the disk was full",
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
    "frames_sent_total": "Frames given to the TNC",
    "records_received_total": "On-board records downloaded",
    "records_missing": "On-board records not yet downloaded",
    "temperature_celsius": "The newest live reading; see its age",
    "telemetry_value": "The newest live reading of anything but a temperature",
    "telemetry_age_seconds": "Age of the newest live reading",
    "temperature_limit_celsius": "The mission's limits",
    "gate_check": "1 while this check of the transmit gate passes",
    "commands_total": "Commands ended, by their last stage",
    "unknown_command_age_seconds": "Since a command last ended as unknown, for a day",
    "commands_under_way": "Commands queued, waiting or on the air",
    "rf_path_info": "1 for the commanded and the reported path",
    "rf_switch": "The reported level of a switch line",
    "rf_output_watts": "The reported HPA output",
    "rf_power_draw_watts": "What the boards draw on the reported path",
    "rf_transmitter_on": "1 unless the satellite is silenced",
    "rf_provisional": "1 while a change waits to be kept",
}
_LIMITS = ("critical_low", "warning_low", "warning_high", "critical_high")
_LAST_STAGES = [stage for stage in CommandStage if stage not in (CommandStage.QUEUED, CommandStage.WAITING)]

Point = tuple[str, float | None, dict[str, str]]


class StationCollector(Collector):
    def __init__(self, station: Station, queue: CommandQueue) -> None:
        self._station, self._queue = station, queue

    def collect(self) -> Iterator[Metric]:
        station = self._station
        status = station_status(station)
        points = list(self._of_station(status))
        for view in status.satellites:
            own = self._of_satellite(station.satellites[view.name], view, status.time)
            points += [(name, value, {"satellite": view.name, **labels}) for name, value, labels in own]
        families: dict[str, Metric] = {}
        for name, value, labels in points:
            if value is not None:
                if name not in families:
                    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                    families[name] = kind(PREFIX + name, METRICS[name])
                families[name].add_sample(PREFIX + name, {"station": status.station, **labels}, float(value))
        return iter(families.values())

    def _of_station(self, status: Status) -> Iterator[Point]:
        station, tnc = self._station, self._station.tnc
        yield "info", 1, {"version": __version__}
        yield "simulated", status.simulated, {}
        yield "armed", status.armed, {}
        for name, link in station.links.items():
            yield "link_up", link.is_up, {"link": name}
            yield "link_connections_total", link.connections, {"link": name}
        for name, count in station.restarts.items():
            yield "service_restarts_total", count, {"service": name}
        yield "clock_steps_total", station.counts["clock_steps"], {}
        yield "disk_free_bytes", shutil.disk_usage(station.archive.path.parent).free, {}
        yield "archive_size_bytes", station.archive.path.stat().st_size, {}
        yield "outbox_messages", station.archive.outbox.count(), {}
        yield "frames_dropped_total", station.counts["frames_dropped"], {"reason": "disk"}
        yield "frames_dropped_total", tnc.oversized_frames if tnc else 0, {"reason": "length"}
        yield "remote_write_refused_total", station.counts["remote_write_refused"], {}
        yield "frames_received_total", station.counts["frames"], {"satellite": "unknown"}
        yield "frames_undecoded_total", station.counts["undecoded"], {"satellite": "unknown"}
        if status.antenna:
            yield "antenna_azimuth_degrees", status.antenna.azimuth_deg, {}
            yield "antenna_elevation_degrees", status.antenna.elevation_deg, {}
        for direction, dial_hz in station.dial_hz.items():
            yield "radio_frequency_hertz", dial_hz, {"direction": direction}
        for alarm in status.alarms:
            names = {"satellite": alarm.satellite or "", "kind": alarm.kind, "subject": alarm.subject}
            yield "alarm", 1, {**names, "severity": alarm.severity, "state": alarm.state}
        for severity in ("warning", "critical"):
            count = sum(a.severity == severity and a.state in ("active", "ended") for a in status.alarms)
            yield "alarms_open", count, {"severity": severity}

    def _of_satellite(self, satellite: Satellite, view: SatelliteStatus, now: float) -> Iterator[Point]:
        if view.track:
            yield from _of_track(view.track)
        soonest = view.current_pass or next(iter(view.next_passes), None)
        yield "in_pass", view.current_pass is not None, {}
        yield "next_aos_seconds", view.next_passes[0].aos - now if view.next_passes else None, {}
        yield "next_los_seconds", soonest.los - now if soonest else None, {}
        yield "element_age_seconds", view.element_age_s, {}
        yield "element_max_age_seconds", self._station.settings.file.elements.max_age_days * DAY_S, {}
        for name, key in (
            ("passes_total", "passes"),
            ("frames_received_total", "frames"),
            ("frames_undecoded_total", "undecoded"),
            ("frames_sent_total", "transmissions"),
            ("records_received_total", "records"),
        ):
            yield name, satellite.counts[key], {}
        yield "records_missing", view.records_missing, {}
        for name, reading in view.telemetry.items():
            if reading.unit == CELSIUS:
                yield "temperature_celsius", reading.value, {"sensor": name}
            else:
                yield "telemetry_value", reading.value, {"sensor": name, "unit": reading.unit}
            yield "telemetry_age_seconds", reading.age_s, {"sensor": name}
        for name, limits in satellite.mission.limits.items():
            for level in _LIMITS if satellite.mission.units[name] == CELSIUS else ():
                yield "temperature_limit_celsius", getattr(limits, level), {"sensor": name, "limit": level}
        if view.gate is not None:
            for check in view.gate:
                yield "gate_check", check.ok, {"check": check.name}
            for stage in _LAST_STAGES:
                yield "commands_total", satellite.counts[f"commands_{stage}"], {"stage": stage.value}
            unknown_at = self._station.archive.commands.last_unknown(view.name, now - DAY_S)
            yield "unknown_command_age_seconds", None if unknown_at is None else now - unknown_at, {}
            yield ("commands_under_way", sum(r.satellite == view.name for r in self._queue.under_way.values()), {})
        if view.rf:
            yield from _of_paths(view.rf.commanded, "commanded")
            yield from _of_paths(view.rf.reported, "reported")
            yield from _of_boards(view.rf.reported)
            yield "rf_provisional", view.rf.is_provisional, {}


def _of_track(track: Track) -> Iterator[Point]:
    yield "azimuth_degrees", track.azimuth_deg, {}
    yield "elevation_degrees", track.elevation_deg, {}
    yield "slant_range_meters", track.slant_range_km * 1000, {}
    yield "range_rate_meters_per_second", track.range_rate_km_s * 1000, {}
    yield "doppler_hertz", track.doppler_hz, {}
    yield "link_margin_decibels", track.uplink_margin_db, {"direction": "uplink"}
    yield "link_margin_decibels", track.downlink_margin_db, {"direction": "downlink"}
    yield "data_rate_bytes_per_second", track.rate_bps and track.rate_bps / 8, {}
    yield "pointing_error_degrees", track.pointing_error_deg, {}


def _of_paths(settings: RfSettings, source: str) -> Iterator[Point]:
    for state in filter(None, (settings.rx, settings.tx)):
        parts = {"amplifier": str(state.amplifier), "oscillator": str(state.oscillator), "controller": state.controller}
        yield "rf_path_info", 1, {"source": source, "mode": state.mode, **parts}


def _of_boards(reported: RfSettings) -> Iterator[Point]:
    for state in filter(None, (reported.rx, reported.tx)):
        for line, level in state.switches.items():
            yield "rf_switch", level, {"mode": state.mode, "line": line}
    yield "rf_output_watts", None if reported.power_dbm is None else to_watts(reported.power_dbm), {}
    yield "rf_power_draw_watts", reported.receive_draw_w, {"mode": "rx"}
    yield "rf_power_draw_watts", reported.transmit_draw_w, {"mode": "tx"}
    yield "rf_transmitter_on", reported.transmitter_on, {}
