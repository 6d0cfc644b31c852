"""Gives the uplink's spare time to the protocols that move files. A PACSAT mailbox is one of them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from groundstation.archive.database import ArchiveError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.mission.model import Mission


class FileTransfer(Protocol):
    """One way of moving files. To add one, write a class like this and add it to the list in parts.py."""

    def note_receptions(self, receptions: list[Reception]) -> None:
        """Take the frames that the station hears, whether or not it is armed."""

    async def work(self, mission: Mission, began_s: float) -> bool:
        """Do the next piece of work in the contact that began then. Return False if there is none for this mission."""


class FileTransfers:
    """Lets each protocol work in turn, while the station is armed and a satellite is within reach."""

    def __init__(
        self, context: DaemonContext, tracking: Callable[[], TrackingSnapshot], protocols: Sequence[FileTransfer]
    ) -> None:
        self._context, self._tracking, self._protocols = context, tracking, protocols

    def note_receptions(self, receptions: list[Reception]) -> None:
        for protocol in self._protocols:
            protocol.note_receptions(receptions)

    async def run(self) -> None:
        while True:
            if not any([await self._let_work(protocol) for protocol in self._protocols]):
                await self._context.clock.wait(self._context.changed)

    async def _let_work(self, protocol: FileTransfer) -> bool:
        tracking = self._tracking()
        for name, began_s in tracking.within_reach().items() if self._context.arming.seconds_left else ():
            with suppress(ArchiveError):  # Then the gate is shut as well.
                if await protocol.work(tracking.satellites[name].settings.mission, began_s):
                    return True
        return False
