"""Decoded telemetry, one row for each packet or on-board record."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

from groundstation.archive.database import Database
from groundstation.base.serialise import each_as_compact_json, from_plain, to_json
from groundstation.base.times import DAY_S, Instant
from groundstation.mission.decode.decoder import Readings
from groundstation.operations.telemetry.freshness import Challenge, FreshnessFilter
from groundstation.operations.telemetry.records import ClockMark, Spans

_COLUMNS = "id, satellite, time, packet, record, readings"


@dataclass(frozen=True)
class Sample:
    """The values of one live packet, or of one record that was stored on board."""

    id: int
    satellite: str
    time: Instant
    packet: str
    record: int | None
    """The record's number on board, or None for live telemetry."""
    values: dict[str, float | None]
    faults: dict[str, str]
    text: dict[str, str]

    @property
    def readings(self) -> Readings:
        return Readings(self.values, self.faults, self.text)


class SampleStore:
    """Keeps samples, and what is needed to date and complete the on-board records."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(
        self,
        satellite: str,
        time: Instant,
        frame_id: int,
        packet: str,
        readings: Readings,
        boot: int | None = None,
        record: int | None = None,
    ) -> Sample | None:
        """Store one sample and return it, or return None for a record that is stored already."""
        cursor = self._database.run(
            "INSERT OR IGNORE INTO samples (satellite, time, frame_id, packet, boot, record, readings)"
            " VALUES (?, ?, ?, ?, ?, ?, ?)",
            [satellite, time, frame_id, packet, boot, record, to_json(readings)],
        )
        if not cursor.rowcount:
            return None
        return Sample(
            cursor.lastrowid or 0, satellite, time, packet, record, readings.values, readings.faults, readings.text
        )

    def next_id(self) -> int:
        return self._database.next_id("samples")

    def add_live(self, samples: Sequence[tuple[int, Sample]]) -> None:
        """Store live samples, each given with its frame's id.

        Their own ids must count up from what `next_id` returned in this transaction.
        """
        readings = each_as_compact_json({"values": s.values, "faults": s.faults, "text": s.text} for _, s in samples)
        rows = [
            (s.id, s.satellite, s.time, frame_id, s.packet, text)
            for (frame_id, s), text in zip(samples, readings, strict=True)
        ]
        self._database.insert("INSERT INTO samples (id, satellite, time, frame_id, packet, readings)", rows)

    def forget_live(self, frame_id: int) -> None:
        self._database.run("DELETE FROM samples WHERE frame_id = ? AND record IS NULL", [frame_id])

    def correct_record(self, satellite: str, boot: int, record: int, readings: Readings) -> None:
        self._database.run(
            "UPDATE samples SET readings = ? WHERE satellite = ? AND record = ? AND boot = ?",
            [to_json(readings), satellite, record, boot],
        )

    def between(self, satellite: str, start: Instant, end: Instant) -> Iterator[Sample]:
        return self._select("satellite = ? AND time BETWEEN ? AND ? ORDER BY time, id", [satellite, start, end])

    def of_frame(self, frame_id: int) -> list[Sample]:
        return list(self._select("frame_id = ? ORDER BY id", [frame_id]))

    def records(self, satellite: str, first: int, last: int) -> list[Sample]:
        return list(self._select("satellite = ? AND record BETWEEN ? AND ? ORDER BY time", [satellite, first, last]))

    def stored_after(self, sample_id: int, most: int) -> list[Sample]:
        return list(self._select("id > ? ORDER BY id LIMIT ?", [sample_id, most]))

    def newest(self, satellite: str, most: int, *, heard_here: bool = False) -> list[Sample]:
        """Return the newest samples, oldest first. `heard_here` leaves out those recorded on board or imported."""
        imported = "SELECT 1 FROM frames WHERE frames.id = frame_id AND import_key IS NOT NULL"
        only = f"AND record IS NULL AND NOT EXISTS ({imported})" if heard_here else ""
        return list(self._select(f"satellite = ? {only} ORDER BY time DESC, id DESC LIMIT ?", [satellite, most]))[::-1]

    def held(self, satellite: str) -> Spans:
        """Return the ranges of on-board record numbers that have been downloaded.

        They are kept apart from the samples, so that what retention has deleted is not downloaded again.
        """
        return [(first, end) for first, end in self._database.recall(f"records/{satellite}", [])]

    def set_held(self, satellite: str, held: Spans) -> None:
        self._database.remember(f"records/{satellite}", held[-5000:])

    def freshness_filter(self, satellite: str) -> FreshnessFilter:
        """Return what has been learnt so far of the order of a satellite's packets."""
        stored: FreshnessFilter = from_plain(FreshnessFilter, self._database.recall(f"news/{satellite}", {}))
        return stored

    def set_freshness_filter(self, satellite: str, freshness_filter: FreshnessFilter) -> None:
        self._database.remember(f"news/{satellite}", asdict(freshness_filter))

    def challenge(self, satellite: str) -> Challenge | None:
        """Return the newest command counter and when it was taken, as `CommandStore.use_counter` noted them."""
        found = self._database.recall(f"challenge/{satellite}")
        return Challenge(*found) if found else None

    def clock_marks(self, satellite: str, until: Instant, most: int = 200) -> list[ClockMark]:
        """Return the readings of a satellite's clock from the 30 days up to `until`, newest first."""
        rows = self._database.run(
            "SELECT time, boot, clock_s FROM clock_marks WHERE satellite = ? AND time BETWEEN ? AND ?"
            " ORDER BY time DESC LIMIT ?",
            [satellite, until - 30 * DAY_S, until, most],
        )
        return [ClockMark(*row) for row in rows]

    def add_clock_mark(self, satellite: str, mark: ClockMark) -> None:
        self._database.run(
            "INSERT OR REPLACE INTO clock_marks VALUES (?, ?, ?, ?)", [satellite, mark.time, mark.boot, mark.clock_s]
        )

    def _select(self, clause: str, parameters: Sequence[object]) -> Iterator[Sample]:
        for row in self._database.run(f"SELECT {_COLUMNS} FROM samples WHERE {clause}", parameters):
            yield Sample(row[0], row[1], row[2], row[3], row[4], **json.loads(row[5]))
