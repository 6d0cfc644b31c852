"""Makes the bytes of an order, with its counter and whatever authenticates it."""

import asyncio
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from groundstation.daemon.base.commons import Commons
from groundstation.daemon.commanding.counters import Counters
from groundstation.daemon.commanding.plugin import Plugin
from groundstation.errors import StationError
from groundstation.messages.commands import Order
from groundstation.mission.encode import encode
from groundstation.operations.replies import Outgoing
from groundstation.protocol.envelope import MAX_COUNTER, Acknowledgement, Envelope
from groundstation.settings.keys import KEY_BYTES
from groundstation.settings.load import SatelliteSettings, Settings
from groundstation.times import Instant

log = logging.getLogger(__name__)

_PLUGIN_PATIENCE_S = 5.0


@dataclass
class Sealed:
    """One command's bytes, and their answer. A retry in our envelope sends the same, so the satellite acts once."""

    satellite: SatelliteSettings
    order: Order
    operator: str
    info: bytes
    sealed_at: Instant
    counter: int | None = None
    envelope: Envelope | None = None
    outgoing: Outgoing | None = None
    """Where the replies gather, for a mission that has its own."""
    sent_s: float | None = None
    """When it last went to the TNC."""
    answer: Acknowledgement | None = None
    is_reply_over: bool = False
    direct_until_s: float = -math.inf
    """Until when an answer is surely to the last transmission, and not to a late copy."""
    is_answer_direct: bool = False
    answer_heard_by: str | None = None
    """The partner station, if only that has heard the answer."""
    command_id: int | None = None


class Sealer:
    """Holds the plug-ins, and reads the keys."""

    def __init__(self, commons: Commons, counters: Counters) -> None:
        self._commons, self._counters = commons, counters
        self.plugins: Mapping[str, Plugin] = {}

    @staticmethod
    def load_plugins(settings: Settings) -> dict[str, Plugin]:
        """It runs in a thread."""
        return {each.name: Plugin(each.plugin_file) for each in settings.satellites if each.plugin_file}

    def for_show(self, satellite: SatelliteSettings, order: Order, operator: str) -> Sealed:
        """With the real key or the plug-in, a dry run would hand out a frame that anyone could send past the gate."""
        counter = min(self._counters.last(satellite.name) + 1, MAX_COUNTER) if satellite.is_counted else None
        return self._sealed(satellite, order, operator, counter, bytes(KEY_BYTES) if satellite.is_signed else None)

    async def seal(self, satellite: SatelliteSettings, order: Order, operator: str, *, leaps: bool) -> Sealed:
        """Takes a counter. Raises `StationError` if the key cannot be read, or the plug-in fails."""
        key = satellite.key()
        counter = self._counters.take(satellite.name, leaps=leaps) if satellite.is_counted else None
        sealed = self._sealed(satellite, order, operator, counter, key)
        if plugin := self.plugins.get(satellite.name):
            try:
                async with asyncio.timeout(_PLUGIN_PATIENCE_S):
                    sealed.info = await self._commons.clock.in_thread(partial(plugin.seal, sealed.info, counter or 0))
            except TimeoutError:
                raise StationError(f"the plug-in took more than {_PLUGIN_PATIENCE_S:g} s") from None
        if sealed.outgoing:
            sealed.outgoing.encoded = sealed.outgoing.encoded._replace(data=sealed.info)
        return sealed

    def is_genuine(self, satellite: str, reply: bytes, sent: bytes) -> bool:
        try:
            return satellite not in self.plugins or self.plugins[satellite].is_genuine(reply, sent)
        except StationError as error:
            log.warning("a reply of %s was not believed: %s", satellite, error)
            return False

    def _sealed(
        self, satellite: SatelliteSettings, order: Order, operator: str, counter: int | None, key: bytes | None
    ) -> Sealed:
        mission, now = satellite.mission, self._commons.clock.now()
        command = mission.command(order.name)
        encoded = encode(mission.commanding, command, command.check(order.arguments), counter or 0, now, key or b"")
        if not mission.is_acknowledged:
            outgoing = Outgoing(encoded, mission.replies_to(command))
            return Sealed(satellite, order, operator, encoded.data, now, counter, outgoing=outgoing)
        envelope = Envelope(mission.callsign or "", key)
        return Sealed(
            satellite, order, operator, envelope.seal_command(counter or 0, encoded.data), now, counter, envelope
        )
