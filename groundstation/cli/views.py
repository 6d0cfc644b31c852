"""The daemon's replies as lines of text."""

from collections.abc import Iterable, Iterator

from groundstation.base.times import in_zone, span
from groundstation.cli.output import number, pairs, table, warn
from groundstation.messages.alarms import Alarm
from groundstation.messages.commands import CheckName, CommandRecord, Waiver
from groundstation.messages.mail import MailItem
from groundstation.messages.runs import Approval
from groundstation.messages.status import SatelliteStatus, Status, ValueStatus

_BAR_WIDTH, _BAR_DB = 20, 30.0
_MAX_VALUES_SHOWN = 16
_EVENT_WIDTH = 80
_LASTING_CHECKS = {
    CheckName(name)
    for name in ("callsign", "key", "power", "elements", "archive", "tnc", "antenna", "radio", "counter")
}
"""The checks that the next pass will not put right."""


def status_lines(status: Status, *, commands_shown: int = 5) -> Iterator[str]:
    until = status.armed_until
    arming = f"ARMED by {status.armed_by} for {span(until - status.time)}" if until else "disarmed"
    simulation = "  SIMULATION" if status.simulated else ""
    wired = "  WIRED" if status.wired else ""
    yield f"{status.station} ({status.callsign})  {in_zone(status.time)}  {arming}{simulation}{wired}"
    links = [f"{name} up" if link.up else f"{name} DOWN ({link.detail})" for name, link in status.links.items()]
    yield _row("Links", ", ".join(links) or "none")
    yield from (_row("", f"{name}: {n.text}") for name, link in status.links.items() for n in link.notes if n.advice)
    for name, each in status.channels.items():
        if (each.junk_bytes and status.wired) or each.frames_dropped:
            yield _row("", f"{name}: {each.junk_bytes} bytes of junk skipped, {each.frames_dropped} frames dropped")
    if len(status.channels) > 1:
        counts = (f"{name} {c.frames_heard} heard, {c.frames_sent} sent" for name, c in status.channels.items())
        yield _row("Channels", "; ".join(counts))
    if antenna := status.antenna:
        hold = f" by {antenna.held_by}; it will not track until `rotator resume`" if antenna.held_by else ""
        angles = ", ".join(number(angle, ".1f", "°") for angle in (antenna.azimuth_deg, antenna.elevation_deg))
        angles = "steered blind," if antenna.is_blind else angles
        yield _row("Antenna", f"{angles}  {antenna.activity}{hold}")
        for gap in antenna.gaps:
            yield _row(
                "", f"GAP: up to {gap.max_error_deg:.0f}° off from {in_zone(gap.start)} to {in_zone(gap.end)[11:]}"
            )
    if status.unknown_frames:
        last = f"; last heard: {status.last_heard}" if status.last_heard else ""
        yield _row("Unknown", f"{status.unknown_frames} frames have no satellite's callsign or layout{last}")
    for run in status.procedures:
        yield _row(
            "Procedure",
            f"{run.id}, {run.name} of {run.operator}, {run.state}" + "".join(f": {each.text}" for each in run.steps),
        )
    yield from (_row("Approval", approval_line(each)) for each in status.approvals)
    for satellite in status.satellites:
        yield ""
        yield from _satellite_lines(satellite, status.time)
    if status.commands:
        yield ""
        yield from command_table(shown := status.commands[-commands_shown:])
        if more := status.commands_waiting - sum(each.is_unsent for each in shown):
            yield f"and {more} more waiting; see `groundstation commands list`"
    if status.alarms:
        yield ""
        yield from alarm_table(status.alarms)


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def _row(label: str, text: str) -> str:
    return f"{label:<10}{text}"


def _pass_state(satellite: SatelliteStatus, now: float) -> str:
    if satellite.wired:
        return "WIRED: on a cable, with no orbit"
    if current := satellite.current_pass:
        state = f"IN PASS, LOS in {span(current.los - now)}, peak {current.max_elevation_deg:.0f}°"
        return state if satellite.has_antenna else f"{state}; not on the antenna: {current.reason}"
    if satellite.next_passes:
        coming = satellite.next_passes[0]
        return f"AOS in {span(coming.aos - now)}, at {in_zone(coming.aos)}, peak {coming.max_elevation_deg:.0f}°"
    return satellite.problem or "no pass in the next two days"


