"""A team's short Python file that gives the simulated spacecraft a behaviour."""

import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from groundstation.base.errors import StationError

_HOOKS = ("on_start", "on_second", "on_command")


@dataclass
class OnBoard:
    """The spacecraft as a behaviour file sees it."""

    values: dict[str, float | str] = field(default_factory=dict)
    """The values that are set, by name, in their units or as labels. All others are made up."""
    elapsed_s: float = 0.0
    is_sunlit: bool = True
    to_send: list[tuple[str, dict[str, float | str]]] = field(default_factory=list)

    def send(self, packet: str, /, **values: float | str) -> None:
        """Send a packet or an event next, with these values in it."""
        self.to_send.append((packet, values))


class Behaviour:
    """Calls whichever of `on_start`, `on_second` and `on_command` the file has. Its errors end the simulation."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._hooks: dict[str, Callable[..., object]] = {}
        if path:
            with self._its_errors():
                names = runpy.run_path(str(path), run_name="behaviour")
            self._hooks = {name: names[name] for name in _HOOKS if name in names}
            if not self._hooks:
                raise StationError(f"{path} has none of the functions {', '.join(_HOOKS)}")

    def has(self, hook: str) -> bool:
        return hook in self._hooks

    def call(self, hook: str, *arguments: object) -> object:
        with self._its_errors():
            return self._hooks[hook](*arguments) if hook in self._hooks else None

    @contextmanager
    def _its_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            lines = [
                each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(self._path)
            ]
            place = f", line {lines[-1]}" if lines else ""
            raise StationError(f"{self._path}{place}: {type(error).__name__}: {error}") from None
