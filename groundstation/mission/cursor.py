"""The state of reading one packet, which the compiled steps of its layout pass along."""

from collections.abc import Callable
from dataclasses import dataclass, field

from groundstation.mission.formula import Formula

PLACE_NAMES = ("bytes_before", "bytes_left", "bytes_total")
_MOST_STEPS = 100_000


@dataclass(frozen=True, slots=True)
class Readings:
    """The values in one packet or record, by name."""

    values: dict[str, float | None] = field(default_factory=dict)
    """None for no reading."""
    faults: dict[str, str] = field(default_factory=dict)
    """Sensors that are "open" or "shorted"."""
    text: dict[str, str] = field(default_factory=dict)
    """Text and bytes; and under the name of a value, its label or its time."""


class Misfit(Exception):
    """Says why some bytes cannot be read as a mission describes them."""


class Damaged(Misfit):
    """A layer's checksum or code says that the bytes are not as they were sent."""


class Cursor:
    """A place in a packet, and what has been read up to there."""

    __slots__ = (
        "bit",
        "damage",
        "data",
        "end",
        "has_key",
        "met",
        "origin",
        "readings",
        "scope",
        "steps_left",
        "suffix",
    )

    def __init__(self, data: bytes, scope: dict[str, float | str | None]) -> None:
        self.data, self.scope = data, scope
        self.readings = Readings({}, {}, {})
        self.bit = self.origin = 0
        """`origin` is the bit that offsets count from: the first of the group that is being read."""
        self.end = len(data)
        """In bytes. A group with a length moves it in."""
        self.suffix = ""
        """Of names, inside a repeat."""
        self.met: set[int] = set()
        """Which of the packet's conditions have held."""
        self.damage: str | None = None
        """The first checksum that failed. Reading goes on, to find out whether this is the right layout at all."""
        self.has_key = False
        self.steps_left = _MOST_STEPS

    def evaluate(self, formula: Formula) -> float | None:
        before = self.bit >> 3
        self.scope.update(bytes_before=before, bytes_left=self.end - before, bytes_total=len(self.data))
        return formula(self.scope)

    def amount(self, given: int | Formula, what: str) -> int:
        number = given if isinstance(given, int) else self.evaluate(given)
        if number is None or number < 0 or number != int(number):
            raise Misfit(f"{what} comes to {'nothing' if number is None else f'{number:g}'}")
        return int(number)

    def take(self, width_bits: int, what: str) -> int:
        """Moves past these bits, and gives the first of them."""
        first, self.bit = self.bit, self.bit + width_bits
        if self.bit > 8 * self.end:
            raise self.too_short(what)
        return first

    def too_short(self, what: str) -> Misfit:
        return Misfit(f"it is too short: it ends after {self.end} bytes, before the end of {what}")


Step = Callable[[Cursor], None]
