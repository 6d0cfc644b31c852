"""Gathers the evidence on whether a live packet is news, and keeps what the judge must remember between runs."""

import hashlib
from dataclasses import asdict

from groundstation.archive.archive import Archive
from groundstation.mission.decode import Decoded
from groundstation.mission.model import Mission
from groundstation.operations.news import Anchor, Evidence, NewsJudge, Ruling, Stamp
from groundstation.protocol.framing import Contents
from groundstation.serialise import from_plain
from groundstation.times import Instant


class NewsDesk:
    """Rules on the packets of one transaction. Call `save` before it commits."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._judges: dict[str, NewsJudge] = {}

    def rule(self, mission: Mission, contents: Contents, decoded: Decoded, time: Instant) -> Ruling:
        # Of the payload alone, since a digipeater changes the header.
        digest = int.from_bytes(
            hashlib.blake2b(f"{mission.name}\0".encode() + contents.info, digest_size=8).digest(), signed=True
        )
        frames, values = self._archive.frames, decoded.readings.values
        heard_before = frames.note_packet(digest, time)
        if decoded.records is not None:
            # Its clock is that of the boot which made the records, so it says nothing of the packet's own age.
            return Ruling("news", time) if heard_before is None else Ruling("stale", time, "it was heard before")
        counter = values.get(mission.commanding.counter_value or "")
        size_bytes, stamp = len(contents.info), _stamp(mission, values)
        evidence = Evidence(time, decoded.packet, digest, size_bytes, heard_before, contents.is_relayed, stamp, counter)
        challenge = None if counter is None else self._archive.commands.challenge(mission.name)
        return self._judge(mission, time).judge(evidence, mission.freshness.max_delay_s, challenge)

    def save(self) -> None:
        for satellite, judge in self._judges.items():
            self._archive.remember(f"news/{satellite}", asdict(judge))

    def _judge(self, mission: Mission, time: Instant) -> NewsJudge:
        if mission.name not in self._judges:
            judge: NewsJudge = from_plain(NewsJudge, self._archive.recall(f"news/{mission.name}", {}))
            if judge.anchor is None:
                # An archive of schema 1 remembers no packets, but it has readings of the satellite's clock.
                for mark in self._archive.samples.clock_marks(mission.name, time, 1):
                    judge.anchor = Anchor(Stamp(mark.boot, mark.clock_s, True), mark.time)
            self._judges[mission.name] = judge
        return self._judges[mission.name]


def _stamp(mission: Mission, values: dict[str, float | None]) -> Stamp | None:
    """None unless the packet has every value that the mission names for it."""
    boot_name, clock_name, count_name = mission.stamp_names
    boot = values.get(boot_name) if boot_name else 0
    position = values.get(clock_name or count_name or "")
    return None if boot is None or position is None else Stamp(boot, position, clock_name is not None)
