"""Tells the partners that command a satellite our counter and when we keep quiet, and takes note of theirs."""

import hmac
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from groundstation.daemon.base.commons import Commons
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.errors import StationError
from groundstation.messages.alarms import Severity
from groundstation.messages.partners import UplinkNotice
from groundstation.operations.alarms import Finding
from groundstation.operations.turns import GUARD_S, PROMISE_S
from groundstation.serialise import from_plain
from groundstation.settings.load import SatelliteSettings

_EVERY_S = 2.0


class Notices:
    """A promise is believed only under the satellite's key, so a mission without one keeps strictly to its turns."""

    def __init__(
        self,
        commons: Commons,
        sky: Callable[[], Sky],
        last_counter: Callable[[str], int],
        follow_counter: Callable[[SatelliteSettings, int], object],
    ) -> None:
        self._commons, self._sky, self._last_counter, self._follow_counter = commons, sky, last_counter, follow_counter

    async def run(self) -> None:
        while True:
            for satellite in self._commons.settings.satellites:
                if satellite.shared_with:
                    with suppress(StationError):  # Without its key it cannot command, and the gate says so.
                        self._commons.announcer.show(self._notice(satellite).signed(satellite.key()))
            await self._commons.clock.sleep(_EVERY_S)

    def _notice(self, satellite: SatelliteSettings) -> UplinkNotice:
        commons, sky, name = self._commons, self._sky(), satellite.name
        coming = sky.next_slot(name)
        is_near = sky.contact(name) or (coming and coming[1].start - sky.now < PROMISE_S + 2 * _EVERY_S)
        may_transmit = commons.arming.seconds_left > 0 and (is_near or commons.waivers.of(name, sky.now))
        quiet_until = None if may_transmit or not satellite.is_signed else commons.turns.promise(name)
        counter = self._last_counter(name) if satellite.is_counted else None
        return UplinkNotice(name, sky.settings.name, sky.now, counter, quiet_until, *self._terms(satellite))

    def _terms(self, satellite: SatelliteSettings) -> tuple[list[str], float]:
        settings = self._commons.settings
        assert settings.file.partners is not None
        return sorted({settings.name, *satellite.shared_with}), settings.file.partners.turn_s

    def take(self, station: str, message: dict[str, Any]) -> None:
        commons, notice = self._commons, from_plain(UplinkNotice, message)
        satellite = commons.settings.find(notice.satellite)
        if satellite is None or notice.station != station or not satellite.mission.commands:
            return
        problem = self._problem_with(notice, satellite)
        severity: Severity | None = "critical" if problem else None
        commons.report(Finding(satellite.name, "partner", station, severity, f"the partner {station} {problem}"))
        if problem:
            return
        if notice.quiet_until and satellite.is_signed:
            commons.turns.note_promise(satellite.name, station, min(notice.quiet_until, notice.time + PROMISE_S + 1))
        if isinstance(notice.counter, int) and satellite.is_counted:
            self._follow_counter(satellite, notice.counter)

    def _problem_with(self, notice: UplinkNotice, satellite: SatelliteSettings) -> str | None:
        if notice.station not in satellite.shared_with:
            return f"takes turns at commanding {satellite.name}, and we do not; add it to shared_with"
        if not hmac.compare_digest(str(notice.tag).encode(), str(notice.signed(satellite.key()).tag).encode()):
            return "does not sign with our key for the satellite, so it is not believed"
        if (notice.stations, notice.turn_s) != self._terms(satellite):
            return "has another turn_s, or other stations in shared_with, so we may transmit over each other"
        if notice.time > self._commons.clock.now() + GUARD_S:
            return "has a clock that is ahead of ours, so we may transmit over each other; run chrony on both"
        return None
