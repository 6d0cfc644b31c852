"""What the daemon does for each request."""

import logging
from collections.abc import Awaitable, Callable

from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.control.approvals import Approvals
from groundstation.daemon.control.procedures import Procedures
from groundstation.daemon.parts import Parts
from groundstation.errors import StationError
from groundstation.messages import mail_requests as mail
from groundstation.messages import requests
from groundstation.messages.alarms import Alarm
from groundstation.messages.commands import CommandRecord, CounterStatus, Order, Trial
from groundstation.messages.mail import MailItem
from groundstation.messages.passes import Booking
from groundstation.messages.status import Status
from groundstation.times import Instant, in_zone, parse_when

log = logging.getLogger(__name__)


class Handlers:
    """Turns each request into calls on the parts' public methods."""

    def __init__(
        self,
        parts: Parts,
        status: Callable[[], Status],
        reload: Callable[[], Awaitable[None]],
        approvals: Approvals,
        procedures: Procedures,
    ) -> None:
        self._parts, self._status, self._reload = parts, status, reload
        self._approvals, self._procedures = approvals, procedures
        self._commons, self._commander = parts.commons, parts.commander

    def routes(self) -> list[Route]:
        return [
            route(requests.GetStatus, self._get_status),
            route(requests.Arm, self._arm),
            route(requests.Disarm, self._disarm),
            route(requests.Reload, self._reload_settings),
            route(requests.TryCommands, self._try_commands),
            route(requests.Submit, self._submit),
            route(requests.GetCommand, self._get_command),
            route(requests.Cancel, self._cancel),
            route(requests.Release, self._release),
            route(requests.UseCounter, self._use_counter),
            route(requests.Acknowledge, self._acknowledge),
            route(requests.Shelve, self._shelve),
            route(requests.GetSchedule, self._get_schedule),
            route(requests.ChoosePass, self._choose_pass),
            route(requests.SteerAntenna, self._steer_antenna),
            route(requests.SetTimeOffset, self._set_time_offset),
            route(requests.Waive, self._waive),
            route(mail.AddToMail, self._parts.mail.boxes.add),
            route(mail.ChangeMail, self._parts.mail.boxes.amend),
            route(mail.ListTransfers, self._list_transfers),
            route(mail.OpenTerminal, self._parts.mail.terminals.open),
            route(mail.UseTerminal, self._parts.mail.terminals.use),
        ]

    async def _list_transfers(self, operator: str, request: mail.ListTransfers) -> list[MailItem]:
        post_office = self._parts.mail
        if post_office.boxes.is_forecast_stale:
            post_office.forecast()
        return post_office.boxes.transfers()

    async def _get_status(self, operator: str, request: requests.GetStatus) -> Status:
        return self._status()

    async def _arm(self, operator: str, request: requests.Arm) -> Status:
        self._commons.arming.arm(request.minutes, self._commons.settings.file.transmitter.max_armed_minutes, operator)
        self._commons.note_change()
        return self._status()

    async def _disarm(self, operator: str, request: requests.Disarm) -> Status:
        self._commons.arming.disarm(operator)
        self._commons.note_change()
        return self._status()

    async def _reload_settings(self, operator: str, request: requests.Reload) -> Status:
        await self._reload()
        return self._status()

    async def _try_commands(self, operator: str, request: requests.TryCommands) -> list[Trial]:
        satellite = self._commons.settings.satellite(request.satellite, needs="commands")
        return [self._commander.try_out(satellite, Order(*step), operator) for step in request.steps]

    async def _submit(self, operator: str, request: requests.Submit) -> list[CommandRecord]:
        satellite, now = (
            self._commons.settings.satellite(request.satellite, needs="commands"),
            self._commons.clock.now(),
        )
        for name, _ in request.steps:
            if (hazard := satellite.mission.command(name).hazard) and not request.accept_hazards:
                raise StationError(f"{name} is hazardous: {hazard}. Confirm it with --yes")
        not_before = parse_when(request.at, now) if request.at else None
        if not_before is not None and not_before < now - 60:
            raise StationError(f"{in_zone(not_before)} is past; the station's time is {in_zone(now)}")
        if request.next_pass:
            not_before = self._next_aos(satellite.name, not_before or 0)
        expires = parse_when(request.expires, not_before or now) if request.expires else None
        orders = [Order(*step) for step in request.steps]
        if request.procedure is not None:
            self._procedures.own(request.procedure, operator)
        return await self._commander.queue.submit(satellite, orders, operator, not_before, expires, request.procedure)

    def _next_aos(self, satellite: str, after: Instant) -> Instant:
        for booking in self._parts.tracker.sky().upcoming(satellite):
            if booking.slots and booking.aos > after:
                return booking.aos
        raise StationError(f"no coming pass of {satellite} is on the schedule")

    async def _get_command(self, operator: str, request: requests.GetCommand) -> CommandRecord:
        record = await self._commander.ledger.get(request.id)
        # What a client has been told must be in the archive if it looks there next.
        await self._commons.archivist.caught_up()
        return record

    async def _cancel(self, operator: str, request: requests.Cancel) -> CommandRecord:
        return await self._commander.queue.cancel(request.id, operator)

    async def _release(self, operator: str, request: requests.Release) -> list[CommandRecord]:
        return await self._commander.queue.release(request.id, operator)

    async def _use_counter(self, operator: str, request: requests.UseCounter) -> CounterStatus:
        name, counters = self._commons.settings.counted_satellite(request.satellite).name, self._commander.counters
        if request.set_to is not None:
            counters.set(name, request.set_to, operator)
            await self._commons.archivist.caught_up()
        return CounterStatus(name, counters.last(name))

    async def _acknowledge(self, operator: str, request: requests.Acknowledge) -> list[Alarm]:
        desk = self._parts.alarms
        alarms = [desk.acknowledge(each, operator) for each in ([request.id] if request.id else list(desk.open))]
        await self._commons.archivist.caught_up()
        return alarms

    async def _shelve(self, operator: str, request: requests.Shelve) -> list[Alarm]:
        now = self._commons.clock.now()
        until = parse_when(request.until, now) if request.until else None
        if until is not None and until <= now:
            raise StationError(f"{in_zone(until)} is past")
        alarm = self._parts.alarms.shelve(request.id, until)
        log.info("%s %s alarm %s", operator, "shelves" if until else "unshelves", request.id)
        await self._commons.archivist.caught_up()
        return [alarm]

    async def _get_schedule(self, operator: str, request: requests.GetSchedule) -> list[Booking]:
        sky = self._parts.tracker.sky()
        return [each for each in sky.schedule if each.los > sky.now]

    async def _choose_pass(self, operator: str, request: requests.ChoosePass) -> list[Booking]:
        name = self._commons.settings.satellite(request.satellite).name
        at = parse_when(request.at, self._commons.clock.now()) if request.at else None
        self._parts.tracker.choose_pass(name, request.choice, at, operator)
        await self._commons.archivist.caught_up()
        return await self._get_schedule(operator, requests.GetSchedule())

    async def _steer_antenna(self, operator: str, request: requests.SteerAntenna) -> Status:
        self._parts.tracker.antenna.steer(request.choice, request.position, operator)
        await self._commons.archivist.caught_up()
        return self._status()

    async def _set_time_offset(self, operator: str, request: requests.SetTimeOffset) -> Status:
        name = self._commons.settings.satellite(request.satellite or self._parts.tracker.sky().on_antenna()).name
        before_s = self._parts.tracker.sky().satellites[name].time_offset_s
        self._parts.tracker.set_time_offset(name, request.seconds, operator)
        self._commons.waivers.move(name, request.seconds - before_s, self._commons.clock.now())
        self._commons.note_change()
        return self._status()

    async def _waive(self, operator: str, request: requests.Waive) -> Status:
        self._approvals.waive(operator, request)
        return self._status()
