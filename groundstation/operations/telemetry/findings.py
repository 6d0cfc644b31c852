"""The findings that a packet gives rise to, apart from its limits: its event, its time and its length."""

from groundstation.base.times import Instant, span
from groundstation.messages.alarms import Severity
from groundstation.messages.events import EventSeverity, FlightEvent
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.decode.decoder import left_over_warning
from groundstation.operations.alarms import Finding

_ALARMS: dict[EventSeverity, Severity] = {"warning": "warning", "error": "critical", "critical": "critical"}


def event_finding(event: FlightEvent) -> Finding | None:
    """Return the alarm's finding for an event, or None if it is only news."""
    if (severity := _ALARMS.get(event.severity)) is None:
        return None
    return Finding(event.satellite, "event", event.name, severity, event.quoted, is_past=True)


def length_finding(satellite: str, packet: Decoded) -> Finding:
    """Return whether a packet is longer than its mission says, as after an update on board."""
    if not packet.bytes_left_over:
        return Finding(satellite, "layout", packet.packet, None)
    advice = "correct the mission file, or give the packet extra_bytes = true"
    return Finding(satellite, "layout", packet.packet, "warning", f"{left_over_warning(packet)}; {advice}")


def wrong_time_finding(satellite: str, packet: str, warning: str, is_stored: bool) -> Finding:
    """Return the finding for a time that cannot be right. A live packet's ends when the clock has been set."""
    kind, subject = ("recorded_time", packet) if is_stored else ("clock", "")
    return Finding(satellite, kind, subject, "warning", warning, is_past=is_stored)


def board_clock_finding(satellite: str, ahead_s: float) -> Finding:
    """Return whether the clock of a board on the bench is so far out that its packets' own times are not used."""
    if not ahead_s:
        return Finding(satellite, "clock", "", None)
    error = f"{span(min(abs(ahead_s), 1e10))} {'ahead' if ahead_s > 0 else 'behind'}"
    return Finding(satellite, "clock", "", "warning", f"its clock is {error}, so values are filed under the time heard")


def slow_clock_finding(satellite: str, packet: str, own_time: Instant, heard: Instant) -> Finding:
    """Return the finding for live packets that all seem old, and so give no present values."""
    message = (
        f"{packet} is {span(heard - own_time)} old by its own time, so it is filed as stored and gives no present "
        "values. If the satellite's clock is slow, set it, or raise max_delay_s"
    )
    return Finding(satellite, "clock", "", "warning", message)
