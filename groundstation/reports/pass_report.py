"""The report of one pass, gathered from the archive and laid out as tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median

from groundstation.archive.archive import Archive
from groundstation.archive.log import FlownPass
from groundstation.archive.samples import Sample
from groundstation.base.times import Instant, in_zone, span
from groundstation.messages.alarms import Alarm
from groundstation.messages.commands import CommandRecord
from groundstation.messages.events import SEVERITIES, FlightEvent
from groundstation.messages.mail import MailMove
from groundstation.messages.runs import ProcedureRun
from groundstation.messages.signal import FrameMark, PassSignal
from groundstation.mission.model import Mission
from groundstation.mission.primitives.types import CELSIUS
from groundstation.operations.telemetry.shortfall import MEANINGS, Pattern, SkyCell, by_sky, pattern_of
from groundstation.operations.tracking.link_state import LinkState, budget_for, reported_link
from groundstation.operations.tracking.pass_capacity import PassPoint
from groundstation.settings.model import Settings

_STRETCHES = 6
_AFTER_LOS_S = 30.0
_WARNINGS_SHOWN, _EVENTS_SHOWN = 10, 200

Rows = list[tuple[str, ...]]


@dataclass(frozen=True)
class Stretch:
    """One part of a pass: the margin predicted for it, and the frames sent and heard."""

    start: Instant
    elevation_deg: float
    uplink_margin_db: float | None
    """The margin predicted for the stretch's middle, at the data mode and power then reported."""
    downlink_margin_db: float | None
    mode: str | None
    frames_sent: int
    frames_heard: int
    measured_margin_db: float | None = None
    """The predicted downlink margin, less the median shortfall of the frames that our modem measured."""


@dataclass(frozen=True)
class SensorRange:
    """The lowest and the highest reading of one temperature sensor."""

    sensor: str
    samples: int
    min_c: float
    max_c: float


@dataclass(frozen=True)
class ValueRange:
    """The lowest and the highest reading of a value that has limits and is not a temperature."""

    name: str
    unit: str
    samples: int
    lowest: float
    highest: float


@dataclass(frozen=True)
class PassReport:
    """What happened in one pass, as `report` prints it."""

    id: int
    satellite: str
    aos: Instant
    los: Instant
    max_elevation_deg: float
    element_age_s: float
    is_in_progress: bool
    frames_heard: int
    frames_undecoded: int
    records_downloaded: int
    stretches: list[Stretch]
    commands: list[CommandRecord]
    temperatures: list[SensorRange]
    """The ranges of the live samples and of the on-board records downloaded in this pass."""
    alarms: list[Alarm]
    shortfalls: list[SkyCell]
    """The predicted margin less the measured one, by direction."""
    shortfall_pattern: Pattern | None
    mail: list[MailMove]
    procedures: list[ProcedureRun]
    values: list[ValueRange]
    is_made_up_orbit: bool
    events: list[FlightEvent]
    """Those that came in this pass, whenever they happened."""
    gaps: int
    frames_missing: int
    warnings: dict[str, int]
    """The commonest warnings about its frames, each with how many frames had it."""


@dataclass(frozen=True)
class ReportData:
    """A pass report, with the data that its plots need."""

    report: PassReport
    points: list[PassPoint]
    frame_times: list[Instant]
    samples: list[Sample]
    signal: PassSignal


def _as_flown(flown: FlownPass, samples: list[Sample], settings: Settings) -> Iterator[tuple[PassPoint, str | None]]:
    """Yield each point predicted at AOS and its mode, corrected for the link that the satellite then reported."""
    satellite = settings.find(flown.satellite)
    live = [each for each in samples if not each.stored]
    for point in flown.points:
        shown = next((each.values for each in reversed(live) if each.time <= point.time), {})
        state = reported_link(satellite.mission, shown.get) if satellite and shown else LinkState(None)
        budget = budget_for(settings, satellite, point.slant_range_km, state) if satellite else None
        if budget and state.mode:
            up_db, down_db = budget.uplink.margin_db, budget.downlink.margin_db
            yield replace(point, uplink_margin_db=up_db, downlink_margin_db=down_db), state.mode.name
        else:
            yield point, flown.mode


