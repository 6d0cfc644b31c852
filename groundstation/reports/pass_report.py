"""What a pass brought, gathered from the archive."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median

from groundstation.archive.archive import Archive
from groundstation.archive.log import FlownPass
from groundstation.archive.samples import Sample
from groundstation.messages.alarms import Alarm
from groundstation.messages.commands import CommandRecord
from groundstation.messages.mail import MailMove
from groundstation.messages.runs import ProcedureRun
from groundstation.messages.signal import FrameMark, PassSignal
from groundstation.mission.model import Mission
from groundstation.mission.spellings import CELSIUS
from groundstation.operations.link_state import LinkState, budget_for, reported_link
from groundstation.operations.shortfall import MEANINGS, Pattern, SkyCell, by_sky, pattern_of
from groundstation.operations.worth import PassPoint
from groundstation.settings.load import Settings
from groundstation.times import Instant, in_zone, span

_STRETCHES = 6
_AFTER_LOS_S = 30.0

Rows = list[tuple[str, ...]]


@dataclass(frozen=True)
class Stretch:
    """One part of a pass: the margin predicted for it, and the frames sent and heard."""

    start: Instant
    elevation_deg: float
    uplink_margin_db: float | None
    """Predicted for the stretch's middle, at the data mode and power then reported."""
    downlink_margin_db: float | None
    mode: str | None
    frames_sent: int
    frames_heard: int
    measured_margin_db: float | None = None
    """The downlink's, less the median by which the frames that our modem measured fell short."""


@dataclass(frozen=True)
class SensorRange:
    """The lowest and the highest reading of one temperature sensor."""

    sensor: str
    samples: int
    min_c: float
    max_c: float


@dataclass(frozen=True)
class ValueRange:
    """The lowest and the highest reading of a value that has limits, and is no temperature."""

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
    """Live, and recorded on board but downloaded in this pass."""
    alarms: list[Alarm]
    shortfalls: list[SkyCell]
    """Predicted margin less measured, by direction."""
    shortfall_pattern: Pattern | None
    mail: list[MailMove]
    procedures: list[ProcedureRun]
    values: list[ValueRange]
    is_made_up_orbit: bool


@dataclass(frozen=True)
class Gathered:
    """A pass report, with the data that its plots need."""

    report: PassReport
    points: list[PassPoint]
    frame_times: list[Instant]
    samples: list[Sample]
    signal: PassSignal


def _as_flown(flown: FlownPass, samples: list[Sample], settings: Settings) -> Iterator[tuple[PassPoint, str | None]]:
    """The prediction made at AOS, and each point's mode, corrected for what the satellite then reported."""
    satellite = settings.find(flown.satellite)
    live = [each for each in samples if each.record is None]
    for point in flown.points:
        shown = next((each.values for each in reversed(live) if each.time <= point.time), {})
        state = reported_link(satellite.mission, shown.get) if satellite and shown else LinkState(None)
        budget = budget_for(settings, satellite, point.slant_range_km, state) if satellite else None
        if budget and state.mode:
            up_db, down_db = budget.uplink.margin_db, budget.downlink.margin_db
            yield replace(point, uplink_margin_db=up_db, downlink_margin_db=down_db), state.mode.name
        else:
            yield point, flown.mode


def gather(archive: Archive, flown: FlownPass, settings: Settings, mission: Mission, now: Instant) -> Gathered:
    name, end = flown.satellite, flown.los + _AFTER_LOS_S
    frames = list(archive.frames.between(flown.aos, end, name))
    samples = sorted((s for frame in frames for s in archive.samples.of_frame(frame.id)), key=lambda s: s.time)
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
        sent, heard = (
            archive.commands.count_transmissions(name, start, stop),
            sum(start <= f.time < stop for f in frames),
        )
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
        records_downloaded=sum(sample.record is not None for sample in samples),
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
    )
    marks = [FrameMark(each.time, each.measurement.frequency_offset_hz) for each in frames if each.measurement]
    signal = PassSignal(readings, archive.signal.waterfall(name, flown.aos, end), marks)
    return Gathered(report, [point for point, _ in points], [frame.time for frame in frames], samples, signal)


def headline(report: PassReport) -> list[str]:
    return [
        f"Pass {report.id} of {report.satellite}" + ", still in progress" * report.is_in_progress,
        f"{in_zone(report.aos)}, for {span(report.los - report.aos)}, up to {report.max_elevation_deg:.0f}°. "
        + ("The orbit was made up." if report.is_made_up_orbit else f"Element age: {span(report.element_age_s)}."),
        f"{report.frames_heard} frames heard, {report.frames_undecoded} of them undecoded; "
        f"{report.records_downloaded} on-board records downloaded.",
        *([MEANINGS[report.shortfall_pattern]] if report.shortfall_pattern else []),
    ]


def tables(report: PassReport) -> dict[str, Rows]:
    """By title; each begins with its headings. The terminal and the page show the same."""

    def db(value: float | None) -> str:
        return "-" if value is None else f"{value:.1f} dB"

    shortfalls: Rows = [
        ("Direction", "Elevation", "Frames", "Shortfall"),
        *(
            (c.direction, f"{c.lowest_deg} to {c.highest_deg}°", str(c.frames), db(c.shortfall_db))
            for c in report.shortfalls
        ),
    ]
    mail: Rows = [("Id", "From", "To", "Title", "Bytes moved", "Size", "State")]
    for move in report.mail:
        item = move.item
        names = str(item.id), item.source[:20], item.destination[:20], (item.title or item.file_name)[:40]
        mail.append((*names, str(move.moved_bytes), str(item.size_bytes or "-"), move.state))
    others: Rows = [("Value", "Samples", "Lowest", "Highest")]
    others += [(v.name, str(v.samples), f"{v.lowest:.6g} {v.unit}", f"{v.highest:.6g} {v.unit}") for v in report.values]
    return {
        "Predicted margin against frames heard": [
            ("From", "Elevation", "Mode", "Uplink", "Downlink", "Measured", "Sent", "Heard"),
            *(
                (
                    in_zone(s.start)[11:],
                    f"{s.elevation_deg:.0f}°",
                    s.mode or "-",
                    db(s.uplink_margin_db),
                    db(s.downlink_margin_db),
                    db(s.measured_margin_db),
                    str(s.frames_sent),
                    str(s.frames_heard),
                )
                for s in report.stretches
            ),
        ],
        **({"Shortfall of the measured margin, by direction": shortfalls} if report.shortfalls else {}),
        "Commands": [
            ("Id", "Command", "Operator", "Stage", "Detail"),
            *(
                (
                    str(c.id),
                    c.spelled,
                    c.operator + f", approved by {c.approved_by}" * bool(c.approved_by),
                    c.stage,
                    c.detail,
                )
                for c in report.commands
            ),
        ],
        **{
            run.headline: [
                ("Time", "Step"),
                *(
                    (in_zone(s.time)[11:], s.text)
                    for s in run.steps
                    if report.aos <= s.time <= report.los + _AFTER_LOS_S
                ),
            ]
            for run in report.procedures
        },
        **({"Mail": mail} if report.mail else {}),
        "Temperatures": [
            ("Sensor", "Samples, live and recorded" if report.records_downloaded else "Samples", "Lowest", "Highest"),
            *((t.sensor, str(t.samples), f"{t.min_c:.1f} °C", f"{t.max_c:.1f} °C") for t in report.temperatures),
        ],
        **({"Other values with limits": others} if report.values else {}),
        "Alarms": [
            ("Alarm", "Severity", "State", "Message"),
            *((a.id, a.severity, a.state, a.message) for a in report.alarms),
        ],
    }
