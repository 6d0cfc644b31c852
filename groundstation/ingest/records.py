"""Dates and stores the records that a satellite kept on board, and judges them by its limits."""

from collections.abc import Iterator

from groundstation.archive.frames import StoredFrame
from groundstation.archive.samples import Sample, SampleStore
from groundstation.mission.decode.decoder import Decoded, Readings
from groundstation.mission.model import Mission
from groundstation.mission.schema.packets import History
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry.limits import judge_recorded
from groundstation.operations.telemetry.records import ClockMark, OnboardClock, with_numbers


def store_records(
    store: SampleStore, satellite: str, history: History, frame: StoredFrame, decoded: Decoded, packet_mark: ClockMark
) -> Iterator[Sample]:
    """Store a packet's records, and yield those that the archive did not hold before."""
    clock = OnboardClock(store.clock_marks(satellite, frame.time))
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
        if sample := store.add(satellite, taken, frame.id, decoded.packet, readings, packet_mark.boot, int(number)):
            yield sample
        elif frame.satellite is not None:
            store.correct_record(satellite, packet_mark.boot, int(number), readings)
    store.set_held(satellite, with_numbers(store.held(satellite), numbers))


def judge_records(store: SampleStore, mission: Mission, new: list[Sample]) -> list[Finding]:
    """Judge a run of new records by the limits, among their neighbours, since records arrive in any order."""
    neighbours = max((limits.persistence for limits in mission.limits.values()), default=1)
    first, last = new[0].record or 0, new[-1].record or 0
    around = store.records(mission.name, first - neighbours, last + neighbours)
    return judge_recorded(mission, [(each.time, each.readings) for each in around], new[0].time)
