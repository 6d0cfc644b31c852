"""The queue: what operators add and withdraw, what each command waits for, and which goes next."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from groundstation.archive import ownership
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.commanding.ledger import Ledger
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.errors import StationError
from groundstation.messages.commands import APPROVAL, PAUSED, RESTORED, Check, CommandRecord, CommandStage, Order
from groundstation.mission.encode import encode
from groundstation.operations.alarms import Finding
from groundstation.operations.gate import holding
from groundstation.operations.precedence import in_sending_order, is_overruled, is_urgent
from groundstation.settings.load import SatelliteSettings
from groundstation.times import DAY_S, Instant, in_zone

MAX_UNDER_WAY = 5000

_LEAST_USEFUL_PASS_S = 60.0
_LONGEST_DEFAULT_WAIT_IN_PASS_S = 3600.0


class CommandQueue:
    """Decides the fate of each command until it is first sent."""

    def __init__(
        self,
        commons: Commons,
        ledger: Ledger,
        sky: Callable[[], Sky],
        checks: Callable[[SatelliteSettings, Order], list[Check]],
    ) -> None:
        self._commons, self._ledger, self._sky, self._checks = commons, ledger, sky, checks
        self.being_sent: int | None = None
        """The command whose stage `sent` is being written. Nothing else may move it meanwhile."""
        self._paused: set[int] = set()
        self._withdrawn: deque[int] = deque(maxlen=100)
        self.is_restored = ownership.is_restored(commons.archivist.at_start)

    def take_over(self) -> None:
        """Deals with what the last run, or the run that a backup was taken from, left under way."""
        why = (
            "the archive was restored, or could not be written, before"
            if self.is_restored
            else "the station stopped before"
        )
        for record in list(self._ledger.under_way.values()):
            if not record.is_unsent:
                # It may have been carried out, so it is never sent again.
                missing = "acknowledgement" if record.stage is CommandStage.SENT else "confirmation"
                self._ledger.move(record.id, CommandStage.UNKNOWN, f"{why} its {missing}")
            elif self.is_restored:
                advice = "it may have been sent or cancelled since this was stored; `commands release` or `cancel` it"
                self.hold(record.id, Check(RESTORED, False, advice))
            elif record.follows and self._commons.archivist.at_start.commands.get(record.follows).outcome == "failed":
                self._ledger.move(record.id, *_plan_stopped(record))
        self._commons.archivist.write_soon(ownership.accept)

    async def submit(
        self,
        satellite: SatelliteSettings,
        orders: Sequence[Order],
        operator: str,
        not_before: Instant | None = None,
        expires: Instant | None = None,
        procedure: int | None = None,
    ) -> list[CommandRecord]:
        """Several orders make a plan: each waits for the one before it to succeed."""
        mission, now = satellite.mission, self._commons.clock.now()
        checked = [mission.check_order(order.name, order.arguments) for order in orders]
        silences = len(orders) == 1 and mission.command(orders[0].name).silences
        if len(self._ledger.under_way) + len(orders) > MAX_UNDER_WAY and not silences:
            raise StationError(f"the queue holds at most {MAX_UNDER_WAY} commands")
        start = max(now, not_before or now)
        expires = self._default_expiry(satellite.name, start) if expires is None else expires
        if expires <= start:
            raise StationError(f"the command would expire at {in_zone(expires)}, before it could be sent")
        drafts = [
            CommandRecord(
                0, satellite.name, order.name, arguments, operator, now, not_before, expires, procedure=procedure
            )
            for order, arguments in zip(orders, checked, strict=True)
        ]
        records = await self._ledger.add(drafts, insist=silences)
        is_in_doubt = procedure in self._withdrawn or any(map(self._lacks_approval, records))
        for record in () if is_in_doubt else records:
            self.cancel_overruled(satellite, record, keep_from=records[0].id)
        self.review()
        self._commons.note_change()
        present = [self._ledger.find(record.id) or record for record in records]
        await self._commons.archivist.caught_up()
        return present

    async def finished(self, command_id: int) -> CommandRecord:
        while command_id in self._ledger.under_way:
            await self._commons.clock.wait(self._ledger.moved)
        return await self._ledger.get(command_id)

    async def cancel(self, command_id: int, operator: str) -> CommandRecord:
        while self.being_sent == command_id:
            await self._commons.clock.wait(self._ledger.moved)
        record = await self._ledger.get(command_id)
        if not record.is_unsent:
            advice = "" if record.outcome else "; `groundstation disarm` stops its retries"
            raise StationError(f"command {command_id} is already {record.stage}{advice}")
        record = self._ledger.move(command_id, CommandStage.CANCELLED, f"by {operator}", by=operator)
        self.review()
        if not await self._commons.archivist.caught_up():
            raise StationError(
                f"command {command_id} is cancelled, but after a restart it may ask for your word again: "
                f"{self._commons.archivist.problem}"
            )
        return record

    async def release(self, command_id: int | None, operator: str) -> list[CommandRecord]:
        """Lets commands from a restored archive go: one, or with no id all of them."""
        held = [r.id for r in self._ledger.under_way.values() if r.cause == RESTORED and command_id in (None, r.id)]
        if not held:
            which = "no command waits" if command_id is None else f"command {command_id} does not wait"
            raise StationError(f"{which} for release after a restore; see `groundstation commands list`")
        for each in held:
            self._ledger.move(each, CommandStage.WAITING, f"released by {operator}", by=operator)
        self.review()
        self._commons.note_change()
        await self._commons.archivist.caught_up()
        return [await self._ledger.get(each) for each in held]

    def unapproved(self) -> list[CommandRecord]:
        return [each for each in self._movable() if self._lacks_approval(each)]

    def approve(self, command_id: int, operator: str) -> None:
        record = self._ledger.under_way[command_id]
        cause = RESTORED if record.cause == RESTORED else None
        moved = record.moved(
            CommandStage.WAITING, self._commons.clock.now(), f"approved by {operator}", by=operator, cause=cause
        )
        record = self._ledger.change(replace(moved, approved_by=operator, approved_hex=self._hex(record)))
        if record.follows is None and not cause:
            self.cancel_overruled(self._commons.settings.satellite(record.satellite), record, keep_from=record.id)
        self.review()

    def pause_procedure(self, procedure: int, *, is_paused: bool) -> None:
        self._paused = self._paused | {procedure} if is_paused else self._paused - {procedure}
        self.review()

    def withdraw_procedure(self, procedure: int, why: str) -> None:
        self._paused.discard(procedure)
        self._withdrawn.append(procedure)
        for record in self._movable():
            if record.procedure == procedure:
                self._ledger.move(record.id, CommandStage.CANCELLED, why)
        self.review()

    def set_aside_for(self, record: CommandRecord) -> Check | None:
        """Why an unsent command must wait for a person. Others go past it meanwhile."""
        if self._lacks_approval(record):
            return Check(APPROVAL, False, f"someone else must run `groundstation commands approve {record.id}`")
        return Check(PAUSED, False, f"procedure {record.procedure}") if record.procedure in self._paused else None

    def _lacks_approval(self, record: CommandRecord) -> bool:
        settings = self._commons.settings
        if not ((rules := settings.file.operators) and rules.second_person):
            return False
        try:
            command = settings.satellite(record.satellite).mission.command(record.name)
            is_weighty = not rules.silence_alone if command.silences else bool(command.hazard)
            return is_weighty and record.approved_hex != self._hex(record)
        except StationError:  # A reload has made it void, and the next review rejects it.
            return False

    def _hex(self, record: CommandRecord) -> str:
        mission = self._commons.settings.satellite(record.satellite).mission
        command = mission.command(record.name)
        return encode(mission.commanding, command, command.check(record.arguments)).data.hex()

    def _free_to_go(self, satellite: str) -> tuple[list[CommandRecord], dict[int, Check]]:
        """Those that wait for nobody's word; and why each of the others does, unless it is for a restore."""
        free, aside = [], dict[int, Check | None]()
        for record in self._movable(satellite):
            if record.cause == RESTORED:
                aside[record.id] = None
            elif check := self.set_aside_for(record):
                aside[record.id] = check
            elif record.follows in aside:
                aside[record.id] = Check("its turn", False, f"behind command {record.follows}")
            else:
                free.append(record)
        return free, {number: check for number, check in aside.items() if check}

    def cancel_overruled(self, satellite: SatelliteSettings, newer: CommandRecord, keep_from: int) -> None:
        """Commands from `keep_from` on are of the same plan as the newer, and so are meant."""
        now = self._commons.clock.now()
        for older in self._movable(satellite.name) if satellite.mission.command(newer.name).urgent else ():
            if older.id < keep_from and is_overruled(satellite.mission, older, newer, now):
                self._ledger.move(older.id, CommandStage.CANCELLED, f"superseded by urgent command {newer.id}")

    def hold(self, command_id: int, check: Check) -> None:
        """Records a new cause of waiting, but not each change of its figures."""
        if self._ledger.under_way[command_id].cause != check.name:
            self._ledger.move(command_id, CommandStage.WAITING, f"{check.name}: {check.detail}", cause=check.name)

    def urgent_waiting(self, satellite: SatelliteSettings) -> CommandRecord | None:
        due = in_sending_order(satellite.mission, self._free_to_go(satellite.name)[0], self._commons.clock.now())
        return due[0] if due and is_urgent(satellite.mission, due[0]) else None

    def review(self) -> CommandRecord | None:
        """Ends what can no longer be sent, notes what the rest wait for, and gives the one to send now, if any."""
        now, ready = self._commons.clock.now(), None
        for record in self._movable():
            if end := self._reason_to_end(record, now):
                self._ledger.move(record.id, *end)
        for satellite in self._commons.settings.satellites if self._ledger.under_way else ():
            ready = self._review_satellite(satellite, now) or ready
        count = sum(record.cause == RESTORED for record in self._ledger.under_way.values())
        message = "the archive is behind the last run, so its commands wait for your word; see `commands list`"
        self._commons.report(Finding(None, "restored_commands", "", "warning" if count else None, message))
        return ready

    def _movable(self, satellite: str | None = None) -> list[CommandRecord]:
        records = self._ledger.under_way.values()
        return [r for r in records if r.is_unsent and r.id != self.being_sent and satellite in (None, r.satellite)]

    def _default_expiry(self, satellite: str, start: Instant) -> Instant:
        """The end of the first pass that could carry it, so that nothing goes out days after it was meant."""
        found = self._sky().next_slot(satellite, start + _LEAST_USEFUL_PASS_S)
        if found is None:
            return start + DAY_S
        return min(found[1].end, max(found[1].start, start) + _LONGEST_DEFAULT_WAIT_IN_PASS_S)

    def _reason_to_end(self, record: CommandRecord, now: Instant) -> tuple[CommandStage, str] | None:
        before = self._ledger.find(record.follows) if record.follows else None
        if before and before.outcome == "failed":
            return _plan_stopped(record)
        if record.procedure in self._withdrawn:
            return CommandStage.CANCELLED, "its procedure has ended"
        # "Expired" says that it was never sent, and of a restored command nobody but an operator can know that.
        if record.expires <= now and record.cause != RESTORED:
            return CommandStage.EXPIRED, f"it was waiting for {record.detail}" if record.detail else ""
        try:
            # A reload may have changed the mission under it.
            self._commons.settings.satellite(record.satellite).mission.command(record.name).check(record.arguments)
        except StationError as error:
            return CommandStage.REJECTED, str(error)
        return None

    def _review_satellite(self, satellite: SatelliteSettings, now: Instant) -> CommandRecord | None:
        own, aside = self._free_to_go(satellite.name)
        due = in_sending_order(satellite.mission, own, now)
        waits = {r.id: Check("its time", False, f"not before {in_zone(r.not_before or now)}") for r in own}
        for before, record in itertools.pairwise(due):
            waits[record.id] = Check("its turn", False, f"behind command {before.id}")
        held = self._holding(satellite, due[0]) if due else None
        if due:
            del waits[due[0].id]
            if held and held.refuses:
                self._ledger.move(due[0].id, CommandStage.REJECTED, f"not sent: {held.detail}", cause=held.name)
                return self.review()  # Its plan stops, and the next may be ready.
            if held:
                self.hold(due[0].id, held)
        for command_id, check in (waits | aside).items():
            self.hold(command_id, check)
        return due[0] if due and not held else None

    def _holding(self, satellite: SatelliteSettings, first: CommandRecord) -> Check | None:
        # Conditions are judged on the state that the command before leaves behind.
        own = (record for record in self._ledger.under_way.values() if record.satellite == satellite.name)
        ahead = next((r for r in own if not r.is_unsent or r.id in (first.follows, self.being_sent)), None)
        if ahead and not is_urgent(satellite.mission, first):
            return Check("its turn", False, f"behind command {ahead.id}")
        try:
            return holding(self._checks(satellite, Order(first.name, first.arguments)))
        except StationError as error:  # After a reload, its arguments may no longer make a frame.
            return Check("mission", False, str(error), refuses=True)


def _plan_stopped(record: CommandRecord) -> tuple[CommandStage, str]:
    return CommandStage.CANCELLED, f"the plan stopped: command {record.follows} did not succeed"
