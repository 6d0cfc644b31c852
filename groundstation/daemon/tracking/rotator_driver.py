"""Drives the rotator by its plan: into place before AOS, ahead of the satellite, and back to park."""

import logging
from dataclasses import replace

from groundstation.base.times import in_zone
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.daemon.tracking.tracker import Tracker
from groundstation.devices import hamlib
from groundstation.devices.link import PeerLink
from groundstation.devices.rotator import Rotator
from groundstation.messages.passes import Slot
from groundstation.operations.alarms import Finding
from groundstation.operations.tracking.reckoning import PositionEstimator
from groundstation.operations.tracking.rotator_frame import Position, apart_deg
from groundstation.operations.tracking.rotator_plan import as_bearing, plan_rotator, within_limits
from groundstation.operations.tracking.schedule import slew_time_s
from groundstation.orbit.look import Orbit
from groundstation.settings.sections import RotatorSection

log = logging.getLogger(__name__)

_SPARE_S = 20.0
_LONGEST_PLAN_S = 14 * 3600.0
_ARRIVED_DEG, _MOVED_DEG = 3.0, 0.3
_READINGS_BEFORE_DOWN = 3


class RotatorDriver:
    """Reads the rotator and tells it where to go, by the schedule or by an operator's hold."""

    def __init__(self, context: DaemonContext, tracker: Tracker, settings: RotatorSection, link: PeerLink) -> None:
        self._context, self._tracker, self._antenna, self.link = context, tracker, tracker.antenna, link
        self.limits = self._antenna.limits = self._settings = settings
        self._antenna.link = link
        self._planned_for: object = None
        self._reckoning = PositionEstimator(settings)
        self._commanded: Position | None = None
        self._is_stopped, self._failed_readings = False, 0
        self._still: dict[int, tuple[Position, float]] = {}
        """For each axis that is away from its target: where it stands, and since when."""

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        antenna = self._antenna
        async with hamlib.connect(self._settings.url) as connection:
            rotator = await Rotator.open(connection, self._settings)
            self.limits = antenna.limits = rotator.limits
            self._reckoning = PositionEstimator(self.limits)
            self._still, self._commanded = {}, None
            self._is_stopped, self._failed_readings = False, 0
            try:
                while True:
                    await self._step(rotator)
            finally:
                antenna.state = replace(antenna.state, position=None, reckoned=None, activity="unknown")

    async def _step(self, rotator: Rotator) -> None:
        """Read the position, then aim at the newest target, so that a slow rotator builds no backlog."""
        antenna, position = self._antenna, await self._read(rotator)
        steered = antenna.steered.times_fired
        activity, target = self._aim(self._tracker.snapshot())
        antenna.state = replace(antenna.state, activity=activity)
        is_stalled = self._watch_for_stall(position, target)
        dead_band_deg = self.limits.dead_band_deg if activity == "tracking" else 0.0
        if target is None and not self._is_stopped:
            await self._steer(rotator, None)
        elif target and (self._commanded is None or is_stalled or _move_deg(self._commanded, target) > dead_band_deg):
            await self._steer(rotator, target)
        self.link.set_notes(rotator.notes())
        tracking, commanded = self._tracker.snapshot(), self._commanded
        is_moving = position and commanded and max(apart_deg(position, commanded)) > _ARRIVED_DEG
        is_busy = tracking.on_antenna() is not None or is_moving
        if steered == antenna.steered.times_fired:
            rest_s = 0.5 if is_busy else tracking.rest_s(self._head_start_s)
            await self._context.clock.wait(antenna.steered, rest_s)

    async def _read(self, rotator: Rotator) -> Position | None:
        """Read the position, or return None. A controller that cannot be read may still obey, so it stays connected."""
        antenna = self._antenna
        try:
            position = await rotator.position()
        except hamlib.Refused as refusal:
            self._failed_readings += 1
            if self._failed_readings >= _READINGS_BEFORE_DOWN:
                self.link.mark_down(f"{refusal}; if its controller never reports, set rotator.readback = false")
                # It may have been switched off, and have forgotten its target.
                antenna.state = replace(antenna.state, position=None)
                self._commanded = None
            return None
        self._failed_readings = 0
        now_s = self._context.clock.monotonic()
        reckoned = None if self.limits.readback else self._reckoning.position(now_s)
        antenna.state = replace(
            antenna.state,
            position=position,
            read_s=now_s,
            turn_s=rotator.turn_s,
            is_blind=rotator.is_blind,
            reckoned=reckoned,
        )
        if not self.link.is_up:
            self.link.set_notes(rotator.notes())
            self.link.mark_up()
        return position

    async def _steer(self, rotator: Rotator, target: Position | None) -> None:
        """Send the rotator to a target, or stop it with None. A refusal is an alarm, and the next turn tries again."""
        try:
            await (rotator.move(*target) if target else rotator.stop())
        except hamlib.Refused as refusal:
            self._commanded, self._is_stopped = None, False
            message = f"the rotator {'does not go where it is sent' if target else 'may still be moving'}: {refusal}"
            self._context.report(Finding(None, "rotator_refuses", "", "critical", message))
        else:
            self._commanded, self._is_stopped = target, target is None
            self._reckoning.head_for(target, self._context.clock.monotonic())
            self._context.report(Finding(None, "rotator_refuses", "", None))

    @property
    def _head_start_s(self) -> float:
        return slew_time_s(self.limits) + _SPARE_S + self._antenna.state.turn_s

    def _aim(self, tracking: TrackingSnapshot) -> tuple[str, Position | None]:
        held_at = tracking.antenna.held_at
        if tracking.antenna.held_by:
            return "manual", held_at and within_limits(self.limits, *as_bearing(self.limits, held_at))
        found = tracking.next_slot()
        orbit = tracking.satellites[found[0].satellite].orbit if found else None
        if found and orbit:
            slot = found[1]
            self._plan(tracking, orbit, slot)
            plan = self._antenna.state.plan
            if plan and tracking.now >= slot.start - self._head_start_s:
                activity = "tracking" if tracking.now >= slot.start else "getting ready"
                # A slow rotator keeps each target for a whole turn, so it aims at the middle of that.
                return activity, plan.position_at(tracking.now + self.limits.lead_s + tracking.antenna.turn_s / 2)
        return "parked", within_limits(self.limits, *as_bearing(self.limits, self.limits.park_deg))

    def _plan(self, tracking: TrackingSnapshot, orbit: Orbit, slot: Slot) -> None:
        start, end = slot.start, slot.end
        if end - start > _LONGEST_PLAN_S:
            start = max(start, tracking.now // 3600 * 3600)
            end = min(end, start + 3700)
        key = (orbit.elements, round(start), round(end), self.limits)
        if key != self._planned_for:
            plan = plan_rotator(orbit, tracking.settings.site, start, end, self.limits)
            self._antenna.state = replace(self._antenna.state, plan=plan)
            self._planned_for = key
            for gap in plan.gaps:
                times = in_zone(gap.start), in_zone(gap.end)
                log.warning("the antenna will be up to %.0f° off from %s to %s", gap.max_error_deg, *times)

    def _watch_for_stall(self, position: Position | None, target: Position | None) -> bool:
        if position is None and not self._antenna.state.is_blind:
            return False
        now_s = self._context.clock.monotonic()
        near_deg = _ARRIVED_DEG + self.limits.dead_band_deg
        for axis in (0, 1):
            if not (position and target) or apart_deg(position, target)[axis] <= near_deg:
                self._still.pop(axis, None)
            elif axis not in self._still or apart_deg(position, self._still[axis][0])[axis] > _MOVED_DEG:
                self._still[axis] = position, now_s
        patience_s = self.limits.stall_s + self._antenna.state.turn_s
        is_stalled = any(now_s - since_s > patience_s for _, since_s in self._still.values())
        message = "the rotator stands at {:.0f}°, {:.0f}° and does not move to its target".format(*position or (0, 0))
        self._context.report(Finding(None, "rotator_stalled", "", "critical" if is_stalled else None, message))
        return is_stalled


def _move_deg(a: Position, b: Position) -> float:
    return max(abs(a[0] - b[0]), abs(a[1] - b[1]))
