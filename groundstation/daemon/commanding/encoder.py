"""Makes the bytes of an order, with its counter and whatever authenticates it."""

import math
from dataclasses import dataclass, field

from groundstation.base.times import Instant
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.commanding.counters import Counters
from groundstation.daemon.commanding.plugins import Plugins
from groundstation.messages.commands import Order
from groundstation.mission.encode.encoder import encode, short_counts
from groundstation.operations.commanding.delivery import Answer
from groundstation.operations.commanding.replies import ReplyReader, Report
from groundstation.protocol.envelope import Envelope
from groundstation.settings.keys import KEY_BYTES
from groundstation.settings.model import SatelliteSettings


@dataclass(eq=False)
class EncodedCommand:
    """One command's bytes, and their answer. A retry in our envelope sends the same, so the satellite acts once."""

    satellite: SatelliteSettings
    order: Order
    operator: str
    info: bytes
    encoded_at: Instant
    counter: int | None = None
    envelope: Envelope | None = None
    reply_reader: ReplyReader | None = None
    """Reads the replies of a mission that has its own, in place of the envelope's acknowledgements."""
    command_id: int | None = None
    """The command's id, or None for the station's own polls."""
    first_sent_s: float = math.inf
    sent_s: float | None = None
    """When it last left."""
    direct_until_s: float = -math.inf
    """Until when an answer is surely to the last transmission, and not to a late copy."""
    due_s: float = -math.inf
    """When the wait for its last answer ends."""
    doubt: str | None = None
    """Why its last transmission may not have gone on the air."""
    is_reply_over: bool = False
    answer: Answer | None = None
    reports: list[Report] = field(default_factory=list)
    may_have_ended: bool = False
    """Whether a report of an ending came that could be its own or a later command's."""
    passed_over: str | None = None
    """Why the last packet that seemed to answer it was no evidence."""


class CommandEncoder:
    """Encodes orders, reads the keys that sign them, and has the plug-ins seal them."""

    def __init__(self, context: DaemonContext, counters: Counters, plugins: Plugins) -> None:
        self._context, self._counters, self._plugins = context, counters, plugins

    def encode_dry_run(self, satellite: SatelliteSettings, order: Order, operator: str) -> EncodedCommand:
        """Encode an order for a dry run, without the real key or the plug-in, so nobody can send it past the gate."""
        counter = self._counters.upcoming(satellite) if satellite.is_counted else None
        return self._encoded(satellite, order, operator, counter, bytes(KEY_BYTES) if satellite.is_signed else None)

    async def encode(self, satellite: SatelliteSettings, order: Order, operator: str, *, leaps: bool) -> EncodedCommand:
        """Encode an order with the next counter. Raise `StationError` if the key is unreadable or the plug-in fails."""
        key = satellite.key()
        counter = self._counters.take(satellite, leaps=leaps) if satellite.is_counted else None
        encoded = self._encoded(satellite, order, operator, counter, key)
        encoded.info = await self._plugins.seal(satellite.name, encoded.info, counter or 0)
        return encoded

    def _encoded(
        self, satellite: SatelliteSettings, order: Order, operator: str, counter: int | None, key: bytes | None
    ) -> EncodedCommand:
        mission, now = satellite.mission, self._context.clock.now()
        command = mission.command(order.name)
        arguments = command.check(order.arguments)
        payload = encode(mission.commanding, command, arguments, counter or 0, now, key or b"")
        if not mission.is_acknowledged:
            short = short_counts(mission.commanding, command, arguments)
            reader = ReplyReader(payload, mission.replies_to(command), short)
            return EncodedCommand(satellite, order, operator, payload.data, now, counter, reply_reader=reader)
        envelope = Envelope(mission.callsign or "", key)
        info = envelope.encode_command(counter or 0, payload.data)
        return EncodedCommand(satellite, order, operator, info, now, counter, envelope)