def _orbit_note(satellite: SatelliteStatus) -> str:
    if satellite.is_design_orbit:
        return "  (design orbit)"
    if satellite.is_made_up_orbit:
        return "  (MADE-UP orbit of a rehearsal)"
    return "" if satellite.element_age_s is None else f"  (elements {span(satellite.element_age_s)} old)"


def _satellite_lines(satellite: SatelliteStatus, now: float) -> Iterator[str]:
    yield f"{satellite.name:<9} {_pass_state(satellite, now)}{_orbit_note(satellite)}"
    if satellite.elements_passed_over:
        yield _row("Elements", f"PASSED OVER: {satellite.elements_passed_over}")
    if satellite.time_offset_s:
        yield _row("Elements", f"TIME OFFSET of {satellite.time_offset_s:+g} s")
    if track := satellite.track:
        look = f"az {track.azimuth_deg:.1f}°  el {track.elevation_deg:.1f}°  range {track.slant_range_km:.0f} km"
        yield _row(
            "Look", f"{look}  {track.range_rate_km_s:+.2f} km/s  Doppler {number(track.doppler_hz, '+.0f', ' Hz')}"
        )
        if track.is_up and track.uplink_margin_db is not None and track.downlink_margin_db is not None:
            yield _row("Uplink", _margin(track.uplink_margin_db) + f"  at {track.rate_bps:g} bit/s")
            yield _row("Downlink", _margin(track.downlink_margin_db))
    if reading := satellite.measured:
        against = f"  {-reading.shortfall_db:+.1f} dB against the prediction, {span(now - reading.time)} ago"
        yield _row("Measured", _margin(reading.measured_db) + against)
    if satellite.gate is not None:
        held = next((check for check in satellite.gate if not check.ok), None)
        yield _row("Gate", f"shut by the check '{held.name}': {held.detail}" if held else "open")
    yield from (_row("", waiver_line(each)) for each in satellite.waivers)
    if satellite.rf and satellite.rf.reported_at:
        yield _row("RF", satellite.rf.summary())
    yield from _value_lines(satellite)
    stale = f", {satellite.frames_stale} of them stale" if satellite.frames_stale else ""
    others = f", {satellite.partner_frames} more by partners" if satellite.partner_frames else ""
    missing = f", {satellite.records_missing} on-board records to fetch" if satellite.records_missing else ""
    gaps = f", {satellite.gaps} GAPS" if satellite.gaps > 1 else ", 1 GAP" if satellite.gaps else ""
    gaps += f" ({satellite.frames_missing} missing)" if satellite.frames_missing else ""
    yield _row("Frames", f"{satellite.frames_received} heard{stale}{gaps}{others}{missing}")
    for index, event in enumerate(satellite.events):
        yield _row(
            "" if index else "Events", f"{event.when}  {event.severity:<8}  {shortened(event.text, _EVENT_WIDTH)}"
        )
    if (mail := satellite.mail) and (mail.items or mail.unread):
        yield _row("Mail", f"{mail.unread} unread, {mail.to_upload} to send, {mail.to_download} to fetch")
        for item in mail.items[:3]:
            peer = f"to {item.destination[:20]}" if item.box == "out" else f"from {item.source[:20]}"
            yield _row("", f"{item.id} {peer}, {(item.title or item.file_name)[:30]}: {item.progress}")


def _value_lines(satellite: SatelliteStatus) -> Iterator[str]:
    """Yield the newest values, temperatures first. Where there are RF boards, their line replaces the other values."""
    values = sorted(satellite.telemetry.items(), key=lambda each: each[1].unit != "°C")
    values = [(name, each) for name, each in values if each.unit == "°C" or satellite.rf is None]
    cells = [f"{name:<13} {_reading(each):>8} ({span(each.age_s)} ago)" for name, each in values[:_MAX_VALUES_SHOWN]]
    width = max(map(len, cells[::2]), default=0)
    for first in range(0, len(cells), 2):
        left, right, *_ = *cells[first : first + 2], ""
        yield _row("" if first else "Sensors", f"{left:<{width}}   {right}".rstrip())
    if len(values) > _MAX_VALUES_SHOWN:
        yield _row("", f"and {len(values) - _MAX_VALUES_SHOWN} more, on the page and in `status --json`")
    if any(each.is_doubtful for each in satellite.telemetry.values()):
        yield _row("", "DOUBTFUL: the last packets may be old ones, or follow a restart; they confirm no command yet")


