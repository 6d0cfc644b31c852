"""Gathers the evidence on whether a live packet is news, and keeps what the judge must remember between runs."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache

from groundstation.archive.archive import Archive
from groundstation.mission.decode import Decoded
from groundstation.mission.model import Mission
from groundstation.operations.crediting import Credited
from groundstation.operations.news import Anchor, Evidence, NewsJudge, Ruling, Stamp
from groundstation.protocol.framing import Contents
from groundstation.serialise import from_plain
from groundstation.times import Instant


class NewsDesk:
    """Rules on the packets of one transaction. Call `save` before it commits."""

    def __init__(self, archive: Archive, frames: Sequence[Credited]) -> None:
        self._archive = archive
        self._cases: dict[str, _Case] = {}
        self._digests = [_digest(each) for each in frames]
        self._known = archive.frames.first_heard(self._digests)
        self._new: dict[int, Instant] = {}

    def rule(self, index: int, mission: Mission, contents: Contents, decoded: Decoded, time: Instant) -> Ruling:
        """On the frame at this place among those that the desk was made for."""
        digest, values = self._digests[index], decoded.readings.values
        if (heard_before := self._known.get(digest)) is None:
            self._known[digest] = self._new[digest] = time
        if decoded.records is not None:
            # Its clock is that of the boot which made the records, so it says nothing of the packet's own age.
            return Ruling("news", time) if heard_before is None else Ruling("stale", time, "it was heard before")
        if (case := self._cases.get(mission.name)) is None:
            case = self._cases[mission.name] = _Case(self._archive, mission, time)
        size_bytes, stamp, counter = len(contents.info), case.stamp(values), values.get(case.counter_name)
        evidence = Evidence(time, decoded.packet, digest, size_bytes, heard_before, contents.is_relayed, stamp, counter)
        return case.judge.judge(evidence, case.max_delay_s, None if counter is None else case.challenge)

    def save(self) -> None:
        self._archive.frames.note_packets(self._new)
        for satellite, case in self._cases.items():
            self._archive.remember(f"news/{satellite}", asdict(case.judge))


class _Case:
    """What the archive and the mission file say of one satellite, looked up once for all of its packets."""

    def __init__(self, archive: Archive, mission: Mission, time: Instant) -> None:
        self.judge: NewsJudge = from_plain(NewsJudge, archive.recall(f"news/{mission.name}", {}))
        if self.judge.anchor is None:
            # An archive of schema 1 remembers no packets, but it has readings of the satellite's clock.
            for mark in archive.samples.clock_marks(mission.name, time, 1):
                self.judge.anchor = Anchor(Stamp(mark.boot, mark.clock_s, True), mark.time)
        self.challenge = archive.commands.challenge(mission.name)
        self.max_delay_s = mission.freshness.max_delay_s
        self.counter_name = mission.commanding.counter_value or ""
        self._boot_name, clock_name, count_name = mission.stamp_names
        self._position_name, self._is_clock = clock_name or count_name or "", clock_name is not None

    def stamp(self, values: dict[str, float | None]) -> Stamp | None:
        """None unless the packet has every value that the mission names for it."""
        boot = values.get(self._boot_name) if self._boot_name else 0
        position = values.get(self._position_name)
        return None if boot is None or position is None else Stamp(boot, position, self._is_clock)


def _digest(frame: Credited) -> int:
    """Of the payload alone, since a digipeater changes the header."""
    if frame.mission is None or frame.contents is None:
        return 0
    hasher = _hash_of_name(frame.mission.name).copy()
    hasher.update(frame.contents.info)
    return int.from_bytes(hasher.digest(), signed=True)


@cache
def _hash_of_name(satellite: str) -> hashlib.blake2b:
    """Copying a hash that has begun takes half as long as beginning one."""
    return hashlib.blake2b(f"{satellite}\0".encode(), digest_size=8)
