"""Flies the rotator's plan: into place before AOS, ahead of the satellite, and back to park."""

import logging

from groundstation.clock import Signal
from groundstation.daemon.station import Station
from groundstation.devices import hamlib
from groundstation.devices.link import PeerLink
from groundstation.devices.rotator import Rotator
from groundstation.operations.alarms import Finding
from groundstation.operations.rotator_plan import plan_rotator, within_limits
from groundstation.operations.schedule import Slot, slew_time_s
from groundstation.orbit.look import Orbit
from groundstation.settings.sections import RotatorSection
from groundstation.times import in_zone

log = logging.getLogger(__name__)

Position = tuple[float, float]
_SPARE_S = 20.0
_LONGEST_PLAN_S = 14 * 3600.0
_ARRIVED_DEG, _MOVED_DEG = 3.0, 0.3


class RotatorDriver:
    def __init__(self, station: Station, settings: RotatorSection, link: PeerLink) -> None:
        self._station, self.link = station, link
        self.limits = self._settings = settings
        self.wake = Signal()
        self._planned_for: object = None
        self._still: dict[int, tuple[float, float]] = {}
        """For each axis that is away from its target: where it stands, and since when."""

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        station, antenna = self._station, self._station.antenna
        async with hamlib.connect(self._settings.url) as connection:
            rotator = await Rotator.open(connection, self._settings)
            self.limits, self._still = rotator.limits, {}
            told: Position | None = None
            is_stopped = False
            try:
                while True:
                    # Each turn reads, then aims at the newest target, so a slow rotator builds no backlog.
                    antenna.position = position = await rotator.position()
                    antenna.read_s = station.clock.monotonic()
                    if not self.link.is_up:
                        self.link.mark_up()
                    antenna.activity, antenna.target = self._aim()
                    is_stalled = self._watch_for_stall(position, antenna.target)
                    dead_band_deg = self.limits.dead_band_deg if antenna.activity == "tracking" else 0.0
                    if antenna.target is None:
                        if not is_stopped:
                            await rotator.stop()
                        told, is_stopped = None, True
                    elif told is None or is_stalled or _apart_deg(antenna.target, told) > dead_band_deg:
                        await rotator.move(*antenna.target)
                        told, is_stopped = antenna.target, False
                    is_busy = station.on_antenna() is not None or _apart_deg(position, told or position) > _ARRIVED_DEG
                    await station.clock.wait(
                        self.wake, 0.5 if is_busy else station.rest_s(slew_time_s(self.limits) + _SPARE_S)
                    )
            finally:
                antenna.position, antenna.target, antenna.activity = None, None, "unknown"

    def _aim(self) -> tuple[str, Position | None]:
        station, antenna, now = self._station, self._station.antenna, self._station.clock.now()
        if antenna.held_by:
            return "manual", antenna.held_at and within_limits(self.limits, *antenna.held_at)
        found = station.next_slot()
        satellite = station.satellites.get(found[0].satellite) if found else None
        if found and satellite and satellite.orbit:
            slot = found[1]
            self._plan(satellite.orbit, slot)
            if antenna.plan and now >= slot.start - slew_time_s(self.limits) - _SPARE_S:
                return "tracking" if now >= slot.start else "getting ready", antenna.plan.position_at(
                    now + self.limits.lead_s
                )
        return "parked", within_limits(self.limits, *self.limits.park_deg)

    def _plan(self, orbit: Orbit, slot: Slot) -> None:
        start, end = slot.start, slot.end
        if end - start > _LONGEST_PLAN_S:
            start = max(start, self._station.clock.now() // 3600 * 3600)
            end = min(end, start + 3700)
        key = (orbit.elements, round(start), round(end), self.limits)
        if key != self._planned_for:
            plan = self._station.antenna.plan = plan_rotator(
                orbit, self._station.settings.site, start, end, self.limits
            )
            self._planned_for = key
            for gap in plan.gaps:
                log.warning(
                    "the antenna will be up to %.0f° off from %s to %s",
                    gap.max_error_deg,
                    in_zone(gap.start),
                    in_zone(gap.end),
                )

    def _watch_for_stall(self, position: Position, target: Position | None) -> bool:
        now_s = self._station.clock.monotonic()
        for axis, angle in enumerate(position):
            if target is None or abs(target[axis] - angle) <= _ARRIVED_DEG + self.limits.dead_band_deg:
                self._still.pop(axis, None)
            elif axis not in self._still or abs(angle - self._still[axis][0]) > _MOVED_DEG:
                self._still[axis] = angle, now_s
        is_stalled = any(now_s - since_s > self.limits.stall_s for _, since_s in self._still.values())
        message = f"the rotator stands at {position[0]:.0f}°, {position[1]:.0f}° and does not move to its target"
        self._station.alarms.note(Finding(None, "rotator_stalled", "", "critical" if is_stalled else None, message))
        return is_stalled


def _apart_deg(a: Position, b: Position) -> float:
    return max(abs(a[0] - b[0]), abs(a[1] - b[1]))
