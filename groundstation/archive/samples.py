"""Decoded telemetry and events, one row for each packet, or for each record that has a time of its own."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from groundstation.archive.database import Database
from groundstation.archive.packings import Packing, PackingStore
from groundstation.base.serialise import each_as_compact_json, whole_numbers_as_json
from groundstation.base.times import Instant
from groundstation.messages.events import EventSeverity, EventText, FlightEvent
from groundstation.mission.decode.decoder import Readings

_COLUMNS = "id, satellite, time, packet, record, packing, readings, notes, is_stored, severity"
_PACKED_COLUMNS = "packet, packing, readings, notes, is_stored"
_PACKINGS = "SELECT packings.id FROM packings JOIN value_names ON value_names.id = names_id"
_OF_PACKET = f"packing IN ({_PACKINGS} WHERE value_names.packet = ?)"
_IS_LIVE = "is_stored IS NOT 1 AND record IS NULL"
_IS_DATED = "(is_stored IS NOT 1 OR json_extract(notes, '$.time_problem') IS NULL)"
_IS_TRUSTED = "json_extract(notes, '$.doubtful') IS NULL"
_NOT_IN_SPAN = "NOT EXISTS (SELECT 1 FROM frames f WHERE f.id = frame_id AND (f.time, f.id) > (?, ?) AND f.time <= ?)"
_IS_OURS = "NOT EXISTS (SELECT 1 FROM frames WHERE frames.id = frame_id AND import_key IS NOT NULL)"


@dataclass
class Sample:
    """The values of one packet, or of one record that has a time of its own."""

    id: int
    satellite: str
    time: Instant
    packet: str
    record: int | None
    """The record's number on board, if the mission has a `[history]`."""
    values: dict[str, float | None]
    faults: dict[str, str]
    text: dict[str, str]
    stored: bool = False
    """Whether it was kept on board and sent later, and so never shows the present."""
    event: EventText | None = None
    time_problem: str | None = None
    """Why its own time cannot be right. `time` is then when it was heard."""

    @property
    def readings(self) -> Readings:
        return Readings(self.values, self.faults, self.text)

    @property
    def flight_event(self) -> FlightEvent | None:
        if self.event is None:
            return None
        told = self.packet, self.event.severity, self.event.text
        return FlightEvent(self.id, self.time, self.satellite, *told, self.stored, self.time_problem)


class FiledSample(NamedTuple):
    """A sample, with what the archive keeps beside it."""

    sample: Sample
    frame_id: int
    boot: int | None = None
    """The boot that made it, if its time is by the on-board clock."""
    checksum: int | None = None
    """The CRC-32 of its bytes, if it has a time of its own."""
    is_doubtful: bool = False


class FrameSpan(NamedTuple):
    """The frames that follow one frame in order of time, up to an end."""

    after_time: Instant
    after_id: int
    end: Instant


_NO_FRAMES = FrameSpan(0, 0, -1)


