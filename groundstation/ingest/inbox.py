"""Turns what a satellite broadcasts into files in the inbox."""

import json

from groundstation.archive.mail import ROW_BYTES, MailStore
from groundstation.base.times import Instant
from groundstation.messages.mail import TO_DOWNLOAD, MailItem
from groundstation.protocol import spans
from groundstation.protocol.pacsat.broadcast import FilePiece
from groundstation.protocol.pacsat.header import MAX_HEADER_BYTES, FileHeader, Item, is_whole_file, parse_header

_MOST_SPANS = 20_000
_MOST_EVICTIONS = 50


class Inbox:
    """Stores one satellite's file pieces in one transaction. A file is received only if both checksums are right."""

    def __init__(self, store: MailStore, satellite: str, callsign: str, now: Instant, most_bytes: int) -> None:
        self._store, self._satellite, self._callsign, self._now = store, satellite, callsign, now
        self._room_bytes = most_bytes - store.stored_bytes()
        self.changed: dict[int, MailItem] = {}
        self.is_full = False

    def add_entry(self, header: FileHeader, period: spans.Span) -> None:
        """Store one entry of the satellite's directory, which covers the upload times in `period`."""
        store = self._store
        item = store.numbered(self._satellite, header.number(Item.NUMBER))
        known = store.header(item.id) if item else None
        if item and known and not known.is_same_upload(header):
            # The number has been given to another file.
            if item.state in TO_DOWNLOAD:
                store.drop_pieces(item.id)
                self._update(item, state="gone", done_bytes=0, held="[]", detail="another file has taken its number")
            item = known = None
        if known is None:
            if (item := item or self._new(header.number(Item.NUMBER))) is None:
                return
            self._finish_if_whole(self._with_header(item, header))
        store.set_covered(self._satellite, spans.joined(store.covered(self._satellite), period))

    def add_piece(self, piece: FilePiece) -> None:
        store = self._store
        item = store.numbered(self._satellite, piece.number) or self._new(piece.number)
        if item is None or item.state not in TO_DOWNLOAD:
            return
        held = store.held(item.id)
        end = piece.offset + len(piece.data)
        if (conflict := self._conflicting_span(item, piece)) is not None:
            # There is no telling which is right, so both are dropped, and those bytes will be asked for again.
            store.drop_pieces(item.id, *conflict)
            held = spans.without(held, conflict)
        elif len(held) < _MOST_SPANS and self._make_room(item, len(piece.data) + ROW_BYTES):
            for first, stop in spans.holes_in(held, piece.offset, end):
                store.add_piece(item.id, first, piece.data[first - piece.offset : stop - piece.offset])
            held = spans.joined(held, (piece.offset, end))
        before, done_bytes = item.done_bytes, sum(stop - first for first, stop in held)
        if done_bytes == before:
            return
        item = self._update(item, state="receiving", held=json.dumps(held), done_bytes=done_bytes)
        if item.size_bytes is None and (header := self._own_header(item)):
            item = self._with_header(item, header)
        store.log_move(self._finish_if_whole(item), self._now, max(done_bytes - before, 0))

    def _conflicting_span(self, item: MailItem, piece: FilePiece) -> spans.Span | None:
        """Return the byte range of the stored pieces that this one contradicts, or None."""
        end = piece.offset + len(piece.data)
        found = []
        for offset, data in self._store.pieces(item.id, piece.offset, end):
            first, stop = max(offset, piece.offset), min(offset + len(data), end)
            if data[first - offset : stop - offset] != piece.data[first - piece.offset : stop - piece.offset]:
                found.append((offset, offset + len(data)))
        return (found[0][0], found[-1][1]) if found else None

    def _own_header(self, item: MailItem) -> FileHeader | None:
        header = parse_header(b"".join(self._store.chunks(item.id, 0, MAX_HEADER_BYTES)))
        return header if header and header.is_valid and header.number(Item.NUMBER) == item.number else None

    def _with_header(self, item: MailItem, header: FileHeader) -> MailItem:
        self._room_bytes -= len(header.to_bytes())
        return self._update(item, header=header.to_bytes(), is_wanted=item.is_wanted or header.is_for(self._callsign))

    def _finish_if_whole(self, item: MailItem) -> MailItem:
        store, size = self._store, item.size_bytes
        if size is None or item.done_bytes < size or spans.holes_in(store.held(item.id), 0, size):
            return item
        # The file's own header counts. The directory's copy may differ in what the server stamps, but in nothing else.
        header, listed = self._own_header(item), store.header(item.id)
        if (
            header
            and listed
            and header.is_same_upload(listed)
            and is_whole_file(store.chunks(item.id, 0, size), header)
        ):
            return self._update(item, state="received", header=header.to_bytes(), done_bytes=size, held="[]", detail="")
        store.drop_pieces(item.id)
        return self._update(
            item, state="listed", held="[]", done_bytes=0, detail="its sums were wrong, so it starts again"
        )

    def _new(self, number: int) -> MailItem | None:
        if not self._make_room(None, 8 * ROW_BYTES):
            return None
        return self._store.get(self._store.add(self._satellite, "in", "listed", self._now, number=number))

    def _make_room(self, item: MailItem | None, size_bytes: int) -> bool:
        """Reserve room, deleting the oldest files that were only overheard if need be.

        Return whether there is enough.
        """
        for _ in range(_MOST_EVICTIONS):
            if self._room_bytes >= size_bytes:
                break
            if (oldest := self._store.oldest_unwanted(item.id if item else 0)) is None:
                break
            before = self._store.stored_bytes()
            self._store.delete(oldest.id)
            self.changed.pop(oldest.id, None)
            self._room_bytes += before - self._store.stored_bytes()
        if self._room_bytes < size_bytes:
            self.is_full |= item is None or item.is_wanted
            return False
        self._room_bytes -= size_bytes
        return True

    def _update(self, item: MailItem, **columns: object) -> MailItem:
        if columns.get("state", item.state) != item.state:
            columns["time"] = self._now
        self.changed[item.id] = self._store.update(item.id, **columns)
        return self.changed[item.id]
