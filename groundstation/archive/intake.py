"""Turns stored frames into stored samples: for the receiver, for imports, and after a corrected calibration."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from groundstation.archive.archive import Archive
from groundstation.archive.clock_log import ClockLog
from groundstation.archive.frames import StoredFrame
from groundstation.archive.news import NewsDesk
from groundstation.archive.samples import Sample
from groundstation.mission.decode import Decoded, Decoder, Readings
from groundstation.mission.model import Mission
from groundstation.mission.packets import History
from groundstation.operations.crediting import Credited, FrameSummary, credit, summary
from groundstation.operations.news import Ruling, Standing
from groundstation.operations.records import ClockMark, OnboardClock, with_numbers
from groundstation.protocol.frame_files import FiledFrame
from groundstation.protocol.framing import Frame
from groundstation.times import Instant

BATCH = 250


@dataclass(slots=True)
class TakenIn:
    """What came of decoding one stored frame."""

    frame: FrameSummary
    samples: list[Sample]
    """Those that the archive did not hold before."""
    standing: Standing
    credited: Credited


def take_in(
    archive: Archive,
    frames: Sequence[StoredFrame],
    credited: Sequence[Credited],
    *,
    is_live: bool = False,
    is_timed: bool = True,
    is_partners: bool = False,
) -> list[TakenIn]:
    """Call it inside a transaction. A frame that was decoded before has its samples corrected.

    `is_live` is for frames that have just been heard. Imports are history, and an earlier ruling stands.
    """
    intake = _Intake(archive, NewsDesk(archive, credited) if is_live else None, is_timed, is_partners)
    taken_in = [intake.take(index, frames[index], each) for index, each in enumerate(credited)]
    intake.finish()
    return taken_in


def credit_stored(decoders: Sequence[Decoder], frames: Sequence[StoredFrame]) -> list[Credited]:
    return [credit(decoders, Frame(each.data), each.antenna_on) for each in frames]


class _Intake:
    """The work of one transaction. It gathers rows, since many in one statement cost a fraction of one in each."""

    def __init__(self, archive: Archive, news: NewsDesk | None, is_timed: bool, is_partners: bool) -> None:
        self._archive, self._news, self._is_timed = archive, news, is_timed
        # What is news is judged by the satellite's clock, and no message on MQTT may have a say in that.
        self._reads_clock = is_timed and not is_partners
        self._credits: defaultdict[tuple[str, str | None], list[int]] = defaultdict(list)
        self._samples: list[tuple[int, Sample]] = []
        self._first_id = 0
        self._clock_logs: dict[str, ClockLog] = {}

    def take(self, index: int, stored: StoredFrame, credited: Credited) -> TakenIn:
        archive, mission, decoded = self._archive, credited.mission, credited.decoded
        # Any value of a frame with guessed bits may be wrong, so it is shown with the frame and goes no further.
        is_guess = bool(stored.measurement and stored.measurement.repaired)
        has_values = not is_guess and bool(
            decoded and (decoded.readings.values or decoded.readings.text or decoded.records)
        )
        if self._news and mission and decoded and credited.contents and has_values:
            ruling = self._news.rule(index, mission, credited.contents, decoded, stored.time)
            if ruling.reason:
                archive.frames.mark_stale(stored, ruling.reason)
        else:
            ruling = Ruling("stale" if stored.stale else "news", stored.time, stored.stale)
        heard = summary(
            credited, stored.time, stored.id, stored.antenna_on, stored.channel, ruling.reason, stored.measurement
        )
        self._credits[heard.satellite, heard.packet].append(stored.id)
        if stored.satellite is not None:
            # A packet that came late keeps the time that it was given then.
            taken = (each.time for each in archive.samples.of_frame(stored.id) if each.record is None)
            ruling = replace(ruling, taken=next(taken, stored.time))
            archive.samples.forget_live(stored.id)
        is_worth_keeping = has_values and ruling.standing != "stale"
        samples = self._keep(mission, decoded, stored, ruling) if mission and decoded and is_worth_keeping else []
        return TakenIn(heard, samples, ruling.standing, credited)

    def finish(self) -> None:
        self._store_samples()
        for (satellite, packet), frame_ids in self._credits.items():
            self._archive.frames.credit(frame_ids, satellite, packet)
        if self._news:
            self._news.save()

    def _keep(self, mission: Mission, decoded: Decoded, stored: StoredFrame, ruling: Ruling) -> list[Sample]:
        name, history, readings = mission.name, mission.history, decoded.readings
        if history and decoded.records is not None:
            self._store_samples()
            clock_log = self._clock_log(name, history)
            clock_log.note_records_stored()
            mark = clock_log.mark(stored.time, readings) if self._is_timed else None
            return list(_records(self._archive, name, history, stored, decoded, mark)) if mark else []
        if history and self._reads_clock and stored.satellite is None:
            self._clock_log(name, history).note(stored, readings, ruling)
        if not self._samples:
            self._first_id = self._archive.samples.next_id()
        number = self._first_id + len(self._samples)
        sample = Sample(
            number, name, ruling.taken, decoded.packet, None, readings.values, readings.faults, readings.text
        )
        self._samples.append((stored.id, sample))
        return [sample]

    def _store_samples(self) -> None:
        self._archive.samples.add_live(self._samples)
        self._samples = []

    def _clock_log(self, satellite: str, history: History) -> ClockLog:
        if satellite not in self._clock_logs:
            self._clock_logs[satellite] = ClockLog(self._archive.samples, satellite, history)
        return self._clock_logs[satellite]


def _records(
    archive: Archive, satellite: str, history: History, frame: StoredFrame, decoded: Decoded, packet_mark: ClockMark
) -> Iterator[Sample]:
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


def batches_to_import(frames: Sequence[FiledFrame], size: int = BATCH) -> Iterator[list[tuple[FiledFrame, int]]]:
    """A beacon can repeat byte for byte, so each frame is numbered: the nth copy in a file is the nth in any other."""
    copies: Counter[tuple[Instant | None, bytes]] = Counter()
    # In order of time, so that clock marks come before the records that need them.
    ordered = sorted(frames, key=lambda each: each.time or 0)
    for first in range(0, len(ordered), size):
        batch = []
        for each in ordered[first : first + size]:
            alike = _second(each), each.data
            copies[alike] += 1
            batch.append((each, copies[alike]))
        yield batch


def _second(frame: FiledFrame) -> Instant | None:
    """Files give times more or less finely, so an imported frame is known by the nearest second."""
    return frame.time and round(frame.time)


def import_batch(
    archive: Archive, decoders: Sequence[Decoder], batch: Sequence[tuple[FiledFrame, int]], untimed: Instant
) -> Counter[str]:
    """Counts what was added, decoded and already there. Frames without a time get `untimed`."""
    counts = Counter(added=0, decoded=0, already_there=0)
    added: dict[bool, list[StoredFrame]] = {False: [], True: []}
    with archive.transaction():
        for each, copy in batch:
            key = hashlib.sha256(f"{_second(each)} {copy} ".encode() + each.data).digest()[:16]
            stored = archive.frames.add_imported(untimed if each.time is None else each.time, each.data, key)
            counts["added" if stored else "already_there"] += 1
            added[each.time is not None] += [stored] if stored else []
        for is_timed, some in added.items():
            counts["decoded"] += _decoded(take_in(archive, some, credit_stored(decoders, some), is_timed=is_timed))
    return counts


def decode_batch(
    archive: Archive, decoders: Sequence[Decoder], after_id: int, start: Instant, end: Instant
) -> Counter[str]:
    """Decodes the next few frames again, and counts them. `last_id` is where to go on from, or 0 at the end."""
    names, batch = {decoder.mission.name for decoder in decoders}, archive.frames.after(after_id, BATCH)
    counts = Counter(frames=0, decoded=0, last_id=batch[-1].id if batch else 0)
    # A satellite that has left the station file keeps its samples.
    if batch := [f for f in batch if start <= f.time <= end and f.satellite and (f.satellite in names or not f.packet)]:
        with archive.transaction():
            counts["frames"] = len(batch)
            counts["decoded"] = _decoded(take_in(archive, batch, credit_stored(decoders, batch)))
            archive.hours.forget()
    return counts


def _decoded(taken_in: list[TakenIn]) -> int:
    return sum(each.frame.packet is not None for each in taken_in)
