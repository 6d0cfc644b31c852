"""Keeps readings of a satellite's clock, by which its on-board records are dated."""

from groundstation.archive.frames import StoredFrame
from groundstation.archive.samples import SampleStore
from groundstation.base.times import Instant
from groundstation.mission.decode.decoder import Readings
from groundstation.mission.schema.packets import History
from groundstation.operations.telemetry.freshness import FreshnessResult
from groundstation.operations.telemetry.records import MARK_INTERVAL_S, ClockMark, Spans

# A record may be taken, and heard, while the status that was made before it is still on its way.
_RECORDS_IN_FLIGHT = 1


class ClockLog:
    """Follows one satellite's clock and its count of records, through the live packets of one transaction."""

    def __init__(self, store: SampleStore, satellite: str, history: History) -> None:
        self._store, self._satellite = store, satellite
        self._boot_name, self._clock_name, self._next_name = history.boot, history.clock, history.next
        self._last: ClockMark | None = None
        self._held: Spans | None = None

    def mark(self, time: Instant, readings: Readings) -> ClockMark | None:
        """Return the packet's reading of the clock, or None unless it gives both the boot and the clock."""
        boot, clock_s = readings.values.get(self._boot_name), readings.values.get(self._clock_name)
        if boot is None or clock_s is None or not 0 <= boot < 1 << 62:
            return None
        return ClockMark(time, int(boot), clock_s)

    def note_records_stored(self) -> None:
        self._held = None

    def note(self, frame: StoredFrame, readings: Readings, result: FreshnessResult) -> None:
        """Store a live packet's clock mark if one is due, and notice if the on-board store has been wiped."""
        store, satellite, last = self._store, self._satellite, self._last
        if (mark := self.mark(result.taken, readings)) is None:
            return
        if last is None or last.time > frame.time or frame.is_imported:
            last = next(iter(store.clock_marks(satellite, frame.time, 1)), None)
        if not (last and mark.time - last.time < MARK_INTERVAL_S and last.agrees_with(mark)):
            store.add_clock_mark(satellite, mark)
            last = mark if last is None or mark.time >= last.time else last
        self._last = last
        if self._held is None:
            self._held = store.held(satellite)
        if not self._held or (next_record := readings.values.get(self._next_name)) is None:
            return
        is_present = result.freshness == "fresh" and result.taken == frame.time and not frame.is_imported
        if self._held[-1][1] > next_record + _RECORDS_IN_FLIGHT and is_present:
            # We hold numbers that the satellite has not reached, so its store was wiped and counts afresh.
            self._held = []
            store.set_held(satellite, [])