def gather(archive: Archive, flown: FlownPass, settings: Settings, mission: Mission, now: Instant) -> ReportData:
    """Collect a pass's report, and the data for its plots, from the archive."""
    name, end = flown.satellite, flown.los + _AFTER_LOS_S
    frames = list(archive.frames.between(flown.aos, end, name))
    by_frame = archive.samples.of_frames([frame.id for frame in frames])
    samples = sorted((each for own in by_frame.values() for each in own), key=lambda each: (each.time, each.id))
    remarks = [frame.remarks for frame in frames if frame.remarks]
    points = list(_as_flown(flown, samples, settings))
    readings = archive.signal.readings(name, flown.aos, end)
    is_in_progress = flown.aos <= now < flown.los
    stretches, length_s = [], (flown.los - flown.aos) / _STRETCHES
    for index in range(_STRETCHES):
        start = flown.aos + index * length_s
        if is_in_progress and start > now:
            break
        stop = end if index == _STRETCHES - 1 else start + length_s
        middle, mode = points[round((index + 0.5) / _STRETCHES * (len(points) - 1))]
        sent = archive.commands.count_transmissions(name, start, stop)
        heard = sum(start <= frame.time < stop for frame in frames)
        shortfalls_db = [each.shortfall_db for each in readings if start <= each.time < stop]
        down_db = middle.downlink_margin_db
        measured_db = down_db - median(shortfalls_db) if shortfalls_db and down_db is not None else None
        predicted = middle.elevation_deg, middle.uplink_margin_db, down_db
        stretches.append(Stretch(start, *predicted, mode, sent, heard, measured_db))
    temperatures, others = [], []
    for sensor, unit in mission.units.items():
        is_shown = unit == CELSIUS or sensor in mission.limits
        if is_shown and (values := [value for s in samples if (value := s.values.get(sensor)) is not None]):
            if unit == CELSIUS:
                temperatures.append(SensorRange(sensor, len(values), min(values), max(values)))
            else:
                others.append(ValueRange(sensor, unit, len(values), min(values), max(values)))
    report = PassReport(
        flown.id,
        name,
        flown.aos,
        flown.los,
        flown.max_elevation_deg,
        flown.element_age_s,
        is_in_progress,
        frames_heard=len(frames),
        frames_undecoded=sum(frame.packet is None for frame in frames),
        records_downloaded=sum(sample.stored for sample in samples),
        stretches=stretches,
        commands=archive.commands.moved_between(name, flown.aos, end),
        temperatures=temperatures,
        alarms=archive.log.alarms_between(name, flown.aos, end),
        shortfalls=(cells := by_sky(readings)),
        shortfall_pattern=pattern_of(cells) if cells else None,
        mail=archive.mail.moves_between(name, flown.aos, end),
        procedures=archive.procedures.active_between(flown.aos, end),
        values=others,
        is_made_up_orbit=flown.is_made_up_orbit,
        events=[event for sample in samples if (event := sample.flight_event)],
        gaps=sum(len(each.gaps) for each in remarks),
        frames_missing=sum(each.frames_missing for each in remarks),
        warnings=dict(Counter(line for each in remarks for line in each.warnings).most_common(_WARNINGS_SHOWN)),
    )
    marks = [FrameMark(each.time, each.measurement.frequency_offset_hz) for each in frames if each.measurement]
    signal = PassSignal(readings, archive.signal.waterfall(name, flown.aos, end), marks)
    return ReportData(report, [point for point, _ in points], [frame.time for frame in frames], samples, signal)


def headline(report: PassReport) -> list[str]:
    """Return the report's title, followed by the lines of its summary."""
    return [
        f"Pass {report.id} of {report.satellite}" + (", still in progress" if report.is_in_progress else ""),
        f"{in_zone(report.aos)}, for {span(report.los - report.aos)}, up to {report.max_elevation_deg:.0f}°. "
        + ("The orbit was made up." if report.is_made_up_orbit else f"Element age: {span(report.element_age_s)}."),
        f"{report.frames_heard} frames heard, {report.frames_undecoded} of them undecoded; "
        f"{report.records_downloaded} on-board records downloaded.",
        *(
            [f"Gaps in what came: {report.gaps}, with {report.frames_missing} transfer frames missing."]
            if report.gaps
            else []
        ),
        *([MEANINGS[report.shortfall_pattern]] if report.shortfall_pattern else []),
    ]


