"""Turns stored frames into stored samples: for the receiver, for imports, and after a corrected calibration."""

import hashlib
import time as host_time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from groundstation.archive.archive import Archive
from groundstation.archive.frames import StoredFrame
from groundstation.archive.news import NewsDesk
from groundstation.archive.samples import Sample
from groundstation.mission.decode import Decoded, Decoder, Readings
from groundstation.mission.packets import History
from groundstation.operations.crediting import FrameSummary, credit, summary
from groundstation.operations.news import Ruling, Standing
from groundstation.operations.records import MARK_INTERVAL_S, ClockMark, OnboardClock, with_numbers
from groundstation.protocol.frame_files import FiledFrame
from groundstation.protocol.framing import Frame
from groundstation.times import Instant

_BATCH = 250
# A record may be taken, and heard, while the status that was made before it is still on its way.
_RECORDS_IN_FLIGHT = 1
# The daemon may be waiting to write, and SQLite keeps no queue of writers.
_PAUSE_S = 0.03


@dataclass(frozen=True, slots=True)
class TakenIn:
    """What came of decoding one stored frame."""

    frame: FrameSummary
    samples: list[Sample]
    """Those that the archive did not hold before."""
    standing: Standing = "news"


def take_in(
    archive: Archive,
    decoders: Sequence[Decoder],
    stored: StoredFrame,
    frame: Frame,
    *,
    news: NewsDesk | None = None,
    is_timed: bool = True,
) -> TakenIn:
    """Call it inside a transaction. A frame that was decoded before has its samples corrected.

    `news` is given for a frame that has just been heard. Imports are history, and an earlier ruling stands.
    """
    credited = credit(decoders, frame, stored.antenna_on)
    mission, decoded = credited.mission, credited.decoded
    # Any value of a frame with guessed bits may be wrong, so it is shown with the frame and goes no further.
    is_guess = bool(stored.measurement and stored.measurement.repaired)
    has_values = not is_guess and bool(
        decoded and (decoded.readings.values or decoded.readings.text or decoded.records)
    )
    ruling = Ruling("stale" if stored.stale else "news", stored.time, stored.stale)
    if news and mission and decoded and credited.contents and has_values:
        ruling = news.rule(mission, credited.contents, decoded, stored.time)
        if ruling.reason:
            archive.frames.mark_stale(stored, ruling.reason)
    heard = summary(
        credited, stored.time, stored.id, stored.antenna_on, stored.channel, ruling.reason, stored.measurement
    )
    archive.frames.credit(stored.id, heard.satellite, heard.packet)
    if stored.satellite is not None:
        # A packet that came late keeps the time that it was given then.
        taken = (each.time for each in archive.samples.of_frame(stored.id) if each.record is None)
        ruling = replace(ruling, taken=next(taken, stored.time))
        archive.samples.forget_live(stored.id)
    if mission is None or decoded is None or not has_values or ruling.standing == "stale":
        return TakenIn(heard, [], ruling.standing)
    history = mission.history
    if history and decoded.records is not None:
        return TakenIn(heard, list(_records(archive, mission.name, history, stored, decoded)) if is_timed else [])
    if history and is_timed and stored.satellite is None:
        _note_clock(archive, mission.name, history, stored, decoded.readings, ruling)
    sample = archive.samples.add(mission.name, ruling.taken, stored.id, decoded.packet, decoded.readings)
    return TakenIn(heard, [sample] if sample else [], ruling.standing)


def _mark(history: History, time: Instant, readings: Readings) -> ClockMark | None:
    boot, clock_s = readings.values.get(history.boot), readings.values.get(history.clock)
    return None if boot is None or clock_s is None or not 0 <= boot < 1 << 62 else ClockMark(time, int(boot), clock_s)


def _note_clock(
    archive: Archive, satellite: str, history: History, frame: StoredFrame, readings: Readings, ruling: Ruling
) -> None:
    mark, last = _mark(history, ruling.taken, readings), archive.samples.clock_marks(satellite, frame.time, 1)
    if mark is None:
        return
    if not (last and mark.time - last[0].time < MARK_INTERVAL_S and last[0].agrees_with(mark)):
        archive.samples.add_clock_mark(satellite, mark)
    held, next_record = archive.samples.held(satellite), readings.values.get(history.next)
    is_present = ruling.standing == "news" and ruling.taken == frame.time and not frame.is_imported
    if held and next_record is not None and held[-1][1] > next_record + _RECORDS_IN_FLIGHT and is_present:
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
                is_timed = each.time is not None
                if stored and take_in(archive, decoders, stored, Frame(stored.data), is_timed=is_timed).frame.packet:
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
                    counts["decoded"] += take_in(archive, decoders, frame, Frame(frame.data)).frame.packet is not None
            host_time.sleep(_PAUSE_S)
    return counts
