"""Ingests frames that were not just heard: those of a file, and stored ones after a change of their mission."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence

from groundstation.archive.frames import StoredFrame
from groundstation.base.times import Instant
from groundstation.ingest.samples import IngestedFrame, identify_stored, ingest
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoder import Decoder
from groundstation.protocol.frame_files import FiledFrame

BATCH = 250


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
    """Import a batch, and count the frames added, decoded and already there. Frames without a time get `untimed`."""
    counts = Counter(added=0, decoded=0, already_there=0)
    added: dict[bool, list[StoredFrame]] = {False: [], True: []}
    with stores.transaction():
        for each, copy in batch:
            key = hashlib.sha256(f"{_nearest_second(each)} {copy} ".encode() + each.data).digest()[:16]
            stored = stores.frames.add_imported(untimed if each.time is None else each.time, each.data, key)
            counts["added" if stored else "already_there"] += 1
            if stored:
                added[each.time is not None].append(stored)
        for is_timed, frames in added.items():
            ingested = ingest(stores, frames, identify_stored(decoders, frames), is_timed=is_timed)
            counts["decoded"] += _count_decoded(ingested)
    return counts


def decode_batch(
    stores: IngestStores, decoders: Sequence[Decoder], after_id: int, start: Instant, end: Instant
) -> Counter[str]:
    """Decode the next few frames again, and count them. `last_id` is where to go on from, or 0 at the end."""
    names = {decoder.mission.name for decoder in decoders}
    batch = stores.frames.after(after_id, BATCH)
    counts = Counter(frames=0, decoded=0, last_id=batch[-1].id if batch else 0)
    # A satellite that has left the station file keeps its samples.
    if batch := [f for f in batch if start <= f.time <= end and f.satellite and (f.satellite in names or not f.packet)]:
        with stores.transaction():
            counts["frames"] = len(batch)
            counts["decoded"] = _count_decoded(ingest(stores, batch, identify_stored(decoders, batch)))
            stores.hours.forget()
    return counts


def _count_decoded(ingested: list[IngestedFrame]) -> int:
    return sum(each.frame.packet is not None for each in ingested)
