"""What happened at the station: its passes and its alarms."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass

from groundstation.archive.database import Database
from groundstation.base.times import Instant
from groundstation.messages.alarms import Alarm
from groundstation.operations.tracking.pass_capacity import PassPoint


@dataclass(frozen=True)
class FlownPass:
    """A pass that had the antenna, with what was predicted for it at AOS."""

    id: int
    satellite: str
    aos: Instant
    los: Instant
    max_elevation_deg: float
    element_age_s: float
    mode: str | None
    """The data mode at AOS, for which the margins were predicted."""
    points: list[PassPoint]
    is_made_up_orbit: bool = False


class StationLog:
    """Keeps the passes flown and each change of an alarm, for the pass reports."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add_pass(self, flown: FlownPass) -> int:
        """Store a pass, and return its id. A pass that a restart or new elements split in two is stored once."""
        same = "SELECT id FROM passes WHERE satellite = ? AND time BETWEEN ? AND ?"
        if known := self._database.one(same, [flown.satellite, flown.aos - 20, flown.aos + 20]):
            return int(known)
        prediction = [flown.max_elevation_deg, flown.element_age_s, flown.mode, [astuple(p) for p in flown.points]]
        cursor = self._database.run(
            "INSERT INTO passes (satellite, time, los, prediction) VALUES (?, ?, ?, ?)",
            [flown.satellite, flown.aos, flown.los, json.dumps([*prediction, flown.is_made_up_orbit])],
        )
        return cursor.lastrowid or 0

    def passes(self, satellite: str | None = None, pass_id: int | None = None, most: int = 1) -> list[FlownPass]:
        """Return the passes flown, newest first."""
        stored = self._database.run(
            "SELECT * FROM passes WHERE (?1 IS NULL OR satellite = ?1) AND (?2 IS NULL OR id = ?2)"
            " ORDER BY id DESC LIMIT ?",
            [satellite, pass_id, most],
        )
        found = []
        for number, name, aos, los, prediction in stored:
            # Schema 1 does not say whether the orbit was made up.
            elevation_deg, age_s, mode, rows, *is_made_up = json.loads(prediction)
            points = [PassPoint(*each) for each in rows]
            found.append(FlownPass(number, name, aos, los, elevation_deg, age_s, mode, points, any(is_made_up)))
        return found

    def spans(
        self, satellite: str, start: Instant, end: Instant, most: int
    ) -> list[tuple[int, Instant, Instant, float]]:
        """Return the id, AOS, LOS and peak elevation of each pass in that time, newest first."""
        # The peak is the first number of the prediction, and the rest of that need not be parsed.
        query = "SELECT id, time, los, CAST(substr(prediction, 2, 30) AS REAL) FROM passes"
        where = "WHERE satellite = ? AND los >= ? AND time <= ? ORDER BY time DESC LIMIT ?"
        return self._database.run(f"{query} {where}", [satellite, start, end, most]).fetchall()

    def add_alarm_change(self, time: Instant, alarm: Alarm, open_alarms: Iterable[Alarm]) -> None:
        with self._database.transaction():
            self._database.run(
                "INSERT INTO alarm_log VALUES (?, ?, ?)", [time, alarm.satellite, json.dumps(asdict(alarm))]
            )
            self._database.remember("alarms", [asdict(each) for each in open_alarms])

    def open_alarms(self) -> list[Alarm]:
        return [Alarm(**each) for each in self._database.recall("alarms", [])]

    def alarms_between(self, satellite: str, start: Instant, end: Instant) -> list[Alarm]:
        """Return the satellite's and the station's alarms that changed in that time, each in its last state."""
        rows = self._database.run(
            "SELECT alarm FROM alarm_log WHERE time BETWEEN ? AND ? AND ifnull(satellite, ?3) = ?3 ORDER BY rowid",
            [start, end, satellite],
        )
        return list({alarm.id: alarm for alarm in (Alarm(**json.loads(row[0])) for row in rows)}.values())
