"""A summary of each hour's samples, so that a chart of a year need not read them all."""

from collections.abc import Iterable
from typing import NamedTuple

from groundstation.archive.database import Database
from groundstation.base.times import DAY_S, Instant

_CURSOR = "hours/cursor"
_FROM_SUMMARIES_S = 10 * DAY_S
_SUMMARY = """
    SELECT json_group_object(key, json_array(low, high, total, count)) FROM (
        SELECT key, min(value) AS low, max(value) AS high, total(value) AS total, count(*) AS count
        FROM samples, json_each(readings, '$.values')
        WHERE satellite = ?1 AND time >= ?2 AND time < ?2 + 3600 AND value IS NOT NULL GROUP BY key)"""
# Each of these gives a time, and the lowest, the highest, the sum and the number of the readings then.
_OF_SAMPLES = """
    SELECT time, value AS low, value AS high, value AS total, 1 AS count FROM (
        SELECT time, json_extract(readings, :in_sample) AS value FROM samples {index}
        WHERE satellite = :satellite AND time BETWEEN :start AND :end AND id > :after LIMIT -1)"""
_OF_HOURS = """
    SELECT time + 1800, json_extract(own, '$[0]'), json_extract(own, '$[1]'), json_extract(own, '$[2]'),
        json_extract(own, '$[3]') FROM (
        SELECT time, json_extract(summary, :in_summary) AS own FROM hours
        WHERE satellite = :satellite AND time > :start - 3600 AND time <= :end LIMIT -1)"""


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

    def __init__(self, database: Database) -> None:
        self._database = database

    def work_out(self, most_samples: int = 5000) -> Summaries | None:
        """Compute the next summaries without storing them. Return None if they are up to date."""
        database = self._database
        after_id = database.recall(_CURSOR, 0)
        newer = "SELECT id, satellite, time FROM samples WHERE id > ? ORDER BY id LIMIT ?"
        query = f"SELECT satellite, CAST(time / 3600 AS INTEGER) * 3600, max(id) FROM ({newer}) GROUP BY 1, 2"
        touched = database.run(query, [after_id, most_samples]).fetchall()
        rows = [(satellite, hour, database.one(_SUMMARY, [satellite, hour])) for satellite, hour, _ in touched]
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
        rows = (
            f"{_OF_SAMPLES.format(index='NOT INDEXED')} UNION ALL {_OF_HOURS}"
            if after_id
            else _OF_SAMPLES.format(index="")
        )
        query = (
            f"SELECT avg(time), min(low), max(high), total(total) / total(count) FROM ({rows}) WHERE low IS NOT NULL"
            " GROUP BY CAST((time - :start) / :step AS INTEGER) ORDER BY 1"
        )
        paths = {"in_sample": f'$.values."{name}"', "in_summary": f'$."{name}"'}
        given = {"satellite": satellite, "start": start, "end": end, "after": after_id, "step": (end - start) / buckets}
        found: Iterable[tuple[float, ...]] = self._database.run(query, given | paths)
        return [Bucket(*row) for row in found]
