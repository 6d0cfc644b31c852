"""Raw frames, exactly as they were heard."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from groundstation.archive.database import Database
from groundstation.times import Instant

_COLUMNS = "id, time, port, data, antenna_on, import_key IS NOT NULL, satellite, packet"


@dataclass(frozen=True, slots=True)
class StoredFrame:
    """A frame as the archive holds it."""

    id: int
    time: Instant
    port: int
    data: bytes
    antenna_on: str | None
    is_imported: bool = False
    satellite: str | None = None
    """None until the frame has been looked at."""
    packet: str | None = None
    """None if it could not be decoded."""


class FrameStore:
    """Keeps every frame that was heard or imported, whether or not it could be decoded."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, time: Instant, port: int, data: bytes, antenna_on: str | None) -> None:
        self._database.run(
            "INSERT INTO frames (time, port, data, antenna_on) VALUES (?, ?, ?, ?)", [time, port, data, antenna_on]
        )

    def add_imported(self, time: Instant, data: bytes, key: bytes) -> StoredFrame | None:
        """None if it was imported before, or heard by this station at that time."""
        heard = "SELECT 1 FROM frames WHERE time BETWEEN ? AND ? AND data = ? AND import_key IS NULL LIMIT 1"
        if self._database.one(heard, [time - 2, time + 2, data]):
            return None
        cursor = self._database.run(
            "INSERT OR IGNORE INTO frames (time, port, data, import_key) VALUES (?, 0, ?, ?)", [time, data, key]
        )
        return StoredFrame(cursor.lastrowid or 0, time, 0, data, None, True) if cursor.rowcount else None

    def credit(self, frame_id: int, satellite: str, packet: str | None) -> None:
        self._database.run("UPDATE frames SET satellite = ?, packet = ? WHERE id = ?", [satellite, packet, frame_id])

    def not_yet_decoded(self, most: int) -> list[StoredFrame]:
        return list(self._select("satellite IS NULL ORDER BY id LIMIT ?", [most]))

    def after(self, frame_id: int, most: int) -> list[StoredFrame]:
        return list(self._select("id > ? ORDER BY id LIMIT ?", [frame_id, most]))

    def between(
        self, start: Instant, end: Instant, satellite: str | None = None, last: int | None = None
    ) -> Iterator[StoredFrame]:
        where, values = "time BETWEEN ? AND ? AND (?3 IS NULL OR satellite = ?3)", [start, end, satellite]
        if last is None:
            return self._select(f"{where} ORDER BY time, id", values)
        return reversed(list(self._select(f"{where} ORDER BY time DESC, id DESC LIMIT ?", [*values, last])))

    def _select(self, clause: str, parameters: Sequence[object]) -> Iterator[StoredFrame]:
        for row in self._database.run(f"SELECT {_COLUMNS} FROM frames WHERE {clause}", parameters):
            yield StoredFrame(row[0], row[1], row[2], row[3], row[4], bool(row[5]), row[6], row[7])
