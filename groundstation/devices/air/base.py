"""The interface between a channel and its TNC or modem."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from groundstation.devices.link import PeerLink
from groundstation.messages.modem import Measurement
from groundstation.mission.model import Mode
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.settings.air_devices import air_device_for
from groundstation.settings.sections import TncSection

MAX_UNANSWERED = 32
"""Enough for the polls of a whole silent pass, and for one command's retries."""
_LONGEST_WAIT_ON_A_WIRE_S = 0.5


@dataclass(slots=True)
class Delivered:
    """A received frame, as a device hands it to its channel."""

    data: bytes
    port: int = 0
    age_s: float = 0.0
    """How long ago it ended, where the device knows."""
    measurement: Measurement | None = None


OnDelivered = Callable[[list[Delivered]], Awaitable[None]]


class AirDevice(ABC):
    """Something that turns frames into a signal, and back."""

    def __init__(self, link: PeerLink, on_delivered: OnDelivered) -> None:
        self.link, self._on_delivered = link, on_delivered

    async def run(self) -> None:
        """Stay connected until cancelled."""
        await self.link.keep(self._session)

    @abstractmethod
    async def _session(self) -> None:
        """Connect, call `link.mark_up`, and pass frames to `_on_delivered` for as long as the connection lasts.

        If it returns, or raises an `OSError` or a `LinkError` (devices/link.py), the link is shown as down and
        this is called again.
        """

    @abstractmethod
    def problem(self, mode: Mode) -> str | None:
        """Return why it cannot take a frame in this mode now, or None if it can. The gate asks this."""

    @abstractmethod
    async def send(self, frames: Sequence[bytes], mode: Mode) -> str | None:
        """Transmit the frames. Return the reason if it is certain that none went on the air, and otherwise None.

        Hand them over before any `await`, so that nothing can change after the gate's last answer.
        """

    @property
    def doubt(self) -> str | None:
        """Why the last frames may not have gone on the air, though `send` knew of no failure."""
        return None

    @property
    def is_stalled(self) -> bool:
        """Whether it still holds the last frame that it was given."""
        return False

    @property
    def most_unanswered(self) -> int | None:
        """How many frames it may be given while it hears nothing, or None if it shows that it takes each one."""
        return None

    @property
    def losses(self) -> dict[str, int]:
        """Counts of the "oversized" frames, the "junk" bytes, the "datagrams" and the "samples" that it has dropped."""
        return {}


class Tnc(AirDevice):
    """An air device that the `url` of a `[tnc]` names. `settings/air_devices.py` lists the kinds."""

    def __init__(
        self, settings: TncSection, link: PeerLink, on_delivered: OnDelivered, form: LinkFormat | None = None
    ) -> None:
        super().__init__(link, self._pass_on)
        self.settings, self.form, self._to_channel = settings, form or LinkFormat(), on_delivered
        self._oversized_frames = 0

    @staticmethod
    @abstractmethod
    async def probe(settings: TncSection) -> str:
        """Check the device for `doctor`, without transmitting, and return its state in words.

        Raise an `OSError` or a `StationError` if it is unusable. This is not called while a daemon has the device.
        """

    async def run(self) -> None:
        # On the bench somebody is waiting for the board to come back.
        await (self.link.keep(self._session, _LONGEST_WAIT_ON_A_WIRE_S) if self.settings.wired else super().run())

    @property
    def most_unanswered(self) -> int | None:
        # A board on a cable has no transmitter in which frames could pile up.
        return self.settings.max_unanswered or (None if self.settings.wired else MAX_UNANSWERED)

    @property
    def losses(self) -> dict[str, int]:
        return {"oversized": self._oversized_frames}

    async def _pass_on(self, frames: list[Delivered]) -> None:
        """Hand frames to the channel. Those over `max_frame_bytes` are only counted, and empty ones are no frames."""
        allowed = [each for each in frames if len(each.data) <= self.settings.max_frame_bytes]
        self._oversized_frames += len(frames) - len(allowed)
        if whole := [each for each in allowed if each.data]:
            await self._to_channel(whole)


def tnc_class(settings: TncSection) -> type[Tnc]:
    """Return the class that serves the scheme of a `[tnc]`'s URL."""
    found: type[Tnc] = pkgutil.resolve_name(air_device_for(settings.url).device)
    return found
