"""Measured margins, and the rows of waterfalls."""

from dataclasses import astuple

from groundstation.archive.database import Database
from groundstation.base.times import Instant
from groundstation.messages.signal import MarginReading, WaterfallRow


class SignalStore:
    """Keeps what our modem measured in each pass, for the pass reports."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add_reading(self, reading: MarginReading) -> None:
        self._database.run("INSERT INTO margins VALUES (?, ?, ?, ?, ?, ?, ?)", astuple(reading))

    def add_rows(self, rows: list[WaterfallRow]) -> None:
        for row in rows:
            self._database.run("INSERT INTO waterfall VALUES (?, ?, ?, ?, ?)", astuple(row))

    def readings(self, satellite: str, start: Instant, end: Instant) -> list[MarginReading]:
        query = "SELECT * FROM margins WHERE time BETWEEN ? AND ? AND satellite = ? ORDER BY time"
        return [MarginReading(*row) for row in self._database.run(query, [start, end, satellite])]

    def waterfall(self, satellite: str, start: Instant, end: Instant) -> list[WaterfallRow]:
        query = "SELECT * FROM waterfall WHERE time BETWEEN ? AND ? AND satellite = ? ORDER BY time"
        return [WaterfallRow(*row) for row in self._database.run(query, [start, end, satellite])]
