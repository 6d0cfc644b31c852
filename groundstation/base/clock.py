"""Real and simulated clocks. Waits are monotonic, so a step of the date neither hurries nor stalls them."""

import asyncio
import contextlib
import heapq
import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

Waiter = asyncio.Future[bool]
T = TypeVar("T")


def _wake(waiter: Waiter, signalled: bool) -> None:
    if not waiter.done():
        waiter.set_result(signalled)


class Signal:
    """An event that wakes only the tasks waiting at that moment. Check the state first, then wait."""

    def __init__(self) -> None:
        self.waiters: set[Waiter] = set()
        self.times_fired = 0

    def fire(self) -> None:
        self.times_fired += 1
        for waiter in self.waiters:
            _wake(waiter, True)


class Clock:
    """The host's clock."""

    simulated = False

    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await self.wait(Signal(), seconds)

    async def wait(self, signal: Signal, timeout_s: float = math.inf) -> bool:
        """Wait for a signal, and return True if it fired or False if the time ran out."""
        waiter: Waiter = asyncio.get_running_loop().create_future()
        signal.waiters.add(waiter)
        cancel = self._start_timer(waiter, max(timeout_s, 0)) if timeout_s < math.inf else waiter.cancel
        try:
            return await waiter
        finally:
            signal.waiters.discard(waiter)
            cancel()

    async def in_thread(self, work: Callable[[], T], executor: Executor | None = None) -> T:
        """Run work that would block the event loop in a thread, and return its result."""
        return await asyncio.get_running_loop().run_in_executor(executor, work)

    def _start_timer(self, waiter: Waiter, seconds: float) -> Callable[[], object]:
        """Arrange to wake the waiter after a delay, and return the function that cancels that."""
        return asyncio.get_running_loop().call_later(seconds, _wake, waiter, False).cancel


class ShiftedClock(Clock):
    """A clock that runs at real speed from another date, and can skip ahead.

    It serves simulations with real signals.
    """

    simulated = True

    def __init__(self, start: float) -> None:
        self._start_at_zero, self._skipped_s = start - time.monotonic(), 0.0

    def now(self) -> float:
        return self._start_at_zero + self.monotonic()

    def monotonic(self) -> float:
        return time.monotonic() + self._skipped_s

    def skip(self, seconds: float) -> None:
        """Move the clock ahead. Waits that are under way are not cut short."""
        self._skipped_s += seconds


class SimulatedClock(Clock):
    """A clock that jumps from timer to timer while `run` runs, at most `speed` times faster than real time.

    It waits for the work that each timer starts, so the outcome does not depend on speed or load.
    """

    simulated = True
    _MOST_TURNS_TO_SETTLE = 200

    def __init__(self, start: float) -> None:
        self.speed = math.inf
        self._start = start
        self._elapsed_s = 0.0
        self._timers: list[tuple[float, int, Waiter]] = []
        self._order = itertools.count()
        self._timer_added = asyncio.Event()
        self._threads_busy = 0
        self._threads_idle = asyncio.Event()

    def now(self) -> float:
        return self._start + self._elapsed_s

    def monotonic(self) -> float:
        return self._elapsed_s

    def step(self, seconds: float) -> None:
        """Set the date forward or back, as NTP may."""
        self._start += seconds

    async def in_thread(self, work: Callable[[], T], executor: Executor | None = None) -> T:
        """Run work in a thread, while simulated time stands still."""
        self._threads_busy += 1
        self._threads_idle.clear()
        try:
            return await super().in_thread(work, executor)
        finally:
            self._threads_busy -= 1
            if not self._threads_busy:
                self._threads_idle.set()

    def _start_timer(self, waiter: Waiter, seconds: float) -> Callable[[], object]:
        # Every wait takes some time, or rounding could hold a loop at one instant for ever.
        heapq.heappush(self._timers, (self._elapsed_s + max(seconds, 1e-3), next(self._order), waiter))
        self._timer_added.set()
        return waiter.cancel

    async def _settle(self) -> None:
        """Wait until the event loop has been idle for two turns, so that no loopback socket has data either."""
        # asyncio has no public way to ask this. Without its list of ready callbacks, take every turn.
        ready, quiet_turns = getattr(asyncio.get_running_loop(), "_ready", True), 0
        for _ in range(self._MOST_TURNS_TO_SETTLE):
            await (self._threads_idle.wait() if self._threads_busy else asyncio.sleep(0))
            quiet_turns = 0 if ready or self._threads_busy else quiet_turns + 1
            if quiet_turns == 2:
                return

    async def run(self) -> None:
        """Advance the clock until cancelled."""
        last_jump = time.monotonic()
        while True:
            await self._settle()
            while self._timers and self._timers[0][2].done():
                heapq.heappop(self._timers)
            due = self._timers[0][0] if self._timers else None
            jump_at = last_jump + (due - self._elapsed_s) / self.speed if due is not None else math.inf
            if due is None or jump_at > time.monotonic():
                self._timer_added.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(jump_at - time.monotonic(), 0.1)):
                        await self._timer_added.wait()
                continue
            # Catch up on a little lateness, but not on a long stall.
            last_jump = max(jump_at, time.monotonic() - 0.1)
            self._elapsed_s = due
            while self._timers and self._timers[0][0] <= due:
                _wake(heapq.heappop(self._timers)[2], False)
