"""Tells the partners that command a satellite our counter and when we keep quiet, and takes note of theirs."""

import hmac
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from groundstation.base.errors import StationError
from groundstation.base.serialise import from_plain
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.alarms import Severity
from groundstation.messages.partners import UplinkNotice
from groundstation.operations.alarms import Finding
from groundstation.operations.commanding.turns import GUARD_S, PROMISE_S
from groundstation.settings.model import SatelliteSettings

_EVERY_S = 2.0


@dataclass
class Notices:
    """Exchanges notices. A promise needs the satellite's key, so a mission without one keeps strictly to its turns."""

    _context: DaemonContext
    _tracking: Callable[[], TrackingSnapshot]
    _last_counter: Callable[[str], int]
    _follow_counter: Callable[[SatelliteSettings, int], object]

    async def run(self) -> None:
        while True:
            for satellite in self._context.settings.satellites:
                if satellite.shared_with:
                    with suppress(StationError):  # Without its key it cannot command, and the gate says so.
                        self._context.publisher.publish_state(self._notice(satellite).signed(satellite.key()))
            await self._context.clock.sleep(_EVERY_S)

    def _notice(self, satellite: SatelliteSettings) -> UplinkNotice:
        context, tracking, name = self._context, self._tracking(), satellite.name
        coming = tracking.next_slot(name)
        is_near = tracking.contact(name) or (coming and coming[1].start - tracking.now < PROMISE_S + 2 * _EVERY_S)
        may_transmit = context.arming.seconds_left > 0 and (is_near or context.waivers.of(name, tracking.now))
        quiet_until = None if may_transmit or not satellite.is_signed else context.turns.promise(name)
        counter = self._last_counter(name) if satellite.is_counted else None
        return UplinkNotice(name, tracking.settings.name, tracking.now, counter, quiet_until, *self._terms(satellite))

    def _terms(self, satellite: SatelliteSettings) -> tuple[list[str], float]:
        settings = self._context.settings
        assert settings.file.partners is not None
        return sorted({settings.name, *satellite.shared_with}), settings.file.partners.turn_s

    def take(self, station: str, message: dict[str, Any]) -> None:
        context, notice = self._context, from_plain(UplinkNotice, message)
        satellite = context.settings.find(notice.satellite)
        if satellite is None or notice.station != station or not satellite.mission.commands:
            return
        problem = self._problem_with(notice, satellite)
        severity: Severity | None = "critical" if problem else None
        context.report(Finding(satellite.name, "partner", station, severity, f"the partner {station} {problem}"))
        if problem:
            return
        if notice.quiet_until and satellite.is_signed:
            context.turns.note_promise(satellite.name, station, min(notice.quiet_until, notice.time + PROMISE_S + 1))
        if isinstance(notice.counter, int) and satellite.is_counted:
            self._follow_counter(satellite, notice.counter)

    def _problem_with(self, notice: UplinkNotice, satellite: SatelliteSettings) -> str | None:
        if notice.station not in satellite.shared_with:
            return f"takes turns at commanding {satellite.name}, and we do not; add it to shared_with"
        if not hmac.compare_digest(str(notice.tag).encode(), str(notice.signed(satellite.key()).tag).encode()):
            return "does not sign with our key for the satellite, so it is not believed"
        if (notice.stations, notice.turn_s) != self._terms(satellite):
            return "has another turn_s, or other stations in shared_with, so we may transmit over each other"
        if notice.time > self._context.clock.now() + GUARD_S:
            return "has a clock that is ahead of ours, so we may transmit over each other; run chrony on both"
        return None
