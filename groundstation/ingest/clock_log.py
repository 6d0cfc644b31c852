"""Keeps readings of a satellite's clock, by which its stored telemetry is dated, and which records have come."""

from collections.abc import Mapping

from groundstation.archive.frames import StoredFrame
from groundstation.archive.reception import ReceptionStore
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.freshness import FreshnessResult
from groundstation.operations.telemetry.records import MARK_INTERVAL_S, ClockMark, Spans, clock_mark, with_numbers

# A record may be taken, and heard, while the status that was made before it is still on its way.
_RECORDS_IN_FLIGHT = 1


class ClockLog:
    """Follows one satellite's clock and its count of records, through the packets of one transaction."""

    def __init__(self, store: ReceptionStore, mission: Mission) -> None:
        self._store, self._satellite, self._names = store, mission.name, mission.clock_names
        self._next_name = mission.history.next if mission.history else ""
        self._last: ClockMark | None = None
        self._held: Spans | None = None

    def note_records(self, numbers: list[int]) -> None:
        """Note that the records with these numbers need not be asked for again."""
        self._held = with_numbers(self._store.held(self._satellite), numbers)
        self._store.set_held(self._satellite, self._held)

    def note_live(self, frame: StoredFrame, values: Mapping[str, float | None], result: FreshnessResult) -> None:
        """Store a live packet's clock mark if one is due, and notice if the on-board store has been wiped."""
        store, satellite, last = self._store, self._satellite, self._last
        if self._names is None or (mark := clock_mark(self._names, result.taken, values)) is None:
            return
        if last is None or last.time > frame.time:
            last = next(iter(store.clock_marks(satellite, frame.time, 1)), None)
        if not (last and mark.time - last.time < MARK_INTERVAL_S and last.agrees_with(mark)):
            store.add_clock_mark(satellite, mark)
            last = mark if last is None or mark.time >= last.time else last
        self._last = last
        if self._held is None:
            self._held = store.held(satellite)
        if not self._held or (next_record := values.get(self._next_name)) is None:
            return
        is_present = result.freshness == "fresh" and result.taken == frame.time and not frame.is_imported
        if self._held[-1][1] > next_record + _RECORDS_IN_FLIGHT and is_present:
            # We hold numbers that the satellite has not reached, so its store was wiped and counts afresh.
            self._held = []
            store.set_held(satellite, [])
