"""A summary of each hour's samples, so that a chart of a year need not read them all."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from struct import Struct
from typing import NamedTuple

from groundstation.archive.database import Database
from groundstation.archive.packings import PackingStore
from groundstation.base.times import DAY_S, Instant

_CURSOR = "hours/cursor"
_FROM_SUMMARIES_S = 10 * DAY_S
_ROWS_AT_ONCE = 20_000
_OF_SAMPLES = """
    SELECT packing, time, readings FROM samples {index}
    WHERE satellite = :satellite AND time BETWEEN :start AND :end AND id > :after AND packing IS NOT NULL"""
# It gives a time, and the lowest, the highest, the sum and the number of the readings then.
_OF_HOURS = """
    SELECT time + 1800, json_extract(own, '$[0]'), json_extract(own, '$[1]'), json_extract(own, '$[2]'),
        json_extract(own, '$[3]') FROM (
        SELECT time, json_extract(summary, :path) AS own FROM hours
        WHERE satellite = :satellite AND time > :start - 3600 AND time <= :end LIMIT -1) WHERE own IS NOT NULL"""


class Bucket(NamedTuple):
    """The readings of one value over a span of time that is a pixel or two wide on a chart."""

    time: Instant
    low: float
    high: float
    mean: float


class Summaries(NamedTuple):
    """Hourly summaries that are ready to store, and the range of sample ids that they cover."""

    rows: list[tuple[str, Instant, str]]
    after_id: int
    through_id: int


class HourStore:
    """Keeps the hourly summaries. They lag behind the samples, and what they do not cover is read from the samples."""

    def __init__(self, database: Database, packings: PackingStore) -> None:
        self._database, self._packings = database, packings

    def work_out(self, most_samples: int = 5000) -> Summaries | None:
        """Compute the next summaries without storing them. Return None if they are up to date."""
        database = self._database
        after_id = database.recall(_CURSOR, 0)
        newer = "SELECT id, satellite, time FROM samples WHERE id > ? ORDER BY id LIMIT ?"
        query = f"SELECT satellite, CAST(time / 3600 AS INTEGER) * 3600, max(id) FROM ({newer}) GROUP BY 1, 2"
        touched = database.run(query, [after_id, most_samples]).fetchall()
        rows = [(satellite, hour, self._summary(satellite, hour)) for satellite, hour, _ in touched]
        return Summaries(rows, after_id, max(each[2] for each in touched)) if touched else None

    def store(self, summaries: Summaries) -> None:
        if self._database.recall(_CURSOR, 0) != summaries.after_id:
            return  # They have been forgotten meanwhile.
        self._database.insert("REPLACE INTO hours", summaries.rows)
        self._database.remember(_CURSOR, summaries.through_id)

    def forget(self) -> None:
        """Delete all summaries, so that they are computed again after samples have been corrected."""
        self._database.run("DELETE FROM hours")
        self._database.remember(_CURSOR, 0)

    def chart(self, satellite: str, name: str, start: Instant, end: Instant, buckets: int) -> list[Bucket]:
        """Return one value's readings in buckets of equal width. No peak is lost, however long the span."""
        after_id = self._database.recall(_CURSOR, 0) if end - start > _FROM_SUMMARIES_S else 0
        given = {"satellite": satellite, "start": start, "end": end, "after": after_id, "path": f'$."{name}"'}
        chart = _Chart(start, (end - start) / buckets)
        if after_id:
            chart.add_summaries(self._database.run(_OF_HOURS, given).fetchall())
        rows = self._database.run(_OF_SAMPLES.format(index="NOT INDEXED" if after_id else ""), given)
        layouts: dict[int, Struct | None] = {}
        while batch := rows.fetchmany(_ROWS_AT_ONCE):
            layouts |= {n: self._packings.get(n).layout_of(name) for n in {row[0] for row in batch} - layouts.keys()}
            if not all(layouts.values()):
                batch = [row for row in batch if layouts[row[0]]]
            values = [layouts[number].unpack_from(packed)[0] for number, _, packed in batch]  # type: ignore[union-attr]
            chart.add_readings([row[1] for row in batch], values)
        return chart.buckets()

    def _summary(self, satellite: str, hour: Instant) -> str:
        """Return, as JSON, the lowest, the highest, the sum and the number of each value's readings in one hour."""
        query = "SELECT packing, readings FROM samples WHERE satellite = ?1 AND time >= ?2 AND time < ?2 + 3600"
        rows = self._database.run(f"{query} AND packing IS NOT NULL", [satellite, hour])
        found: dict[str, tuple[float, float, float, int]] = {}
        while batch := rows.fetchmany(_ROWS_AT_ONCE):
            alike = defaultdict(list)
            for number, packed in batch:
                alike[number].append(packed)
            for number, samples in alike.items():
                packing = self._packings.get(number)
                for name, column in zip(
                    packing.present, zip(*map(packing.layout.unpack, samples), strict=True), strict=True
                ):
                    low, high, total, count = found.get(name, (math.inf, -math.inf, 0.0, 0))
                    found[name] = min(low, *column), max(high, *column), total + sum(column), count + len(column)
        # A sum that has overflowed is left out, as JSON has no infinity.
        return json.dumps({name: each for name, each in found.items() if math.isfinite(each[2])}, separators=(",", ":"))


class _Chart:
    """Gathers readings, and summaries of readings, into buckets."""

    def __init__(self, start: Instant, width_s: float) -> None:
        self._start, self._width_s = start, width_s
        self._buckets: dict[int, tuple[float, int, float, float, float, float]] = {}
        """By its number: the sum and the count of the times, and the lowest, highest, sum and count of the readings."""

    def add_readings(self, times: Sequence[Instant], values: Sequence[float]) -> None:
        for number, first, end in self._runs(times):
            own = values[first:end]
            self._add(number, times[first:end], min(own), max(own), sum(own), len(own))

    def add_summaries(self, rows: Sequence[tuple[Instant, float, float, float, int]]) -> None:
        for number, first, end in self._runs([row[0] for row in rows]):
            times, lows, highs, totals, counts = zip(*rows[first:end], strict=True)
            self._add(number, times, min(lows), max(highs), sum(totals), sum(counts))

    def buckets(self) -> list[Bucket]:
        found = self._buckets.values()
        return sorted(Bucket(times / rows, low, high, total / count) for times, rows, low, high, total, count in found)

    def _runs(self, times: Sequence[Instant]) -> Iterator[tuple[int, int, int]]:
        """Yield each run of times that fall in one bucket: that bucket's number, and where the run begins and ends."""
        start, width_s, first = self._start, self._width_s, 0
        for number, run in groupby([int((time - start) / width_s) for time in times]):
            yield number, first, (first := first + len(list(run)))

    def _add(self, number: int, times: Sequence[Instant], low: float, high: float, total: float, count: float) -> None:
        had = self._buckets.get(number, (0.0, 0, low, high, 0.0, 0))
        own_times = had[0] + sum(times), had[1] + len(times)
        self._buckets[number] = *own_times, min(had[2], low), max(had[3], high), had[4] + total, had[5] + count
