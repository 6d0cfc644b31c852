"""Each satellite's command counter."""

import logging
from collections.abc import Mapping

from groundstation.archive.commands import CommandStore
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.messages.commands import Check, CheckName
from groundstation.operations.alarms import Finding
from groundstation.operations.commanding.counter import date_based_counter, may_follow, may_follow_telemetry
from groundstation.operations.commanding.turns import own_counter
from groundstation.protocol.envelope import MAX_COUNTER
from groundstation.settings.model import SatelliteSettings

log = logging.getLogger(__name__)

_SKIP_AFTER_RESTORE = 1009
_ADVICE = "`groundstation commands counter --set N` sets it"


class Counters:
    """Hands out counters, none twice. Each is stored along with the transmission that uses it."""

    def __init__(self, context: DaemonContext, store: StoreWriter[CommandStore]) -> None:
        self._context, self._store = context, store
        self._last: dict[str, int] = {}
        self._vouched_for = store.at_start.counters_set_since_restore()

    def apply(self, recalled: Mapping[str, int]) -> None:
        self._last = {**recalled, **self._last}
        for name in recalled:
            if not (check := self.check(name)).ok:
                self._context.report(Finding(name, "counter", "", "critical", check.detail))

    def skip_ahead(self) -> None:
        """Skip counters after a restore. A command under a counter already used would be ignored as a repeat."""
        for name, last in self._last.items():
            if last and name not in self._vouched_for:
                self._set(name, min(last + _SKIP_AFTER_RESTORE, MAX_COUNTER))

    def last(self, satellite: str) -> int:
        return self._last[satellite]

    def check(self, satellite: str) -> Check:
        if self._last[satellite] < MAX_COUNTER:
            return Check(CheckName.COUNTER, True, "it is not used up")
        return Check(CheckName.COUNTER, False, f"the command counter is used up; if the satellite's is not, {_ADVICE}")

    def upcoming(self, satellite: SatelliteSettings, *, leaps: bool = False) -> int:
        """Return the counter that the next command will take."""
        least = max(self._last[satellite.name] + 1, date_based_counter(self._context.clock.now()) if leaps else 0)
        wraps = not satellite.mission.is_acknowledged
        return min(own_counter(least, self._context.settings.name, satellite.shared_with, wraps=wraps), MAX_COUNTER)

    def take(self, satellite: SatelliteSettings, *, leaps: bool = False) -> int:
        """Use up the next counter. The caller has seen `check` pass."""
        counter = self._last[satellite.name] = self.upcoming(satellite, leaps=leaps)
        if counter == MAX_COUNTER:
            self._context.report(Finding(satellite.name, "counter", "", "critical", self.check(satellite.name).detail))
        return counter

    def follow(self, satellite: SatelliteSettings, named: int) -> bool:
        """Catch up with a counter that the satellite has named. Return False if it is too implausible to follow."""
        name, own = satellite.name, self._last[satellite.name]
        if not may_follow(own, named, self._context.clock.now(), is_signed=satellite.is_signed):
            message = f"an answer named the counter {named}, against our {own}. It was not followed; if true, {_ADVICE}"
            self._context.report(Finding(name, "counter", "", "critical", message, is_past=True))
            return False
        if named > own:
            log.info("the counter of %s catches up from %d to %d", name, own, named)
            self._set(name, named)
        return True

    def follow_telemetry(self, satellite: str, named: float | None) -> None:
        """Catch up with the counter in the satellite's telemetry, so that our first try is not refused."""
        now = self._context.clock.now()
        if named is not None and named > self._last[satellite] and may_follow_telemetry(named, now):
            self._set(satellite, int(named))

    def set(self, satellite: str, counter: int, operator: str) -> None:
        if not 0 <= counter < MAX_COUNTER:
            raise StationError(f"give a counter from 0 to {MAX_COUNTER - 1}")
        log.warning("%s sets the counter of %s from %d to %d", operator, satellite, self._last[satellite], counter)
        self._set(satellite, counter)
        self._context.report(Finding(satellite, "counter", "", None))
        self._context.note_change()

    def _set(self, satellite: str, counter: int) -> None:
        self._last[satellite] = counter
        self._store.write_soon(lambda store: store.set_counter(satellite, counter))
