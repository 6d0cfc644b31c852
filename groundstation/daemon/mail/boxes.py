"""The outbox and the inbox: what operators put in and ask for, and every change of a file's state."""

import logging
import re
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from groundstation.archive.archive import Archive
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.mail.terminals import from_hex
from groundstation.errors import StationError, suggestion
from groundstation.messages.mail import TO_DOWNLOAD, MailItem, MailStatus
from groundstation.messages.mail_requests import AddToMail, BeginMail, ChangeMail
from groundstation.operations.gate import is_real_callsign
from groundstation.protocol.pacsat.header import MAX_FILE_BYTES, MAX_HEADER_BYTES, Item, message_header
from groundstation.times import Instant

log = logging.getLogger(__name__)

_SHOWN = 4
_DELETED = "deleted here"
_MOST_RECIPIENTS, _MOST_WAITING = 20, 1000
_PROGRESS_EVERY_S = 5.0


class Mailboxes:
    """Holds in memory only what is under way or unread. The archive has the rest."""

    def __init__(self, commons: Commons) -> None:
        self._commons, store = commons, commons.archivist.at_start.mail
        self.under_way = {each.id: each for each in store.under_way()}
        self.finishes: dict[int, Instant | None] = {}
        self._unread = {each.id: each.satellite for each in store.unread()}
        self._latest = deque(
            sorted(store.in_state("received", _SHOWN) + store.in_state("sent", _SHOWN), key=lambda e: e.time), 64
        )
        self._shown_s: dict[int, float] = {}

    def take_over(self, *, is_restored: bool) -> None:
        """Once, at start-up."""
        now = self._commons.clock.now()

        def tidy(archive: Archive) -> list[MailItem]:
            for draft in archive.mail.in_state("draft"):
                archive.mail.delete(draft.id)
            why = "the archive was restored, and it may have been sent since; `mail retry` sends it"
            doubtful = [each for each in archive.mail.under_way() if is_restored and each.box == "out"]
            return [archive.mail.update(each.id, state="failed", detail=why, time=now) for each in doubtful]

        self.under_way = {n: each for n, each in self.under_way.items() if not (is_restored and each.box == "out")}
        self.change_soon(tidy)

    @property
    def is_forecast_stale(self) -> bool:
        return self.under_way.keys() != self.finishes.keys()

    def transfers(self, satellite: str | None = None) -> list[MailItem]:
        """In the order in which they go: uploads as they were given, then downloads, the smallest first."""
        own = (each for each in self.under_way.values() if satellite in (None, each.satellite))
        ordered = sorted(own, key=lambda each: (each.box == "in", (each.size_bytes or 0) * (each.box == "in"), each.id))
        return [replace(each, finishes=self.finishes.get(each.id)) for each in ordered]

    def status(self, satellite: str) -> MailStatus:
        transfers = self.transfers(satellite)
        up, down = (
            [max((e.size_bytes or 0) - e.done_bytes, 0) for e in transfers if e.box == box] for box in ("out", "in")
        )
        latest = [each for each in self._latest if each.satellite == satellite][-_SHOWN:]
        unread = sum(each == satellite for each in self._unread.values())
        return MailStatus(unread, len(up), len(down), sum(up), sum(down), transfers[:_SHOWN] + latest[::-1])

    async def change(self, job: Callable[[Archive], Iterable[MailItem]]) -> list[MailItem]:
        """Returns once it is on disk, and raises `ArchiveError` if it cannot be."""
        changed: list[MailItem] = []
        await self._commons.announcer.record(self._entry(job, changed), lambda: self._note(changed))
        return changed

    def change_soon(
        self, job: Callable[[Archive], Iterable[MailItem]], then: Callable[[], None] = lambda: None
    ) -> None:
        changed: list[MailItem] = []

        def on_stored() -> None:
            self._note(changed)
            then()

        self._commons.announcer.record_soon(self._entry(job, changed), on_stored=on_stored)

    async def begin(self, operator: str, request: BeginMail) -> MailItem:
        settings, now = self._commons.settings, self._commons.clock.now()
        mission, source = settings.satellite(request.satellite, needs="mailbox").mission, settings.file.station.callsign
        to = [each.strip().upper() for each in request.to]
        if not 0 < len(to) <= _MOST_RECIPIENTS or not all(
            re.fullmatch(r"[A-Z0-9][A-Z0-9@.#/-]{0,39}", each) for each in to
        ):
            raise StationError(f"give 1 to {_MOST_RECIPIENTS} callsigns to send it to, or ALL")
        if any(not each.isprintable() or len(each.encode()) > 255 for each in (request.title, request.file_name)):
            raise StationError("a title, and a file's name, is one line of at most 255 bytes")
        if not is_real_callsign(source):
            raise StationError(f"mail is signed with the station's callsign, and {source} is no real one")
        if request.mode and request.mode not in (modes := [each.name for each in mission.modes]):
            raise StationError(f"{mission.name} has no mode {request.mode[:30]!r}; {suggestion(request.mode, modes)}")
        if sum(each.box == "out" for each in self.under_way.values()) >= _MOST_WAITING:
            raise StationError(f"the outbox holds at most {_MOST_WAITING} files")

        def add(archive: Archive) -> list[MailItem]:
            # Two messages must not look alike, or the second would be taken for the first.
            created = max(int(now), archive.recall("mail/created", 0) + 1)
            archive.remember("mail/created", created)
            header = message_header(source.partition("-")[0], to, request.title, request.file_name, created, 0, 0)
            columns = {"header": header.to_bytes(), "operator": operator, "mode": request.mode}
            return [archive.mail.get(archive.mail.add(mission.name, "out", "draft", now, **columns))]

        return (await self.change(add))[0]

    async def add(self, operator: str, request: AddToMail) -> MailItem:
        data, now, settings = from_hex(request.hex), self._commons.clock.now(), self._commons.settings
        limits = {
            each.name: each.mission.mailbox.capacity_bytes for each in settings.satellites if each.mission.mailbox
        }

        def add(archive: Archive) -> list[MailItem]:
            store = archive.mail
            item, header = store.get(request.id), store.header(request.id)
            if item.state != "draft" or item.operator != operator or header is None:
                raise StationError(f"mail {item.id} is no draft of yours")
            size, most = header.number(Item.SIZE), min(limits.get(item.satellite) or MAX_FILE_BYTES, MAX_FILE_BYTES)
            if size + len(data) > most:
                raise StationError(f"{item.satellite} takes no file of more than {most:,} bytes, with its header")
            if store.stored_bytes() + len(data) + MAX_HEADER_BYTES > settings.file.mail.max_bytes:
                raise StationError("the mail fills mail.max_mb; `groundstation mail delete` makes room")
            if data:
                store.add_piece(item.id, size - header.number(Item.BODY_OFFSET), data)
            header = header.changed(
                {Item.SIZE: size + len(data), Item.BODY_SUM: header.number(Item.BODY_SUM) + sum(data) & 0xFFFF}
            )
            return [
                store.update(
                    item.id, header=header.to_bytes(), state="waiting" if request.is_last else "draft", time=now
                )
            ]

        return (await self.change(add))[0]

    async def amend(self, operator: str, request: ChangeMail) -> MailItem:
        now = self._commons.clock.now()

        def amend(archive: Archive) -> list[MailItem]:
            item = archive.mail.get(request.id)
            columns = _amendment(item, request.change, operator)
            if request.change == "delete":
                archive.mail.drop_pieces(item.id)
            if item.state == "draft":
                archive.mail.delete(item.id)
                return [item]
            return [archive.mail.update(item.id, **columns, **{"time": now} if "state" in columns else {})]

        return (await self.change(amend))[0]

    def _entry(
        self, job: Callable[[Archive], Iterable[MailItem]], changed: list[MailItem]
    ) -> Callable[[Archive], list[MailItem]]:
        """A change of state is announced for certain. Progress is only shown now and then."""
        states = {number: each.state for number, each in self.under_way.items()}

        def entry(archive: Archive) -> list[MailItem]:
            changed[:] = job(archive)
            is_ours = (
                each
                for each in changed
                if each.state != "draft" and (each.box == "out" or each.is_wanted or each.state == "received")
            )
            return [each for each in is_ours if states.get(each.id) != each.state]

        return entry

    def _note(self, changed: list[MailItem]) -> None:
        now_s = self._commons.clock.monotonic()
        for item in changed:
            before = self.under_way.pop(item.id, None)
            self._unread.pop(item.id, None)
            if item.state == "received" and item.is_wanted and not item.is_read:
                self._unread[item.id] = item.satellite
            if item.is_under_way:
                self.under_way[item.id] = item
            else:
                self._shown_s.pop(item.id, None)
                self._latest = deque((item if each.id == item.id else each for each in self._latest), 64)
                self._latest.extend([item] if before else [])
            if (before.state if before else None) != (item.state if before or item.is_under_way else None):
                log.info("mail %d, %s to %s: %s %s", item.id, item.source, item.destination, item.state, item.detail)
                self._commons.note_change()
            elif before and now_s - self._shown_s.setdefault(item.id, now_s) >= _PROGRESS_EVERY_S:
                self._shown_s[item.id] = now_s
                self._commons.announcer.show(replace(item, finishes=self.finishes.get(item.id)))


def _amendment(item: MailItem, change: str, operator: str) -> dict[str, object]:
    if change == "read":
        return {"is_read": True}
    if change in ("get", "retry") and item.box == "in" and item.state in (*TO_DOWNLOAD, "gone"):
        return {"is_wanted": True, "operator": operator, "detail": ""} | (
            {"state": "listed"} if item.state == "gone" else {}
        )
    if change == "retry" and item.state in ("failed", "cancelled") and item.detail != _DELETED:
        return {"state": "waiting", "operator": operator, "detail": ""}
    if change == "cancel" and (item.is_under_way or item.state == "draft"):
        return {"state": "cancelled", "detail": f"by {operator}"} if item.box == "out" else {"is_wanted": False}
    if change == "delete" and not item.is_under_way:
        # The entry stays, or the same file would be fetched again.
        state = {"in": "gone", "out": "sent" if item.state == "sent" else "cancelled"}[item.box]
        return {"state": state, "held": "[]", "done_bytes": 0, "detail": _DELETED}
    raise StationError(
        f"mail {item.id} is {item.state}, so there is nothing to {change}" + "; cancel it first" * (change == "delete")
    )
