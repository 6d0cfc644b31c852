"""The rules for alarms. An alarm stays open until its cause has gone and an operator has acknowledged it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from groundstation.base.times import Instant
from groundstation.messages.alarms import Alarm, AlarmState, Severity
from groundstation.settings.model import Settings


@dataclass(frozen=True)
class Finding:
    """What a part of the station has just seen to be wrong, or right again. Findings raise and end alarms."""

    satellite: str | None
    kind: str
    subject: str
    severity: Severity | None
    """How serious the problem is, or None when all is well."""
    message: str = ""
    is_past: bool = False
    """Whether this is a past event, such as a recorded overheat, rather than a condition that could clear."""
    count: int = 0
    """How many events or stored samples it stands for, where those are counted."""

    @property
    def alarm_id(self) -> str:
        return "/".join(filter(None, (self.satellite, self.kind, self.subject)))


def after_finding(alarm: Alarm | None, finding: Finding, now: Instant) -> Alarm | None:
    """Return the alarm as a finding leaves it, or None if there was no alarm and all is well."""
    if finding.severity is None:
        return alarm and _with_state(replace(alarm, is_present=False), now)
    is_present = not finding.is_past
    if finding.count:
        return _with_state(_with_more(alarm, finding, now), now)
    if alarm is None:
        names = (finding.alarm_id, finding.satellite, finding.kind, finding.subject)
        return _with_state(Alarm(*names, finding.severity, finding.message, now, is_present), now)
    is_milder = alarm.severity == "critical" and finding.severity == "warning"
    is_worse = alarm.severity == "warning" and finding.severity == "critical"
    if finding.is_past and is_milder and alarm.state != "shelved":
        return alarm
    if is_worse or not alarm.is_present:
        alarm = replace(alarm, raised=now, acknowledged_by=None)
    return _with_state(replace(alarm, severity=finding.severity, message=finding.message, is_present=is_present), now)


def _with_more(alarm: Alarm | None, finding: Finding, now: Instant) -> Alarm:
    """Return an alarm that counts what has happened since it was acknowledged, and quotes the worst and the last."""
    assert finding.severity
    if alarm is None or alarm.acknowledged_by:
        names = (finding.alarm_id, finding.satellite, finding.kind, finding.subject)
        until = alarm.shelved_until if alarm else None
        alarm = replace(Alarm(*names, finding.severity, "", now, False), count=0, shelved_until=until)
    count, alarm = alarm.count + finding.count, replace(alarm, worst=alarm.worst or alarm.message)
    if not alarm.worst or (alarm.severity, finding.severity) == ("warning", "critical"):
        alarm = replace(alarm, severity=finding.severity, worst=finding.message, raised=now)
    more = f"; and {count - 1} more" if count > 1 else ""
    last = f", the last {finding.message}" if finding.message != alarm.worst else ""
    return replace(alarm, count=count, message=f"{alarm.worst}{more}{last}")


def is_watched(alarm: Alarm, settings: Settings) -> bool:
    """Return whether the station file still has the alarm's source. Without that, nothing could ever clear it."""
    if alarm.satellite is None:
        channel = next((each for each in settings.channels if each.name == alarm.subject), None)
        is_radio = any(alarm.subject in each.radios for each in settings.channels)
        sections = {
            "rotator_refuses": settings.file.rotator,
            "radio_refuses": is_radio,
            "no_ptt": is_radio,
            "outlet": getattr(settings.file, alarm.subject, None),
            "rotator_stalled": settings.file.rotator,
            "tnc_stalled": channel and channel.tnc,
            "stuck_ptt": channel and (channel.radio or (channel.modem and channel.modem.ptt_url)),
            "modem_input": channel and channel.modem,
            "modem_output": channel and channel.modem and channel.modem.output,
        }
        return bool(sections.get(alarm.kind, True))
    satellite = settings.find(alarm.satellite)
    if satellite is None:
        return False
    limits = satellite.mission.limits.get(alarm.subject)
    sources = {
        "limit": limits,
        "rate": limits and limits.max_change_per_minute,
        "disagreement": limits and limits.agrees_with,
        "partner": settings.file.partners and alarm.subject in settings.file.partners.stations,
        "sensor_fault": alarm.subject in satellite.mission.units,
        "layout": any(each.name == alarm.subject for each in satellite.mission.packets),
        "clock": any(each.time for each in satellite.mission.packets),
        "element_refresh": satellite.elements_file or satellite.elements_url,
    }
    return bool(sources.get(alarm.kind, True))


def acknowledged(alarm: Alarm, operator: str, now: Instant) -> Alarm:
    return _with_state(replace(alarm, acknowledged_by=operator), now)


def shelved(alarm: Alarm, until: Instant | None, now: Instant) -> Alarm:
    return _with_state(replace(alarm, shelved_until=until), now)


def _with_state(alarm: Alarm, now: Instant) -> Alarm:
    """Return the alarm with the `state` that follows from its other fields."""
    if alarm.shelved_until is not None and alarm.shelved_until > now:
        return replace(alarm, state="shelved")
    states: dict[tuple[bool, bool], AlarmState] = {
        (True, False): "active",
        (True, True): "acknowledged",
        (False, False): "ended",
        (False, True): "closed",
    }
    return replace(alarm, state=states[alarm.is_present, alarm.acknowledged_by is not None], shelved_until=None)
