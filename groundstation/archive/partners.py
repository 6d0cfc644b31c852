"""Frames that partner stations heard, and those that wait to be given to SatNOGS."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from groundstation.archive.database import Database
from groundstation.archive.frames import StoredFrame
from groundstation.base.serialise import whole_numbers_as_json
from groundstation.base.times import Instant

SAME_FRAME_S = 5.0
"""Copies of the same bytes that are so close in time are one transmission, if different stations heard them."""
MAX_TO_FORWARD = 200_000


class PartnerFrame(NamedTuple):
    """A frame as another station has published it."""

    station: str
    their_id: int
    time: Instant
    data: bytes


class PartnerStore:
    """Keeps which partner stations heard each frame."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, heard: PartnerFrame) -> StoredFrame | None:
        """Store a partner's frame as an import, and return it.

        If the archive has that transmission already, only note who heard it, and return None.
        """
        database = self._database
        station, their_id, time, data = heard
        copies = database.run(
            "SELECT id, their_id = ? AND abs(theirs.time - ?) < 0.01, theirs.station IS NULL FROM frames"
            " LEFT JOIN partner_frames AS theirs ON frame_id = id AND station = ?"
            " WHERE frames.time BETWEEN ? AND ? AND data = ? ORDER BY abs(frames.time - ?)",
            [their_id, time, station, time - SAME_FRAME_S, time + SAME_FRAME_S, data, time],
        ).fetchall()
        if any(is_this_message for _, is_this_message, _ in copies):
            return None  # MQTT may deliver a message twice.
        frame_id = next((number for number, _, is_free in copies if is_free), None)
        stored = None
        if frame_id is None:
            key = hashlib.sha256(f"{station} {their_id} {time} ".encode() + data).digest()[:16]
            frame_id = database.insert("INSERT INTO frames (time, port, data, import_key)", [[time, 0, data, key]])
            stored = StoredFrame(frame_id, time, 0, data, None, True)
        database.insert("INSERT INTO partner_frames", [[frame_id, station, time, their_id]])
        return stored

    def who_heard(self, frame_ids: Sequence[int]) -> dict[int, tuple[str, ...]]:
        """Return the partners that heard each of these frames. A frame that none heard is left out."""
        query = "SELECT frame_id, station FROM partner_frames WHERE frame_id IN (SELECT value FROM json_each(?))"
        found: dict[int, tuple[str, ...]] = {}
        for frame_id, station in self._database.run(f"{query} ORDER BY 1, 2", [whole_numbers_as_json(frame_ids)]):
            found[frame_id] = (*found.get(frame_id, ()), station)
        return found


class ToForward(NamedTuple):
    """A frame that waits for SatNOGS."""

    frame_id: int
    norad_id: int
    time: Instant
    data: bytes


class ForwardQueue:
    """Keeps frames until SatNOGS has taken them. Past its limit or the retention time, the oldest are dropped."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, frames: Sequence[tuple[int, int]]) -> None:
        """Queue frames, each given as its id and its satellite's catalogue number."""
        if frames:
            self._database.insert("REPLACE INTO frames_to_forward", frames)
            self._database.run("DELETE FROM frames_to_forward WHERE frame_id < ?", [frames[-1][0] - MAX_TO_FORWARD])

    def after(self, frame_id: int, most: int) -> list[ToForward]:
        query = "SELECT id, norad_id, time, data FROM frames_to_forward JOIN frames ON id = frame_id"
        return [
            ToForward(*row)
            for row in self._database.run(f"{query} WHERE frame_id > ? ORDER BY frame_id LIMIT ?", [frame_id, most])
        ]

    def remove(self, frame_id: int) -> None:
        self._database.run("DELETE FROM frames_to_forward WHERE frame_id = ?", [frame_id])