def _reading(value: ValueStatus) -> str:
    unit = f" {value.unit}".rstrip()
    return value.fault or value.label or number(value.value, ".1f" if value.unit == "°C" else ".6g", unit)


def warn_of_lasting_holds(status: Status) -> None:
    """Warn of failed checks that will not clear by themselves, and of orbits that may be wrong."""
    for satellite in status.satellites:
        for check in satellite.gate or []:
            if not check.ok and check.name in _LASTING_CHECKS:
                warn(f"{satellite.name} will be held by {check.name}: {check.detail}")
        if satellite.is_made_up_orbit and satellite.gate is not None and not status.simulated:
            kind = "its design orbit" if satellite.is_design_orbit else "a rehearsal's orbit"
            warn(f"{satellite.name} is on {kind}, which is made up: only the simulator will be there")
        if satellite.elements_passed_over:
            warn(f"elements of {satellite.name} were passed over: {satellite.elements_passed_over}")


def mail_table(items: list[MailItem]) -> Iterator[str]:
    def state(item: MailItem) -> str:
        is_new = item.state == "received" and item.is_wanted and not item.is_read
        due = f"should finish in the pass of {in_zone(item.finishes)}" if item.finishes else ""
        return "; ".join(filter(None, (f"{item.progress}, unread" if is_new else item.progress, item.detail, due)))

    rows = [
        (e.id, e.box, e.source[:20], e.destination[:20], (e.title or e.file_name)[:40], e.size_bytes, state(e))
        for e in items
    ]
    return table(("Id", "Box", "From", "To", "Title", "Bytes", "State"), rows, empty="No mail.")


def approval_line(asked: Approval) -> str:
    notes = [f"{asked.operator} asks for {asked.what} on {asked.satellite}"]
    notes += [f"{asked.changes} changed after it was given"] if asked.changes else []
    notes += [f"hazardous: {asked.hazard}"] if asked.hazard else []
    who = "someone else" if asked.needs_second_person else "an operator"
    return "; ".join([*notes, f"{who} must run `commands approve {asked.id}`"])


def waiver_line(waiver: Waiver) -> str:
    return f"WAIVED by {waiver.operator} until {in_zone(waiver.end)}: {waiver.check}"


def _margin(margin_db: float) -> str:
    """Format a link margin, with a bar."""
    filled = round(min(max(margin_db, 0), _BAR_DB) / _BAR_DB * _BAR_WIDTH)
    return f"{margin_db:+5.1f} dB {'█' * filled}{'·' * (_BAR_WIDTH - filled)}"


def stage(record: CommandRecord) -> str:
    return f"{record.stage} ({record.detail})" if record.detail else str(record.stage)


def command_table(records: Iterable[CommandRecord]) -> Iterator[str]:
    rows = ((r.id, r.satellite, f"{r.name} {pairs(r.arguments)}".strip(), r.operator, stage(r)) for r in records)
    return table(("Id", "Satellite", "Command", "Operator", "Stage"), rows, empty="No commands.")


def command_lines(record: CommandRecord) -> Iterator[str]:
    yield f"Command {record.id} for {record.satellite}: {record.name} {pairs(record.arguments)}"
    rows = ((in_zone(each.time), each.stage, each.operator, each.detail) for each in record.history)
    yield from table(("Time", "Stage", "Operator", "Detail"), rows)
    if not record.outcome:
        yield f"It expires at {in_zone(record.expires)}."


def alarm_table(alarms: Iterable[Alarm]) -> Iterator[str]:
    rows = [(each.id, each.severity.upper(), each.state, each.message) for each in alarms]
    return table(("Alarm", "Severity", "State", "Message"), rows, empty="No alarms.")
