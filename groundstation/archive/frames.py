"""Raw frames, exactly as they were heard."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from groundstation.archive.database import Database
from groundstation.base.serialise import whole_numbers_as_json
from groundstation.base.times import Instant
from groundstation.messages.modem import Measurement
from groundstation.settings.sections import MAIN_CHANNEL

_COLUMNS = "id, time, port, data, antenna_on, import_key IS NOT NULL, satellite, packet, channel, stale"
_COLUMNS += ", ebn0_db, frequency_offset_hz, frequency_hz, repaired, rate_bps"
_TABLES = (
    "frames LEFT JOIN frame_notes ON frame_notes.frame_id = id LEFT JOIN measurements ON measurements.frame_id = id"
)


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
    """The satellite that sent it, or None until the frame has been identified."""
    packet: str | None = None
    """The name of its packet, or None if it could not be decoded."""
    channel: str | None = None
    """The channel that heard it, or None for an imported frame."""
    stale: str | None = None
    """Why it was judged to be an old packet, if it was."""
    measurement: Measurement | None = None


class FrameStore:
    """Keeps every frame that was heard or imported, whether or not it could be decoded."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add_many(
        self, frames: Sequence[tuple[Instant, int, bytes, str | None, str, Measurement | None]]
    ) -> list[StoredFrame]:
        """Store frames, each given as its time, port, bytes, the satellite on the antenna, channel and measurement."""
        insert = self._database.insert
        # sqlite3 binds a bytearray at once, but for bytes it first searches for an adapter.
        rows = [(time, port, bytearray(data), antenna_on) for time, port, data, antenna_on, _, _ in frames]
        with self._database.transaction():
            # Within one transaction the ids follow one another.
            first = insert("INSERT INTO frames (time, port, data, antenna_on)", rows) - len(frames) + 1
            stored = [
                StoredFrame(number, time, port, data, antenna_on, False, None, None, channel, None, measurement)
                for number, (time, port, data, antenna_on, channel, measurement) in enumerate(frames, first)
            ]
            # Most frames have no note, and so cost no second row.
            insert("INSERT INTO frame_notes", [(f.id, f.channel, None) for f in stored if f.channel != MAIN_CHANNEL])
            insert("INSERT INTO measurements", [(f.id, *astuple(f.measurement)) for f in stored if f.measurement])
        return stored

    def mark_stale(self, frame: StoredFrame, reason: str) -> None:
        self._database.run("REPLACE INTO frame_notes VALUES (?, ?, ?)", [frame.id, frame.channel, reason])

    def first_heard(self, digests: Sequence[int]) -> dict[int, Instant]:
        """Return when each of these packet digests was first heard. Those never heard are left out."""
        query = "SELECT digest, time FROM packets_heard WHERE digest IN (SELECT value FROM json_each(?))"
        return dict(self._database.run(query, [whole_numbers_as_json(digests)]).fetchall())

    def note_packets(self, first_heard: Mapping[int, Instant]) -> None:
        """Store when each of these packet digests was first heard."""
        rows = [(digest, first_heard[digest]) for digest in sorted(first_heard)]
        self._database.insert("INSERT OR IGNORE INTO packets_heard", rows)

    def add_imported(self, time: Instant, data: bytes, key: bytes) -> StoredFrame | None:
        """Store an imported frame. Return None if it was imported before, or heard by this station at that time."""
        heard = "SELECT 1 FROM frames WHERE time BETWEEN ? AND ? AND data = ? AND import_key IS NULL LIMIT 1"
        if self._database.one(heard, [time - 2, time + 2, data]):
            return None
        cursor = self._database.run(
            "INSERT OR IGNORE INTO frames (time, port, data, import_key) VALUES (?, 0, ?, ?)", [time, data, key]
        )
        return StoredFrame(cursor.lastrowid or 0, time, 0, data, None, True) if cursor.rowcount else None

    def identify(self, frame_ids: Sequence[int], satellite: str, packet: str | None) -> None:
        """Record which satellite sent these frames, and which packet they hold."""
        update = "UPDATE frames SET satellite = ?, packet = ? WHERE id IN (SELECT value FROM json_each(?))"
        self._database.run(update, [satellite, packet, whole_numbers_as_json(frame_ids)])

    def not_yet_decoded(self) -> list[StoredFrame]:
        return list(self._select("satellite IS NULL ORDER BY id", []))

    def find(self, frame_id: int) -> StoredFrame | None:
        found = list(self._select("id = ?", [frame_id]))
        return found[0] if found else None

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
        return map(_stored, self._database.run(f"SELECT {_COLUMNS} FROM {_TABLES} WHERE {clause}", parameters))


def _stored(row: Sequence[Any]) -> StoredFrame:
    number, time, port, data, antenna_on, is_imported, satellite, packet, channel, stale, *measured = row
    channel = None if is_imported else channel or MAIN_CHANNEL
    ebn0_db, offset_hz, frequency_hz, is_repaired, rate_bps = measured
    measurement = (
        None if ebn0_db is None else Measurement(ebn0_db, offset_hz, frequency_hz, bool(is_repaired), rate_bps)
    )
    return StoredFrame(
        number, time, port, data, antenna_on, bool(is_imported), satellite, packet, channel, stale, measurement
    )
