"""The checks of the gate that an operator has waived."""

from dataclasses import dataclass, field, replace

from groundstation.base.times import Instant
from groundstation.messages.commands import Waiver


@dataclass
class Waivers:
    """The waivers granted, each for one pass. Like arming, they are kept in memory, so that a restart ends them."""

    _granted: dict[tuple[str, str], Waiver] = field(default_factory=dict)

    def grant(self, satellite: str, waiver: Waiver) -> None:
        self._granted[satellite, waiver.check] = waiver

    def withdraw(self, satellite: str, check: str) -> None:
        self._granted.pop((satellite, check), None)

    def move(self, satellite: str, seconds: float, now: Instant) -> None:
        """Shift a satellite's waivers in time, to follow their pass."""
        for each in self.of(satellite, now):
            self.grant(satellite, replace(each, start=each.start + seconds, end=each.end + seconds))

    def of(self, satellite: str, now: Instant) -> list[Waiver]:
        """Return the waivers for a satellite's present or next pass."""
        return [each for (name, _), each in self._granted.items() if name == satellite and now < each.end]

    def in_force(self, satellite: str, now: Instant) -> list[str]:
        return [each.check for each in self.of(satellite, now) if each.start <= now]
