"""Keeps what a satellite broadcasts, and asks for the directory and for the files that we want."""

import math
from collections import Counter
from dataclasses import dataclass, field

from groundstation.archive.archive import Archive
from groundstation.archive.inbox import Inbox
from groundstation.clock import Signal
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.mail.boxes import Mailboxes
from groundstation.daemon.mail.switchboard import Switchboard, Way
from groundstation.messages.commands import STATION
from groundstation.messages.mail import MailItem
from groundstation.operations.alarms import Finding
from groundstation.protocol import ax25, spans
from groundstation.protocol.pacsat import broadcast
from groundstation.protocol.pacsat.broadcast import Broadcast, DirectoryPiece, FilePiece, QueueState, ServerVerdict
from groundstation.protocol.pacsat.header import FileHeader

DIRECTORY_EVERY_S = 60.0
_REPLY_S = 6.0
_SERVED_WITHOUT_SIGN_S = 8.0
_MOST_FRUITLESS = 8


@dataclass
class _Round:
    """How asking has gone in one pass."""

    began_s: float
    directory_due_s: float = -math.inf
    fruitless: Counter[int | None] = field(default_factory=Counter)
    """Requests in a row that brought nothing, by the mail's id, or None for the directory."""
    unanswered: int = 0
    is_directory_fresh: bool = False


