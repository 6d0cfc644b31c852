"""Gathers the evidence on whether a live packet is news, and keeps what the judge must remember between runs."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict

from groundstation.archive.archive import Archive
from groundstation.mission.decode import Decoded
from groundstation.mission.model import Mission
from groundstation.operations.crediting import Credited
from groundstation.operations.news import Anchor, Challenge, Evidence, NewsJudge, Ruling, Stamp
from groundstation.protocol.framing import Contents
from groundstation.serialise import from_plain
from groundstation.times import Instant


class NewsDesk:
    """Rules on the packets of one transaction. Call `save` before it commits."""

    def __init__(self, archive: Archive, frames: Sequence[Credited]) -> None:
        self._archive = archive
        self._judges: dict[str, NewsJudge] = {}
        self._challenges: dict[str, Challenge | None] = {}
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
        counter = values.get(mission.commanding.counter_value or "")
        size_bytes, stamp = len(contents.info), _stamp(mission, values)
        evidence = Evidence(time, decoded.packet, digest, size_bytes, heard_before, contents.is_relayed, stamp, counter)
        judge = self._judges.get(mission.name) or self._recall(mission, time)
        challenge = None if counter is None else self._challenges[mission.name]
        return judge.judge(evidence, mission.freshness.max_delay_s, challenge)

    def save(self) -> None:
        self._archive.frames.note_packets(self._new)
        for satellite, judge in self._judges.items():
            self._archive.remember(f"news/{satellite}", asdict(judge))

    def _recall(self, mission: Mission, time: Instant) -> NewsJudge:
        judge: NewsJudge = from_plain(NewsJudge, self._archive.recall(f"news/{mission.name}", {}))
        if judge.anchor is None:
            # An archive of schema 1 remembers no packets, but it has readings of the satellite's clock.
            for mark in self._archive.samples.clock_marks(mission.name, time, 1):
                judge.anchor = Anchor(Stamp(mark.boot, mark.clock_s, True), mark.time)
        self._judges[mission.name] = judge
        self._challenges[mission.name] = self._archive.commands.challenge(mission.name)
        return judge


def _digest(frame: Credited) -> int:
    """Of the payload alone, since a digipeater changes the header."""
    if frame.mission is None or frame.contents is None:
        return 0
    named = f"{frame.mission.name}\0".encode() + frame.contents.info
    return int.from_bytes(hashlib.blake2b(named, digest_size=8).digest(), signed=True)


def _stamp(mission: Mission, values: dict[str, float | None]) -> Stamp | None:
    """None unless the packet has every value that the mission names for it."""
    boot_name, clock_name, count_name = mission.stamp_names
    boot = values.get(boot_name) if boot_name else 0
    position = values.get(clock_name or count_name or "")
    return None if boot is None or position is None else Stamp(boot, position, clock_name is not None)
