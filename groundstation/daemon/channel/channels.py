"""The set of all the station's channels."""

from collections.abc import Awaitable, Callable, Iterator

from groundstation.archive.commands import CommandStore
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.base.supervisor import Service
from groundstation.daemon.channel.channel import Channel
from groundstation.daemon.channel.modem_device import OnRow
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.mission.model import Mission, Mode
from groundstation.settings.sections import ChannelEntry


class Channels:
    """Chooses the channel for a transmission, and passes what any of them hears to the other parts."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[CommandStore],
        tracking: Callable[[], TrackingSnapshot],
        on_frames: Callable[[list[Reception]], Awaitable[None]],
        on_row: OnRow,
    ) -> None:
        """Make an empty set of channels. While `on_frames` waits, further frames stay in the TNC's connection."""
        self._context, self._store, self._tracking = context, store, tracking
        self._on_frames, self._on_row = on_frames, on_row
        self.by_name: dict[str, Channel] = {}
        # A stand-in channel with no TNC. Its gate is always shut, and still reports every other check.
        self._none = self._new(ChannelEntry(name="none"))

    def apply(self) -> None:
        """Take up new settings."""
        channels = {}
        for entry in self._context.settings.channels:
            channels[entry.name] = self.by_name.pop(entry.name) if entry.name in self.by_name else self._new(entry)
            channels[entry.name].entry = entry
        for removed in self.by_name.values():
            removed.entry = self._none.entry  # which shuts the gate on a frame that is waiting for it
        self.by_name = channels

    def services(self) -> Iterator[tuple[str, Service]]:
        for channel in self.by_name.values():
            yield from channel.services()

    def to(self, satellite: str, mode: Mode) -> Channel:
        """Return the channel that transmits to this satellite in this mode."""
        return next((each for each in self.by_name.values() if each.entry.can_send(satellite, mode.name)), self._none)

    def named(self, name: str) -> Channel:
        return self.by_name.get(name, self._none)

    def can_choose_mode(self, mission: Mission) -> bool:
        """Return whether the station picks the mode. A TNC with every mode on one port follows the satellite itself."""
        channels = {self.to(mission.name, mode) for mode in mission.modes}
        entries = [each.entry for each in channels]
        return len(entries) > 1 or any(each.modem or (each.tnc and each.tnc.mode_ports) for each in entries)

    def _new(self, entry: ChannelEntry) -> Channel:
        return Channel(self._context, self._store, entry, self._tracking, self._pass_on, self._on_row)

    async def _pass_on(self, source: Channel, receptions: list[Reception]) -> None:
        # A channel that only receives may be hearing the satellite to which another is about to transmit.
        satellite = receptions[0].antenna_on
        for channel in self.by_name.values():
            if channel is source or (satellite and source.entry.carries(satellite)):
                channel.note_carrier()
        await self._on_frames(receptions)
