"""The commands under way. Every change is on disk before anything acts on it."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace

from groundstation.archive.database import ArchiveError
from groundstation.clock import Signal
from groundstation.daemon.gate import gate_checks
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.errors import StationError
from groundstation.mission.boards import Order
from groundstation.operations.commands import CommandRecord, CommandStage, in_sending_order
from groundstation.operations.gate import Check, holding
from groundstation.times import DAY_S, Instant, in_zone

log = logging.getLogger(__name__)

MAX_UNDER_WAY = 5000
STATION = "station"
"""The operator of what the daemon decides by itself."""

_LEAST_USEFUL_PASS_S = 60.0
_LONGEST_DEFAULT_WAIT_IN_PASS_S = 3600.0


class CommandQueue:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.under_way = {record.id: record for record in station.archive.commands.under_way()}
        self._moved = Signal()

    def submit(
        self,
        satellite: Satellite,
        orders: Sequence[Order],
        operator: str,
        not_before: Instant | None = None,
        expires: Instant | None = None,
    ) -> list[CommandRecord]:
        """Several orders make a plan: each waits for the one before it to succeed."""
        station, now = self._station, self._station.clock.now()
        checked = [satellite.mission.command(order.name).check(order.arguments) for order in orders]
        if len(self.under_way) + len(orders) > MAX_UNDER_WAY:
            raise StationError(f"the queue holds at most {MAX_UNDER_WAY} commands")
        start = max(now, not_before or now)
        expires = self._default_expiry(satellite, start) if expires is None else expires
        if expires <= start:
            raise StationError(f"the command would expire at {in_zone(expires)}, before it could be sent")
        records: list[CommandRecord] = []
        with station.archive.transaction():
            for order, arguments in zip(orders, checked, strict=True):
                follows = records[-1].id if records else None
                draft = CommandRecord(
                    0, satellite.name, order.name, arguments, operator, now, not_before, expires, follows
                )
                records.append(station.archive.commands.add(draft))
                self._stored(records[-1])
        self._review_if_possible()
        station.note_change()
        return [self.get(record.id) for record in records]

    def _default_expiry(self, satellite: Satellite, start: Instant) -> Instant:
        """The end of the first pass that could carry it, so that nothing goes out days after it was meant."""
        found = self._station.next_slot(satellite.name, start + _LEAST_USEFUL_PASS_S)
        return (
            min(found[1].end, max(found[1].start, start) + _LONGEST_DEFAULT_WAIT_IN_PASS_S) if found else start + DAY_S
        )

    def get(self, command_id: int) -> CommandRecord:
        return self.under_way.get(command_id) or self._station.archive.commands.get(command_id)

    async def finished(self, command_id: int) -> CommandRecord:
        while command_id in self.under_way:
            await self._station.clock.wait(self._moved)
        return self.get(command_id)

    def cancel(self, command_id: int, operator: str) -> CommandRecord:
        record = self.get(command_id)
        if not record.is_unsent:
            advice = "" if record.outcome else "; `groundstation disarm` stops its retries"
            raise StationError(f"command {command_id} is already {record.stage}{advice}")
        record = self.move(command_id, CommandStage.CANCELLED, f"by {operator}", by=operator)
        self._review_if_possible()
        return record

    def _review_if_possible(self) -> None:
        """What the operator asked for is stored by now, so an error here must not make them ask again."""
        try:
            self.review()
        except ArchiveError as error:
            self._station.archive_failed(error)

    def move(
        self,
        command_id: int,
        stage: CommandStage,
        detail: str = "",
        *,
        by: str | None = None,
        is_last: bool = False,
        counter: int | None = None,
    ) -> CommandRecord:
        record = self.under_way[command_id].moved(stage, self._station.clock.now(), detail, by=by, is_last=is_last)
        record = record if counter is None else replace(record, counter=counter)
        with self._station.archive.transaction():
            self._station.archive.commands.add_stage(record)
            self._stored(record)
        return record

    def _stored(self, record: CommandRecord) -> None:
        def apply() -> None:
            self.under_way[record.id] = record
            if record.outcome:
                del self.under_way[record.id]
                if satellite := self._station.satellites.get(record.satellite):
                    satellite.counts[f"commands_{record.stage}"] += 1
            log.info("command %d, %s: %s %s", record.id, record.name, record.stage, record.detail)
            self._moved.fire()

        self._station.archive.once_stored(apply)
        self._station.announcer.record(record)

    def recover(self) -> None:
        """What was on the air when the commander stopped is never sent again, as it may have been carried out."""
        for record in [each for each in self.under_way.values() if not each.is_unsent]:
            missing = "acknowledgement" if record.stage is CommandStage.SENT else "confirmation"
            self.move(record.id, CommandStage.UNKNOWN, f"the station stopped before its {missing}", by=STATION)

    def review(self) -> CommandRecord | None:
        """Ends what can no longer be sent, notes what the rest wait for, and gives the one to send now, if any."""
        if not self.under_way:
            return None
        now = self._station.clock.now()
        with self._station.archive.transaction():
            failed: set[int] = set()
            for record in list(self.under_way.values()):
                if record.is_unsent and (end := self._reason_to_end(record, now, failed)):
                    failed.add(self.move(record.id, *end, by=STATION).id)
        ready = [self._review_satellite(satellite, now) for satellite in self._station.satellites.values()]
        return next(filter(None, ready), None)

    def _reason_to_end(self, record: CommandRecord, now: Instant, failed: set[int]) -> tuple[CommandStage, str] | None:
        if record.follows and (record.follows in failed or self.get(record.follows).outcome == "failed"):
            return CommandStage.CANCELLED, f"the plan stopped: command {record.follows} did not succeed"
        if record.expires <= now:
            return CommandStage.EXPIRED, f"it was waiting for {record.detail}" if record.detail else ""
        try:
            # A reload may have changed the mission under it.
            self._station.satellite(record.satellite).mission.command(record.name).check(record.arguments)
        except StationError as error:
            return CommandStage.REJECTED, str(error)
        return None

    def _review_satellite(self, satellite: Satellite, now: Instant) -> CommandRecord | None:
        own = [record for record in self.under_way.values() if record.satellite == satellite.name and record.is_unsent]
        due = self._due(satellite, now)
        waits = {r.id: Check("its time", False, f"not before {in_zone(r.not_before or now)}") for r in own}
        for before, record in itertools.pairwise(due):
            waits[record.id] = Check("its turn", False, f"behind command {before.id}")
        held = self._holding(satellite, due[0]) if due else None
        with self._station.archive.transaction():
            if due:
                del waits[due[0].id]
                if held and held.refuses:
                    self.move(due[0].id, CommandStage.REJECTED, f"not sent: {held.detail}", by=STATION)
                elif held:
                    self.hold(due[0].id, held)
            for command_id, check in waits.items():
                self.hold(command_id, check)
        return due[0] if due and not held else None

    def _holding(self, satellite: Satellite, first: CommandRecord) -> Check | None:
        # Conditions are judged on the state that the command before leaves behind.
        ahead = (
            r.id
            for r in self.under_way.values()
            if r.satellite == satellite.name and (not r.is_unsent or r.id == first.follows)
        )
        if (ahead_id := next(ahead, None)) is not None and first is not self.urgent_waiting(satellite):
            return Check("its turn", False, f"behind command {ahead_id}")
        return holding(gate_checks(self._station, satellite, order_of(first)))

    def supersede(self, satellite: Satellite, urgent: CommandRecord) -> None:
        """An urgent step of an earlier plan would otherwise come after this command, and might undo it."""
        for record in self._due(satellite, self._station.clock.now()):
            if record.id < urgent.id and satellite.mission.command(record.name).urgent:
                self.move(record.id, CommandStage.CANCELLED, f"superseded by urgent command {urgent.id}", by=STATION)

    def hold(self, command_id: int, check: Check) -> None:
        """Records a new cause of waiting, but not each change of its figures."""
        if not self.under_way[command_id].detail.startswith(f"{check.name}:"):
            self.move(command_id, CommandStage.WAITING, f"{check.name}: {check.detail}", by=STATION)

    def _due(self, satellite: Satellite, now: Instant) -> list[CommandRecord]:
        urgent = {name for name, command in satellite.mission.commands.items() if command.urgent}
        return in_sending_order((r for r in self.under_way.values() if r.satellite == satellite.name), urgent, now)

    def urgent_waiting(self, satellite: Satellite) -> CommandRecord | None:
        for record in self._due(satellite, self._station.clock.now())[:1]:
            command = satellite.mission.commands.get(record.name)
            if command and command.urgent and record.follows is None:
                return record
        return None


def order_of(record: CommandRecord) -> Order:
    return Order(record.name, record.arguments)
