"""Keeps the open alarms: stores, logs and publishes each change."""

import logging
from collections.abc import Mapping

from groundstation.archive.log import StationLog
from groundstation.base.clock import Clock
from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import Instant
from groundstation.daemon.base.publisher import EventPublisher
from groundstation.daemon.base.stores import StoreWriter
from groundstation.messages.alarms import Alarm, AlarmEvent, Severity
from groundstation.operations import alarms
from groundstation.operations.alarms import Finding
from groundstation.settings.model import Settings

log = logging.getLogger(__name__)


class AlarmManager:
    """Turns the findings of every part into alarms, and lets operators acknowledge and shelve them."""

    def __init__(self, store: StoreWriter[StationLog], publisher: EventPublisher, clock: Clock) -> None:
        self._store, self._publisher, self._clock = store, publisher, clock
        self._open = {alarm.id: alarm for alarm in store.at_start.open_alarms()}

    @property
    def open(self) -> Mapping[str, Alarm]:
        return self._open

    def note(self, finding: Finding) -> None:
        """Raise, change or end an alarm by a finding. The same finding again changes nothing."""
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

    def end_unwatched(self, settings: Settings) -> None:
        for alarm in [each for each in self.open.values() if not alarms.is_watched(each, settings)]:
            self.note(Finding(alarm.satellite, alarm.kind, alarm.subject, None))

    def publish_open(self) -> None:
        for alarm in self.open.values():
            self._publisher.publish_state(self._event(alarm))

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
        self._open[alarm.id] = alarm
        if alarm.state == "closed":
            del self._open[alarm.id]
        level = logging.WARNING if alarm.state in ("active", "ended") else logging.INFO
        log.log(level, "alarm %s is %s (%s): %s", alarm.id, alarm.state, alarm.severity, alarm.message)
        event, all_open = self._event(alarm), list(self.open.values())

        def entry(station_log: StationLog) -> list[AlarmEvent]:
            station_log.add_alarm_change(event.time, alarm, all_open)
            return [event]

        self._store.record_soon(entry, [event])
        return alarm
