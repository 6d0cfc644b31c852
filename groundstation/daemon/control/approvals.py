"""Waivers of the gate's checks, and a second person's approval of them and of hazardous commands."""

import logging
import secrets

from groundstation.base.errors import StationError
from groundstation.base.times import in_zone
from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.parts import Parts
from groundstation.messages import requests
from groundstation.messages.commands import Waiver
from groundstation.messages.passes import LONG_PASS_S
from groundstation.messages.runs import Approval, Role
from groundstation.operations.alarms import Finding
from groundstation.operations.commanding.gate import waivable

log = logging.getLogger(__name__)

# Stale elements put AOS and LOS in doubt, and they are the usual reason for a waiver.
_WAIVER_ALLOWANCE_S = 120.0


class Approvals:
    """Handles waivers and approvals. A waiver that awaits approval is kept in memory, and a command in the queue."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._context = parts, parts.context
        self._waivers: dict[str, tuple[str, Waiver]] = {}

    def routes(self) -> list[Route]:
        return [route(requests.Approve, self._approve, role=self._role_to_approve)]

    def waiting(self) -> list[Approval]:
        now = self._context.clock.now()
        self._waivers = {key: each for key, each in self._waivers.items() if now < each[1].end}
        waivers = [
            Approval(key, name, waiver.operator, f"waive {waiver.check} until {in_zone(waiver.end)}", waiver.end)
            for key, (name, waiver) in self._waivers.items()
        ]
        return self._parts.commander.queue.approvals_awaited() + waivers

    def waive(self, operator: str, request: requests.Waive) -> None:
        context, check = self._context, waivable(request.check)
        name = context.settings.satellite(request.satellite, needs="commands").name
        self._waivers = {key: (n, each) for key, (n, each) in self._waivers.items() if (n, each.check) != (name, check)}
        if request.withdraw:
            context.waivers.withdraw(name, check)
            log.info("%s: %s takes back the waiver of %s", name, operator, check)
        elif (section := context.settings.file.operators) and section.second_person:
            # A new id each time, so that an approval meant for one request cannot fall on another.
            self._waivers["w" + secrets.token_hex(2)] = name, self._for_its_pass(name, check, operator)
        else:
            self._grant(name, self._for_its_pass(name, check, operator), "")
        context.note_change()

    def _for_its_pass(self, name: str, check: str, operator: str) -> Waiver:
        tracking = self._parts.tracker.snapshot()
        coming = (each for each in tracking.schedule if each.los + _WAIVER_ALLOWANCE_S > tracking.now)
        own = (each for each in coming if each.satellite == name)
        if (booking := next((each for each in own if each.slots or each.aos < tracking.now), None)) is None:
            raise StationError(f"{name} has no pass on the schedule in the next two days")
        end = min(booking.los, max(booking.aos, tracking.now) + LONG_PASS_S) + _WAIVER_ALLOWANCE_S
        return Waiver(check, operator, booking.aos - _WAIVER_ALLOWANCE_S, end)

    def _grant(self, name: str, waiver: Waiver, approved: str) -> None:
        self._context.waivers.grant(name, waiver)
        message = f"{waiver.operator} waived the check {waiver.check} until {in_zone(waiver.end)}{approved}"
        log.warning("%s: %s", name, message)
        self._context.report(Finding(name, "gate_override", waiver.check, "warning", message, is_past=True))

    def _find(self, request: requests.Approve) -> Approval | None:
        return next((each for each in self.waiting() if each.id == request.id.strip().lower()), None)

    def _role_to_approve(self, request: requests.Approve) -> Role:
        section, asked = self._context.settings.file.operators, self._find(request)
        if section and (asked is None or asked.needs_second_person):
            return section.approver
        return "operator"

    async def _approve(self, operator: str, request: requests.Approve) -> Approval:
        if (asked := self._find(request)) is None:
            raise StationError(f"nothing waits for approval as {request.id[:20]!r}; see `groundstation status`")
        if request.digest not in (None, asked.digest):
            raise StationError(f"a reload has changed {asked.what} since it was shown to you; look at it again")
        if asked.needs_second_person and asked.operator == operator:
            raise StationError(f"{operator} asked for this, so someone else must approve it")
        if asked.id in self._waivers:
            self._grant(*self._waivers.pop(asked.id), f", approved by {operator}")
        else:
            self._parts.commander.queue.approve(int(asked.id), operator)
        self._context.audit(operator, "approved", f"{asked.what} for {asked.satellite}, asked by {asked.operator}")
        self._context.note_change()
        await self._context.archive.flush()
        return asked
