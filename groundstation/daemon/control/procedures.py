"""The daemon's side of a procedure. The script itself runs in its operator's own process."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from groundstation.archive.runs import ProcedureStore
from groundstation.archive.samples import Sample
from groundstation.base.clock import Signal
from groundstation.base.errors import StationError
from groundstation.base.text import printable
from groundstation.daemon.base.publisher import Event
from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.parts import Parts
from groundstation.messages import procedures as requests
from groundstation.messages.commands import STATION, CommandRecord
from groundstation.messages.events import FlightEvent
from groundstation.messages.mail import MailItem
from groundstation.messages.mail_requests import BeginMail, ChangeMail
from groundstation.messages.passes import PassEvent
from groundstation.messages.runs import ProcedureRun, ProcedureStep, RunState

log = logging.getLogger(__name__)

MAX_RUNNING, MAX_STEPS, MAX_STEP_LENGTH = 16, 10_000, 500
_LONGEST_WAIT_S = 600.0
_ENDED_KEPT = 20


class Procedures:
    """Keeps the record of each run, and withdraws what one has queued if it does not end well."""

    def __init__(self, parts: Parts, store: StoreWriter[ProcedureStore]) -> None:
        self._parts, self._context, self._queue = parts, parts.context, parts.commander.queue
        self._store = store
        stored = store.at_start
        self._runs = {each.id: replace(each, steps=each.steps[-1:]) for each in stored.unended()}
        self._mail_ids = {number: stored.mail_ids(number) for number in self._runs}
        self._step_counts: dict[int, int] = {}
        self._next_id = stored.next_id()
        self._happened = Signal()
        self._clean_ups: set[asyncio.Task[None]] = set()
        self._on_waiting: Callable[[bool], None] = lambda _: None
        parts.context.publisher.subscribe(self._note_events)

    @property
    def under_way(self) -> list[ProcedureRun]:
        return [each for each in self._runs.values() if each.ended is None]

    def watch_waiting(self, watcher: Callable[[bool], None]) -> None:
        """Have a function told when a script begins and ends a wait. A rehearsal hurries through those."""
        self._on_waiting = watcher

    def routes(self) -> list[Route]:
        return [
            route(requests.BeginProcedure, self._begin, on_hang_up=self._note_hang_up),
            route(requests.NoteStep, self._note_step),
            route(requests.EndProcedure, self._end_as_told),
            route(requests.SteerProcedure, self._steer),
            route(requests.WaitForChange, self._wait_for_change),
            route(requests.GetEventsHeard, self._events_heard),
            route(BeginMail, self._begin_mail),
        ]

    async def recover_last_run(self) -> None:
        """End the procedures of the last run, whose connections ended with it. Call it once, at start-up."""
        for run in self.under_way:
            self._end(run, "died", "the daemon stopped while it ran")
        await asyncio.gather(*self._clean_ups)

    def own(self, run_id: int, operator: str) -> ProcedureRun:
        """Return a procedure's run. Raise unless it is this operator's, and under way."""
        if (run := self._runs.get(run_id)) is None or run.operator != operator:
            raise StationError(f"{operator} is running no procedure {run_id}")
        if run.ended is not None:
            raise StationError(f"procedure {run_id} has ended as {run.state}: {run.detail}")
        return run

    async def _begin(self, operator: str, request: requests.BeginProcedure) -> ProcedureRun:
        if len(self.under_way) >= MAX_RUNNING:
            raise StationError(f"at most {MAX_RUNNING} procedures run at once")
        name, digest = printable(request.name[:100]), printable(request.sha256[:64])
        run = ProcedureRun(self._next_id, name, digest, operator, self._context.clock.now())
        self._next_id += 1
        self._mail_ids[run.id] = []
        return self._change(run)

    async def _note_step(self, operator: str, request: requests.NoteStep) -> ProcedureRun:
        run = self.own(request.id, operator)
        self._step_counts[run.id] = self._step_counts.get(run.id, 0) + 1
        if self._step_counts[run.id] > MAX_STEPS:
            raise StationError(f"a procedure takes at most {MAX_STEPS} steps")
        return self._with_step(run, request.text)

    async def _end_as_told(self, operator: str, request: requests.EndProcedure) -> ProcedureRun:
        if (run := self._runs.get(request.id)) and run.ended is not None:
            return run
        run = self._end(self.own(request.id, operator), request.ending, printable(request.detail[:MAX_STEP_LENGTH]))
        await asyncio.gather(*self._clean_ups)
        return run

    async def _steer(self, operator: str, request: requests.SteerProcedure) -> ProcedureRun:
        found = [each for each in self.under_way if request.id in (None, each.id)]
        if len(found) != 1:
            problem = "several procedures are running; name one" if found else "no such procedure is running"
            raise StationError(f"{problem}; see `groundstation procedure list`")
        if request.choice == "stop":
            return self._end(found[0], "stopped", f"by {operator}")
        run = self._change(replace(found[0], state="paused" if request.choice == "pause" else "running"))
        self._queue.pause_procedure(run.id, is_paused=run.state == "paused")
        return self._with_step(run, f"{request.choice}d by {operator}")

    async def _wait_for_change(self, operator: str, request: requests.WaitForChange) -> requests.Wakeup:
        clock, happened = self._context.clock, self._happened
        if request.seconds > 0 and request.after in (None, happened.times_fired):
            self._on_waiting(True)
            try:
                await clock.wait(Signal() if request.after is None else happened, min(request.seconds, _LONGEST_WAIT_S))
            finally:
                self._on_waiting(False)
        return requests.Wakeup(
            happened.times_fired, clock.now(), clock.monotonic(), self._runs.get(request.procedure or 0)
        )

    async def _events_heard(self, operator: str, request: requests.GetEventsHeard) -> list[FlightEvent]:
        heard = self._parts.live.of(request.satellite).events_heard
        return list(heard[-1:]) if request.after_id is None else [e for e in heard if e.id > request.after_id]

    async def _begin_mail(self, operator: str, request: BeginMail) -> MailItem:
        run = None if request.procedure is None else self.own(request.procedure, operator)
        item = await self._parts.mail.boxes.begin(operator, request)
        if run:
            self._mail_ids.setdefault(run.id, []).append(item.id)
            self._change(self._runs.get(run.id, run))
        return item

    def _note_events(self, events: Sequence[Event]) -> None:
        if any(isinstance(each, (CommandRecord, Sample, FlightEvent, PassEvent, MailItem)) for each in events):
            self._happened.fire()

    def _note_hang_up(self, begun: ProcedureRun) -> None:
        if (run := self._runs.get(begun.id)) and run.ended is None:
            self._end(run, "died", "its process ended without a word")

    def _with_step(self, run: ProcedureRun, text: str) -> ProcedureRun:
        step = ProcedureStep(self._context.clock.now(), printable(text[:MAX_STEP_LENGTH]))
        self._store.write_soon(lambda store: store.add_step(run.id, step))
        self._runs[run.id] = replace(run, steps=(step,))
        return self._runs[run.id]

    def _end(self, run: ProcedureRun, state: RunState, detail: str) -> ProcedureRun:
        log.info("procedure %d, %s: %s %s", run.id, run.name, state, detail)
        run = self._change(replace(run, state=state, detail=detail, ended=self._context.clock.now()))
        mail_ids = self._mail_ids.pop(run.id, [])
        if state == "succeeded":
            self._queue.pause_procedure(run.id, is_paused=False)
        else:
            self._queue.withdraw_procedure(run.id, f"its procedure {state}")
            self._clean_ups.add(task := asyncio.create_task(self._withdraw_mail(mail_ids)))
            task.add_done_callback(self._clean_ups.discard)
        self._step_counts.pop(run.id, None)
        for old in [each.id for each in self._runs.values() if each.ended is not None][:-_ENDED_KEPT]:
            del self._runs[old]
        return run

    async def _withdraw_mail(self, mail_ids: list[int]) -> None:
        for number in mail_ids:
            with suppress(StationError):  # It has gone already.
                await self._parts.mail.boxes.amend(STATION, ChangeMail(number, "cancel"))

    def _change(self, run: ProcedureRun) -> ProcedureRun:
        self._runs[run.id] = run
        mail_ids = list(self._mail_ids.get(run.id, ()))
        self._store.write_soon(lambda store: store.save(run, mail_ids))
        self._happened.fire()
        self._context.note_change()
        return run
