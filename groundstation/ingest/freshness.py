"""Gathers the evidence on whether a live packet is fresh, and stores the freshness filter's state between runs."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from groundstation.base.times import Instant
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoder import Decoded
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.freshness import Anchor, Evidence, FreshnessFilter, FreshnessResult, Stamp
from groundstation.operations.telemetry.identify import IdentifiedFrame
from groundstation.protocol.framing import Contents


class FreshnessChecker:
    """Checks the freshness of the packets of one transaction. Call `save` before it commits."""

    def __init__(self, stores: IngestStores, frames: Sequence[IdentifiedFrame]) -> None:
        self._stores = stores
        self._states: dict[str, _SatelliteState] = {}
        self._digests = [_digest(each) for each in frames]
        self._known = stores.frames.first_heard(self._digests)
        self._new: dict[int, Instant] = {}

    def check(
        self, index: int, mission: Mission, contents: Contents, decoded: Decoded, time: Instant
    ) -> FreshnessResult:
        """Judge the freshness of one frame. `index` is its position among the frames given to the constructor."""
        digest, values = self._digests[index], decoded.readings.values
        if (heard_before := self._known.get(digest)) is None:
            self._known[digest] = self._new[digest] = time
        if decoded.records is not None:
            # Its clock is that of the boot which made the records, so it says nothing of the packet's own age.
            if heard_before is None:
                return FreshnessResult("fresh", time)
            return FreshnessResult("stale", time, "it was heard before")
        if (state := self._states.get(mission.name)) is None:
            state = self._states[mission.name] = _SatelliteState(self._stores, mission, time)
        stamp, counter = state.stamp(values), values.get(state.counter_name)
        size_bytes = len(contents.info)
        evidence = Evidence(time, decoded.packet, digest, size_bytes, heard_before, contents.is_relayed, stamp, counter)
        result = state.filter.judge(evidence, state.max_delay_s, None if counter is None else state.challenge)
        return result if heard_before is None else replace(result, is_repeat=True)

    def save(self) -> None:
        self._stores.frames.note_packets(self._new)
        for satellite, state in self._states.items():
            self._stores.samples.set_freshness_filter(satellite, state.filter)


class _SatelliteState:
    """What the archive and the mission file say of one satellite, looked up once for all of its packets."""

    def __init__(self, stores: IngestStores, mission: Mission, time: Instant) -> None:
        self.filter: FreshnessFilter = stores.samples.freshness_filter(mission.name)
        if self.filter.anchor is None:
            # An archive of schema 1 remembers no packets, but it has readings of the satellite's clock.
            for mark in stores.samples.clock_marks(mission.name, time, 1):
                self.filter.anchor = Anchor(Stamp(mark.boot, mark.clock_s, True), mark.time)
        self.challenge = stores.samples.challenge(mission.name)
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


def _digest(frame: IdentifiedFrame) -> int:
    """Hash a frame's payload. The header is left out, since a digipeater changes it."""
    if frame.mission is None or frame.contents is None:
        return 0
    hasher = _hash_of_name(frame.mission.name).copy()
    hasher.update(frame.contents.info)
    return int.from_bytes(hasher.digest(), signed=True)


@cache
def _hash_of_name(satellite: str) -> hashlib.blake2b:
    """Return a hash that begins with the satellite's name. Copying it takes half as long as beginning a new one."""
    return hashlib.blake2b(f"{satellite}\0".encode(), digest_size=8)
