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
# It gives the number of each bucket, and the totals of the summaries in it.
_OF_HOURS = """
    SELECT CAST((time - :start) / :width AS INTEGER), total(time), count(*), min(json_extract(own, '$[0]')),
        max(json_extract(own, '$[1]')), total(json_extract(own, '$[2]')), total(json_extract(own, '$[3]')) FROM (
        SELECT time + 1800 AS time, json_extract(summary, :path) AS own FROM hours
        WHERE satellite = :satellite AND time > :start - 3600 AND time <= :end LIMIT -1)
    WHERE own IS NOT NULL GROUP BY 1"""


class Bucket(NamedTuple):
    """The readings of one value over a span of time that is a pixel or two wide on a chart."""

    time: Instant
    low: float
    high: float
    mean: float


class _Totals(NamedTuple):
    """What has been gathered for one bucket so far."""

    of_times: float
    times: int
    low: float
    high: float
    of_readings: float
    readings: float

    def plus(self, other: "_Totals") -> "_Totals":
        ends = min(self.low, other.low), max(self.high, other.high)
        sums = self.of_readings + other.of_readings, self.readings + other.readings
        return _Totals(self.of_times + other.of_times, self.times + other.times, *ends, *sums)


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
        width_s = (end - start) / buckets
        given = {"satellite": satellite, "start": start, "end": end, "after": after_id, "width": width_s}
        summaries = self._database.run(_OF_HOURS, given | {"path": f'$."{name}"'}) if after_id else ()
        totals = {number: _Totals(*own) for number, *own in summaries}
        rows = self._database.run(_OF_SAMPLES.format(index="NOT INDEXED" if after_id else ""), given)
        layouts: dict[int, Struct | None] = {}
        while batch := rows.fetchmany(_ROWS_AT_ONCE):
            layouts |= {n: self._packings.get(n).layout_of(name) for n in {row[0] for row in batch} - layouts.keys()}
            if not all(layouts.values()):
                batch = [row for row in batch if layouts[row[0]]]
            values = [layouts[number].unpack_from(packed)[0] for number, _, packed in batch]  # type: ignore[union-attr]
            for number, own in _in_buckets([row[1] for row in batch], values, start, width_s):
                totals[number] = totals[number].plus(own) if number in totals else own
        return sorted(Bucket(t.of_times / t.times, t.low, t.high, t.of_readings / t.readings) for t in totals.values())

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


def _in_buckets(
    times: Sequence[Instant], values: Sequence[float], start: Instant, width_s: float
) -> Iterator[tuple[int, _Totals]]:
    """Yield each run of readings that fall in one bucket, as that bucket's number and the run's totals."""
    first = 0
    for number, run in groupby([int((time - start) / width_s) for time in times]):
        end = first + len(list(run))
        own = values[first:end]
        yield number, _Totals(sum(times[first:end]), len(own), min(own), max(own), sum(own), len(own))
        first = end
