"""Decodes the archive's frames again after a change of their mission, or finds out what that would do."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from groundstation.archive.frames import StoredFrame
from groundstation.archive.samples import FrameSpan, Sample
from groundstation.base.times import Instant
from groundstation.ingest.importing import BATCH, count_results
from groundstation.ingest.samples import Source, ingest
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoded import Decoded, Entry
from groundstation.mission.decode.decoder import Decoder
from groundstation.operations.telemetry.identify import IdentifiedFrame, PacketReader
from groundstation.protocol.framing import Frame

# A packet may end in the time that is decoded again, and have begun before it.
_LEAD_S, _LEAD_FRAMES = 900.0, 2000
_NO_LONGER = "its frame no longer gives it"


@dataclass
class Survey:
    """What decoding again would do."""

    frames: int = 0
    decoded: int = 0
    samples_now: int = 0
    samples_lost: int = 0
    lost_by_packet: Counter[str] = field(default_factory=Counter)
    """The lost samples, by "satellite/packet"."""
    reasons: dict[str, str] = field(default_factory=dict)
    """For each of those, why its first frame would give fewer samples."""
    values_lost: list[str] = field(default_factory=list)
    """The names, as "satellite/value", that samples now have and none would have afterwards."""
    frames_with_warnings: int = 0


def decode_batch(
    stores: IngestStores, decoders: Sequence[Decoder], after_id: int, start: Instant, end: Instant
) -> Counter[str]:
    """Decode the next few frames again, and count them. `last_id` is where to go on from, or 0 at the end."""
    with stores.transaction():
        if after_id:
            reader = PacketReader(decoders, stores.reception.streams("redecode"))
        else:
            stores.reception.forget_streams("redecode")
            reader = _reader_at(stores, decoders, start)
        frames, last_id = _next_frames(stores, decoders, after_id, start, end)
        identified = [_read(reader, each) for each in frames]
        counts = Counter(frames=len(frames), decoded=sum(each.is_understood for each in identified), last_id=last_id)
        if frames:
            to_be_redone = FrameSpan(frames[-1].time, frames[-1].id, end)
            counts.update(count_results(ingest(stores, frames, identified, Source.ARCHIVE, to_be_redone)))
            stores.hours.forget()
        if last_id:
            stores.reception.set_streams("redecode", reader.changed_streams)
        else:
            stores.reception.forget_streams("redecode")
    return counts


def survey(
    stores: IngestStores, decoders: Sequence[Decoder], start: Instant, end: Instant, advance: Callable[[int], None]
) -> Survey:
    """Decode the frames of that time again, store nothing, and compare the result with the archive's samples."""
    found, reader = Survey(), _reader_at(stores, decoders, start)
    names_now: set[str] = set()
    names_then: set[str] = set()
    moved = Counter[str]()
    frames, last_id = _next_frames(stores, decoders, 0, start, end)
    while last_id:
        samples = stores.samples.of_frames([each.id for each in frames])
        for frame in frames:
            identified, now = _read(reader, frame), samples.get(frame.id, [])
            satellite = identified.mission.name if identified.mission else ""
            entries = [(packet, entry) for packet in identified.packets for entry in packet.entries]
            found.frames += 1
            found.decoded += identified.is_understood
            found.samples_now += len(now)
            found.frames_with_warnings += bool(identified.warnings)
            names_now.update(f"{each.satellite}/{name}" for each in now for name in each.values)
            names_then.update(f"{satellite}/{name}" for _, entry in entries for name in entry.readings.values)
            lost, gained = _unmatched(now, entries)
            for each in lost:
                found.lost_by_packet[key := f"{each.satellite}/{each.packet}"] += 1
                found.reasons.setdefault(key, identified.reason or next(iter(identified.warnings), _NO_LONGER))
            # A packet whose frames came out of order is filed with the last that came, and moves to its last.
            moved.update(f"{satellite}/{each.packet}" for each in gained if each.origin and each.origin.is_joined)
        advance(len(frames))
        frames, last_id = _next_frames(stores, decoders, last_id, start, end)
    found.lost_by_packet -= moved
    found.samples_lost, found.values_lost = found.lost_by_packet.total(), sorted(names_now - names_then)
    found.reasons = {key: found.reasons[key] for key in found.lost_by_packet}
    return found


def _unmatched(now: Sequence[Sample], entries: Sequence[tuple[Decoded, Entry]]) -> tuple[list[Sample], list[Decoded]]:
    """Pair a frame's samples with what it would give, and return what is left over on either side.

    A sample pairs with an entry of its own packet, or else with one that has any of its values, as after a renaming.
    """
    left = sorted(entries, key=lambda each: bool(each[0].origin and each[0].origin.is_joined))
    unpaired, lost = [], []
    for sample in now:
        if (index := next((at for at, (each, _) in enumerate(left) if each.packet == sample.packet), None)) is None:
            unpaired.append(sample)
        else:
            del left[index]
    for sample in unpaired:
        names = {*sample.values, *sample.text}
        alike = (
            at for at, (_, each) in enumerate(left) if not names or names & {*each.readings.values, *each.readings.text}
        )
        if (index := next(alike, None)) is None:
            lost.append(sample)
        else:
            del left[index]
    return lost, [packet for packet, _ in left]


def _next_frames(
    stores: IngestStores, decoders: Sequence[Decoder], after_id: int, start: Instant, end: Instant
) -> tuple[list[StoredFrame], int]:
    """Return the next frames to decode again, and the id to go on from. They go by time, wherever they came from."""
    names = {decoder.mission.name for decoder in decoders}
    batch = stores.frames.following(after_id, start, end, BATCH)
    # A satellite that has left the station file keeps its samples.
    return [f for f in batch if f.satellite and (f.satellite in names or f.packet is None)], batch[
        -1
    ].id if batch else 0


def _reader_at(stores: IngestStores, decoders: Sequence[Decoder], start: Instant) -> PacketReader:
    """Return a reader that has read the frames just before a time."""
    reader = PacketReader(decoders)
    for frame in stores.frames.between(start - _LEAD_S, start, None, _LEAD_FRAMES):
        if frame.time < start:
            _read(reader, frame)
    return reader


def _read(reader: PacketReader, frame: StoredFrame) -> IdentifiedFrame:
    return reader.read(
        Frame(frame.data), frame.time, frame.antenna_on, is_repaired=frame.is_repaired, is_imported=frame.is_imported
    )
