"""The queue: what operators add and withdraw, what each command waits for, and which goes next."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from groundstation.archive.commands import CommandStore
from groundstation.base.errors import StationError
from groundstation.base.times import DAY_S, Instant, in_zone
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.commanding.consents import Consents
from groundstation.daemon.commanding.history import CommandHistory
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.commands import Check, CheckName, CommandRecord, CommandStage, Order
from groundstation.messages.runs import Approval
from groundstation.operations.alarms import Finding
from groundstation.operations.commanding.gate import first_failure
from groundstation.operations.commanding.precedence import in_sending_order, is_overruled, is_urgent
from groundstation.settings.model import SatelliteSettings

MAX_UNDER_WAY = 5000

_LEAST_USEFUL_PASS_S = 60.0
_LONGEST_DEFAULT_WAIT_IN_PASS_S = 3600.0
_DEFAULT_WAIT_ON_A_WIRE_S = 600.0


class CommandQueue:
    """Decides the fate of each command until it is first sent."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[CommandStore],
        history: CommandHistory,
        consents: Consents,
        tracking: Callable[[], TrackingSnapshot],
        checks: Callable[[SatelliteSettings, Order], list[Check]],
    ) -> None:
        self._context, self._history, self._tracking, self._checks = context, history, tracking, checks
        self._store, self._consents = store, consents
        self.being_sent: int | None = None
        """The command whose stage `sent` is being written. Nothing else may move it meanwhile."""
        self._paused: set[int] = set()
        self._withdrawn: deque[int] = deque(maxlen=100)
        self.is_restored = store.at_start.is_restored()

    def recover_last_run(self) -> None:
        """Deal with the commands left under way by the last run, or by the run that a backup was taken from."""
        why = "the archive was restored, or could not be written," if self.is_restored else "the station stopped"
        for record in list(self._history.under_way.values()):
            if record.is_unsent and record.consent is None:
                self._adopt(record)
            if not record.is_unsent:
                # It may have been carried out, so it is never sent again.
                missing = "acknowledgement" if record.stage is CommandStage.SENT else "confirmation"
                self._history.move(record.id, CommandStage.UNKNOWN, f"{why} before its {missing}")
            elif self.is_restored:
                advice = "it may have been sent or cancelled since this was stored; `commands release` or `cancel` it"
                self.hold(record.id, Check(CheckName.RESTORED, False, advice))
            elif record.follows and self._store.at_start.get(record.follows).outcome == "failed":
                self._history.move(record.id, *_plan_stopped(record))
        self._store.write_soon(CommandStore.accept_as_current)

    def _adopt(self, record: CommandRecord) -> None:
        """Record consent for a command that an earlier release queued without any, unless it is hazardous."""
        with suppress(StationError):
            if not (consent := self._consents.given_by(record.operator, record)).hazard:
                self._history.amend(replace(record, consent=consent))

    async def submit(
        self,
        satellite: SatelliteSettings,
        orders: Sequence[Order],
        operator: str,
        not_before: Instant | None = None,
        expires: Instant | None = None,
        procedure: int | None = None,
    ) -> list[CommandRecord]:
        """Queue orders, and return their records. Several make a plan: each waits for the one before to succeed."""
        mission, now = satellite.mission, self._context.clock.now()
        checked = [mission.check_command(order.name, order.arguments) for order in orders]
        silences = len(orders) == 1 and mission.command(orders[0].name).silences
        if len(self._history.under_way) + len(orders) > MAX_UNDER_WAY and not silences:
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
        drafts = [replace(each, consent=self._consents.given_by(operator, each)) for each in drafts]
        records = await self._history.add(drafts, insist=silences)
        if procedure not in self._withdrawn and not any(map(self._consents.awaited, records)):
            for record in records:
                self.cancel_overruled(satellite, record, keep_from=records[0].id)
        self.review()
        self._context.note_change()
        present = [self._history.find(record.id) or record for record in records]
        await self._context.archive.flush()
        return present

    async def finished(self, command_id: int) -> CommandRecord:
        while command_id in self._history.under_way:
            await self._context.clock.wait(self._history.moved)
        return await self._history.get(command_id)

    async def cancel(self, command_id: int, operator: str) -> CommandRecord:
        while self.being_sent == command_id:
            await self._context.clock.wait(self._history.moved)
        record = await self._history.get(command_id)
        if not record.is_unsent:
            advice = "" if record.outcome else "; `groundstation disarm` stops its retries"
            raise StationError(f"command {command_id} is already {record.stage}{advice}")
        record = self._history.move(command_id, CommandStage.CANCELLED, f"by {operator}", by=operator)
        self.review()
        if not await self._context.archive.flush():
            raise StationError(
                f"command {command_id} is cancelled, but after a restart it may ask for your word again: "
                f"{self._context.archive.problem}"
            )
        return record

    async def release(self, command_id: int | None, operator: str) -> list[CommandRecord]:
        """Release one command that is held after a restore, or with no id all of them."""
        restored = (each for each in self._history.under_way.values() if each.cause == CheckName.RESTORED)
        held = [each.id for each in restored if command_id in (None, each.id)]
        if not held:
            which = "no command waits" if command_id is None else f"command {command_id} does not wait"
            raise StationError(f"{which} for release after a restore; see `groundstation commands list`")
        for each in held:
            self._history.move(each, CommandStage.WAITING, f"released by {operator}", by=operator)
        self.review()
        self._context.note_change()
        await self._context.archive.flush()
        return [await self._history.get(each) for each in held]

    def approvals_awaited(self) -> list[Approval]:
        return list(filter(None, map(self._consents.awaited, self._movable())))

    def approve(self, command_id: int, operator: str) -> None:
        record = self._history.under_way[command_id]
        cause = CheckName.RESTORED if record.cause == CheckName.RESTORED else None
        moved = record.moved(
            CommandStage.WAITING, self._context.clock.now(), f"approved by {operator}", by=operator, cause=cause
        )
        record = self._history.change(self._consents.approved(moved, operator))
        if record.follows is None and not cause and not self._consents.awaited(record):
            self.cancel_overruled(self._context.settings.satellite(record.satellite), record, keep_from=record.id)
        self.review()

    def pause_procedure(self, procedure: int, *, is_paused: bool) -> None:
        self._paused = self._paused | {procedure} if is_paused else self._paused - {procedure}
        self.review()

    def withdraw_procedure(self, procedure: int, why: str) -> None:
        self._paused.discard(procedure)
        self._withdrawn.append(procedure)
        for record in self._movable():
            if record.procedure == procedure:
                self._history.move(record.id, CommandStage.CANCELLED, why)
        self.review()

    def set_aside_for(self, record: CommandRecord) -> Check | None:
        """Return the check for which an unsent command waits for a person, if any. Others go past it meanwhile."""
        if check := self._consents.check(record):
            return check
        if record.procedure in self._paused:
            return Check(CheckName.PAUSED, False, f"procedure {record.procedure}")
        return None

    def _free_to_go(self, satellite: str) -> tuple[list[CommandRecord], dict[int, Check]]:
        """Return the commands that wait for no person, and the checks that hold the others, except restored ones."""
        free: list[CommandRecord] = []
        aside: dict[int, Check | None] = {}
        for record in self._movable(satellite):
            if record.cause == CheckName.RESTORED:
                aside[record.id] = None
            elif check := self.set_aside_for(record):
                aside[record.id] = check
            elif record.follows in aside:
                aside[record.id] = Check(CheckName.ITS_TURN, False, f"behind command {record.follows}")
            else:
                free.append(record)
        return free, {number: check for number, check in aside.items() if check}

    def cancel_overruled(self, satellite: SatelliteSettings, newer: CommandRecord, keep_from: int) -> None:
        """Cancel the older commands that an urgent one overrules. Those from `keep_from` on are of its own plan."""
        if not satellite.mission.command(newer.name).urgent:
            return
        now = self._context.clock.now()
        for older in self._movable(satellite.name):
            if older.id < keep_from and is_overruled(satellite.mission, older, newer, now):
                self._history.move(older.id, CommandStage.CANCELLED, f"superseded by urgent command {newer.id}")

    def hold(self, command_id: int, check: Check) -> None:
        """Record a new cause of a command's waiting, but not each change of its figures."""
        record, detail = self._history.under_way[command_id], f"{check.name}: {check.detail}"
        if record.cause != check.name or (check.name == CheckName.CHANGED and record.detail != detail):
            self._history.move(command_id, CommandStage.WAITING, detail, cause=check.name)

    def urgent_waiting(self, satellite: SatelliteSettings) -> CommandRecord | None:
        due = in_sending_order(satellite.mission, self._free_to_go(satellite.name)[0], self._context.clock.now())
        return due[0] if due and is_urgent(satellite.mission, due[0]) else None

    def review(self) -> CommandRecord | None:
        """End what can no longer be sent, note what the rest wait for, and return the one to send now, if any."""
        now, ready = self._context.clock.now(), None
        for record in self._movable():
            if end := self._reason_to_end(record, now):
                self._history.move(record.id, *end)
        if self._history.under_way:
            for satellite in self._context.settings.satellites:
                ready = self._review_satellite(satellite, now) or ready
        count = sum(record.cause == CheckName.RESTORED for record in self._history.under_way.values())
        message = "the archive is behind the last run, so its commands wait for your word; see `commands list`"
        self._context.report(Finding(None, "restored_commands", "", "warning" if count else None, message))
        return ready

    def _movable(self, satellite: str | None = None) -> list[CommandRecord]:
        records = self._history.under_way.values()
        return [r for r in records if r.is_unsent and r.id != self.being_sent and satellite in (None, r.satellite)]

    def _default_expiry(self, satellite: str, start: Instant) -> Instant:
        """Return the end of the first pass that could carry a command, so that none goes out days late."""
        if self._context.settings.satellite(satellite).is_wired:
            return start + _DEFAULT_WAIT_ON_A_WIRE_S
        found = self._tracking().next_slot(satellite, start + _LEAST_USEFUL_PASS_S)
        if found is None:
            return start + DAY_S
        return min(found[1].end, max(found[1].start, start) + _LONGEST_DEFAULT_WAIT_IN_PASS_S)

    def _reason_to_end(self, record: CommandRecord, now: Instant) -> tuple[CommandStage, str] | None:
        before = self._history.find(record.follows) if record.follows else None
        if before and before.outcome == "failed":
            return _plan_stopped(record)
        if record.procedure in self._withdrawn:
            return CommandStage.CANCELLED, "its procedure has ended"
        # "Expired" says that it was never sent, and of a restored command nobody but an operator can know that.
        if record.expires <= now and record.cause != CheckName.RESTORED:
            return CommandStage.EXPIRED, f"it was waiting for {record.detail}" if record.detail else ""
        try:
            # A reload may have changed the mission under it.
            self._consents.given_by(record.operator, record)
        except StationError as error:
            return CommandStage.REJECTED, str(error)
        return None

    def _review_satellite(self, satellite: SatelliteSettings, now: Instant) -> CommandRecord | None:
        own, aside = self._free_to_go(satellite.name)
        due = in_sending_order(satellite.mission, own, now)
        waits = {r.id: Check(CheckName.ITS_TIME, False, f"not before {in_zone(r.not_before or now)}") for r in own}
        for before, record in itertools.pairwise(due):
            waits[record.id] = Check(CheckName.ITS_TURN, False, f"behind command {before.id}")
        held = self._blocking_check(satellite, due[0]) if due else None
        if due:
            del waits[due[0].id]
            if held and held.refuses:
                self._history.move(due[0].id, CommandStage.REJECTED, f"not sent: {held.detail}", cause=held.name)
                return self.review()  # Its plan stops, and the next may be ready.
            if held:
                self.hold(due[0].id, held)
        for command_id, check in (waits | aside).items():
            self.hold(command_id, check)
        return due[0] if due and not held else None

    def _blocking_check(self, satellite: SatelliteSettings, first: CommandRecord) -> Check | None:
        # Conditions are judged on the state that the command before leaves behind.
        own = (record for record in self._history.under_way.values() if record.satellite == satellite.name)
        ahead = next((r for r in own if not r.is_unsent or r.id in (first.follows, self.being_sent)), None)
        if ahead and not is_urgent(satellite.mission, first):
            return Check(CheckName.ITS_TURN, False, f"behind command {ahead.id}")
        try:
            return first_failure(self._checks(satellite, Order(first.name, first.arguments)))
        except StationError as error:  # After a reload, its arguments may no longer make a frame.
            return Check(CheckName.MISSION, False, str(error), refuses=True)


def _plan_stopped(record: CommandRecord) -> tuple[CommandStage, str]:
    return CommandStage.CANCELLED, f"the plan stopped: command {record.follows} did not succeed"
