"""A client of rotctld and rigctld, and of the programs that imitate them.

Hamlib's extended protocol names the command in each answer, so an answer cannot be taken for another's. Imitators know
only the plain one, with commands of one letter, and each has its own way with a command that it does not know: an
error, several errors, silence, or hanging up.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress

from groundstation.devices.link import LinkError, Streams, open_tcp

REPLY_TIMEOUT_S = 30.0
"""How long to wait for an answer. A slow controller, or Hamlib's own retries, can take many seconds."""
_UNKNOWN_AFTER_S = 1.5
_LULL_S = 0.3
_MAX_REPLY_LINES, _MAX_LINE_BYTES = 200, 4096
_NOT_SUPPORTED = (-4, -11)
_NO_DEVICE = (-5, -6, -13)
_MEANINGS = {
    **dict.fromkeys(_NOT_SUPPORTED, "not available"),
    -1: "an invalid value",
    -5: "the device does not answer",
    -6: "its port cannot be read or written",
    -8: "the device's answer makes no sense",
    -9: "the device rejects it",
}
_PLAIN: dict[str, tuple[str, ...]] = {
    "get_pos": ("p", "Azimuth", "Elevation"),
    "set_pos": ("P",),
    "stop": ("S",),
    "get_freq": ("f", "Frequency"),
    "set_freq": ("F",),
    "get_ptt": ("t", "PTT"),
    "set_ptt": ("T",),
    "set_mode": ("M",),
    "set_split_vfo": ("S",),
    "set_split_freq": ("I",),
    "set_split_mode": ("X",),
}
"""Each command's letter, and the names of the values in its answer."""


class Refused(LinkError):
    """The device answered with an error. The connection can still be used."""

    def __init__(self, command: str, code: int) -> None:
        meaning = f" ({_MEANINGS[code]})" if code in _MEANINGS else ""
        super().__init__(f"{command} was refused with Hamlib error {code}{meaning}")
        # Gqrx and SDR++ answer 1 to whatever they do not know.
        self.is_unsupported = code in _NOT_SUPPORTED or code > 0
        self.is_device_gone = code in _NO_DEVICE


class Reply:
    """The values in one answer of rotctld or rigctld."""

    def __init__(self, command: str, lines: list[str]) -> None:
        """Parse an answer's lines, the last of which begins with RPRT. Raise `Refused` if that gives an error."""
        self._command = command
        try:
            code = int(lines[-1].split()[1])
        except (IndexError, ValueError):
            raise LinkError(f"the answer to {command} ends in {lines[-1][:40]!r}") from None
        if (code == 0 or len(lines) > 1) and not lines[0].startswith(f"{command}:"):
            raise LinkError(f"{lines[0][:40]!r} is no answer to {command}")
        if code:
            raise Refused(command, code)
        pairs = (line.replace("=", ":").rpartition(":") for line in lines[1:-1])
        self._values = {key.strip(): value.strip() for key, _, value in pairs}

    def text(self, *keys: str) -> str:
        """Return the value of the first of these keys that is present, since Hamlib's versions differ.

        A bare value has the empty key.
        """
        return next((self._values[key] for key in keys if key in self._values), "")

    def number_if_any(self, *keys: str) -> float | None:
        try:
            # Hamlib prints in its host's locale.
            value = float(self.text(*keys).replace(",", "."))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def number(self, *keys: str) -> float:
        if (value := self.number_if_any(*keys)) is None:
            raise LinkError(f"the answer to {self._command} has no number for {keys[0]}")
        return value


class _HungUp(LinkError):
    """The other end has closed the connection."""


