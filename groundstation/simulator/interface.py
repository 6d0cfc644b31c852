"""What the simulator needs of a spacecraft."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from groundstation.mission.model import Mission, Mode
from groundstation.protocol import ax25
from groundstation.protocol.framing import FRAMINGS
from groundstation.simulator.faults import Fault

LinkDirection = Literal["uplink", "downlink"]


class Downlink(NamedTuple):
    """A frame's payload, with its addresses where the mission fixes them."""

    info: bytes
    source: str | None = None
    destination: str | None = None

    def as_frame(self, mission: Mission, is_addressed: bool, caller: str = "CQ") -> bytes:
        if not is_addressed:
            return self.info
        return ax25.encode(
            self.destination or caller, self.source or mission.callsign or "SIM1", self.info, is_command=False
        )


Reply = Callable[[], bytes | Downlink]
"""Builds one reply's payload. It is called as the reply is sent, so that the telemetry in it is of that moment."""


def as_downlink(reply: bytes | Downlink) -> Downlink:
    return reply if isinstance(reply, Downlink) else Downlink(reply)


def has_addresses(mission: Mission, mode: Mode) -> bool:
    """Return whether the satellite puts an AX.25 header on its frames in this mode."""
    return FRAMINGS[mode.framing].has_addresses and not mission.is_framing_open


@dataclass(frozen=True)
class SpacecraftEvent:
    """An event on board the simulated spacecraft. Tests judge the station by these."""

    elapsed_s: float
    what: str
    """One of: executed, repeated, refused, unknown, forged, kept, reverted, fell back, reset."""
    counter: int | None = None
    payload: bytes = b""
    command: str = ""
    """The command's name, if the spacecraft knows it by one."""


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

    @property
    def due_s(self) -> float:
        """When it next has something to send by itself, by `now_s`."""

    @property
    def left_out(self) -> Mapping[str, str]:
        """The mission's packets that it cannot make, each with the reason."""

    def unasked(self) -> list[Reply]:
        """Return what it sends by itself now, such as a beacon."""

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
