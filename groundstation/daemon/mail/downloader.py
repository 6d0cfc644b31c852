"""Keeps what a satellite broadcasts, and asks for the directory and for the files that we want."""

import math
from collections import Counter
from dataclasses import dataclass, field

from groundstation.archive.archive import Archive
from groundstation.archive.mail import MailStore
from groundstation.base.clock import Signal
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.mail.boxes import Mailboxes
from groundstation.daemon.mail.connections import ConnectionManager, PeerRoute
from groundstation.ingest.inbox import Inbox
from groundstation.messages.commands import STATION
from groundstation.messages.mail import MailItem
from groundstation.operations.alarms import Finding
from groundstation.protocol import ax25, spans
from groundstation.protocol.pacsat import broadcast
from groundstation.protocol.pacsat.broadcast import Broadcast, DirectoryPiece, FilePiece, QueueState, ServerReply
from groundstation.protocol.pacsat.header import FileHeader

DIRECTORY_EVERY_S = 60.0
_REPLY_S = 6.0
_SERVED_WITHOUT_SIGN_S = 8.0
_MOST_FRUITLESS = 8


@dataclass
class _PassState:
    """How the requests have gone in one pass."""

    began_s: float
    directory_due_s: float = -math.inf
    fruitless: Counter[int | None] = field(default_factory=Counter)
    """The number of requests in a row that brought nothing, by the mail's id, or None for the directory."""
    unanswered: int = 0
    is_directory_fresh: bool = False


