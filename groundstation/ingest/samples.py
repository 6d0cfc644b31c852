"""Turns the packets of stored frames into stored samples: for the receiver, for imports, and for decoding again."""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from groundstation.archive.frames import NO_PACKET_ENDS, Remarks, StoredFrame
from groundstation.archive.listing import with_reception
from groundstation.archive.reception import Work
from groundstation.archive.samples import FiledSample, FrameSpan, Sample
from groundstation.base.times import Instant
from groundstation.ingest.clock_log import ClockLog
from groundstation.ingest.filing import Filer
from groundstation.ingest.freshness import FreshnessChecker
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoded import Decoded, Entry
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.board_clock import BoardClock
from groundstation.operations.telemetry.dating import Dating, date_entries, time_warning
from groundstation.operations.telemetry.freshness import FreshnessResult
from groundstation.operations.telemetry.identify import IdentifiedFrame
from groundstation.operations.telemetry.latest import LatestValues, Reading
from groundstation.operations.telemetry.summaries import FrameSummary, PacketSummary, summary
from groundstation.settings.model import UNKNOWN


class Source(Enum):
    """Where the frames of one call of `ingest` come from."""

    LIVE = auto()
    """This station has just heard them. Only these are checked for freshness."""
    PARTNER = auto()
    FILE = auto()
    ARCHIVE = auto()
    """They are being decoded again, and keep their earlier verdicts of freshness."""


@dataclass(slots=True)
class IngestedPacket:
    """One packet, and what has become of it."""

    decoded: Decoded
    result: FreshnessResult
    """Whether it shows the present, and the latest time at which its values can have been true."""
    datings: Sequence[Dating]
    samples: list[Sample]
    """Those of its samples that the archive did not hold before."""


@dataclass(slots=True)
class IngestedFrame:
    """One stored frame, and what has become of it."""

    frame: FrameSummary
    packets: list[IngestedPacket]
    identified: IdentifiedFrame

    @property
    def samples(self) -> list[Sample]:
        """Those of its samples that the archive did not hold before."""
        return [sample for packet in self.packets for sample in packet.samples]


def ingest(
    stores: IngestStores,
    frames: Sequence[StoredFrame],
    identified: Sequence[IdentifiedFrame],
    source: Source,
    to_be_redone: FrameSpan | None = None,
) -> list[IngestedFrame]:
    """Store the samples of these frames. Call it in a transaction.

    `to_be_redone` are frames whose samples will be replaced next, and so must keep out no new ones.
    """
    before: Mapping[int, Sequence[Sample]] = {}
    if source is Source.ARCHIVE:
        before = stores.samples.of_frames(ids := [each.id for each in frames])
        stores.samples.remove_of_frames(ids)
        stores.frames.forget_remarks(ids)
    freshness = FreshnessChecker(stores, identified) if source is Source.LIVE else None
    work = _Ingest(stores, source, freshness, Filer(stores.samples, before, to_be_redone))
    ingested = list(map(work.take, frames, identified))
    work.finish()
    return ingested


def identity_of(identified: IdentifiedFrame) -> tuple[str, str | None]:
    """Return a frame's satellite and packet, as its row in the archive has them."""
    satellite = identified.mission.name if identified.mission else UNKNOWN
    if identified.packets:
        return satellite, identified.packets[0].packet
    return satellite, NO_PACKET_ENDS if identified.is_understood else None


class _Satellite:
    """What one transaction keeps at hand for one satellite."""

    def __init__(self, stores: IngestStores, mission: Mission, filer: Filer, is_live: bool) -> None:
        def look_back(name: str, start: Instant, packet: Dating) -> Reading | None:
            filer.flush()
            # A value of the present must not be worked out from what a file or a partner gave.
            stored, imported = packet.is_stored, packet.is_stored or not is_live
            return stores.samples.newest_reading(
                mission.name, name, start, packet.time, stored=stored, imported=imported
            )

        self.mission = mission
        self.clock_log = ClockLog(stores.reception, mission) if mission.clock_names else None
        self.latest = LatestValues(mission, look_back) if mission.names_in_latest else None


