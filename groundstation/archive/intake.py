"""Turns stored frames into stored samples: for the receiver, for imports, and after a corrected calibration."""

import hashlib
import time as host_time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from groundstation.archive.archive import Archive
from groundstation.archive.frames import StoredFrame
from groundstation.archive.samples import Sample
from groundstation.mission.decode import Decoded, Decoder, Readings
from groundstation.mission.packets import History
from groundstation.operations.crediting import FrameSummary, credit, summary
from groundstation.operations.records import MARK_INTERVAL_S, ClockMark, OnboardClock, with_numbers
from groundstation.protocol.frame_files import FiledFrame
from groundstation.times import Instant

_BATCH = 250
# The daemon may be waiting to write, and SQLite keeps no queue of writers.
_PAUSE_S = 0.03


@dataclass(frozen=True, slots=True)
class TakenIn:
    """What came of decoding one stored frame."""

    frame: FrameSummary
    samples: list[Sample]
    """Those that the archive did not hold before."""


def take_in(archive: Archive, decoders: Sequence[Decoder], frame: StoredFrame, *, is_timed: bool = True) -> TakenIn:
    """Call it inside a transaction. A frame that was decoded before has its samples corrected."""
    decoder, decoded = credit(decoders, frame.data, frame.antenna_on)
    heard = summary(
        frame.data, decoder.mission.name if decoder else None, decoded, frame.time, frame.id, frame.antenna_on
    )
    archive.frames.credit(frame.id, heard.satellite, heard.packet)
    if frame.satellite is not None:
        archive.samples.forget_live(frame.id)
    if decoder is None or decoded is None:
        return TakenIn(heard, [])
    history = decoder.mission.history
    if history and decoded.records is not None:
        return TakenIn(heard, list(_records(archive, heard.satellite, history, frame, decoded)) if is_timed else [])
    if not (decoded.readings.values or decoded.readings.text):
        return TakenIn(heard, [])
    if history and is_timed and frame.satellite is None:
        _note_clock(archive, heard.satellite, history, frame, decoded.readings)
    sample = archive.samples.add(heard.satellite, frame.time, frame.id, decoded.packet, decoded.readings)
    return TakenIn(heard, [sample] if sample else [])


def _mark(history: History, time: Instant, readings: Readings) -> ClockMark | None:
    boot, clock_s = readings.values.get(history.boot), readings.values.get(history.clock)
    return None if boot is None or clock_s is None or not 0 <= boot < 1 << 62 else ClockMark(time, int(boot), clock_s)


def _note_clock(archive: Archive, satellite: str, history: History, frame: StoredFrame, readings: Readings) -> None:
    mark, last = _mark(history, frame.time, readings), archive.samples.clock_marks(satellite, frame.time, 1)
    if mark is None or (last and mark.time - last[0].time < MARK_INTERVAL_S and last[0].agrees_with(mark)):
        return
    archive.samples.add_clock_mark(satellite, mark)
    held, next_record = archive.samples.held(satellite), readings.values.get(history.next)
    if held and next_record is not None and held[-1][1] > next_record and not frame.is_imported:
        # We hold numbers that the satellite has not reached, so its store was wiped and counts afresh.
        archive.samples.set_held(satellite, [])


def _records(
    archive: Archive, satellite: str, history: History, frame: StoredFrame, decoded: Decoded
) -> Iterator[Sample]:
    packet_mark = _mark(history, frame.time, decoded.readings)
    if packet_mark is None:
        return
    clock = OnboardClock(archive.samples.clock_marks(satellite, frame.time))
    numbers = []
    for record in decoded.records or []:
        values = dict(record.values)
        number, clock_s = values.pop(history.sequence), values.pop(history.clock)
        if number is None or clock_s is None or not 0 <= number < 1 << 62:
            continue
        taken = round(clock.time_of(clock_s, packet_mark), 3)
        # A damaged record could claim any time at all.
        if not frame.time - 4e8 < taken < frame.time + 60:
            continue
        readings = Readings(values, record.faults, record.text)
        numbers.append(int(number))
        if sample := archive.samples.add(
            satellite, taken, frame.id, decoded.packet, readings, packet_mark.boot, int(number)
        ):
            yield sample
        elif frame.satellite is not None:
            archive.samples.correct_record(satellite, packet_mark.boot, int(number), readings)
    archive.samples.set_held(satellite, with_numbers(archive.samples.held(satellite), numbers))


def import_frames(
    archive: Archive, decoders: Sequence[Decoder], frames: Sequence[FiledFrame], untimed: Instant
) -> Counter[str]:
    """Counts what was added, decoded and already there. Frames without a time get `untimed`."""
    counts = Counter(added=0, decoded=0, already_there=0)
    copies: Counter[FiledFrame] = Counter()
    # In order of time, so that clock marks come before the records that need them.
    ordered = sorted(frames, key=lambda each: each.time or 0)
    for first in range(0, len(ordered), _BATCH):
        with archive.transaction():
            for each in ordered[first : first + _BATCH]:
                # A beacon can repeat byte for byte; the nth copy in a file is the nth copy in any other.
                copies[each] += 1
                key = hashlib.sha256(f"{each.time and round(each.time)} {copies[each]} ".encode() + each.data).digest()[
                    :16
                ]
                stored = archive.frames.add_imported(untimed if each.time is None else each.time, each.data, key)
                counts["added" if stored else "already_there"] += 1
                if stored and take_in(archive, decoders, stored, is_timed=each.time is not None).frame.packet:
                    counts["decoded"] += 1
        host_time.sleep(_PAUSE_S)
    return counts


def decode_again(archive: Archive, decoders: Sequence[Decoder], start: Instant, end: Instant) -> Counter[str]:
    counts, last_id = Counter(frames=0, decoded=0), 0
    names = {decoder.mission.name for decoder in decoders}
    while batch := archive.frames.after(last_id, _BATCH):
        last_id = batch[-1].id
        # A satellite that has left the station file keeps its samples.
        batch = [f for f in batch if start <= f.time <= end and f.satellite and (f.satellite in names or not f.packet)]
        if batch:
            with archive.transaction():
                for frame in batch:
                    counts["frames"] += 1
                    counts["decoded"] += take_in(archive, decoders, frame).frame.packet is not None
            host_time.sleep(_PAUSE_S)
    return counts
