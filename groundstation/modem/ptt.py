"""The modem's end of the PTT watchdog, which is the process in ptt_guard.py."""

import json
import select
import subprocess
from contextlib import suppress
from typing import NamedTuple

from groundstation.base.children import module_command
from groundstation.modem.ptt_guard import REPLY_TIMEOUT_S

# One request may need a new connection, and then a second try.
_HUNG_AFTER_S = 4 * REPLY_TIMEOUT_S


class PttState(NamedTuple):
    """The watchdog's answer to one request."""

    problem: str | None = None
    is_keyed: bool | None = None


class Watchdog:
    """Passes requests to the watchdog's process, and replaces that process when it has ended or hangs."""

    def __init__(self, url: str, kind: str) -> None:
        self._arguments = [*module_command("groundstation.modem.ptt_guard"), url, kind]
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, request: str) -> PttState:
        """Send one request and wait for its answer. A watchdog that does not answer in time is killed."""
        process = self._send(request)
        assert process.stdout
        if select.select([process.stdout], [], [], _HUNG_AFTER_S)[0] and (answer := process.stdout.readline()):
            return PttState(*json.loads(answer))
        process.kill()
        process.wait()
        return PttState("the PTT watchdog has ended")

    def replace_if_ended(self) -> bool:
        """If the watchdog has ended, start another to unkey the radio, and return True without waiting for it."""
        if self._process is None or self._process.poll() is None:
            return False
        self._send("unkey").stdin.close()  # type: ignore[union-attr]
        self._process = None
        return True

    def _send(self, request: str) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            # In a session of its own, so that Ctrl-C reaches only the modem.
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(self._arguments, 0, stdin=pipe, stdout=pipe, start_new_session=True)
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.write(request.encode() + b"\n")
        return self._process
