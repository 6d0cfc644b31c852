"""The state of reading one packet, which the compiled steps of its layout pass along."""

from collections.abc import Callable
from dataclasses import dataclass, field

from groundstation.mission.primitives.formula import Formula

PLACE_NAMES = ("bytes_before", "bytes_left", "bytes_total")
_MAX_STEPS = 100_000


@dataclass(slots=True)
class Readings:
    """The values in one packet or record, by name."""

    values: dict[str, float | None] = field(default_factory=dict)
    """The numbers. None means no reading."""
    faults: dict[str, str] = field(default_factory=dict)
    """Sensors that are "open" or "shorted"."""
    text: dict[str, str] = field(default_factory=dict)
    """Fields of text and bytes. A number's label or date is here too, under the number's name."""


class DecodeError(Exception):
    """Some bytes cannot be read as the mission describes them. The message says why."""


class CorruptionError(DecodeError):
    """A layer's checksum or error-correcting code shows that the bytes were corrupted."""


@dataclass(slots=True)
class Cursor:
    """A position in a packet, and what has been read up to there."""

    data: bytes
    scope: dict[str, float | str | None]
    end: int
    """The offset in bytes at which reading must stop. A group with a length narrows it."""
    readings: Readings = field(default_factory=Readings)
    bit: int = 0
    furthest_bit: int = 0
    """The end of the furthest field that `bit` has since gone back from."""
    origin: int = 0
    """The bit that offsets count from: the first of the group that is being read."""
    suffix: str = ""
    """The suffix of names inside a repeat, such as "_2"."""
    met: set[int] = field(default_factory=set)
    """The indexes of the match tests that have passed."""
    damage: str | None = None
    """The error of the first checksum that failed. Reading goes on, to learn if the layout is the right one."""
    has_key: bool = False
    steps_left: int = _MAX_STEPS

    def evaluate(self, formula: Formula) -> float | None:
        before = self.bit >> 3
        self.scope.update(bytes_before=before, bytes_left=self.end - before, bytes_total=len(self.data))
        return formula(self.scope)

    def amount(self, given: int | Formula, what: str) -> int:
        """Return a count or a length, evaluating it if it is a formula. `what` names it in an error."""
        number = given if isinstance(given, int) else self.evaluate(given)
        if number is None or number < 0 or number != int(number):
            raise DecodeError(f"{what} comes to {'nothing' if number is None else f'{number:g}'}")
        return int(number)

    def take(self, width_bits: int, what: str) -> int:
        """Advance by this many bits, and return the position of the first."""
        first, self.bit = self.bit, self.bit + width_bits
        if self.bit > 8 * self.end:
            raise self.too_short(what)
        return first

    def too_short(self, what: str) -> DecodeError:
        return DecodeError(f"it is too short: it ends after {self.end} bytes, before the end of {what}")


Step = Callable[[Cursor], None]
