"""What the simulator needs of a spacecraft."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from groundstation.mission.model import Mode
from groundstation.simulator.faults import Fault

LinkDirection = Literal["uplink", "downlink"]
Reply = Callable[[], bytes]
"""Builds one reply's payload. It is called as the reply is sent, so that the telemetry in it is of that moment."""


@dataclass(frozen=True)
class SpacecraftEvent:
    """An event on board the simulated spacecraft. Tests judge the station by these."""

    elapsed_s: float
    what: str
    """One of: executed, repeated, refused, forged, kept, reverted, fell back, reset."""
    counter: int | None = None
    payload: bytes = b""


class SimulatedSpacecraft(Protocol):
    """A spacecraft as its radio link sees it. It does no I/O, and its time moves only in `advance`."""

    @property
    def now_s(self) -> float:
        """The seconds since the simulation began."""

    @property
    def faults(self) -> Sequence[Fault]:
        """Every fault of this run, including those at the station. They are timed by `now_s`."""

    @property
    def mode(self) -> Mode:
        """The data mode that its radio is in."""

    @property
    def power_dbm(self) -> float:
        """The output power that its transmitter is set to."""

    @property
    def is_transmitter_on(self) -> bool:
        """Whether it may transmit. The mailbox is silent while this is false."""

    def gain_db(self, direction: LinkDirection) -> float:
        """Return its radio's gain relative to the link budget: 0 if sound, and minus infinity if dead."""

    def advance(self, until_s: float, is_sunlit: bool) -> None:
        """Run until `now_s` is `until_s`."""

    def hear(self, info: bytes, received_dbm: float) -> list[Reply]:
        """Act on the payload of a frame that is addressed to it, and return its replies in order."""

    def transmit(self, air_s: float) -> None:
        """Key the transmitter for one frame, which takes this long on the air."""

    def listen(self) -> None:
        """Go back to receiving."""