class Downloader:
    """Downloads from one satellite, whose server takes one request from a station at a time."""

    def __init__(
        self, context: DaemonContext, boxes: Mailboxes, connections: ConnectionManager, satellite: str
    ) -> None:
        self._context, self._boxes, self._connections, self._satellite = context, boxes, connections, satellite
        self._joiner, self._heard = broadcast.DirectoryJoiner(), Signal()
        self._pass = _PassState(-math.inf)
        self._verdict: int | None = None
        self._asked_number: int | None = None
        self._is_queued, self._is_open = False, True
        self.heard_s = self._served_s = -math.inf

    def note(self, heard: list[Broadcast]) -> None:
        context, now_s = self._context, self._context.clock.monotonic()
        own, settings = context.settings.file.station.callsign, context.settings.file.mail
        pieces: list[FilePiece] = []
        entries: list[tuple[FileHeader, spans.Span]] = []
        for each in heard:
            if isinstance(each, FilePiece):
                pieces.append(each)
            elif isinstance(each, DirectoryPiece) and (header := self._joiner.add(each)):
                entries.append((header, each.period))
            elif isinstance(each, ServerReply) and each.callsign == own:
                self._verdict, self._served_s = each.code, now_s
                self._is_queued = each.code <= broadcast.TRY_LATER
            elif isinstance(each, QueueState):
                self._is_open, self._is_queued = each.is_open, own in each.callsigns
                self._served_s = now_s
            if isinstance(each, DirectoryPiece if self._asked_number is None else FilePiece):
                self._served_s = now_s
        self.heard_s = now_s
        self._heard.fire()
        if not (pieces or entries):
            return
        now = context.clock.now()
        is_full = False

        def keep(store: MailStore) -> list[MailItem]:
            nonlocal is_full
            inbox = Inbox(store, self._satellite, own, now, settings.max_bytes)
            for entry in entries:
                inbox.add_entry(*entry)
            for piece in pieces:
                inbox.add_piece(piece)
            is_full = inbox.is_full
            return list(inbox.changed.values())

        message = "the mail fills mail.max_mb, so no more is kept; `groundstation mail delete` makes room"
        self._boxes.change_soon(
            keep, lambda: context.report(Finding(None, "mail_full", "", "warning" if is_full else None, message))
        )

    def is_directory_due(self, began_s: float) -> bool:
        if self._pass.began_s != began_s:
            self._pass, self._is_open = _PassState(began_s), True
        return self._context.clock.monotonic() >= self._pass.directory_due_s and self._may_ask

    def expect_new_entry(self) -> None:
        """Make the directory due at once. This follows mail to ourselves, by which operators try the mailbox out."""
        self._pass.directory_due_s, self._pass.fruitless[None] = -math.inf, 0

    @property
    def is_directory_fresh(self) -> bool:
        """Whether the directory has been brought up to date in this pass."""
        return self._pass.is_directory_fresh

    async def update_directory(self, server: str) -> None:
        def gaps(archive: Archive) -> list[spans.Span]:
            return spans.holes_in(archive.mail.covered(self._satellite), 0, broadcast.END_OF_TIME)

        before = await self._context.archive.read(gaps)
        verdict = await self._ask(server, None, broadcast.directory_request(before or [(0, broadcast.END_OF_TIME)]))
        after, fruitless = await self._context.archive.read(gaps), self._pass.fruitless
        fruitless[None] = fruitless[None] + 1 if after == before else 0
        # The time after the newest file is always open, and a lost entry for that file looks just like no new mail.
        is_settled = verdict == 0 and fruitless[None] >= (1 if len(after) <= 1 else 3)
        self._pass.is_directory_fresh |= is_settled
        if is_settled or fruitless[None] >= _MOST_FRUITLESS:
            self._pass.directory_due_s = self._context.clock.monotonic() + DIRECTORY_EVERY_S

    def next_file(self) -> MailItem | None:
        wanted = (each for each in self._boxes.transfers(self._satellite) if each.box == "in")
        worth_asking = (each for each in wanted if self._pass.fruitless[each.id] < _MOST_FRUITLESS)
        return next(worth_asking, None) if self._may_ask else None

    async def fetch(self, server: str, item: MailItem) -> None:
        held = await self._context.archive.read(lambda archive: archive.mail.held(item.id))
        end = item.size_bytes or (held[-1][1] if held else 0) + 0xFF00
        request = broadcast.file_request(item.number or 0, spans.holes_in(held, 0, end) if held else None)
        verdict, now = await self._ask(server, item.number, request), self._context.clock.now()
        present = self._boxes.under_way.get(item.id)
        is_fruitful = present is None or present.done_bytes > item.done_bytes
        self._pass.fruitless[item.id] = 0 if is_fruitful else self._pass.fruitless[item.id] + 1
        # A refusal does not name its file, so one may belong to an earlier request. It is believed the second time.
        is_refused = verdict in (broadcast.NO_SUCH_FILE, broadcast.NOT_DOWNLOADABLE)
        if present and is_refused and self._pass.fruitless[item.id] > 1:
            is_missing = verdict == broadcast.NO_SUCH_FILE
            why = "the satellite no longer has it" if is_missing else "the satellite does not give it out"
            await self._boxes.change(lambda store: [store.update(item.id, state="gone", detail=why, time=now)])

    @property
    def _may_ask(self) -> bool:
        """Whether a request may be sent. A server that does not answer is left alone until it is heard again."""
        is_heard = self._context.clock.monotonic() - self.heard_s < _REPLY_S
        return self._is_open and (is_heard or self._pass.unanswered < _MOST_FRUITLESS)

    async def _ask(self, server: str, number: int | None, request: bytes) -> int | None:
        """Send a request, and wait until the server has finished with it. Return its code, if one was heard."""
        context, clock = self._context, self._context.clock
        pid = broadcast.DIRECTORY_PID if number is None else broadcast.FILE_PID
        frame = ax25.encode(server, context.settings.file.station.callsign, request, pid=pid)
        if await self._connections.send_unconnected(PeerRoute(self._satellite, STATION), frame, "mail request"):
            await clock.sleep(1)
            return None
        self._verdict, self._asked_number, self._is_queued = None, number, False
        asked_s = clock.monotonic()
        while self._verdict is None and not self._is_queued:
            is_heard = await clock.wait(self._heard, asked_s + _REPLY_S - clock.monotonic())
            if not is_heard or clock.monotonic() > asked_s + _REPLY_S:
                break
        self._pass.unanswered = 0 if self.heard_s > asked_s else self._pass.unanswered + 1
        while self._is_queued and (left_s := self._served_s + _SERVED_WITHOUT_SIGN_S - clock.monotonic()) > 0:
            await clock.wait(self._heard, left_s)
        await context.archive.flush()
        return self._verdict
