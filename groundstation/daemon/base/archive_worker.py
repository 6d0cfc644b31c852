"""Runs the daemon's archive jobs in threads, so that a slow disk or another program's lock never blocks the loop."""

import asyncio
import logging
import os
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from groundstation.archive import ownership
from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.base.clock import Clock, Signal

MAX_PENDING = 20_000
log = logging.getLogger(__name__)

_LOCK_TIMEOUT_MS, _LOCK_TIMEOUT_WHILE_FAILING_MS = 2000, 50
_PROBE_BYTES = 100_000
_WAL_MARK_OFFSET, _WAL_MARK = 18, b"\x02\x02"

T = TypeVar("T")
Job = Callable[[Archive], T]
"""A function of the archive. It runs in the archive's thread, so it must touch nothing that the loop changes."""


@dataclass
class _PendingWrite:
    job: Job[Any]
    on_stored: Callable[[Any], None]
    on_delayed: Callable[[], None] | None


class ArchiveReader(Protocol):
    """The part of `ArchiveWorker` that any part may use: reading, and the state of writing."""

    @property
    def problem(self) -> str | None: ...

    async def read(self, job: Job[T]) -> T: ...

    async def flush(self) -> bool: ...

    def note_unwritten_commands(self) -> None: ...


class ArchiveWorker:
    """Runs jobs on the archive: writes in the order given, each in a transaction, and reads beside them."""

    def __init__(self, state_dir: Path, clock: Clock) -> None:
        """Open the archive, and migrate it if need be. The caller holds the daemon's lock and is in a thread."""
        self._writer = Archive(state_dir, is_owner=True)
        self.at_start = self._reader = Archive(state_dir)
        """The archive for constructors to read from, before anything else runs."""
        self._reader.run("PRAGMA query_only = ON")
        self.path = self._writer.path
        self.problem: str | None = None
        """Why writes fail. It is set by the first that does, and cleared only by `recover`."""
        self.problem_changed = Signal()
        self._problem_watchers: list[Callable[[], None]] = []
        self.writes_lost = 0
        self._clock = clock
        self._write_thread, self._read_thread = ThreadPoolExecutor(1, "write"), ThreadPoolExecutor(1, "read")
        self._turn = asyncio.Lock()
        self._pending: list[_PendingWrite] = []
        self._tasks: set[asyncio.Task[Any]] = set()
        # Closing any descriptor of a file drops SQLite's locks on it, so this one stays open to the end.
        self._descriptor = os.open(self.path, os.O_RDONLY)
        self._files = self._inodes()
        self._lock_timeout_ms = _LOCK_TIMEOUT_MS

    @property
    def writes_pending(self) -> int:
        return len(self._pending)

    def watch_problem(self, watcher: Callable[[], None]) -> None:
        """Have a function called whenever writing begins to fail, or works again."""
        self._problem_watchers.append(watcher)

    async def read(self, job: Job[T]) -> T:
        return await self._clock.in_thread(partial(job, self._reader), self._read_thread)

    async def write(self, job: Job[T], on_stored: Callable[[T], None] = lambda _: None, *, synced: bool = True) -> T:
        """Store now, or raise `ArchiveError`. `on_stored` follows the commit even if the caller is cancelled."""

        async def in_turn() -> T:
            async with self._turn:
                await self._store_pending()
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
        """Store something that has happened already. While the archive cannot be written, it is pending in memory."""
        if self.problem and len(self._pending) >= MAX_PENDING:
            self.writes_lost += 1
        else:
            self._pending.append(_PendingWrite(job, on_stored, None if self.problem else on_delayed))
        if self.problem:
            on_delayed()
        elif len(self._pending) == 1:
            self._start(self._try_to_store_pending())

    def write_if_possible(self, job: Job[object]) -> None:
        """Store bookkeeping that does no harm if it is lost, such as how far an outlet has come."""
        if not self.problem:
            self._start(self.write(job, synced=False))

    def note_unwritten_commands(self) -> None:
        """Mark the stored queue as out of date, so that the next run distrusts it if this one ends before a flush."""
        self._start(self._clock.in_thread(partial(ownership.note_unwritten_changes, self._writer), self._write_thread))

    async def flush(self) -> bool:
        """Wait until all pending writes are stored. Return False, at once, if they cannot be."""
        if self._pending and not self.problem:
            await asyncio.shield(self._start(self._try_to_store_pending()))
        return not self.problem

    async def recover(self) -> None:
        """Clear `problem` if a large write works again. A full disk may still take a small one."""

        def probe(archive: Archive) -> None:
            archive.remember("probe", "x" * _PROBE_BYTES)

        await self.write(probe)
        await self.write(lambda archive: archive.remember("probe", ""))
        self._set_problem(None)
        await self.flush()

    async def inspect(self, job: Job[T]) -> T:
        """Run a read that also detects a deleted or replaced archive, for times when there is nothing to write."""

        def checked(archive: Archive) -> T:
            self._check_files()
            return job(archive)

        try:
            return await self.read(checked)
        except ArchiveError as error:
            self._set_problem(f"cannot use {error}")
            raise

    async def idle(self) -> None:
        """Wait for the writes that have begun, including those of cancelled callers."""
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def close(self) -> None:
        await self._try_to_store_pending()
        await self.idle()
        for archive, thread in ((self._reader, self._read_thread), (self._writer, self._write_thread)):
            await self._clock.in_thread(archive.close, thread)
            thread.shutdown()
        os.close(self._descriptor)

    def _start(self, work: Coroutine[None, None, T]) -> asyncio.Task[T]:
        """Run the work in a task of its own, so that cancelling a caller cannot leave a write half accounted for."""

        def forget(task: asyncio.Task[T]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()) and not isinstance(error, ArchiveError):
                task.get_loop().call_exception_handler({"message": "a write failed", "exception": error})

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(forget)
        return task

    async def _try_to_store_pending(self) -> None:
        with suppress(ArchiveError):
            async with self._turn:
                await self._store_pending()

    async def _store_pending(self) -> None:
        most = None
        while batch := self._pending[:most]:
            try:
                results = await self._transact(lambda archive: [each.job(archive) for each in batch], True)
            except ArchiveError:
                raise
            except Exception:
                # A faulty job must neither block the others nor cause them to be lost.
                if len(batch) == 1:
                    log.exception("a write failed, and is lost")
                    del self._pending[0]
                    self.writes_lost += 1
                most = 1
                continue
            del self._pending[: len(batch)]
            for each, result in zip(batch, results, strict=True):
                each.on_stored(result)

    async def _transact(self, job: Job[T], synced: bool) -> T:
        # Once it is known to fail, writers that queue up must not each wait out the lock.
        timeout_ms = _LOCK_TIMEOUT_WHILE_FAILING_MS if self.problem else _LOCK_TIMEOUT_MS

        def run() -> T:
            archive = self._writer
            self._check_files()
            if timeout_ms != self._lock_timeout_ms:
                archive.run(f"PRAGMA busy_timeout = {timeout_ms}")
                self._lock_timeout_ms = timeout_ms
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
        if problem:
            for each in self._pending[:]:
                if on_delayed := each.on_delayed:
                    each.on_delayed = None
                    on_delayed()
        if is_change:
            self.problem_changed.fire()
            for watcher in self._problem_watchers:
                watcher()

    def _inodes(self) -> list[int]:
        return [os.stat(f"{self.path}{suffix}").st_ino for suffix in ("", "-wal")]

    def _check_files(self) -> None:
        """Raise if the archive's files were deleted or replaced. SQLite would go on writing to them in silence."""
        with suppress(OSError):
            if self._inodes() == self._files and os.pread(self._descriptor, 2, _WAL_MARK_OFFSET) == _WAL_MARK:
                return
        raise ArchiveError(f"{self.path}: it was deleted or replaced under the running daemon; restart the daemon")
