"""The outbox and the inbox: what operators put in and ask for, and every change of a file's state."""

import logging
import re
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from groundstation.archive.mail import MailStore
from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import Instant
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.mail.terminals import from_hex
from groundstation.messages.mail import TO_DOWNLOAD, MailItem, MailStatus
from groundstation.messages.mail_requests import AddToMail, BeginMail, ChangeMail
from groundstation.operations.commanding.gate import is_real_callsign
from groundstation.protocol.pacsat.header import MAX_FILE_BYTES, MAX_HEADER_BYTES, Item, message_header

log = logging.getLogger(__name__)

_SHOWN = 4
_DELETED = "deleted here"
_MOST_RECIPIENTS, _MOST_WAITING = 20, 1000
_PROGRESS_EVERY_S = 5.0
_RECIPIENT = re.compile(r"[A-Z0-9][A-Z0-9@.#/-]{0,39}")


class Mailboxes:
    """The mail's state. Only what is under way or unread is held in memory; the archive has the rest."""

    def __init__(self, context: DaemonContext, store: StoreWriter[MailStore]) -> None:
        self._context, self._store = context, store
        stored = store.at_start
        self.under_way = {each.id: each for each in stored.under_way()}
        self._finishes: dict[int, Instant | None] = {}
        self._unread = {each.id: each.satellite for each in stored.unread()}
        done = stored.in_state("received", _SHOWN) + stored.in_state("sent", _SHOWN)
        self._latest = deque(sorted(done, key=lambda each: each.time), 64)
        self._shown_s: dict[int, float] = {}

    def recover_last_run(self, *, is_restored: bool) -> None:
        """Delete old drafts, and fail the uploads of a restored archive. Call it once, at start-up."""
        now = self._context.clock.now()

        def tidy(store: MailStore) -> list[MailItem]:
            for draft in store.in_state("draft"):
                store.delete(draft.id)
            why = "the archive was restored, and it may have been sent since; `mail retry` sends it"
            doubtful = [each for each in store.under_way() if is_restored and each.box == "out"]
            return [store.update(each.id, state="failed", detail=why, time=now) for each in doubtful]

        self.under_way = {n: each for n, each in self.under_way.items() if not (is_restored and each.box == "out")}
        self.change_soon(tidy)

    @property
    def is_forecast_stale(self) -> bool:
        return self.under_way.keys() != self._finishes.keys()

    def set_forecast(self, finishes: dict[int, Instant | None]) -> None:
        """Take the AOS of the pass in which each transfer should finish."""
        self._finishes = finishes

    def transfers(self, satellite: str | None = None) -> list[MailItem]:
        """Return the transfers in the order in which they go: uploads as given, then downloads, the smallest first."""
        own = [each for each in self.under_way.values() if satellite in (None, each.satellite)]
        ordered = sorted(own, key=lambda e: (1, e.size_bytes or 0, e.id) if e.box == "in" else (0, 0, e.id))
        return [replace(each, finishes=self._finishes.get(each.id)) for each in ordered]

    def status(self, satellite: str) -> MailStatus:
        transfers = self.transfers(satellite)
        up, down = (
            [max((e.size_bytes or 0) - e.done_bytes, 0) for e in transfers if e.box == box] for box in ("out", "in")
        )
        latest = [each for each in self._latest if each.satellite == satellite][-_SHOWN:]
        unread = sum(each == satellite for each in self._unread.values())
        return MailStatus(unread, len(up), len(down), sum(up), sum(down), transfers[:_SHOWN] + latest[::-1])

    async def change(self, job: Callable[[MailStore], Iterable[MailItem]]) -> list[MailItem]:
        """Store a change, and return the changed items once they are on disk. Raise `ArchiveError` if that fails."""
        changed: list[MailItem] = []
        await self._store.record(self._entry(job, changed), lambda: self._note(changed))
        return changed

    def change_soon(
        self, job: Callable[[MailStore], Iterable[MailItem]], then: Callable[[], None] = lambda: None
    ) -> None:
        changed: list[MailItem] = []

        def on_stored() -> None:
            self._note(changed)
            then()

        self._store.record_soon(self._entry(job, changed), on_stored=on_stored)

    async def begin(self, operator: str, request: BeginMail) -> MailItem:
        settings, now = self._context.settings, self._context.clock.now()
        mission = settings.satellite(request.satellite, needs="mailbox").mission
        source = settings.file.station.callsign
        to = [each.strip().upper() for each in request.to]
        if not 0 < len(to) <= _MOST_RECIPIENTS or not all(map(_RECIPIENT.fullmatch, to)):
            raise StationError(f"give 1 to {_MOST_RECIPIENTS} callsigns to send it to, or ALL")
        if any(not each.isprintable() or len(each.encode()) > 255 for each in (request.title, request.file_name)):
            raise StationError("a title, and a file's name, is one line of at most 255 bytes")
        if not is_real_callsign(source):
            raise StationError(f"mail is signed with the station's callsign, and {source} is no real one")
        if request.mode and request.mode not in (modes := [each.name for each in mission.modes]):
            raise StationError(f"{mission.name} has no mode {request.mode[:30]!r}; {suggestion(request.mode, modes)}")
        if sum(each.box == "out" for each in self.under_way.values()) >= _MOST_WAITING:
            raise StationError(f"the outbox holds at most {_MOST_WAITING} files")

        def add(store: MailStore) -> list[MailItem]:
            created = store.next_creation_time(int(now))
            header = message_header(source.partition("-")[0], to, request.title, request.file_name, created, 0, 0)
            columns = {"header": header.to_bytes(), "operator": operator, "mode": request.mode}
            return [store.get(store.add(mission.name, "out", "draft", now, **columns))]

        return (await self.change(add))[0]

    async def add(self, operator: str, request: AddToMail) -> MailItem:
        data, now, settings = from_hex(request.hex), self._context.clock.now(), self._context.settings
        limits = {
            each.name: each.mission.mailbox.capacity_bytes for each in settings.satellites if each.mission.mailbox
        }

        def add(store: MailStore) -> list[MailItem]:
            item, header = store.get(request.id), store.header(request.id)
            if item.state != "draft" or item.operator != operator or header is None:
                raise StationError(f"mail {item.id} is no draft of yours")
            size = header.number(Item.SIZE)
            most = min(limits.get(item.satellite) or MAX_FILE_BYTES, MAX_FILE_BYTES)
            if size + len(data) > most:
                raise StationError(f"{item.satellite} takes no file of more than {most:,} bytes, with its header")
            if store.stored_bytes() + len(data) + MAX_HEADER_BYTES > settings.file.mail.max_bytes:
                raise StationError("the mail fills mail.max_mb; `groundstation mail delete` makes room")
            if data:
                store.add_piece(item.id, size - header.number(Item.BODY_OFFSET), data)
            body_sum = (header.number(Item.BODY_SUM) + sum(data)) & 0xFFFF
            header = header.changed({Item.SIZE: size + len(data), Item.BODY_SUM: body_sum})
            state = "waiting" if request.is_last else "draft"
            return [store.update(item.id, header=header.to_bytes(), state=state, time=now)]

        return (await self.change(add))[0]

    async def amend(self, operator: str, request: ChangeMail) -> MailItem:
        now = self._context.clock.now()

        def amend(store: MailStore) -> list[MailItem]:
            item = store.get(request.id)
            columns = _amendment(item, request.change, operator)
            if request.change == "delete":
                store.drop_pieces(item.id)
            if item.state == "draft":
                store.delete(item.id)
                return [item]
            return [store.update(item.id, **columns, **{"time": now} if "state" in columns else {})]

        return (await self.change(amend))[0]

    def _entry(
        self, job: Callable[[MailStore], Iterable[MailItem]], changed: list[MailItem]
    ) -> Callable[[MailStore], list[MailItem]]:
        """Wrap a job so that it publishes each change of state. Progress is only shown now and then, by `_note`."""
        states = {number: each.state for number, each in self.under_way.items()}

        def entry(store: MailStore) -> list[MailItem]:
            changed[:] = job(store)
            moved = (each for each in changed if each.state not in ("draft", states.get(each.id)))
            return [each for each in moved if each.box == "out" or each.is_wanted or each.state == "received"]

        return entry

    def _note(self, changed: list[MailItem]) -> None:
        now_s = self._context.clock.monotonic()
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
                if before:
                    self._latest.append(item)
            if (before.state if before else None) != (item.state if before or item.is_under_way else None):
                log.info("mail %d, %s to %s: %s %s", item.id, item.source, item.destination, item.state, item.detail)
                self._context.note_change()
            elif before and now_s - self._shown_s.setdefault(item.id, now_s) >= _PROGRESS_EVERY_S:
                self._shown_s[item.id] = now_s
                self._context.publisher.publish_state(replace(item, finishes=self._finishes.get(item.id)))


def _amendment(item: MailItem, change: str, operator: str) -> dict[str, object]:
    if change == "read":
        return {"is_read": True}
    if change in ("get", "retry") and item.box == "in" and item.state in (*TO_DOWNLOAD, "gone"):
        listed_again = {"state": "listed"} if item.state == "gone" else {}
        return {"is_wanted": True, "operator": operator, "detail": "", **listed_again}
    if change == "retry" and item.state in ("failed", "cancelled") and item.detail != _DELETED:
        return {"state": "waiting", "operator": operator, "detail": ""}
    if change == "cancel" and (item.is_under_way or item.state == "draft"):
        return {"state": "cancelled", "detail": f"by {operator}"} if item.box == "out" else {"is_wanted": False}
    if change == "delete" and not item.is_under_way:
        # The entry stays, or the same file would be fetched again.
        state = {"in": "gone", "out": "sent" if item.state == "sent" else "cancelled"}[item.box]
        return {"state": state, "held": "[]", "done_bytes": 0, "detail": _DELETED}
    advice = "; cancel it first" if change == "delete" else ""
    raise StationError(f"mail {item.id} is {item.state}, so there is nothing to {change}{advice}")
