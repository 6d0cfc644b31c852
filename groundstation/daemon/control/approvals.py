"""Waivers of the gate's checks, and the second person's word on them and on hazardous commands."""

import logging
import secrets

from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.parts import Parts
from groundstation.errors import StationError
from groundstation.messages import requests
from groundstation.messages.commands import Waiver
from groundstation.messages.passes import LONG_PASS_S
from groundstation.messages.runs import Approval
from groundstation.operations.alarms import Finding
from groundstation.operations.gate import waivable
from groundstation.times import in_zone

log = logging.getLogger(__name__)

# Stale elements put AOS and LOS in doubt, and they are the usual reason for a waiver.
_WAIVER_ALLOWANCE_S = 120.0


class Approvals:
    """A waiver that waits is kept in memory, as one in force is. A command that waits is in the queue."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._commons = parts, parts.commons
        self._waivers: dict[str, tuple[str, Waiver]] = {}

    def routes(self) -> list[Route]:
        return [route(requests.Approve, self._approve)]

    def waiting(self) -> list[Approval]:
        now = self._commons.clock.now()
        self._waivers = {key: each for key, each in self._waivers.items() if now < each[1].end}
        waivers = [
            Approval(key, name, waiver.operator, f"waive {waiver.check} until {in_zone(waiver.end)}", waiver.end)
            for key, (name, waiver) in self._waivers.items()
        ]
        commands = [
            Approval(str(each.id), each.satellite, each.operator, each.spelled, each.expires)
            for each in self._parts.commander.queue.unapproved()
        ]
        return commands + waivers

    def waive(self, operator: str, request: requests.Waive) -> None:
        commons, check = self._commons, waivable(request.check)
        name = commons.settings.satellite(request.satellite, needs="commands").name
        self._waivers = {key: (n, each) for key, (n, each) in self._waivers.items() if (n, each.check) != (name, check)}
        if request.withdraw:
            commons.waivers.withdraw(name, check)
            log.info("%s: %s takes back the waiver of %s", name, operator, check)
        elif (section := commons.settings.file.operators) and section.second_person:
            # A new id each time, so that an approval meant for one request cannot fall on another.
            self._waivers["w" + secrets.token_hex(2)] = name, self._for_its_pass(name, check, operator)
        else:
            self._grant(name, self._for_its_pass(name, check, operator), "")
        commons.note_change()

    def _for_its_pass(self, name: str, check: str, operator: str) -> Waiver:
        sky = self._parts.tracker.sky()
        own = [each for each in sky.schedule if each.satellite == name and each.los + _WAIVER_ALLOWANCE_S > sky.now]
        if (booking := next((each for each in own if each.slots or each.aos < sky.now), None)) is None:
            raise StationError(f"{name} has no pass on the schedule in the next two days")
        end = min(booking.los, max(booking.aos, sky.now) + LONG_PASS_S) + _WAIVER_ALLOWANCE_S
        return Waiver(check, operator, booking.aos - _WAIVER_ALLOWANCE_S, end)

    def _grant(self, name: str, waiver: Waiver, approved: str) -> None:
        self._commons.waivers.grant(name, waiver)
        message = f"{waiver.operator} waived the check {waiver.check} until {in_zone(waiver.end)}{approved}"
        log.warning("%s: %s", name, message)
        self._commons.report(Finding(name, "gate_override", waiver.check, "warning", message, is_past=True))

    async def _approve(self, operator: str, request: requests.Approve) -> Approval:
        asked = next((each for each in self.waiting() if each.id == request.id.strip().lower()), None)
        if asked is None:
            raise StationError(f"nothing waits for approval as {request.id[:20]!r}; see `groundstation status`")
        if asked.operator == operator:
            raise StationError(f"{operator} asked for this, so someone else must approve it")
        if asked.id in self._waivers:
            self._grant(*self._waivers.pop(asked.id), f", approved by {operator}")
        else:
            self._parts.commander.queue.approve(int(asked.id), operator)
        self._commons.audit(operator, "approved", f"{asked.what} for {asked.satellite}, asked by {asked.operator}")
        self._commons.note_change()
        await self._commons.archivist.caught_up()
        return asked
