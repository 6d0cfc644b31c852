"""The PTT watchdog: a small process that alone keys the radio, and unkeys it whatever becomes of the modem.

Its arguments are the URL of rigctld and the kind of PTT. It reads one request on each line: `key SECONDS`, `unkey` or
`check`. It answers each with a JSON list: what went wrong or null, and whether the radio is keyed or null.

It unkeys the radio when it starts, when the seconds of a `key` have run out, when its input ends, and on a signal.
"""

import asyncio
import json
import math
import signal
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from groundstation.base.errors import StationError, cause
from groundstation.devices import hamlib
from groundstation.devices.link import open_tcp
from groundstation.devices.radio import Radio

REPLY_TIMEOUT_S = 5.0
_RETRY_S = 0.5
_LAST_TRIES_S = 60.0
_LATE_KEYING_S = 30.0
"""For this long after a request to key went unanswered, rigctld may still carry it out."""


class Ptt:
    """A radio's PTT. The connection is held open, as `rigctld -R` closes the rig and drops RTS when we hang up."""

    def __init__(self, url: str, kind: str) -> None:
        self._url, self._kind = url, kind
        self._connection: tuple[hamlib.Hamlib, Radio] | None = None
        self.is_keyed: bool | None = None
        """The PTT as last read, or None if the radio cannot report it or cannot be reached."""
        self._unkey_at_s = math.inf
        self._suspect_until_s = -math.inf
        # An earlier run may have died with the radio keyed.
        self._has_read_ptt = False
        self._was_cut_short = self._has_no_ptt = False

    @property
    def timeout_s(self) -> float | None:
        """The time until `on_timeout` must be called, or None if the radio is known to be unkeyed."""
        now_s = time.monotonic()
        if self._unkey_at_s < math.inf:
            return max(self._unkey_at_s - now_s, 0.0)
        return _RETRY_S if now_s < self._suspect_until_s else None

    async def key(self, seconds: float) -> str | None:
        """Key the radio for at most this long. Like the other requests, it returns what went wrong."""

        async def action(radio: Radio) -> None:
            # Keying may have worked even where it seems to fail, so from here on it has to be undone.
            self._unkey_at_s, self._was_cut_short = time.monotonic() + seconds, False
            try:
                await radio.set_ptt(self._kind)
            except TimeoutError:
                self._suspect_until_s = time.monotonic() + _LATE_KEYING_S
                raise

        return await self._attempt("key", action)

    async def unkey(self) -> str | None:
        """Unkey the radio. Return what went wrong, which includes the watchdog having cut the burst short."""
        problem = await self._attempt("unkey", lambda radio: radio.set_ptt("off"))
        self._unkey_at_s = time.monotonic() + _RETRY_S if problem else math.inf
        was_cut_short, self._was_cut_short = self._was_cut_short, False
        return problem or ("the watchdog dropped PTT before the burst was over" if was_cut_short else None)

    async def check(self) -> str | None:
        """Read the PTT, and unkey the radio if its time is up or we may have left it keyed."""
        if time.monotonic() >= self._unkey_at_s or (self._unkey_at_s < math.inf and self.is_keyed is None):
            return await self.unkey()

        async def action(radio: Radio) -> None:
            is_keyed = await radio.is_keyed()
            self.is_keyed = is_keyed if radio.reports_ptt else None

        if problem := await self._attempt("reach", action):
            return problem
        may_be_ours = not self._has_read_ptt or time.monotonic() < self._suspect_until_s
        self._has_read_ptt = True
        return await self.unkey() if may_be_ours and self.is_keyed is not False else None

    async def on_timeout(self) -> None:
        """Check the radio without a request, because `timeout_s` has passed."""
        is_overdue = self.is_keyed is True and self._unkey_at_s < math.inf
        await self.check()
        if is_overdue:
            self._was_cut_short = True
            with suppress(OSError):
                print("the watchdog drops PTT: the modem did not let go in time", file=sys.stderr, flush=True)

    async def release(self) -> None:
        """Leave the radio unkeyed. While rigctld does not answer, keep trying for a minute."""
        give_up_s = time.monotonic() + _LAST_TRIES_S
        if self._unkey_at_s < math.inf:
            await self.unkey()
        elif not self._has_read_ptt:
            await self.check()
        while not self._has_no_ptt and (wait_s := self.timeout_s) is not None:
            if time.monotonic() > give_up_s:
                return
            await asyncio.sleep(wait_s)
            await self.check()

    async def _attempt(self, verb: str, action: Callable[[Radio], Awaitable[None]]) -> str | None:
        """Run an action on the radio, and return what went wrong, or None."""
        # A connection that was held may have been closed by a rigctld that has since come back.
        for _ in range(2 if self._connection else 1):
            try:
                await action(await self._radio())
            except (OSError, StationError) as error:
                problem = f"cannot {verb} the radio at {self._url}: {cause(error)}"
                self._has_no_ptt = isinstance(error, hamlib.Refused) and error.is_unsupported
                if self._connection and not isinstance(error, hamlib.Refused):
                    self._connection[0].close()
                    self._connection = None
                if verb == "key" and isinstance(error, TimeoutError):
                    break
            else:
                self.is_keyed = {"key": True, "unkey": False}.get(verb, self.is_keyed)
                return None
        self.is_keyed = None
        return problem

    async def _radio(self) -> Radio:
        if self._connection is None:
            connection = hamlib.Hamlib(self._url, await open_tcp(self._url), REPLY_TIMEOUT_S)
            self._connection = connection, Radio(connection, await connection.wants_vfo())
        return self._connection[1]


async def guard(ptt: Ptt) -> None:
    """Answer requests until the input ends or a signal comes."""
    loop, requests = asyncio.get_running_loop(), asyncio.StreamReader()
    pipe, _ = await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(requests), sys.stdin)
    # A signal only ends the input, so that it cannot interrupt an unkeying that is under way.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, pipe.close)
    try:
        while True:
            try:
                line = await asyncio.wait_for(requests.readline(), ptt.timeout_s)
            except TimeoutError:
                await ptt.on_timeout()
                continue
            match line.decode().split():
                case ["key", seconds] if not pipe.is_closing():
                    problem = await ptt.key(float(seconds))
                case ["unkey"]:
                    problem = await ptt.unkey()
                case ["check"]:
                    problem = await ptt.check()
                case _:
                    return
            with suppress(OSError):
                print(json.dumps([problem, ptt.is_keyed]), flush=True)
    finally:
        await ptt.release()


if __name__ == "__main__":
    asyncio.run(guard(Ptt(*sys.argv[1:])))
