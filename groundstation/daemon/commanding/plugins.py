"""A team's own Python for authenticating commands. Only the station file can name it, never a mission file.

Each plug-in runs in a process of its own, since a thread that hangs can be neither stopped nor left behind.
"""

import hashlib
import json
import logging
import os
import select
import signal
import subprocess
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

from groundstation.base.children import module_command
from groundstation.base.clock import Clock
from groundstation.base.errors import StationError
from groundstation.base.text import MIB, read_bytes
from groundstation.daemon.base.context import DaemonContext
from groundstation.operations.alarms import Finding
from groundstation.protocol.kiss import MAX_FRAME_BYTES
from groundstation.settings.model import Settings

log = logging.getLogger(__name__)

LIMITS_S = {"load": 10.0, "seal": 5.0, "is_genuine": 1.0}


class PluginStopped(StationError):
    """The plug-in hung or died, and its process has been ended. The next call starts another."""


class Plugin:
    """One plug-in, as its file was when it was loaded. It is given one call at a time, in order."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self._path, self._clock = path, clock
        self._source = b""
        self._functions: list[str] = []
        self._thread = ThreadPoolExecutor(1, "plug-in")
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self._source).hexdigest()

    @property
    def judges_replies(self) -> bool:
        return "is_genuine" in self._functions

    async def load(self) -> None:
        """Read the file and run it. Whatever goes wrong inside it becomes an error that names its line."""
        await self._clock.in_thread(self._load, self._thread)

    async def seal(self, payload: bytes, count: int) -> bytes:
        sealed = bytes.fromhex(await self._call("seal", payload.hex(), count) or "")
        if not 0 < len(sealed) <= MAX_FRAME_BYTES - 64:
            raise StationError(f"seal() in {self._path} must return 1 to {MAX_FRAME_BYTES - 64} bytes")
        return sealed

    async def is_genuine(self, reply: bytes, sent: bytes) -> bool:
        return bool(await self._call("is_genuine", reply.hex(), sent.hex()))

    def close(self) -> None:
        """End its process at once. A call that is under way fails."""
        self._is_closed = True
        self._kill()
        self._thread.submit(self._end_process)

    def _load(self) -> None:
        if not self._path.is_file():
            raise StationError(f"the plug-in {self._path} is missing, or is no plain file")
        self._source = read_bytes(self._path, MIB)
        if self._path.stat().st_mode & 0o002:
            raise StationError(
                f"anyone can change the plug-in {self._path}, and the daemon would run it; `chmod o-w` it"
            )
        self._start_process()
        if "seal" not in self._functions:
            raise StationError(f"the plug-in {self._path} has no function seal(payload, count)")

    async def _call(self, name: str, *arguments: object) -> Any:
        def call() -> Any:
            if self._process is None or self._process.poll() is not None:
                self._start_process()
            return self._ask(name, *arguments)

        return await self._clock.in_thread(call, self._thread)

    def _start_process(self) -> None:
        self._end_process()
        if not self._is_closed:
            command = [*module_command(f"{__package__}.plugin_host"), str(self._path)]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        try:
            self._functions = self._ask("load", self._source.hex())
        except StationError:
            self._end_process()
            raise

    def _ask(self, name: str, *arguments: object) -> Any:
        process, limit_s = self._process, LIMITS_S[name]
        has_answered = True
        if process and process.stdin and process.stdout and not self._is_closed:
            with suppress(OSError, ValueError):
                process.stdin.write(json.dumps([name, limit_s, *arguments]).encode() + b"\n")
                process.stdin.flush()
                if has_answered := bool(select.select([process.stdout], [], [], limit_s)[0]):
                    result, error = json.loads(process.stdout.readline())
                    if error:
                        raise StationError(error)
                    return result
        self._end_process()
        if self._is_closed:
            raise StationError(f"the plug-in {self._path} has been replaced")
        what = "ended its process" if has_answered else f"took more than {limit_s:g} s"
        raise PluginStopped(f"the plug-in {self._path} {what} " + ("to load" if name == "load" else f"in {name}()"))

    def _kill(self) -> None:
        if (process := self._process) and process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with whatever it has started

    def _end_process(self) -> None:
        self._kill()
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:  # This closes its pipes, and waits for it.
                pass


class Plugins:
    """Calls each satellite's plug-in, raises an alarm for one that hangs, and replaces them all at a reload."""

    def __init__(self, context: DaemonContext) -> None:
        self._context = context
        self._loaded: dict[str, Plugin] = {}
        self._loading: dict[str, Plugin] = {}

    @asynccontextmanager
    async def replacing(self, settings: Settings) -> AsyncIterator[None]:
        """Load the plug-ins of a station file. They replace the present ones if the block ends without an error."""
        files = {each.name: each.plugin_file for each in settings.satellites if each.plugin_file}
        self._loading = {name: Plugin(path, self._context.clock) for name, path in files.items()}
        try:
            for plugin in self._loading.values():
                await plugin.load()
            yield
            self._loaded, self._loading = self._loading, self._loaded
            for each in settings.satellites:
                self._context.report(Finding(each.name, "plugin", "", None))
        finally:
            for plugin in self._loading.values():
                plugin.close()
            self._loading = {}

    def close(self) -> None:
        for plugin in (*self._loaded.values(), *self._loading.values()):
            plugin.close()

    def sha256(self, satellite: str) -> str | None:
        return self._loaded[satellite].sha256 if satellite in self._loaded else None

    def judges_replies(self, satellite: str) -> bool:
        return satellite in self._loaded and self._loaded[satellite].judges_replies

    async def seal(self, satellite: str, payload: bytes, count: int) -> bytes:
        """Return the bytes to send. Raise `StationError` if the plug-in fails."""
        if satellite not in self._loaded:
            return payload
        with self._watched(satellite):
            return await self._loaded[satellite].seal(payload, count)

    async def is_genuine(self, satellite: str, reply: bytes, sent: bytes) -> bool:
        try:
            with self._watched(satellite):
                return satellite in self._loaded and await self._loaded[satellite].is_genuine(reply, sent)
        except StationError as error:
            log.warning("a reply of %s was not believed: %s", satellite, error)
            return False

    @contextmanager
    def _watched(self, satellite: str) -> Iterator[None]:
        try:
            yield
        except PluginStopped as error:
            self._context.report(Finding(satellite, "plugin", "", "critical", f"{error}; mend it, and reload"))
            raise
        self._context.report(Finding(satellite, "plugin", "", None))
