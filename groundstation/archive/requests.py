"""The ids of the requests that changed something, so that a repeat of one is recognised after a restart."""

from typing import NamedTuple

from groundstation.archive.database import Database
from groundstation.base.times import Instant


class PastRequest(NamedTuple):
    """A request that has been begun."""

    operator: str
    id: str
    time: Instant
    sha256: str
    """The hash of what was asked."""
    reply: str | None = None
    """What is kept of its reply, as JSON. None until it has been done."""


class RequestStore:
    """Keeps recent requests by their operator and id."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def newest(self, most: int) -> list[PastRequest]:
        rows = self._database.run("SELECT * FROM requests ORDER BY time DESC LIMIT ?", [most])
        return [PastRequest(*row) for row in rows][::-1]

    def save(self, request: PastRequest, forget_before: Instant) -> None:
        self._database.insert("REPLACE INTO requests", [request])
        self._database.run("DELETE FROM requests WHERE time < ?", [forget_before])

    def forget(self, request: PastRequest) -> None:
        self._database.run("DELETE FROM requests WHERE operator = ? AND id = ?", request[:2])
