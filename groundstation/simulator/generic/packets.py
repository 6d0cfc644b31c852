"""Makes a mission's packets with their layers, and proves each by decoding it."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

from groundstation.base.errors import StationError
from groundstation.base.times import Instant
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.layers.base import NextCount
from groundstation.mission.model import Mission
from groundstation.mission.schema.packets import Packet
from groundstation.operations.telemetry.identify import PacketReader
from groundstation.operations.telemetry.limits import LimitWatch
from groundstation.protocol.framing import Frame
from groundstation.simulator.generic.writer import PayloadWriter, Wanted
from groundstation.simulator.interface import Downlink, has_addresses

_VARIANTS = 40


class PacketMaker:
    """Makes packets, and keeps the counts of their layers."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._decoder = mission, Decoder(mission)
        self._count = _counts_from_zero()
        self._variants: dict[str, int] = {}

    def start_counts_again(self) -> None:
        self._count = _counts_from_zero()

    def frames(
        self, packet: Packet, wanted: Wanted, now: Instant, elapsed_s: float, variant: int | None = None
    ) -> list[Downlink]:
        variant = self._variants.get(packet.name, 0) if variant is None else variant
        return self._frames(packet, wanted, now, elapsed_s, variant, self._count)

    def prove(self, packet: Packet, wanted: Wanted, now: Instant) -> str | None:
        """Choose a way to fill a packet that decodes, and raises no alarm if any does. Return why none decodes."""
        if packet.satnogs_decoder:
            return "a SatNOGS decoder cannot be run backwards"

        def is_healthy(decoded: Decoded) -> bool:
            return not any(LimitWatch(self._mission).judge(now, each.readings) for each in decoded.entries)

        found = self.variant_for(packet, wanted, now, is_healthy)
        found = self.variant_for(packet, wanted, now, lambda _: True) if isinstance(found, str) else found
        if isinstance(found, str):
            return found
        self._variants[packet.name] = found
        return None

    def variant_for(self, packet: Packet, wanted: Wanted, now: Instant, test: Callable[[Decoded], bool]) -> int | str:
        """Return the first variant of a packet that decodes as that packet and passes a test, or why there is none."""
        reason = "no values were found that meet its conditions"
        for variant in dict.fromkeys((self._variants.get(packet.name, 0), *range(_VARIANTS))):
            try:
                frames = self._frames(packet, wanted, now, 0, variant, _counts_from_zero())
            except (StationError, ValueError, OverflowError) as error:
                return str(error)
            reader, is_addressed = PacketReader([self._decoder]), has_addresses(self._mission, self._mission.modes[0])
            read = [reader.read(Frame(each.as_frame(self._mission, is_addressed)), now) for each in frames]
            found = [each for frame in read for each in frame.packets]
            if any(each.packet == packet.name and test(each) for each in found):
                return variant
            others = (f"it is read as {each.packet}" for each in found if each.packet != packet.name)
            reason = next(filter(None, (*(each.reason for each in read), *others)), reason)
        return reason

    def _frames(
        self, packet: Packet, wanted: Wanted, now: Instant, elapsed_s: float, variant: int, count: NextCount
    ) -> list[Downlink]:
        writer = PayloadWriter(self._mission, packet, wanted, now, elapsed_s, variant)
        pieces = [writer.payload()]
        for layer in reversed(self._mission.layers_of(packet)):
            pieces = [outer for each in pieces for outer in layer.as_sent_down(each, writer.numbers, count)]
        source, destination = (next(iter(each), None) for each in (packet.match.source, packet.match.destination))
        return [Downlink(each, source, destination) for each in pieces]


def _counts_from_zero() -> NextCount:
    counts: defaultdict[str, Iterator[int]] = defaultdict(itertools.count)
    return lambda name: next(counts[name])
