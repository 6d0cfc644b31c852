"""The station's channels together."""

from collections.abc import Awaitable, Callable, Iterator

from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.supervisor import Service
from groundstation.daemon.channel.channel import Channel
from groundstation.daemon.channel.modem_device import OnRow
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.messages.signal import WaterfallRow
from groundstation.mission.model import Mission, Mode
from groundstation.settings.sections import ChannelEntry


class Channels:
    """Chooses the channel for a transmission, and passes what any of them hears to the listeners."""

    def __init__(self, commons: Commons, sky: Callable[[], Sky]) -> None:
        self._commons, self._sky = commons, sky
        self.by_name: dict[str, Channel] = {}
        self.listeners: list[Callable[[list[Reception]], Awaitable[None]]] = []
        """One that waits leaves further frames in the TNC's connection."""
        self.row_listeners: list[OnRow] = []
        # With no TNC, its gate is always shut, and says so along with every other check.
        self._none = self._new(ChannelEntry(name="none"))

    def apply(self) -> None:
        """Takes up new settings."""
        channels = {}
        for entry in self._commons.settings.channels:
            channels[entry.name] = self.by_name.pop(entry.name) if entry.name in self.by_name else self._new(entry)
            channels[entry.name].entry = entry
        for removed in self.by_name.values():
            removed.entry = self._none.entry  # which shuts the gate on a frame that is waiting for it
        self.by_name = channels

    def services(self) -> Iterator[tuple[str, Service]]:
        for channel in self.by_name.values():
            yield from channel.services()

    def to(self, satellite: str, mode: Mode) -> Channel:
        """The channel that transmits to this satellite in this mode."""
        return next((each for each in self.by_name.values() if each.entry.can_send(satellite, mode.name)), self._none)

    def named(self, name: str) -> Channel:
        return self.by_name.get(name, self._none)

    def can_choose_mode(self, mission: Mission) -> bool:
        """False if one TNC serves every mode on one port, and so follows the satellite by itself."""
        channels = {self.to(mission.name, mode) for mode in mission.modes}
        entries = [each.entry for each in channels]
        return len(entries) > 1 or any(each.modem or (each.tnc and each.tnc.mode_ports) for each in entries)

    def _new(self, entry: ChannelEntry) -> Channel:
        return Channel(self._commons, entry, self._sky, self._pass_on, self._pass_on_row)

    def _pass_on_row(self, channel: str, row: WaterfallRow) -> None:
        for listener in self.row_listeners:
            listener(channel, row)

    async def _pass_on(self, source: Channel, receptions: list[Reception]) -> None:
        # A channel that only receives may be hearing the satellite that another is about to call.
        satellite = receptions[0].antenna_on
        for channel in self.by_name.values():
            if channel is source or (satellite and source.entry.carries(satellite)):
                channel.note_carrier()
        for listener in self.listeners:
            await listener(receptions)
