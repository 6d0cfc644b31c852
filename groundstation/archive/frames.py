"""Raw frames, exactly as they were heard."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

from groundstation.archive.database import Database
from groundstation.base.serialise import members, to_json, whole_numbers_as_json
from groundstation.base.times import Instant
from groundstation.messages.modem import Measurement
from groundstation.settings.sections import MAIN_CHANNEL

_COLUMNS = "id, time, port, data, antenna_on, import_key IS NOT NULL, satellite, packet, channel, stale"
_COLUMNS += ", ebn0_db, frequency_offset_hz, frequency_hz, repaired, rate_bps, remarks, is_untimed, is_wired"
_TABLES = (
    "frames LEFT JOIN frame_notes ON frame_notes.frame_id = id LEFT JOIN measurements ON measurements.frame_id = id"
    " LEFT JOIN frame_remarks ON frame_remarks.frame_id = id"
)
_SAME_FRAME_S = 2.0
NO_PACKET_ENDS = ""
"""Stands for the packet of a frame that is in order, but is idle or holds only a piece of one."""


@dataclass
class Remarks:
    """What decoding had to say of a frame. Most frames have none."""

    gaps: Sequence[str] = ()
    frames_missing: int = 0
    warnings: Sequence[str] = ()
    reason: str | None = None
    """Why it gives no values, where that depends on the frames around it."""
    old_packets: list[int] = field(default_factory=list)
    """The CRC-32 of each of its packets that was judged to be old, unless all were."""


@dataclass(slots=True)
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
    """The name of its first packet, or None if it could not be decoded."""
    channel: str | None = None
    """The channel that heard it, or None for an imported frame."""
    stale: str | None = None
    """Why it was judged to be an old packet, if it was."""
    measurement: Measurement | None = None
    remarks: Remarks | None = None
    is_untimed: bool = False
    """Whether it is from a file without times. `time` is then only the latest that it can have been heard."""
    is_wired: bool = False
    """Whether it came over a cable on the bench, and so not from orbit."""

    @property
    def is_repaired(self) -> bool:
        return self.measurement is not None and self.measurement.repaired


class FrameStore:
    """Keeps every frame that was heard or imported, whether or not it could be decoded."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add_many(
        self,
        frames: Sequence[tuple[Instant, int, bytes, str | None, str, Measurement | None]],
        wired_channels: Collection[str] = (),
    ) -> list[StoredFrame]:
        """Store frames, each given as its time, port, bytes, the satellite on the antenna, channel and measurement."""
        insert = self._database.insert
        # sqlite3 binds a bytearray at once, but for bytes it first searches for an adapter.
        rows = [
            (time, port, bytearray(data), antenna_on, int(channel in wired_channels))
            for time, port, data, antenna_on, channel, _ in frames
        ]
        with self._database.transaction():
            # Within one transaction the ids follow one another.
            first = insert("INSERT INTO frames (time, port, data, antenna_on, is_wired)", rows) - len(frames) + 1
            stored = [
                StoredFrame(number, time, port, data, antenna_on, False, None, None, channel, None, measurement)
                for number, (time, port, data, antenna_on, channel, measurement) in enumerate(frames, first)
            ]
            for each in stored if wired_channels else ():
                each.is_wired = each.channel in wired_channels
            # Most frames have no note, and so cost no second row.
            insert("INSERT INTO frame_notes", [(f.id, f.channel, None) for f in stored if f.channel != MAIN_CHANNEL])
            insert("INSERT INTO measurements", [(f.id, *astuple(f.measurement)) for f in stored if f.measurement])
        return stored

    def mark_stale(self, frame: StoredFrame, reason: str) -> None:
        self._database.run("REPLACE INTO frame_notes VALUES (?, ?, ?)", [frame.id, frame.channel, reason])

    def set_remarks(self, remarks: Mapping[int, Remarks]) -> None:
        """Store the remarks on these frames, by their ids."""
        said = {number: {key: each for key, each in members(own).items() if each} for number, own in remarks.items()}
        self._database.insert("REPLACE INTO frame_remarks", [(number, to_json(each)) for number, each in said.items()])

    def forget_remarks(self, frame_ids: Sequence[int]) -> None:
        delete = "DELETE FROM frame_remarks WHERE frame_id IN (SELECT value FROM json_each(?))"
        self._database.run(delete, [whole_numbers_as_json(frame_ids)])

    def first_heard(self, digests: Sequence[int]) -> dict[int, Instant]:
        """Return when each of these packet digests was first heard. Those never heard are left out."""
        query = "SELECT digest, time FROM packets_heard WHERE digest IN (SELECT value FROM json_each(?))"
        return dict(self._database.run(query, [whole_numbers_as_json(digests)]).fetchall())

    def note_packets(self, first_heard: Mapping[int, Instant]) -> None:
        """Store when each of these packet digests was first heard."""
        rows = [(digest, first_heard[digest]) for digest in sorted(first_heard)]
        self._database.insert("INSERT OR IGNORE INTO packets_heard", rows)

    def add_imported(self, frames: Sequence[tuple[StoredFrame, bytes]]) -> None:
        """Store identified frames of a file, each given with its key, and set their ids. Call it in a transaction."""
        rows = [
            (f.time, 0, bytearray(f.data), bytearray(key), f.satellite, f.packet, int(f.is_untimed))
            for f, key in frames
        ]
        last_id = self._database.insert(
            "INSERT INTO frames (time, port, data, import_key, satellite, packet, is_untimed)", rows
        )
        for number, (frame, _) in enumerate(frames, last_id - len(frames) + 1):
            frame.id = number

    def already_there(self, frames: Sequence[tuple[Instant, bytes, bytes]]) -> dict[bytes, StoredFrame]:
        """Return, by their keys, those of a file's frames that were imported before or heard here at that time.

        Each is given as its time, its bytes and its key.
        """
        database, keys = self._database, [key for _, _, key in frames]
        query = f"SELECT import_key, {_COLUMNS} FROM {_TABLES} WHERE import_key IN ({', '.join('?' * len(keys))})"
        known = {row[0]: _stored(row[1:]) for row in database.run(query, keys)}
        times, own = [time for time, _, _ in frames], "time BETWEEN ? AND ? AND import_key IS NULL"
        if times and self._has_own_between(min(times) - _SAME_FRAME_S, max(times) + _SAME_FRAME_S):
            for time, data, key in frames:
                for heard in self._select(
                    f"{own} AND data = ? LIMIT 1", [time - _SAME_FRAME_S, time + _SAME_FRAME_S, data]
                ):
                    known.setdefault(key, heard)
        return known

    def _has_own_between(self, start: Instant, end: Instant) -> bool:
        query = "SELECT 1 FROM frames WHERE time BETWEEN ? AND ? AND import_key IS NULL LIMIT 1"
        return bool(self._database.one(query, [start, end]))

    def identify(self, frame_ids: Sequence[int], satellite: str, packet: str | None) -> None:
        """Record which satellite sent these frames, and which packet they hold."""
        update = "UPDATE frames SET satellite = ?, packet = ? WHERE id IN (SELECT value FROM json_each(?))"
        self._database.run(update, [satellite, packet, whole_numbers_as_json(frame_ids)])

    def not_yet_decoded(self) -> list[StoredFrame]:
        return list(self._select("satellite IS NULL ORDER BY id", []))

    def find(self, frame_id: int) -> StoredFrame | None:
        found = list(self._select("id = ?", [frame_id]))
        return found[0] if found else None

    def following(self, frame_id: int, start: Instant, end: Instant, most: int) -> list[StoredFrame]:
        """Return the frames that come next in order of time after this one, or after none, from `start` up to `end`."""
        time = self._database.one("SELECT time FROM frames WHERE id = ?", [frame_id])
        # The frames of a file without times may be thousands with one time, so those are found by their ids.
        found = list(self._select("time = ? AND id > ? ORDER BY id LIMIT ?", [time, frame_id, most]))
        later = "time >= ? AND time <= ? ORDER BY time, id LIMIT ?"
        after = start if time is None else math.nextafter(time, math.inf)
        return found + list(self._select(later, [after, end, most - len(found)]))

    def count(self, start: Instant, end: Instant) -> int:
        return int(self._database.one("SELECT count(*) FROM frames WHERE time BETWEEN ? AND ?", [start, end]))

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
    number, time, port, data, antenna_on, is_imported, satellite, packet, channel, stale, *rest = row
    *measured, remarks, is_untimed, is_wired = rest
    channel = None if is_imported else channel or MAIN_CHANNEL
    ebn0_db, offset_hz, frequency_hz, is_repaired, rate_bps = measured
    measurement = (
        None if ebn0_db is None else Measurement(ebn0_db, offset_hz, frequency_hz, bool(is_repaired), rate_bps)
    )
    said = Remarks(**json.loads(remarks)) if remarks else None
    return StoredFrame(
        number,
        time,
        port,
        data,
        antenna_on,
        bool(is_imported),
        satellite,
        packet,
        channel,
        stale,
        measurement,
        said,
        bool(is_untimed),
        bool(is_wired),
    )
