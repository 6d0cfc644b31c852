"""What an operator can ask of the daemon."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import astuple, dataclass
from typing import Literal

from pydantic import ConfigDict, validate_call

from groundstation.daemon import tracker
from groundstation.daemon.checkout import Checkout, CheckoutReport
from groundstation.daemon.command_queue import CommandQueue
from groundstation.daemon.control import Handlers
from groundstation.daemon.events import RfState
from groundstation.daemon.gate import gate_checks
from groundstation.daemon.rotator import RotatorDriver
from groundstation.daemon.station import Station
from groundstation.daemon.status import Status, station_status
from groundstation.daemon.uplink import Uplink
from groundstation.errors import StationError
from groundstation.mission.boards import Order
from groundstation.operations.alarms import Alarm
from groundstation.operations.commands import CommandRecord
from groundstation.operations.gate import Check, holding
from groundstation.operations.rotator_plan import within_limits
from groundstation.operations.schedule import Booking, Override
from groundstation.times import DAY_S, in_zone, parse_when

log = logging.getLogger(__name__)

Steps = list[tuple[str, dict[str, int | float | str]]]
"""Commands by name, each with its arguments."""


@dataclass(frozen=True)
class DryRun:
    satellite: str
    name: str
    arguments: dict[str, str | float]
    hazard: str | None
    counter: int | None
    hex: bytes
    """A signed frame is shown with the tag of an all-zero key."""
    would_send: bool
    checks: list[Check]


class Requests:
    def __init__(
        self, station: Station, uplink: Uplink, queue: CommandQueue, reload: Callable[[], Awaitable[None]]
    ) -> None:
        self._station, self._uplink, self._queue, self._reload = station, uplink, queue, reload
        self.rotator: RotatorDriver | None = None

    def handlers(self) -> Handlers:
        """Every public method, with its arguments checked against its annotations."""
        checked = validate_call(config=ConfigDict(allow_inf_nan=False))
        names = [
            name
            for name, member in vars(Requests).items()
            if callable(member) and name[0] != "_" and name != "handlers"
        ]
        return {name: checked(getattr(self, name)) for name in names}

    def status(self, operator: str) -> Status:
        return station_status(self._station)

    def arm(self, operator: str, minutes: float) -> Status:
        self._station.arm(minutes, operator)
        return self.status(operator)

    def disarm(self, operator: str) -> Status:
        self._station.disarm(operator)
        return self.status(operator)

    async def reload(self, operator: str) -> Status:
        await self._reload()
        return self.status(operator)

    def dry_run(self, operator: str, steps: Steps, satellite: str | None = None) -> list[DryRun]:
        target = self._station.satellite(satellite, "commands")
        found = []
        for name, given in steps:
            command = target.mission.command(name)
            arguments = command.check(given)
            call = self._uplink.seal(target, Order(name, arguments), operator, is_dry_run=True)
            checks = gate_checks(self._station, target, call.order)
            frame = self._uplink.frame(call)
            found.append(
                DryRun(target.name, name, arguments, command.hazard, call.counter, frame, not holding(checks), checks)
            )
        return found

    def submit(
        self,
        operator: str,
        steps: Steps,
        satellite: str | None = None,
        at: str | None = None,
        next_pass: bool = False,
        expires: str | None = None,
        accept_hazards: bool = False,
    ) -> list[CommandRecord]:
        station, now = self._station, self._station.clock.now()
        target = station.satellite(satellite, "commands")
        for name, _ in steps:
            if (hazard := target.mission.command(name).hazard) and not accept_hazards:
                raise StationError(f"{name} is hazardous: {hazard}. Confirm it with --yes")
        not_before = parse_when(at, now) if at else None
        if not_before is not None and not_before < now - 60:
            raise StationError(f"{in_zone(not_before)} is past; the station's time is {in_zone(now)}")
        if next_pass:
            not_before = next(
                (b.aos for b in tracker.upcoming(station, target) if b.slots and b.aos > (not_before or 0)), None
            )
            if not_before is None:
                raise StationError(f"no coming pass of {target.name} is on the schedule")
        expiry = parse_when(expires, not_before or now) if expires else None
        return self._queue.submit(target, [Order(*step) for step in steps], operator, not_before, expiry)

    def command(self, operator: str, id: int) -> CommandRecord:
        return self._queue.get(id)

    def cancel(self, operator: str, id: int) -> CommandRecord:
        return self._queue.cancel(id, operator)

    def rf(self, operator: str, satellite: str | None = None) -> RfState | None:
        return self._station.satellite(satellite, "rf_boards").rf_state()

    async def checkout(self, operator: str, satellite: str | None = None) -> CheckoutReport:
        target = self._station.satellite(satellite, "rf_boards")
        if held := holding(gate_checks(self._station, target)):
            raise StationError(f"a checkout needs the gate open, but: {held.detail}")
        if self._station.is_checking_out:
            raise StationError("a checkout is already under way")
        self._station.is_checking_out = True
        try:
            return await Checkout(self._station, self._queue, target, operator).run()
        finally:
            self._station.is_checking_out = False

    def acknowledge(self, operator: str, id: str | None = None) -> list[Alarm]:
        desk = self._station.alarms
        return [desk.acknowledge(each, operator) for each in ([id] if id else list(desk.open))]

    def shelve(self, operator: str, id: str, until: str | None = None) -> list[Alarm]:
        now = self._station.clock.now()
        time = parse_when(until, now) if until else None
        if time is not None and time <= now:
            raise StationError(f"{in_zone(time)} is past")
        log.info("%s %s alarm %s", operator, "shelves" if until else "unshelves", id)
        return [self._station.alarms.shelve(id, time)]

    def schedule(self, operator: str) -> list[Booking]:
        return [each for each in self._station.schedule if each.los > self._station.clock.now()]

    def override(
        self, operator: str, satellite: str, choice: Literal["skip", "force", "clear"], at: str | None = None
    ) -> list[Booking]:
        station, now = self._station, self._station.clock.now()
        name, time = station.satellite(satellite).name, parse_when(at, now) if at else now
        # A printed AOS is rounded, so it may lie just outside its pass.
        booking = next(
            (b for b in station.schedule if b.satellite == name and b.los > time and (not at or b.aos < time + 60)),
            None,
        )
        if booking is None:
            raise StationError(f"no pass of {name} at that time; see `groundstation schedule`")
        overrides = [each for each in station.overrides if each.time > now - DAY_S and not each.is_for(booking)]
        if choice != "clear":
            overrides.append(Override(name, (max(booking.aos, now) + booking.los) / 2, choice, operator))
        station.archive.remember("overrides", [astuple(each) for each in overrides])
        station.overrides = overrides
        tracker.plan(station)
        station.plan_outdated.fire()
        return self.schedule(operator)

    def antenna(
        self,
        operator: str,
        choice: Literal["point", "park", "stop", "resume"],
        position: tuple[float, float] | None = None,
    ) -> Status:
        antenna, driver = self._station.antenna, self.rotator
        if driver is None:
            raise StationError("the station file has no [rotator]")
        limits = driver.limits
        if choice == "point" and (position is None or within_limits(limits, *position) != position):
            ranges = "azimuth {:g} to {:g}° and elevation {:g} to {:g}°".format(
                *limits.azimuth_range_deg, *limits.elevation_range_deg
            )
            raise StationError(f"{position} is outside the rotator's limits: {ranges}")
        if choice in ("point", "park") and not driver.link.is_up:
            raise StationError(f"the rotator is not connected: {driver.link.detail}")
        antenna.held_by = None if choice == "resume" else operator
        antenna.held_at = {"point": position, "park": limits.park_deg}.get(choice)
        log.info("%s tells the rotator to %s", operator, choice)
        driver.wake.fire()
        # Someone may be on the mast, so the hold outlasts a restart.
        self._station.archive.remember("antenna", [antenna.held_by, antenna.held_at])
        return self.status(operator)
