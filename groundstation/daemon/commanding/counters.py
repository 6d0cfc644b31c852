"""Each satellite's command counter."""

import logging
from collections.abc import Mapping

from groundstation.archive.archive import Archive
from groundstation.archive.ownership import vouched_counters
from groundstation.daemon.base.commons import Commons
from groundstation.errors import StationError
from groundstation.messages.commands import Check
from groundstation.operations.alarms import Finding
from groundstation.operations.counter import by_the_date, may_follow
from groundstation.operations.turns import own_counter
from groundstation.protocol.envelope import MAX_COUNTER
from groundstation.settings.load import SatelliteSettings, Settings

log = logging.getLogger(__name__)

_SKIP_AFTER_RESTORE = 1009
_ADVICE = "`groundstation commands counter --set N` sets it"


class Counters:
    """Hands out counters, none twice. Each is stored along with the transmission that uses it."""

    def __init__(self, commons: Commons) -> None:
        self._commons = commons
        self._last: dict[str, int] = {}
        self._vouched_for = vouched_counters(commons.archivist.at_start)

    @staticmethod
    def recall(archive: Archive, settings: Settings) -> dict[str, int]:
        """What `apply` needs from the disk. It runs in a thread."""
        return {each.name: archive.commands.last_counter(each.name) for each in settings.satellites}

    def apply(self, recalled: Mapping[str, int]) -> None:
        self._last = {**recalled, **self._last}
        for name in recalled:
            if not (check := self.check(name)).ok:
                self._commons.report(Finding(name, "counter", "", "critical", check.detail))

    def skip_ahead(self) -> None:
        """After a restore. The same command under the same counter would be answered as a repeat, and not obeyed."""
        for name, last in self._last.items():
            if last and name not in self._vouched_for:
                self._store(name, min(last + _SKIP_AFTER_RESTORE, MAX_COUNTER))

    def last(self, satellite: str) -> int:
        return self._last[satellite]

    def check(self, satellite: str) -> Check:
        if self._last[satellite] < MAX_COUNTER:
            return Check("counter", True, "it is not used up")
        return Check("counter", False, f"the command counter is used up; if the satellite's is not, {_ADVICE}")

    def take(self, satellite: str, *, leaps: bool = False) -> int:
        """The caller has seen `check` pass."""
        floor = by_the_date(self._commons.clock.now()) if leaps else 0
        settings, counter = self._commons.settings, max(self._last[satellite] + 1, floor)
        shared = (
            each.shared_with for each in settings.satellites if each.name == satellite and each.mission.is_acknowledged
        )
        counter = self._last[satellite] = min(own_counter(counter, settings.name, next(shared, ())), MAX_COUNTER)
        if counter == MAX_COUNTER:
            self._commons.report(Finding(satellite, "counter", "", "critical", self.check(satellite).detail))
        return counter

    def follow(self, satellite: SatelliteSettings, named: int) -> bool:
        """The satellite says that it has reached `named`. False if that is too wild to go on from."""
        name, own = satellite.name, self._last[satellite.name]
        if not may_follow(own, named, self._commons.clock.now(), is_signed=satellite.is_signed):
            message = f"an answer named the counter {named}, against our {own}. It was not followed; if true, {_ADVICE}"
            self._commons.report(Finding(name, "counter", "", "critical", message, is_past=True))
            return False
        if named > own:
            log.info("the counter of %s catches up from %d to %d", name, own, named)
            self._store(name, named)
        return True

    def set(self, satellite: str, counter: int, operator: str) -> None:
        if not 0 <= counter < MAX_COUNTER:
            raise StationError(f"give a counter from 0 to {MAX_COUNTER - 1}")
        log.warning("%s sets the counter of %s from %d to %d", operator, satellite, self._last[satellite], counter)
        self._store(satellite, counter)
        self._commons.report(Finding(satellite, "counter", "", None))
        self._commons.note_change()

    def _store(self, satellite: str, counter: int) -> None:
        self._last[satellite] = counter
        self._commons.archivist.write_soon(lambda archive: archive.commands.set_counter(satellite, counter))
