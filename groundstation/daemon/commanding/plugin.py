"""A team's own Python for authenticating commands. Only the station file can name it, never a mission file."""

import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from groundstation.errors import StationError, cause
from groundstation.protocol.kiss import MAX_FRAME_BYTES
from groundstation.text import MIB, read_bytes


class Plugin:
    """The file, loaded. Whatever goes wrong inside it becomes an error that names its line."""

    def __init__(self, path: Path) -> None:
        self._path, source = path, read_bytes(path, MIB)
        if path.stat().st_mode & 0o002:
            raise StationError(f"anyone can change the plug-in {path}, and the daemon would run it; `chmod o-w` it")
        self._module = ModuleType(f"groundstation_plugin_{path.stem}")
        self._module.__file__ = str(path)
        self._guarded(lambda: exec(compile(source, str(path), "exec", dont_inherit=True), vars(self._module)))
        if not callable(getattr(self._module, "seal", None)):
            raise StationError(f"the plug-in {path} has no function seal(payload, count)")

    def seal(self, payload: bytes, count: int) -> bytes:
        sealed = self._guarded(lambda: self._module.seal(payload, count))
        if not isinstance(sealed, bytes | bytearray) or not 0 < len(sealed) <= MAX_FRAME_BYTES - 64:
            raise StationError(f"seal() in {self._path} must return 1 to {MAX_FRAME_BYTES - 64} bytes")
        return bytes(sealed)

    def is_genuine(self, reply: bytes, sent: bytes) -> bool:
        judge = getattr(self._module, "is_genuine", None)
        return judge is None or self._guarded(lambda: judge(reply, sent)) is True

    def _guarded(self, work: Callable[[], Any]) -> Any:
        try:
            return work()
        except (Exception, SystemExit) as error:
            lines = [
                each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(self._path)
            ]
            line = lines[-1] if lines else getattr(error, "lineno", "?")
            raise StationError(f"{self._path}, line {line}: {type(error).__name__}: {cause(error)[:200]}") from None
