"""Mail: the outbox, inbox and directory. A file is stored in pieces, so that it need never be in memory whole."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from groundstation.archive.database import Database
from groundstation.base.errors import StationError
from groundstation.base.times import Instant
from groundstation.messages.mail import Box, MailItem, MailMove, MailState
from groundstation.protocol.pacsat.header import FileHeader, Item, parse_header
from groundstation.protocol.spans import Span

ROW_BYTES = 64
"""The archive's overhead for one piece, beyond its bytes."""
_COLUMNS = "id, satellite, box, state, number, header, done_bytes, time, is_wanted, is_read, operator, mode, detail"
_UNDER_WAY = "(state IN ('waiting', 'sending') OR (state IN ('listed', 'receiving') AND is_wanted))"
_LOG_STEP_S = 10


class MailStore:
    """Keeps mail items and their files.

    The pieces of an outgoing file hold its body. Those of an incoming file hold all of it, header first.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, satellite: str, box: Box, state: MailState, time: Instant, **columns: object) -> int:
        row = {"satellite": satellite, "box": box, "state": state, "time": time, **columns}
        return self._database.insert(f"INSERT INTO mail ({', '.join(row)})", [list(row.values())])

    def next_creation_time(self, now: int) -> int:
        """Return a creation time that no earlier message has, so that two messages are never taken for one."""
        created: int = max(now, self._database.recall("mail/created", 0) + 1)
        self._database.remember("mail/created", created)
        return created

    def update(self, mail_id: int, **columns: object) -> MailItem:
        if columns:
            changes = ", ".join(f"{name} = ?" for name in columns)
            self._database.run(f"UPDATE mail SET {changes} WHERE id = ?", [*columns.values(), mail_id])
        return self.get(mail_id)

    def delete(self, mail_id: int) -> None:
        self.drop_pieces(mail_id)
        self._database.run("DELETE FROM mail_log WHERE mail_id = ?", [mail_id])
        self._database.run("DELETE FROM mail WHERE id = ?", [mail_id])

    def get(self, mail_id: int) -> MailItem:
        found = self._select("id = ?", [mail_id]) if 0 < mail_id < 1 << 62 else []
        if not found:
            raise StationError(f"no mail {mail_id}; see `groundstation mail list`")
        return found[0]

    def numbered(self, satellite: str, number: int) -> MailItem | None:
        """Return the newest incoming file with this number, since a satellite may use a number again."""
        found = self._select(
            "satellite = ? AND number = ? AND box = 'in' ORDER BY id DESC LIMIT 1", [satellite, number]
        )
        return next(iter(found), None)

    def every(self) -> list[MailItem]:
        return self._select("state != 'draft' ORDER BY id", [])

    def under_way(self) -> list[MailItem]:
        return self._select(f"{_UNDER_WAY} ORDER BY id", [])

    def in_state(self, state: MailState, most: int = -1) -> list[MailItem]:
        return self._select("state = ? ORDER BY id DESC LIMIT ?", [state, most])

    def unread(self) -> list[MailItem]:
        return self._select("state = 'received' AND is_wanted AND NOT is_read ORDER BY id", [])

    def oldest_unwanted(self, but: int) -> MailItem | None:
        return next(iter(self._select("box = 'in' AND NOT is_wanted AND id != ? ORDER BY time LIMIT 1", [but])), None)

    def listed_like(self, satellite: str, header: FileHeader) -> MailItem | None:
        """Return the entry in the satellite's directory for an upload of ours, or None if it has not been heard."""
        query = "SELECT id, header FROM mail WHERE satellite = ? AND box = 'in' AND length(header) = ?"
        for mail_id, data in self._database.run(query, [satellite, len(header.to_bytes())]).fetchall():
            if (other := parse_header(data)) and other.is_same_upload(header):
                return self.get(mail_id)
        return None

    def header(self, mail_id: int) -> FileHeader | None:
        return parse_header(self._database.one("SELECT header FROM mail WHERE id = ?", [mail_id]) or b"")

    def held(self, mail_id: int) -> list[Span]:
        """Return the byte ranges of a file that are stored."""
        return [(a, b) for a, b in json.loads(self._database.one("SELECT held FROM mail WHERE id = ?", [mail_id]))]

    def stored_bytes(self) -> int:
        query = f"SELECT total(stored_bytes + coalesce(length(header), 0) + {8 * ROW_BYTES}) FROM mail"
        return int(self._database.one(query))

    def add_piece(self, mail_id: int, offset: int, data: bytes) -> None:
        """Store one piece of a file. It must not overlap a stored piece."""
        self._database.run("INSERT INTO mail_pieces VALUES (?, ?, ?)", [mail_id, offset, data])
        self._database.run(
            "UPDATE mail SET stored_bytes = stored_bytes + ? WHERE id = ?", [len(data) + ROW_BYTES, mail_id]
        )

    def pieces(self, mail_id: int, first: int = 0, end: int = 1 << 32) -> Iterator[tuple[int, bytes]]:
        """Return the whole pieces that overlap this range of bytes, each with its offset."""
        before = "coalesce((SELECT max(offset) FROM mail_pieces WHERE mail_id = ?1 AND offset <= ?2), 0)"
        query = f"SELECT offset, data FROM mail_pieces WHERE mail_id = ?1 AND offset >= {before} AND offset < ?3"
        rows = self._database.run(f"{query} ORDER BY offset", [mail_id, first, end])
        return ((offset, data) for offset, data in rows if offset + len(data) > first)

    def chunks(self, mail_id: int, first: int = 0, end: int = 1 << 32) -> Iterator[bytes]:
        """Yield a file's bytes from `first` up to `end`, or up to the first hole."""
        for offset, data in self.pieces(mail_id, first, end):
            if offset > first:
                return
            yield data[first - offset : end - offset]
            first = offset + len(data)

    def drop_pieces(self, mail_id: int, first: int = 0, end: int = 1 << 32) -> None:
        """Delete the pieces that begin in this range of bytes."""
        where, values = "FROM mail_pieces WHERE mail_id = ?1 AND offset >= ?2 AND offset < ?3", [mail_id, first, end]
        freed = f"(SELECT total(length(data) + {ROW_BYTES}) {where})"
        self._database.run(f"UPDATE mail SET stored_bytes = stored_bytes - {freed} WHERE id = ?1", values)
        self._database.run(f"DELETE {where}", values)

    def log_move(self, item: MailItem, time: Instant, moved_bytes: int) -> None:
        """Log the progress of a transfer, for the pass reports."""
        add = "ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes, state = excluded.state"
        row = [time // _LOG_STEP_S * _LOG_STEP_S + _LOG_STEP_S, item.id, moved_bytes, item.state]
        self._database.run(f"INSERT INTO mail_log VALUES (?, ?, ?, ?) {add}", row)

    def moves_between(self, satellite: str, start: Instant, end: Instant) -> list[MailMove]:
        # SQLite takes the state from the row that has the latest time.
        query = "SELECT mail_id, sum(bytes), state, max(time) FROM mail_log WHERE time BETWEEN ? AND ? GROUP BY mail_id"
        moves = [
            MailMove(self.get(row[0]), row[1], row[2]) for row in self._database.run(query, [start, end]).fetchall()
        ]
        return [each for each in moves if each.item.satellite == satellite]

    def covered(self, satellite: str) -> list[Span]:
        """Return the ranges of upload time for which the satellite's directory is known."""
        return [(first, end) for first, end in self._database.recall(f"directory/{satellite}", [])]

    def set_covered(self, satellite: str, covered: Sequence[Span]) -> None:
        self._database.remember(f"directory/{satellite}", covered[-1000:])

    def _select(self, clause: str, parameters: Sequence[object]) -> list[MailItem]:
        return [_item(row) for row in self._database.run(f"SELECT {_COLUMNS} FROM mail WHERE {clause}", parameters)]


def _item(row: Sequence[Any]) -> MailItem:
    mail_id, satellite, box, state, number, data, done_bytes, time, is_wanted, is_read, operator, mode, detail = row
    header = parse_header(data or b"") or FileHeader(())
    texts = header.text(Item.SOURCE), header.text(Item.DESTINATION), header.text(Item.TITLE), header.file_name
    sizes = header.number(Item.SIZE) or None, done_bytes
    return MailItem(
        mail_id,
        satellite,
        box,
        state,
        number,
        *texts,
        *sizes,
        time,
        bool(is_wanted),
        bool(is_read),
        operator,
        mode,
        detail,
    )
