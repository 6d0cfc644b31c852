"""rotctld and rigctld, by Hamlib's extended protocol."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from groundstation.devices.link import LinkError, Streams, open_tcp

REPLY_TIMEOUT_S = 3.0
_MAX_REPLY_LINES = 200
_NOT_SUPPORTED = (-4, -11)


class Refused(LinkError):
    """The device answered, with an error. The connection is still in step."""

    def __init__(self, command: str, code: int) -> None:
        super().__init__(f"{command} was refused with Hamlib error {code}")
        self.is_unsupported = code in _NOT_SUPPORTED


class Reply:
    """The values in one answer of rotctld or rigctld."""

    def __init__(self, command: str, lines: list[str]) -> None:
        """`lines` end with the one that begins RPRT."""
        self._command = command
        try:
            code = int(lines[-1].split()[1])
        except (IndexError, ValueError):
            raise LinkError(f"the answer to {command} ends in {lines[-1][:40]!r}") from None
        if (code == 0 or len(lines) > 1) and not lines[0].startswith(f"{command}:"):
            raise LinkError(f"{lines[0][:40]!r} is no answer to {command}")
        if code:
            raise Refused(command, code)
        pairs = (line.replace("=", ":").partition(":") for line in lines[1:-1])
        self._values = {key.strip(): value.strip() for key, _, value in pairs}

    def number(self, *keys: str) -> float:
        """Under the first of these keys that is there: Hamlib's versions differ."""
        text = next((self._values[key] for key in keys if key in self._values), "")
        try:
            # Hamlib prints in its host's locale.
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise LinkError(f"the answer to {self._command} has no number for {keys[0]}")
        return value


class Hamlib:
    """One request at a time. After any failure but `Refused` it is closed, so a late reply answers nothing."""

    def __init__(self, streams: Streams) -> None:
        self._reader, self._writer = streams
        self._turn = asyncio.Lock()

    def close(self) -> None:
        self._writer.transport.abort()

    async def ask(self, command: str, *arguments: object) -> Reply:
        lines = await self._exchange(" ".join(["+\\" + command, *map(str, arguments)]), one_line=False)
        try:
            return Reply(command, lines)
        except Refused:
            raise
        except LinkError:
            self.close()
            raise

    async def wants_vfo(self) -> bool:
        """A rigctld started with --vfo waits for ever for a VFO's name. This reply alone has no RPRT."""
        [line] = await self._exchange("\\chk_vfo", one_line=True)
        return line.endswith("1") and not line.startswith("RPRT")

    async def _exchange(self, request: str, *, one_line: bool) -> list[str]:
        async with self._turn:
            if self._writer.is_closing():
                raise LinkError("the connection is closed")
            lines: list[str] = []
            try:
                self._writer.write(request.encode() + b"\n")
                async with asyncio.timeout(REPLY_TIMEOUT_S):
                    while not (lines and (one_line or lines[-1].startswith("RPRT"))):
                        if len(lines) > _MAX_REPLY_LINES:
                            raise LinkError("the answer does not end")
                        lines.append(await self._line())
            except BaseException:
                self.close()
                raise
            return [line for line in lines if line] or [""]

    async def _line(self) -> str:
        try:
            return (await self._reader.readuntil()).decode("ascii", "replace").strip()
        except asyncio.IncompleteReadError:
            raise LinkError("closed by the other end") from None
        except asyncio.LimitOverrunError:
            raise LinkError("a line of the answer does not end") from None


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Hamlib]:
    hamlib = Hamlib(await open_tcp(url))
    try:
        yield hamlib
    finally:
        hamlib.close()