class _Ingest:
    """The work of one transaction."""

    def __init__(self, stores: IngestStores, source: Source, freshness: FreshnessChecker | None, filer: Filer) -> None:
        self._stores, self._source, self._freshness = stores, source, freshness
        self._filer = filer
        self._satellites: dict[str, _Satellite] = {}
        self._identities: defaultdict[tuple[str, str | None], list[int]] = defaultdict(list)
        self._remarks: dict[int, Remarks] = {}
        self._board_clocks: dict[str, BoardClock] = {}
        self._work: Work = "live" if source is Source.LIVE else "redecode"

    def take(self, stored: StoredFrame, identified: IdentifiedFrame) -> IngestedFrame:
        packets, warnings, old_packets = [], [], []
        shown: list[PacketSummary] = []
        for decoded in identified.packets:
            packets.append(packet := self._take_packet(stored, identified, decoded, shown))
            if packet.result.reason:
                old_packets.append(packet)
            elif warning := time_warning(decoded.packet, packet.datings):
                warnings.append(warning)
        if old_packets and len(old_packets) == len(packets):
            stored.stale, old_packets = old_packets[0].result.reason or "", []
            self._stores.frames.mark_stale(stored, stored.stale)
        warnings += [f"{each.decoded.packet} is an old packet: {each.result.reason}" for each in old_packets[:3]]
        heard = with_reception(summary(identified, stored.time, shown, warnings), stored)
        if (identity := identity_of(identified)) != (stored.satellite, stored.packet):
            self._identities[identity].append(stored.id)
        reason = identified.reason if identified.is_in_stream or identified.is_understood else None
        if heard.warnings or reason:
            others, checksums = [*identified.warnings, *warnings], [_checksum(each.decoded) for each in old_packets]
            self._remarks[stored.id] = Remarks(identified.gaps, identified.frames_missing, others, reason, checksums)
        return IngestedFrame(heard, packets, identified)

    def finish(self) -> None:
        self._filer.flush()
        for (satellite, packet), frame_ids in self._identities.items():
            self._stores.frames.identify(frame_ids, satellite, packet)
        self._stores.frames.set_remarks(self._remarks)
        for satellite, clock in self._board_clocks.items():
            self._stores.reception.set_board_clock(satellite, self._work, clock)
        if self._freshness:
            self._freshness.save()

    def _take_packet(
        self, stored: StoredFrame, identified: IdentifiedFrame, decoded: Decoded, shown: list[PacketSummary]
    ) -> IngestedPacket:
        """Date, judge and file one packet, and add it to those that its frame shows."""
        assert identified.mission
        satellite = self._satellite(mission := identified.mission)
        datings = self._date(stored, mission, decoded)
        result = self._judge(stored, identified, decoded, datings)
        if result.reason:
            return IngestedPacket(decoded, result, datings, [])
        if satellite.latest:
            decoded = satellite.latest.completed(decoded, datings)
        samples = []
        for entry, dating in zip(decoded.entries, datings, strict=True):
            readings, time = entry.readings, dating.time if entry.time else result.taken
            shown.append(
                PacketSummary(decoded.packet, time, readings.values, readings.text, entry.event, dating.is_stored)
            )
            # A frame's only packet is known by the frame's own row, and needs no other unless it tells something.
            is_worth_a_row = readings.values or readings.text or entry.event or len(identified.packets) > 1
            # Any value of a frame with guessed bits may be wrong, so it is shown with the frame and goes no further.
            if is_worth_a_row and not stored.is_repaired:
                samples += self._file(
                    satellite,
                    stored,
                    decoded,
                    entry,
                    dating._replace(time=time) if time != dating.time else dating,
                    result,
                )
        if not decoded.entries:
            shown.append(PacketSummary(decoded.packet, stored.time, {}, {}))
        elif satellite.clock_log and mission.history and decoded.records is not None and not stored.is_repaired:
            pairs = zip(decoded.entries, datings, strict=True)
            satellite.clock_log.note_records([e.number for e, d in pairs if e.number is not None and not d.problem])
        return IngestedPacket(decoded, result, datings, samples)

    def _date(self, stored: StoredFrame, mission: Mission, decoded: Decoded) -> list[Dating]:
        is_timed = not stored.is_untimed
        marks = self._stores.reception.clock_marks
        datings = date_entries(mission, decoded, stored.time, is_timed, lambda: marks(mission.name, stored.time))
        if stored.is_wired:
            if mission.name not in self._board_clocks:
                self._board_clocks[mission.name] = self._stores.reception.board_clock(mission.name, self._work)
            return self._board_clocks[mission.name].corrected(
                decoded, datings, stored.time, mission.freshness.max_delay_s
            )
        if self._source is not Source.FILE and not stored.is_imported and decoded.origin and decoded.origin.is_imported:
            # Some of its bytes are a partner's, and nothing that came by MQTT may show the present.
            return [each._replace(is_stored=True) for each in datings]
        return datings

    def _judge(
        self, stored: StoredFrame, identified: IdentifiedFrame, decoded: Decoded, datings: Sequence[Dating]
    ) -> FreshnessResult:
        """Judge whether a packet shows the present. One that has a `reason` is old, and gives no samples."""
        if self._freshness is None or stored.is_repaired:
            is_old = stored.remarks is not None and _checksum(decoded) in stored.remarks.old_packets
            reason = stored.stale or ("it was found to be so when it was heard" if is_old else None)
            return FreshnessResult("stale" if reason else "fresh", stored.time, reason)
        if not (
            identified.mission
            and identified.contents
            and decoded.origin
            and (_tells_anything(decoded) or decoded.replies)
        ):
            return FreshnessResult("fresh", stored.time)
        live = datings[0] if datings and not datings[0].is_stored else None
        if stored.is_wired and live:
            # Nothing on a cable brings old packets back, and a board that is reset sends the same ones again.
            result = FreshnessResult("fresh", stored.time)
        else:
            is_relayed = identified.contents.is_relayed
            result = self._freshness.check(
                identified.mission, decoded, stored.time, is_relayed=is_relayed, is_stored=not live
            )
        # Records are always of the past, but the packet around them may have been made just now.
        is_made_now = decoded.records is not None and not (decoded.has_own_time or decoded.origin.is_imported)
        # Files of formats 1 and 2 had no key that allows extra bytes.
        may_be_misread = decoded.bytes_left_over and identified.mission.format >= 3
        if live is None and not is_made_now:
            result.freshness = "stale"
        elif live and (live.problem or may_be_misread) and result.freshness == "fresh":
            result.freshness = "doubtful"
        return result

    def _file(
        self,
        satellite: _Satellite,
        stored: StoredFrame,
        decoded: Decoded,
        entry: Entry,
        dating: Dating,
        result: FreshnessResult,
    ) -> list[Sample]:
        """File one entry, and return its sample unless the archive has it already."""
        mission, readings = satellite.mission, entry.readings
        values, number = readings.values, None if dating.problem else entry.number
        if mission.history and entry.is_stored and decoded.packet == mission.history.packet:
            # These two are the record's place, and not among its values.
            values = {k: v for k, v in values.items() if k not in (mission.history.sequence, mission.history.clock)}
        sample = Sample(0, mission.name, dating.time, decoded.packet, number, values, readings.faults, readings.text)
        sample.stored, sample.event, sample.time_problem = dating.is_stored, entry.event, dating.problem
        boot = entry.time.boot if entry.time and not dating.problem else None
        is_doubtful = result.freshness == "doubtful" and not dating.is_stored
        if not self._filer.add(FiledSample(sample, stored.id, boot, entry.checksum, is_doubtful), mission.header_names):
            return []
        if satellite.latest and not is_doubtful:
            satellite.latest.note(dating, values)
        is_heard = self._source in (Source.LIVE, Source.FILE) and not stored.is_untimed
        # Freshness is judged by the satellite's clock, so no message on MQTT may add a reading of that clock.
        if satellite.clock_log and not dating.is_stored and is_heard:
            satellite.clock_log.note_live(stored, values, result)
        return [sample]

    def _satellite(self, mission: Mission) -> _Satellite:
        if (found := self._satellites.get(mission.name)) is None:
            found = self._satellites[mission.name] = _Satellite(
                self._stores, mission, self._filer, self._source is Source.LIVE
            )
        return found


def _tells_anything(decoded: Decoded) -> bool:
    readings = decoded.readings
    return bool(readings.values or readings.text or decoded.records or any(each.event for each in decoded.entries))


def _checksum(decoded: Decoded) -> int:
    return zlib.crc32(decoded.origin.whole) if decoded.origin else 0
