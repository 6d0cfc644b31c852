"""What the daemon does for each request."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace

from groundstation.base.errors import StationError
from groundstation.base.times import Instant, in_zone, parse_when
from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.control.approvals import Approvals
from groundstation.daemon.control.procedures import Procedures
from groundstation.daemon.parts import Parts
from groundstation.messages import mail_requests as mail
from groundstation.messages import requests
from groundstation.messages.alarms import Alarm
from groundstation.messages.commands import CommandRecord, CounterStatus, Order, Trial
from groundstation.messages.mail import MailItem
from groundstation.messages.passes import Booking
from groundstation.messages.status import Status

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
        self._context, self._commander = parts.context, parts.commander

    def routes(self) -> list[Route]:
        return [
            route(requests.GetStatus, self._get_status),
            route(requests.Arm, self._arm),
            route(requests.Disarm, self._disarm),
            route(requests.Reload, self._reload_settings),
            route(requests.TryCommands, self._try_commands),
            route(requests.Submit, self._submit),
            route(requests.GetCommand, self._get_command),
            route(requests.ListWaiting, self._list_waiting),
            route(requests.Cancel, self._cancel),
            route(requests.Release, self._release),
            route(requests.UseCounter, self._use_counter, role=lambda r: "observer" if r.set_to is None else r.role),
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
        service = self._parts.mail
        if service.boxes.is_forecast_stale:
            service.forecast()
        return service.boxes.transfers()

    async def _get_status(self, operator: str, request: requests.GetStatus) -> Status:
        return self._status()

    async def _arm(self, operator: str, request: requests.Arm) -> Status:
        self._context.arming.arm(request.minutes, self._context.settings.file.transmitter.max_armed_minutes, operator)
        self._context.note_change()
        return self._status()

    async def _disarm(self, operator: str, request: requests.Disarm) -> Status:
        self._context.arming.disarm(operator)
        self._context.note_change()
        return self._status()

    async def _reload_settings(self, operator: str, request: requests.Reload) -> Status:
        await self._reload()
        return self._status()

    async def _try_commands(self, operator: str, request: requests.TryCommands) -> list[Trial]:
        satellite = self._context.settings.satellite(request.satellite, needs="commands")
        return [self._commander.dry_run(satellite, Order(*step), operator) for step in request.steps]

    async def _submit(self, operator: str, request: requests.Submit) -> list[CommandRecord]:
        satellite = self._context.settings.satellite(request.satellite, needs="commands")
        now = self._context.clock.now()
        for name, _ in request.steps:
            if (hazard := satellite.mission.command(name).hazard) and not request.accept_hazards:
                raise StationError(f"{name} is hazardous: {hazard}. Confirm it with --yes")
            if hazard and request.hazards_shown is not None and hazard not in request.hazards_shown:
                raise StationError(f"the hazard of {name} has changed since it was shown to you. It is now: {hazard}")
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
        if self._context.settings.satellite(satellite).is_wired:
            return after
        for booking in self._parts.tracker.snapshot().upcoming(satellite):
            if booking.slots and booking.aos > after:
                return booking.aos
        raise StationError(f"no coming pass of {satellite} is on the schedule")

    async def _get_command(self, operator: str, request: requests.GetCommand) -> CommandRecord:
        record = await self._commander.history.get(request.id)
        # What a client has been told must be in the archive if it looks there next.
        await self._context.archive.flush()
        return record

    async def _list_waiting(self, operator: str, request: requests.ListWaiting) -> list[CommandRecord]:
        unsent = (each for each in self._commander.history.under_way.values() if each.is_unsent)
        return [replace(each, history=(), consent=None, approval=None) for each in unsent]

    async def _cancel(self, operator: str, request: requests.Cancel) -> CommandRecord:
        return await self._commander.queue.cancel(request.id, operator)

    async def _release(self, operator: str, request: requests.Release) -> list[CommandRecord]:
        return await self._commander.queue.release(request.id, operator)

    async def _use_counter(self, operator: str, request: requests.UseCounter) -> CounterStatus:
        name, counters = self._context.settings.counted_satellite(request.satellite).name, self._commander.counters
        if request.set_to is not None:
            counters.set(name, request.set_to, operator)
            await self._context.archive.flush()
        return CounterStatus(name, counters.last(name))

    async def _acknowledge(self, operator: str, request: requests.Acknowledge) -> list[Alarm]:
        manager = self._parts.alarms
        alarms = [manager.acknowledge(each, operator) for each in ([request.id] if request.id else list(manager.open))]
        await self._context.archive.flush()
        return alarms

    async def _shelve(self, operator: str, request: requests.Shelve) -> list[Alarm]:
        now = self._context.clock.now()
        until = parse_when(request.until, now) if request.until else None
        if until is not None and until <= now:
            raise StationError(f"{in_zone(until)} is past")
        alarm = self._parts.alarms.shelve(request.id, until)
        log.info("%s %s alarm %s", operator, "shelves" if until else "unshelves", request.id)
        await self._context.archive.flush()
        return [alarm]

    async def _get_schedule(self, operator: str, request: requests.GetSchedule) -> list[Booking]:
        tracking = self._parts.tracker.snapshot()
        return [each for each in tracking.schedule if each.los > tracking.now]

    async def _choose_pass(self, operator: str, request: requests.ChoosePass) -> list[Booking]:
        name = self._context.settings.satellite(request.satellite).name
        at = parse_when(request.at, self._context.clock.now()) if request.at else None
        self._parts.tracker.choose_pass(name, request.choice, at, operator)
        await self._context.archive.flush()
        return await self._get_schedule(operator, requests.GetSchedule())

    async def _steer_antenna(self, operator: str, request: requests.SteerAntenna) -> Status:
        self._parts.tracker.antenna.steer(request.choice, request.position, operator)
        await self._context.archive.flush()
        return self._status()

    async def _set_time_offset(self, operator: str, request: requests.SetTimeOffset) -> Status:
        name = self._context.settings.satellite(request.satellite or self._parts.tracker.snapshot().on_antenna()).name
        before_s = self._parts.tracker.snapshot().satellites[name].time_offset_s
        self._parts.tracker.set_time_offset(name, request.seconds, operator)
        self._context.waivers.move(name, request.seconds - before_s, self._context.clock.now())
        self._context.note_change()
        return self._status()

    async def _waive(self, operator: str, request: requests.Waive) -> Status:
        self._approvals.waive(operator, request)
        return self._status()
