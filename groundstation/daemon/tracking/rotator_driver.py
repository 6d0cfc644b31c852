"""Flies the rotator's plan: into place before AOS, ahead of the satellite, and back to park."""

import logging
from dataclasses import replace

from groundstation.daemon.base.commons import Commons
from groundstation.daemon.tracking.snapshot import Position, Sky
from groundstation.daemon.tracking.tracker import Tracker
from groundstation.devices import hamlib
from groundstation.devices.link import PeerLink
from groundstation.devices.rotator import Rotator
from groundstation.messages.passes import Slot
from groundstation.operations.alarms import Finding
from groundstation.operations.rotator_plan import plan_rotator, within_limits
from groundstation.operations.schedule import slew_time_s
from groundstation.orbit.look import Orbit
from groundstation.settings.sections import RotatorSection
from groundstation.times import in_zone

log = logging.getLogger(__name__)

_SPARE_S = 20.0
_LONGEST_PLAN_S = 14 * 3600.0
_ARRIVED_DEG, _MOVED_DEG = 3.0, 0.3


class RotatorDriver:
    """Reads the rotator and tells it where to go, by the schedule or by an operator's hold."""

    def __init__(self, commons: Commons, tracker: Tracker, settings: RotatorSection, link: PeerLink) -> None:
        self._commons, self._tracker, self._antenna, self.link = commons, tracker, tracker.antenna, link
        self.limits = self._antenna.limits = self._settings = settings
        self._antenna.link = link
        self._planned_for: object = None
        self._still: dict[int, tuple[float, float]] = {}
        """For each axis that is away from its target: where it stands, and since when."""

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        clock, antenna = self._commons.clock, self._antenna
        async with hamlib.connect(self._settings.url) as connection:
            rotator = await Rotator.open(connection, self._settings)
            self.limits = antenna.limits = rotator.limits
            self._still = {}
            told: Position | None = None
            is_stopped = False
            try:
                while True:
                    # Each turn reads, then aims at the newest target, so a slow rotator builds no backlog.
                    position = await rotator.position()
                    steered = antenna.steered.times_fired
                    activity, target = self._aim(self._tracker.sky())
                    antenna.state = replace(
                        antenna.state, position=position, read_s=clock.monotonic(), activity=activity
                    )
                    if not self.link.is_up:
                        self.link.mark_up()
                    is_stalled = self._watch_for_stall(position, target)
                    dead_band_deg = self.limits.dead_band_deg if activity == "tracking" else 0.0
                    if target is None:
                        if not is_stopped:
                            await rotator.stop()
                        told, is_stopped = None, True
                    elif told is None or is_stalled or _apart_deg(target, told) > dead_band_deg:
                        await rotator.move(*target)
                        told, is_stopped = target, False
                    sky = self._tracker.sky()
                    is_busy = sky.on_antenna() is not None or _apart_deg(position, told or position) > _ARRIVED_DEG
                    if steered == antenna.steered.times_fired:
                        rest_s = 0.5 if is_busy else sky.rest_s(slew_time_s(self.limits) + _SPARE_S)
                        await clock.wait(antenna.steered, rest_s)
            finally:
                antenna.state = replace(antenna.state, position=None, activity="unknown")

    def _aim(self, sky: Sky) -> tuple[str, Position | None]:
        if sky.antenna.held_by:
            return "manual", sky.antenna.held_at and within_limits(self.limits, *sky.antenna.held_at)
        found = sky.next_slot()
        orbit = sky.satellites[found[0].satellite].orbit if found else None
        if found and orbit:
            slot = found[1]
            self._plan(sky, orbit, slot)
            plan = self._antenna.state.plan
            if plan and sky.now >= slot.start - slew_time_s(self.limits) - _SPARE_S:
                activity = "tracking" if sky.now >= slot.start else "getting ready"
                return activity, plan.position_at(sky.now + self.limits.lead_s)
        return "parked", within_limits(self.limits, *self.limits.park_deg)

    def _plan(self, sky: Sky, orbit: Orbit, slot: Slot) -> None:
        start, end = slot.start, slot.end
        if end - start > _LONGEST_PLAN_S:
            start = max(start, sky.now // 3600 * 3600)
            end = min(end, start + 3700)
        key = (orbit.elements, round(start), round(end), self.limits)
        if key != self._planned_for:
            plan = plan_rotator(orbit, sky.settings.site, start, end, self.limits)
            self._antenna.state = replace(self._antenna.state, plan=plan)
            self._planned_for = key
            for gap in plan.gaps:
                log.warning(
                    "the antenna will be up to %.0f° off from %s to %s",
                    gap.max_error_deg,
                    in_zone(gap.start),
                    in_zone(gap.end),
                )

    def _watch_for_stall(self, position: Position, target: Position | None) -> bool:
        now_s = self._commons.clock.monotonic()
        for axis, angle in enumerate(position):
            if target is None or abs(target[axis] - angle) <= _ARRIVED_DEG + self.limits.dead_band_deg:
                self._still.pop(axis, None)
            elif axis not in self._still or abs(angle - self._still[axis][0]) > _MOVED_DEG:
                self._still[axis] = angle, now_s
        is_stalled = any(now_s - since_s > self.limits.stall_s for _, since_s in self._still.values())
        message = f"the rotator stands at {position[0]:.0f}°, {position[1]:.0f}° and does not move to its target"
        self._commons.report(Finding(None, "rotator_stalled", "", "critical" if is_stalled else None, message))
        return is_stalled


def _apart_deg(a: Position, b: Position) -> float:
    return max(abs(a[0] - b[0]), abs(a[1] - b[1]))