def tables(report: PassReport) -> dict[str, Rows]:
    """Return the report's tables by title, for both the terminal and the page. Each begins with its headings."""
    found = {"Predicted margin against frames heard": list(_margin_rows(report))}
    if report.shortfalls:
        found["Shortfall of the measured margin, by direction"] = [
            ("Direction", "Elevation", "Frames", "Shortfall"),
            *(
                (c.direction, f"{c.lowest_deg} to {c.highest_deg}°", str(c.frames), _db(c.shortfall_db))
                for c in report.shortfalls
            ),
        ]
    found["Commands"] = [("Id", "Command", "Operator", "Stage", "Detail")]
    for command in report.commands:
        operator = f"{command.operator}, approved by {command.approved_by}" if command.approved_by else command.operator
        found["Commands"].append((str(command.id), command.spelled, operator, command.stage, command.detail))
    for run in report.procedures:
        steps = [step for step in run.steps if report.aos <= step.time <= report.los + _AFTER_LOS_S]
        found[run.headline] = [("Time", "Step"), *((in_zone(step.time)[11:], step.text) for step in steps)]
    if report.mail:
        found["Mail"] = list(_mail_rows(report))
    if report.events:
        found["Events"] = list(_event_rows(report.events))
    if report.warnings:
        found["Warnings about frames"] = [
            ("Frames", "Warning"),
            *((str(n), line) for line, n in report.warnings.items()),
        ]
    found["Temperatures"] = [
        ("Sensor", "Samples, live and recorded" if report.records_downloaded else "Samples", "Lowest", "Highest"),
        *((t.sensor, str(t.samples), f"{t.min_c:.1f} °C", f"{t.max_c:.1f} °C") for t in report.temperatures),
    ]
    if report.values:
        found["Other values with limits"] = [
            ("Value", "Samples", "Lowest", "Highest"),
            *((v.name, str(v.samples), f"{v.lowest:.6g} {v.unit}", f"{v.highest:.6g} {v.unit}") for v in report.values),
        ]
    found["Alarms"] = [("Alarm", "Severity", "State", "Message")]
    found["Alarms"] += [(alarm.id, alarm.severity, alarm.state, alarm.message) for alarm in report.alarms]
    return found


def _margin_rows(report: PassReport) -> Iterator[tuple[str, ...]]:
    yield "From", "Elevation", "Mode", "Uplink", "Downlink", "Measured", "Sent", "Heard"
    for each in report.stretches:
        margins = map(_db, (each.uplink_margin_db, each.downlink_margin_db, each.measured_margin_db))
        counts = str(each.frames_sent), str(each.frames_heard)
        yield in_zone(each.start)[11:], f"{each.elevation_deg:.0f}°", each.mode or "-", *margins, *counts


def _event_rows(events: list[FlightEvent]) -> Iterator[tuple[str, ...]]:
    """Yield the events in order of time. Of very many, it yields the most severe."""
    yield "Time", "Severity", "Event", "Text"
    worst = sorted(events, key=lambda each: -SEVERITIES.index(each.severity))[:_EVENTS_SHOWN]
    for each in sorted(worst, key=lambda each: (each.time, each.id)):
        yield each.when, each.severity, each.name, each.text
    if len(events) > len(worst):
        yield "", "", "", f"and {len(events) - len(worst)} more; see `groundstation events`"


def _mail_rows(report: PassReport) -> Iterator[tuple[str, ...]]:
    yield "Id", "From", "To", "Title", "Bytes moved", "Size", "State"
    for move in report.mail:
        item = move.item
        names = str(item.id), item.source[:20], item.destination[:20], (item.title or item.file_name)[:40]
        yield *names, str(move.moved_bytes), str(item.size_bytes or "-"), move.state


def _db(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f} dB"
