"""The watchdog: a small process that alone keys the radio, and lets go whatever becomes of the modem.

It reads lines. A number keys the radio for at most that many seconds, 0 unkeys it, and -1 only tries the connection.
Each gets a line in answer, which is empty unless something went wrong. The end of its input, or a signal, also
unkeys the radio.
"""

import asyncio
import os
import select
import signal
import sys
import time
from contextlib import suppress

from groundstation.devices import hamlib
from groundstation.devices.radio import Radio
from groundstation.errors import StationError, cause

_TRIES = 3
_TIMEOUT_S = 3.0
_RETRY_S = 0.5
_LAST_TRIES_S = 60.0
_VERBS = {True: "key", False: "unkey", None: "reach"}
ONLY_CONNECT = -1


def set_ptt(url: str, is_keyed: bool | None) -> str:
    """What went wrong; empty if nothing did. With None, the radio is left as it is."""

    async def once() -> None:
        async with hamlib.connect(url, _TIMEOUT_S) as connection:
            radio = Radio(connection, await connection.wants_vfo())
            await (radio.is_keyed() if is_keyed is None else radio.set_ptt(is_keyed))

    problem = ""
    for _ in range(_TRIES):
        try:
            asyncio.run(once())
        except (OSError, StationError) as error:
            problem = f"cannot {_VERBS[is_keyed]} the radio at {url}: {cause(error)}"
        else:
            return ""
    return problem


def guard(url: str) -> None:
    unkey_at_s: float | None = None
    try:
        while True:
            patience_s = None if unkey_at_s is None else max(unkey_at_s - time.monotonic(), 0)
            is_asked = bool(select.select([sys.stdin], [], [], patience_s)[0])
            if is_asked and not (line := os.read(sys.stdin.fileno(), 99)):
                return
            seconds = float(line) if is_asked else 0.0
            if seconds == ONLY_CONNECT:
                print(set_ptt(url, None), flush=True)
                continue
            if not is_asked:
                print("the watchdog drops PTT: the modem did not let go in time", file=sys.stderr, flush=True)
            # Keying may have worked even where it seemed to fail, so from here on it has to be undone.
            unkey_at_s = time.monotonic() + seconds
            problem = set_ptt(url, seconds > 0)
            if not seconds:
                unkey_at_s = time.monotonic() + _RETRY_S if problem else None
            if is_asked:
                print(problem, flush=True)
    finally:
        give_up_s = time.monotonic() + _LAST_TRIES_S
        while unkey_at_s is not None and set_ptt(url, False) and time.monotonic() < give_up_s:
            time.sleep(_RETRY_S)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with suppress(BrokenPipeError):
        guard(sys.argv[1])