class Hamlib:
    """A connection to rotctld or rigctld that makes one request at a time.

    Any failure but `Refused` closes it, so that a late answer is never taken for the next request's.
    """

    def __init__(self, url: str, streams: Streams, timeout_s: float) -> None:
        self.is_extended = True
        self.took_s: dict[str, float] = {}
        """How long each command took the last time that it was sent."""
        self._url, self._timeout_s = url, timeout_s
        self._reader, self._writer = streams
        self._unread = b""
        self._lock = asyncio.Lock()

    def close(self) -> None:
        self._writer.transport.abort()

    async def ask(self, command: str, *arguments: object) -> Reply:
        """Send a command and return its answer. Raise `Refused` if the device reports an error."""
        async with self._turn():
            began_s = time.monotonic()
            await self._send(command, arguments)
            async with asyncio.timeout(self._timeout_s):
                lines = await (self._extended_answer([]) if self.is_extended else self._plain_answer(command))
            self.took_s[command] = time.monotonic() - began_s
            return Reply(command, lines)

    async def ask_if_known(self, command: str, *arguments: object) -> Reply:
        """Send a command that an imitator may not know. Silence or a hang-up then counts as a refusal."""
        if self.is_extended:
            return await self.ask(command, *arguments)
        async with self._turn():
            await self._send(command, arguments)
            if await self._is_answered():
                async with asyncio.timeout(self._timeout_s):
                    return Reply(command, await self._plain_answer(command))
            raise Refused(command, _NOT_SUPPORTED[-1])

    async def try_extended(self, command: str, *arguments: object, known: str) -> Reply | None:
        """Find out which protocol the other end speaks, by sending a command in the extended one.

        Return the answer, or None if it is plain or an error. Silence may come from an imitator or from a busy daemon,
        so it is followed by the command `known`, which both understand, and the first answer tells which.
        """
        async with self._turn():
            self.is_extended = True
            await self._send(command, arguments)
            if is_late := not await self._is_answered():
                self._write(_PLAIN[known][0], *arguments)
            async with asyncio.timeout(self._timeout_s):
                first = await self._line(may_be_unended=True)
                self.is_extended = first.startswith(f"{command}:")
                if not self.is_extended:
                    await self._discard_until_quiet()
                    return None
                lines = await self._extended_answer([first])
                if is_late:
                    await self._plain_answer(known)
            with suppress(Refused):
                return Reply(command, lines)
            return None

    async def wants_vfo(self) -> bool:
        """Return whether rigctld was started with --vfo, in which case it waits for ever for a VFO's name.

        This is the only answer that has no RPRT line.
        """
        async with self._turn():
            self._write("\\chk_vfo")
            async with asyncio.timeout(self._timeout_s):
                line = await self._line(may_be_unended=True) if await self._is_answered() else ""
            return line.endswith("1") and not line.startswith("RPRT")

    async def check_open(self) -> None:
        """Raise `LinkError` if the other end has gone. This is for a device that has nothing to be asked."""
        async with self._turn():
            await self._discard_unread()

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """Hold the connection for one request, and close it on any failure but a refusal."""
        async with self._lock:
            if self._writer.is_closing():
                raise LinkError("the connection is closed")
            try:
                yield
            except Refused:
                raise
            except BaseException:
                self.close()
                raise

    def _write(self, *words: object) -> None:
        self._writer.write(" ".join(map(str, words)).encode() + b"\n")

    async def _send(self, command: str, arguments: tuple[object, ...]) -> None:
        if not self.is_extended:
            await self._discard_unread()
        self._write("+\\" + command if self.is_extended else _PLAIN[command][0], *arguments)

    async def _extended_answer(self, lines: list[str]) -> list[str]:
        while not (lines and lines[-1].startswith("RPRT")):
            if len(lines) > _MAX_REPLY_LINES:
                raise LinkError("the answer does not end")
            lines.append(await self._line())
        return [line for line in lines if line]

    async def _plain_answer(self, command: str) -> list[str]:
        """Read a plain answer, and return it as the lines of an extended one."""
        names, values = _PLAIN[command][1:], list[str]()
        while True:
            if (line := await self._line(may_be_unended=True)).startswith("RPRT"):
                return [f"{command}:", line]
            values += line.split()
            if len(values) >= len(names):
                return [f"{command}:", *(f"{k}: {v}" for k, v in zip(names, values, strict=False)), "RPRT 0"]

    async def _is_answered(self) -> bool:
        """Return whether an answer starts to arrive soon. If the other end hangs up instead, reconnect."""
        try:
            return bool(self._unread) or await self._read_within(_UNKNOWN_AFTER_S)
        except _HungUp:
            await self._reopen()
            return False

    async def _discard_until_quiet(self) -> None:
        """Discard input until it pauses. SDR++ answers each letter of an unknown word as if it were a command."""
        self._unread = b""
        try:
            while await self._read_within(_LULL_S):
                self._unread = b""
        except _HungUp:
            await self._reopen()

    async def _discard_unread(self) -> None:
        await self._read_within(0)
        self._unread = b""

    async def _reopen(self) -> None:
        self.close()
        (self._reader, self._writer), self._unread = await open_tcp(self._url), b""

    async def _line(self, *, may_be_unended: bool = False) -> str:
        """Read one line. Some imitators leave off the last line's end, since Gpredict does not need it."""
        while b"\n" not in self._unread:
            if len(self._unread) > _MAX_LINE_BYTES:
                raise LinkError("a line of the answer does not end")
            if not await self._read_within(_LULL_S if may_be_unended and self._unread else None):
                break
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode("ascii", "replace").strip()

    async def _read_within(self, seconds: float | None) -> bool:
        """Read more input, and return False if none arrives in time."""
        try:
            async with asyncio.timeout(seconds) as wait:
                data = await self._reader.read(_MAX_LINE_BYTES)
        except ConnectionResetError:
            data = b""
        except TimeoutError:
            if wait.expired():
                return False
            raise
        if not data:
            raise _HungUp("closed by the other end")
        self._unread += data
        return True


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Hamlib]:
    with closing(Hamlib(url, await open_tcp(url), REPLY_TIMEOUT_S)) as hamlib:
        yield hamlib
