"""Gathers the evidence on whether a live packet is fresh, and stores the freshness filter's state between runs."""

import hashlib
from collections.abc import Sequence
from functools import cache

from groundstation.base.times import Instant
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.freshness import Anchor, Evidence, FreshnessFilter, FreshnessResult, Stamp
from groundstation.operations.telemetry.identify import IdentifiedFrame


class FreshnessChecker:
    """Checks the freshness of the packets of one transaction. Call `save` before it commits."""

    def __init__(self, stores: IngestStores, frames: Sequence[IdentifiedFrame]) -> None:
        self._stores = stores
        self._states: dict[str, _SatelliteState] = {}
        self._digests = {
            id(packet): _digest(frame.mission.name, packet.origin.whole)
            for frame in frames
            for packet in frame.packets
            if frame.mission and packet.origin
        }
        self._known = stores.frames.first_heard(list(self._digests.values()))
        self._new: dict[int, Instant] = {}

    def check(
        self, mission: Mission, packet: Decoded, time: Instant, *, is_relayed: bool, is_stored: bool
    ) -> FreshnessResult:
        """Judge the freshness of one packet of the frames that were given to the constructor."""
        digest, values = self._digests[id(packet)], packet.readings.values
        if (heard_before := self._known.get(digest)) is None:
            self._known[digest] = self._new[digest] = time
        if is_stored:
            # Its clock is that of the past, so it says nothing of the packet's own age.
            if heard_before is None:
                return FreshnessResult("fresh", time)
            return FreshnessResult("stale", time, "it was heard before")
        if (state := self._states.get(mission.name)) is None:
            state = self._states[mission.name] = _SatelliteState(self._stores, mission, time)
        stamp, counter = state.stamp(values), values.get(state.counter_name)
        # The same trouble gives the same event again, however long its text, so its bytes prove nothing.
        is_event = bool(packet.entries) and packet.entries[0].event is not None and packet.entries[0].time is None
        size_bytes = 0 if is_event or packet.origin is None else len(packet.origin.whole)
        evidence = Evidence(time, packet.packet, digest, size_bytes, heard_before, is_relayed, stamp, counter)
        result = state.filter.judge(evidence, state.max_delay_s, None if counter is None else state.challenge)
        result.is_repeat = heard_before is not None
        return result

    def save(self) -> None:
        self._stores.frames.note_packets(self._new)
        for satellite, state in self._states.items():
            self._stores.reception.set_freshness_filter(satellite, state.filter)


class _SatelliteState:
    """What the archive and the mission file say of one satellite, looked up once for all of its packets."""

    def __init__(self, stores: IngestStores, mission: Mission, time: Instant) -> None:
        self.filter: FreshnessFilter = stores.reception.freshness_filter(mission.name)
        if self.filter.anchor is None:
            # An archive of schema 1 remembers no packets, but it has readings of the satellite's clock.
            for mark in stores.reception.clock_marks(mission.name, time, 1):
                self.filter.anchor = Anchor(Stamp(mark.boot, mark.clock_s, True), mark.time)
        self.challenge = stores.reception.challenge(mission.name)
        self.max_delay_s = mission.freshness.max_delay_s
        self.counter_name = mission.commanding.counter_value or ""
        self._boot_name, clock_name, count_name = mission.freshness_names
        self._position_name = clock_name or count_name or ""
        self._is_clock = clock_name is not None

    def stamp(self, values: dict[str, float | None]) -> Stamp | None:
        """Return the packet's stamp, or None unless it has every value that the mission names for one."""
        boot = values.get(self._boot_name) if self._boot_name else 0
        position = values.get(self._position_name)
        return None if boot is None or position is None else Stamp(boot, position, self._is_clock)


def _digest(satellite: str, packet: bytes) -> int:
    """Hash a packet. Its frame's header is left out, since a digipeater changes it."""
    hasher = _hash_of_name(satellite).copy()
    hasher.update(packet)
    return int.from_bytes(hasher.digest(), signed=True)


@cache
def _hash_of_name(satellite: str) -> hashlib.blake2b:
    """Return a hash that begins with the satellite's name. Copying it takes half as long as beginning a new one."""
    return hashlib.blake2b(f"{satellite}\0".encode(), digest_size=8)