class Downloader:
    """For one satellite. The server takes one request from a station at a time."""

    def __init__(self, commons: Commons, boxes: Mailboxes, switchboard: Switchboard, satellite: str) -> None:
        self._commons, self._boxes, self._switchboard, self._satellite = commons, boxes, switchboard, satellite
        self._joiner, self._heard = broadcast.DirectoryJoiner(), Signal()
        self._round = _Round(-math.inf)
        self._verdict: int | None = None
        self._asked_number: int | None = None
        self._is_queued, self._is_open = False, True
        self.heard_s = self._served_s = -math.inf

    def note(self, heard: list[Broadcast]) -> None:
        commons, now_s = self._commons, self._commons.clock.monotonic()
        own, settings = commons.settings.file.station.callsign, commons.settings.file.mail
        pieces, entries = list[FilePiece](), list[tuple[FileHeader, spans.Span]]()
        for each in heard:
            if isinstance(each, FilePiece):
                pieces.append(each)
            elif isinstance(each, DirectoryPiece) and (header := self._joiner.add(each)):
                entries.append((header, each.period))
            elif isinstance(each, ServerVerdict) and each.callsign == own:
                self._verdict, self._is_queued, self._served_s = each.code, each.code <= broadcast.TRY_LATER, now_s
            elif isinstance(each, QueueState):
                self._is_open, self._is_queued = each.is_open, own in each.callsigns
                self._served_s = now_s
            if isinstance(each, DirectoryPiece if self._asked_number is None else FilePiece):
                self._served_s = now_s
        self.heard_s = now_s
        self._heard.fire()
        if not (pieces or entries):
            return
        now, is_full = commons.clock.now(), [False]

        def keep(archive: Archive) -> list[MailItem]:
            inbox = Inbox(archive.mail, self._satellite, own, now, settings.max_bytes)
            for entry in entries:
                inbox.add_entry(*entry)
            for piece in pieces:
                inbox.add_piece(piece)
            is_full[0] = inbox.is_full
            return list(inbox.changed.values())

        message = "the mail fills mail.max_mb, so no more is kept; `groundstation mail delete` makes room"
        self._boxes.change_soon(
            keep, lambda: commons.report(Finding(None, "mail_full", "", "warning" if is_full[0] else None, message))
        )

    def is_directory_due(self, began_s: float) -> bool:
        if self._round.began_s != began_s:
            self._round, self._is_open = _Round(began_s), True
        return self._commons.clock.monotonic() >= self._round.directory_due_s and self._may_ask

    def expect_new_entry(self) -> None:
        """After mail to ourselves, which is how an operator tries the mailbox out."""
        self._round.directory_due_s, self._round.fruitless[None] = -math.inf, 0

    @property
    def is_directory_fresh(self) -> bool:
        """It has been brought up to date in this pass."""
        return self._round.is_directory_fresh

    async def update_directory(self, server: str) -> None:
        def gaps(archive: Archive) -> list[spans.Span]:
            return spans.holes_in(archive.mail.covered(self._satellite), 0, broadcast.END_OF_TIME)

        before = await self._commons.archivist.read(gaps)
        verdict = await self._ask(server, None, broadcast.directory_request(before or [(0, broadcast.END_OF_TIME)]))
        after, fruitless = await self._commons.archivist.read(gaps), self._round.fruitless
        fruitless[None] = fruitless[None] + 1 if after == before else 0
        # The time after the newest file is always open, and a lost entry for that file looks just like no new mail.
        is_settled = verdict == 0 and fruitless[None] >= (1 if len(after) <= 1 else 3)
        self._round.is_directory_fresh |= is_settled
        if is_settled or fruitless[None] >= _MOST_FRUITLESS:
            self._round.directory_due_s = self._commons.clock.monotonic() + DIRECTORY_EVERY_S

    def next_file(self) -> MailItem | None:
        wanted = (each for each in self._boxes.transfers(self._satellite) if each.box == "in")
        return next(
            (each for each in wanted if self._round.fruitless[each.id] < _MOST_FRUITLESS and self._may_ask), None
        )

    async def fetch(self, server: str, item: MailItem) -> None:
        held = await self._commons.archivist.read(lambda archive: archive.mail.held(item.id))
        end = item.size_bytes or (held[-1][1] if held else 0) + 0xFF00
        request = broadcast.file_request(item.number or 0, spans.holes_in(held, 0, end) if held else None)
        verdict, now = await self._ask(server, item.number, request), self._commons.clock.now()
        present = self._boxes.under_way.get(item.id)
        is_fruitful = present is None or present.done_bytes > item.done_bytes
        self._round.fruitless[item.id] = 0 if is_fruitful else self._round.fruitless[item.id] + 1
        # A refusal does not name its file, so one may belong to an earlier request. It is believed the second time.
        if (
            present
            and verdict in (broadcast.NO_SUCH_FILE, broadcast.NOT_DOWNLOADABLE)
            and self._round.fruitless[item.id] > 1
        ):
            why = "the satellite " + (
                "no longer has it" if verdict == broadcast.NO_SUCH_FILE else "does not give it out"
            )
            await self._boxes.change(lambda archive: [archive.mail.update(item.id, state="gone", detail=why, time=now)])

    @property
    def _may_ask(self) -> bool:
        """A server that does not answer is left alone until it is heard again."""
        is_heard = self._commons.clock.monotonic() - self.heard_s < _REPLY_S
        return self._is_open and (is_heard or self._round.unanswered < _MOST_FRUITLESS)

    async def _ask(self, server: str, number: int | None, request: bytes) -> int | None:
        """Returns when the server has finished with it. Gives its code, if one was heard."""
        commons, clock = self._commons, self._commons.clock
        pid = broadcast.DIRECTORY_PID if number is None else broadcast.FILE_PID
        frame = ax25.encode(server, commons.settings.file.station.callsign, request, pid=pid)
        if await self._switchboard.send_unconnected(Way(self._satellite, STATION), frame, "mail request"):
            await clock.sleep(1)
            return None
        self._verdict, self._asked_number, self._is_queued, asked_s = None, number, False, clock.monotonic()
        while (
            self._verdict is None
            and not self._is_queued
            and await clock.wait(self._heard, asked_s + _REPLY_S - clock.monotonic())
        ):
            if clock.monotonic() > asked_s + _REPLY_S:
                break
        self._round.unanswered = 0 if self.heard_s > asked_s else self._round.unanswered + 1
        while self._is_queued and (left_s := self._served_s + _SERVED_WITHOUT_SIGN_S - clock.monotonic()) > 0:
            await clock.wait(self._heard, left_s)
        await commons.archivist.caught_up()
        return self._verdict
