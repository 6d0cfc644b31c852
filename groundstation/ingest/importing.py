"""Ingests the frames of a file."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from groundstation.archive.frames import StoredFrame
from groundstation.base.times import Instant
from groundstation.ingest.samples import IngestedFrame, Source, identity_of, ingest
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoder import Decoder
from groundstation.operations.telemetry.identify import IdentifiedFrame, PacketReader
from groundstation.protocol.frame_files import FiledFrame
from groundstation.protocol.framing import Frame

BATCH = 500


def batches_to_import(frames: Sequence[FiledFrame], size: int = BATCH) -> Iterator[list[tuple[FiledFrame, int]]]:
    """Yield batches of frames, each frame with a number that says which copy of its bytes and time it is.

    A beacon can repeat byte for byte, and the nth copy in one file is taken for the nth in any other.
    """
    copies: Counter[tuple[Instant | None, bytes]] = Counter()
    # In order of time, so that clock marks come before the records that need them.
    ordered = sorted(frames, key=lambda each: each.time or 0)
    for first in range(0, len(ordered), size):
        batch = []
        for each in ordered[first : first + size]:
            alike = _nearest_second(each), each.data
            copies[alike] += 1
            batch.append((each, copies[alike]))
        yield batch


def _nearest_second(frame: FiledFrame) -> Instant | None:
    """Round a frame's time to the second, since files give times with different precision."""
    return frame.time and round(frame.time)


def import_batch(
    stores: IngestStores, decoders: Sequence[Decoder], batch: Sequence[tuple[FiledFrame, int]], untimed: Instant
) -> Counter[str]:
    """Import a batch, and count what has become of its frames. Frames without a time get `untimed`."""
    counts = Counter(added=0, decoded=0, already_there=0, samples=0, gaps=0, frames_with_warnings=0)
    by_key = {hashlib.sha256(f"{_nearest_second(f)} {copy} ".encode() + f.data).digest()[:16]: f for f, copy in batch}
    has_layers = any(each.mission.layers_of(packet) for each in decoders for packet in each.mission.packets)
    with stores.transaction():
        reader = PacketReader(decoders, stores.reception.streams("import"))
        for is_timed, group in groupby(by_key.items(), lambda each: each[1].time is not None):
            rows = [(untimed if f.time is None else f.time, f.data, key) for key, f in group]
            known = stores.frames.already_there(rows)
            frames, identified, new = [], [], []
            for time, data, key in rows:
                if (stored := known.get(key)) is None:
                    found = reader.read(Frame(data), time, is_imported=True)
                    stored = StoredFrame(0, time, 0, data, None, True, *identity_of(found), is_untimed=not is_timed)
                    new.append((stored, key))
                    counts["decoded"] += found.is_understood
                elif not (has_layers and (found := _newly_completed(reader, stored, time)).packets):
                    continue
                frames.append(stored)
                identified.append(found)
            stores.frames.add_imported(new)
            counts.update(added=len(new), already_there=len(known))
            ingested = ingest(stores, frames, identified, Source.FILE)
            counts.update(count_results(ingested))
        stores.reception.set_streams("import", reader.changed_streams)
    return counts


def _newly_completed(reader: PacketReader, known: StoredFrame, time: Instant) -> IdentifiedFrame:
    """Read a frame that the archive has already, for the sake of the packets that it shares with new frames."""
    found = reader.read(Frame(known.data), time, known.antenna_on)
    packets = [each for each in found.packets if each.origin and each.origin.is_imported]
    return IdentifiedFrame(found.frame, found.contents, found.mission, packets, None, True)


def count_results(ingested: Sequence[IngestedFrame]) -> dict[str, int]:
    return {
        "samples": sum(len(packet.samples) for each in ingested for packet in each.packets),
        "gaps": sum(len(each.identified.gaps) for each in ingested),
        "frames_with_warnings": sum(bool(each.frame.warnings) for each in ingested),
    }
