"""Keeps the open alarms: stores, logs and announces each change."""

import logging
from contextlib import suppress

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.clock import Clock
from groundstation.daemon.announcer import Announcer
from groundstation.daemon.events import AlarmEvent
from groundstation.errors import StationError, suggestion
from groundstation.operations import alarms
from groundstation.operations.alarms import Alarm, Finding, Severity
from groundstation.times import Instant

log = logging.getLogger(__name__)


class AlarmDesk:
    def __init__(self, archive: Archive, announcer: Announcer, clock: Clock) -> None:
        self._archive, self._announcer, self._clock = archive, announcer, clock
        self.open = {alarm.id: alarm for alarm in archive.log.open_alarms()}

    def note(self, finding: Finding) -> None:
        """Says how things stand. Saying it again changes nothing."""
        held = self.open.get(finding.alarm_id)
        if held and held.is_present and held.severity == finding.severity:
            return
        if alarm := alarms.after_finding(held, finding, self._clock.now()):
            self._change(alarm)

    def present(self, satellite: str) -> dict[tuple[str, str], Severity]:
        return {
            (a.kind, a.subject): a.severity for a in self.open.values() if a.satellite == satellite and a.is_present
        }

    def acknowledge(self, alarm_id: str, operator: str) -> Alarm:
        return self._change(alarms.acknowledged(self._find(alarm_id), operator, self._clock.now()))

    def shelve(self, alarm_id: str, until: Instant | None) -> Alarm:
        return self._change(alarms.shelved(self._find(alarm_id), until, self._clock.now()))

    def end_shelving(self) -> None:
        for alarm in [each for each in self.open.values() if each.shelved_until is not None]:
            self.shelve(alarm.id, alarm.shelved_until)

    def announce_open(self) -> None:
        for alarm in self.open.values():
            self._announcer.show(self._event(alarm))

    def _find(self, alarm_id: str) -> Alarm:
        if alarm_id not in self.open:
            hint = suggestion(alarm_id, self.open) if self.open else "none is open"
            raise StationError(f"no open alarm {alarm_id[:80]!r}; {hint}")
        return self.open[alarm_id]

    def _event(self, alarm: Alarm) -> AlarmEvent:
        others = [each for each in self.open.values() if each.satellite == alarm.satellite]
        return AlarmEvent(alarm.satellite, self._clock.now(), alarm, others)

    def _change(self, alarm: Alarm) -> Alarm:
        if alarm == self.open.get(alarm.id):
            return alarm
        self.open[alarm.id] = alarm
        if alarm.state == "closed":
            del self.open[alarm.id]
        level = logging.WARNING if alarm.state in ("active", "ended") else logging.INFO
        log.log(level, "alarm %s is %s (%s): %s", alarm.id, alarm.state, alarm.severity, alarm.message)
        # The alarm of a full disk cannot itself be stored. The next change that can be stores them all.
        with suppress(ArchiveError):
            self._archive.log.add_alarm_change(self._clock.now(), alarm, self.open.values())
        self._announcer.record_or_show(self._event(alarm))
        return alarm
