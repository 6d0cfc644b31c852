"""What a channel needs of its TNC or modem."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol

from groundstation.devices.link import PeerLink
from groundstation.devices.tnc import Tnc
from groundstation.messages.modem import Measurement
from groundstation.mission.model import Mode
from groundstation.protocol.kiss import KissFrame
from groundstation.settings.sections import TncSection

MAX_UNANSWERED = 32
"""Room for the calls of a whole silent pass, and for one command's retries."""


@dataclass(slots=True)
class Delivered:
    """A frame as a device hands it over."""

    data: bytes
    port: int = 0
    age_s: float = 0.0
    """How long ago it ended, where the device knows."""
    measurement: Measurement | None = None


OnDelivered = Callable[[list[Delivered]], Awaitable[None]]


class AirDevice(Protocol):
    """Something that turns frames into a signal, and back."""

    link: PeerLink

    @property
    def is_stalled(self) -> bool:
        """It has yet to deal with the last frame that it was given."""

    @property
    def most_unanswered(self) -> int | None:
        """How many frames it may be given with no sign of life; None if it shows that it takes each."""

    @property
    def losses(self) -> dict[str, int]:
        """Counts of "oversized" frames and of dropped "samples", as far as it has them."""

    def problem(self, mode: Mode) -> str | None:
        """Why it cannot be given a frame in this mode now."""

    def send(self, frame: bytes, mode: Mode) -> None: ...

    async def run(self) -> None: ...


class KissDevice:
    """A KISS TNC as a channel's device."""

    def __init__(self, settings: TncSection, link: PeerLink, on_delivered: OnDelivered) -> None:
        self.link, self._settings, self._on_delivered = link, settings, on_delivered
        self._tnc = Tnc(settings, link, self._deliver)

    @property
    def is_stalled(self) -> bool:
        return self.link.is_up and not self._tnc.is_ready

    @property
    def most_unanswered(self) -> int | None:
        return self._settings.max_unanswered or (None if self._tnc.can_see_reads else MAX_UNANSWERED)

    @property
    def losses(self) -> dict[str, int]:
        return {"oversized": self._tnc.oversized_frames}

    def problem(self, mode: Mode) -> str | None:
        if not self.link.is_up:
            return "the TNC is not connected"
        return None if self._tnc.is_ready else "the TNC has not taken the last frame"

    def send(self, frame: bytes, mode: Mode) -> None:
        self._tnc.send(frame, self._settings.port_for(mode.name))

    async def run(self) -> None:
        await self._tnc.run()

    async def _deliver(self, frames: list[KissFrame]) -> None:
        await self._on_delivered([Delivered(each.data, each.port) for each in frames])
