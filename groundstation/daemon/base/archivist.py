"""The daemon's way to the archive. A slow disk, or another program's lock, holds up a thread and never the loop."""

import asyncio
import logging
import os
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from groundstation.archive import ownership
from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.clock import Clock, Signal

MAX_OWED = 20_000
log = logging.getLogger(__name__)

_LOCK_PATIENCE_MS, _LOCK_PATIENCE_WHILE_FAILING_MS = 2000, 50
_PROBE_BYTES = 100_000
_WAL_MARK_OFFSET, _WAL_MARK = 18, b"\x02\x02"

T = TypeVar("T")
Job = Callable[[Archive], T]
"""Runs in the archive's thread, so it must touch nothing that the event loop changes."""


@dataclass
class _Owed:
    job: Job[Any]
    on_stored: Callable[[Any], None]
    on_delayed: Callable[[], None] | None


class Archivist:
    """Runs jobs on the archive: writes in the order given, each in a transaction, and reads beside them."""

    def __init__(self, state_dir: Path, clock: Clock) -> None:
        """This opens the archive and may migrate it, so the caller holds the daemon's lock and is in a thread."""
        self._writer = Archive(state_dir, is_owner=True)
        self.at_start = self._reader = Archive(state_dir)
        """For constructors to read from, before anything else runs."""
        self.path = self._writer.path
        self.problem: str | None = None
        """Why writes fail. It is set by the first that does, and cleared only by `recover`."""
        self.problem_changed = Signal()
        self.on_problem: Callable[[], None] = lambda: None
        self.writes_lost = 0
        self._clock = clock
        self._write_thread, self._read_thread = ThreadPoolExecutor(1, "write"), ThreadPoolExecutor(1, "read")
        self._turn = asyncio.Lock()
        self._owed: list[_Owed] = []
        self._tasks: set[asyncio.Task[Any]] = set()
        # Closing any descriptor of a file drops SQLite's locks on it, so this one stays open to the end.
        self._descriptor = os.open(self.path, os.O_RDONLY)
        self._files = self._identities()
        self._lock_patience_ms = _LOCK_PATIENCE_MS

    @property
    def writes_owed(self) -> int:
        return len(self._owed)

    async def read(self, job: Job[T]) -> T:
        return await self._clock.in_thread(partial(job, self._reader), self._read_thread)

    async def write(self, job: Job[T], on_stored: Callable[[T], None] = lambda _: None, *, synced: bool = True) -> T:
        """Stores now, or raises `ArchiveError`. `on_stored` follows the commit even if the caller is cancelled."""

        async def in_turn() -> T:
            async with self._turn:
                await self._pay()
                result = await self._transact(job, synced)
                on_stored(result)
                return result

        return await asyncio.shield(self._start(in_turn()))

    def write_soon(
        self,
        job: Job[T],
        on_stored: Callable[[T], None] = lambda _: None,
        on_delayed: Callable[[], None] = lambda: None,
    ) -> None:
        """For what has happened whether or not it can be written. It is owed, in memory, until it can."""
        if self.problem and len(self._owed) >= MAX_OWED:
            self.writes_lost += 1
        else:
            self._owed.append(_Owed(job, on_stored, None if self.problem else on_delayed))
        if self.problem:
            on_delayed()
        elif len(self._owed) == 1:
            self._start(self._try_to_pay())

    def write_if_possible(self, job: Job[object]) -> None:
        """For bookkeeping that does no harm if it is lost, such as how far an outlet has come."""
        if not self.problem:
            self._start(self.write(job, synced=False))

    def note_unwritten_commands(self) -> None:
        """If the daemon ends before it can store them, the next must not trust the queue that it finds."""
        self._start(self._clock.in_thread(partial(ownership.note_unwritten_changes, self._writer), self._write_thread))

    async def caught_up(self) -> bool:
        """Waits until all that is owed has been stored. False, and at once, if it cannot be."""
        if self._owed and not self.problem:
            await asyncio.shield(self._start(self._try_to_pay()))
        return not self.problem

    async def recover(self) -> None:
        """Clears `problem` if there is real room again: a full disk may still take a small write."""

        def probe(archive: Archive) -> None:
            archive.remember("probe", "x" * _PROBE_BYTES)

        await self.write(probe)
        await self.write(lambda archive: archive.remember("probe", ""))
        self._set_problem(None)
        await self.caught_up()

    async def inspect(self, job: Job[T]) -> T:
        """A read that also finds out if the archive has been taken away, while there is nothing to write."""

        def checked(archive: Archive) -> T:
            self._check_files()
            return job(archive)

        try:
            return await self.read(checked)
        except ArchiveError as error:
            self._set_problem(f"cannot use {error}")
            raise

    async def idle(self) -> None:
        """Waits for the writes that have been begun, those of cancelled callers too."""
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def close(self) -> None:
        await self._try_to_pay()
        await self.idle()
        for archive, thread in ((self._reader, self._read_thread), (self._writer, self._write_thread)):
            await self._clock.in_thread(archive.close, thread)
            thread.shutdown()
        os.close(self._descriptor)

    def _start(self, work: Coroutine[None, None, T]) -> asyncio.Task[T]:
        """A task of its own, so that cancelling a caller cannot leave a write half accounted for."""

        def forget(task: asyncio.Task[T]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()) and not isinstance(error, ArchiveError):
                task.get_loop().call_exception_handler({"message": "a write failed", "exception": error})

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(forget)
        return task

    async def _try_to_pay(self) -> None:
        with suppress(ArchiveError):
            async with self._turn:
                await self._pay()

    async def _pay(self) -> None:
        most = None
        while batch := self._owed[:most]:
            try:
                results = await self._transact(lambda archive: [each.job(archive) for each in batch], True)
            except ArchiveError:
                raise
            except Exception:
                # A faulty job must neither stand in the way of the others nor take them with it.
                if len(batch) == 1:
                    log.exception("a write failed, and is lost")
                    del self._owed[0]
                    self.writes_lost += 1
                most = 1
                continue
            del self._owed[: len(batch)]
            for each, result in zip(batch, results, strict=True):
                each.on_stored(result)

    async def _transact(self, job: Job[T], synced: bool) -> T:
        # Once it is known to fail, writers that queue up must not each wait out the lock.
        patience_ms = _LOCK_PATIENCE_WHILE_FAILING_MS if self.problem else _LOCK_PATIENCE_MS

        def run() -> T:
            archive = self._writer
            self._check_files()
            if patience_ms != self._lock_patience_ms:
                archive.run(f"PRAGMA busy_timeout = {patience_ms}")
                self._lock_patience_ms = patience_ms
            with nullcontext() if synced else archive.unsynced(), archive.transaction():
                return job(archive)

        try:
            return await self._clock.in_thread(run, self._write_thread)
        except ArchiveError as error:
            self._set_problem(f"cannot write {error}")
            raise

    def _set_problem(self, problem: str | None) -> None:
        is_change = bool(problem) != bool(self.problem)
        self.problem = problem
        for each in self._owed[:] if problem else ():
            if on_delayed := each.on_delayed:
                each.on_delayed = None
                on_delayed()
        if is_change:
            self.problem_changed.fire()
            self.on_problem()

    def _identities(self) -> list[int]:
        return [os.stat(f"{self.path}{suffix}").st_ino for suffix in ("", "-wal")]

    def _check_files(self) -> None:
        """SQLite would go on writing, without complaint, to a file that no longer has a name."""
        with suppress(OSError):
            if self._identities() == self._files and os.pread(self._descriptor, 2, _WAL_MARK_OFFSET) == _WAL_MARK:
                return
        raise ArchiveError(f"{self.path}: it was deleted or replaced under the running daemon; restart the daemon")