class SampleStore:
    """Keeps samples. Their numbers are packed, and their texts, faults and events are JSON in `notes`.

    A row without a packing is from an archive of schema 1 or 2. It has all of those as JSON in `readings`, and only
    such a row names its own packet.
    """

    def __init__(self, database: Database, packings: PackingStore) -> None:
        self._database, self._packings = database, packings

    def next_id(self) -> int:
        return self._database.next_id("samples")

    def add(self, samples: Sequence[FiledSample]) -> None:
        """Store samples. A new one's id must count up from what `next_id` returned in this transaction."""
        packed = self._packed(samples)
        rows = [
            (s.id, s.satellite, s.time, frame_id, boot, s.record, checksum, s.event and s.event.severity, *kept)
            for (s, frame_id, boot, checksum, _), kept in zip(samples, packed, strict=True)
        ]
        columns = "id, satellite, time, frame_id, boot, record, checksum, severity"
        self._database.insert(f"INSERT INTO samples ({columns}, {_PACKED_COLUMNS})", rows)

    def pack_old_rows(self, after_id: int, most: int) -> int | None:
        """Pack the next rows of an older schema. Return the id to go on from, or None if there are no more."""
        query = f"SELECT {_COLUMNS} FROM samples WHERE id > ? ORDER BY id LIMIT ?"
        if not (rows := self._database.run(query, [after_id, most]).fetchall()):
            return None
        old = list(self._read(row for row in rows if row[5] is None))
        update = f"UPDATE samples SET ({_PACKED_COLUMNS}) = (?, ?, ?, ?, ?) WHERE id = ?"
        for sample, kept in zip(old, self._packed(FiledSample(each, 0) for each in old), strict=True):
            self._database.run(update, [*kept, sample.id])
        return int(rows[-1][0])

    def remove_of_frames(self, frame_ids: Sequence[int]) -> None:
        delete = "DELETE FROM samples WHERE frame_id IN (SELECT value FROM json_each(?))"
        self._database.run(delete, [whole_numbers_as_json(frame_ids)])

    def between(self, satellite: str, start: Instant, end: Instant) -> Iterator[Sample]:
        return self._select("satellite = ? AND time BETWEEN ? AND ? ORDER BY time, id", [satellite, start, end])

    def of_frames(self, frame_ids: Sequence[int]) -> dict[int, list[Sample]]:
        """Return the samples of these frames, by frame. A frame that has none is left out."""
        query = f"SELECT {_COLUMNS}, frame_id FROM samples WHERE frame_id IN (SELECT value FROM json_each(?))"
        rows = self._database.run(f"{query} ORDER BY frame_id, id", [whole_numbers_as_json(frame_ids)]).fetchall()
        found: dict[int, list[Sample]] = {}
        for row, sample in zip(rows, self._read(row[:-1] for row in rows), strict=True):
            found.setdefault(row[-1], []).append(sample)
        return found

    def at(self, satellite: str, time: Instant, packet: str, but_of: FrameSpan | None) -> list[tuple[Sample, int]]:
        """Return the samples of a packet that have this as their own time, each with its checksum."""
        where = f"satellite = ? AND time = ? AND checksum IS NOT NULL AND {_OF_PACKET} AND {_NOT_IN_SPAN}"
        query = f"SELECT {_COLUMNS}, checksum FROM samples WHERE {where}"
        rows = self._database.run(query, [satellite, time, packet, *(but_of or _NO_FRAMES)]).fetchall()
        return list(zip(self._read(row[:-1] for row in rows), (row[-1] for row in rows), strict=True))

    def has_checksum(self, near: Sample, span_s: float, checksum: int, but_of: FrameSpan | None) -> bool:
        """Return whether a sample with this checksum lies within `span_s` of another."""
        query = (
            f"SELECT 1 FROM samples WHERE satellite = ? AND time BETWEEN ? AND ? AND checksum = ? AND {_NOT_IN_SPAN}"
        )
        given = [near.satellite, near.time - span_s, near.time + span_s, checksum, *(but_of or _NO_FRAMES)]
        return bool(self._database.one(query, given))

    def has_record(self, satellite: str, boot: int, record: int) -> bool:
        query = "SELECT 1 FROM samples WHERE satellite = ? AND record = ? AND boot = ?"
        return bool(self._database.one(query, [satellite, record, boot]))

    def newest_time(self, satellite: str) -> Instant | None:
        found: Instant | None = self._database.one("SELECT max(time) FROM samples WHERE satellite = ?", [satellite])
        return found

    def stored_near(self, sample: Sample, span_s: float, most: int) -> list[Sample]:
        """Return the stored samples of its packet that follow a sample, or if `span_s` is negative, that precede it."""
        start, end = sorted((sample.time, sample.time + span_s))
        where = f"satellite = ? AND time > ? AND time < ? AND is_stored AND {_OF_PACKET}"
        order = "ORDER BY time DESC LIMIT ?" if span_s < 0 else "ORDER BY time LIMIT ?"
        found = self._select(f"{where} {order}", [sample.satellite, start, end, sample.packet, most])
        return sorted(found, key=lambda each: each.time)

    def newest_reading(
        self, satellite: str, name: str, start: Instant, end: Instant, *, stored: bool, imported: bool
    ) -> tuple[Instant, float | None] | None:
        """Return the time and the value of the newest sample in that time which has the value, or None.

        `stored` and `imported` say whether samples of those kinds count. Doubtful ones never do.
        """
        # Looking at the names first spares reading every other packet's samples.
        where = f"satellite = ? AND time BETWEEN ? AND ? AND packing IN ({_PACKINGS} WHERE instr(names, ?))"
        where += f" AND {_IS_DATED if stored else _IS_LIVE} AND {1 if imported else _IS_OURS} AND {_IS_TRUSTED}"
        found = list(
            self._select(f"{where} ORDER BY time DESC, id DESC LIMIT 1", [satellite, start, end, json.dumps(name)])
        )
        return (found[0].time, found[0].values[name]) if found else None

    def added_after(self, sample_id: int, most: int) -> list[Sample]:
        return list(self._select("id > ? ORDER BY id LIMIT ?", [sample_id, most]))

    def newest(self, satellite: str, most: int, *, heard_here: bool = False) -> list[Sample]:
        """Return the newest samples, oldest first. `heard_here` leaves out those stored on board or imported."""
        only = f"AND {_IS_LIVE} AND {_IS_OURS}" if heard_here else ""
        return list(self._select(f"satellite = ? {only} ORDER BY time DESC, id DESC LIMIT ?", [satellite, most]))[::-1]

    def events(
        self,
        satellite: str | None,
        start: Instant,
        end: Instant,
        severities: Sequence[EventSeverity],
        last: int | None = None,
    ) -> Iterable[FlightEvent]:
        """Return the events of these severities in order of time, or only the `last` newest."""
        # The plus keeps SQLite to the index of events, where that of all samples would look as good to it.
        where = "severity IS NOT NULL AND time BETWEEN ? AND ? AND (?3 IS NULL OR +satellite = ?3)"
        where += " AND severity IN (SELECT value FROM json_each(?))"
        given = [start, end, satellite, json.dumps(severities)]
        if last is None:
            found: Iterable[Sample] = self._select(f"{where} ORDER BY time, id", given)
        else:
            found = reversed(list(self._select(f"{where} ORDER BY time DESC, id DESC LIMIT ?", [*given, last])))
        return filter(None, (each.flight_event for each in found))

    def events_added(self, after_id: int, through_id: int) -> list[FlightEvent]:
        found = self._select("id > ? AND id <= ? AND +severity IS NOT NULL ORDER BY id", [after_id, through_id])
        return [event for each in found if (event := each.flight_event)]

    def _packed(self, samples: Iterable[FiledSample]) -> Iterator[tuple[str, int, bytearray, str | None, int]]:
        """Yield the `_PACKED_COLUMNS` of each sample."""
        ids: dict[Packing, int] = {}
        for sample, _, _, _, is_doubtful in samples:
            packing, packed = self._packings.pack(sample.packet, sample.values)
            if packing not in ids:
                ids[packing] = self._packings.id_of(packing)
            notes = None
            if sample.text or sample.faults or sample.event or sample.time_problem or is_doubtful:
                told = sample.event.text if sample.event else None
                named = {
                    "text": sample.text,
                    "faults": sample.faults,
                    "event": told,
                    "time_problem": sample.time_problem,
                    "doubtful": is_doubtful,
                }
                [notes] = each_as_compact_json([{key: each for key, each in named.items() if each}])
            # sqlite3 binds a bytearray at once, but for bytes it first searches for an adapter.
            yield "", ids[packing], bytearray(packed), notes, int(sample.stored)

    def _select(self, clause: str, parameters: Sequence[object]) -> Iterator[Sample]:
        return self._read(self._database.run(f"SELECT {_COLUMNS} FROM samples WHERE {clause}", parameters))

    def _read(self, rows: Iterable[Sequence[Any]]) -> Iterator[Sample]:
        packings: dict[int, Packing] = {}
        for number, satellite, time, packet, record, packing, readings, notes, is_stored, severity in rows:
            if packing is None:
                values = (more := json.loads(readings))["values"]
            else:
                if packing not in packings:
                    packings[packing] = self._packings.get(packing)
                packet, values = packings[packing].packet, packings[packing].unpack(readings)
                more = json.loads(notes) if notes else None
            sample = Sample(
                number, satellite, time, packet, record, values, {}, {}, is_stored == 1 or record is not None
            )
            if more:
                sample.faults, sample.text = more.get("faults", {}), more.get("text", {})
                sample.time_problem = more.get("time_problem")
            if severity:
                sample.event = EventText(severity, (more or {}).get("event", ""))
            yield sample
