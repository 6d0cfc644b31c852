"""Uploads what waits in the outbox, by FTL0, over one connection."""

from collections.abc import Callable
from functools import partial

from groundstation.archive.archive import Archive
from groundstation.archive.mail import MailStore
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.mail.boxes import Mailboxes
from groundstation.daemon.mail.connections import ConnectionManager, Session
from groundstation.messages.mail import TO_UPLOAD, MailItem
from groundstation.protocol.pacsat import ftl0
from groundstation.protocol.pacsat.ftl0 import Ftl0Error, Ftl0Packet, Ftl0Type
from groundstation.protocol.pacsat.header import FileHeader, Item

_AHEAD_BYTES = 128 * ftl0.DATA_BYTES
"""How much is read from the archive ahead of the acknowledgements: two of the largest windows."""
_ANSWER_S = 60.0
_TEMPORARY_ERRORS = (Ftl0Error.NO_ROOM, Ftl0Error.FILE_SYSTEM_ERROR, Ftl0Error.FILE_LOCKED)
_RESUME_ERRORS = (Ftl0Error.BAD_CONTINUE, Ftl0Error.NO_SUCH_FILE)
# These two are stored, and decide what a restart does, so their words must stay.
_ALL_SENT = "all sent, and not yet confirmed"
MAYBE_THERE = "the server has forgotten it, though all was sent; waiting to see whether its directory lists it"


class LinkLost(Exception):
    """The connection is of no more use. What the server has stays there, to go on from."""


class Uploader:
    """The client's side of FTL0. A file's number is on disk before any of its bytes go, so it is never begun twice."""

    def __init__(
        self, context: DaemonContext, boxes: Mailboxes, connections: ConnectionManager, session: Session
    ) -> None:
        self._context, self._boxes, self._connections, self._session = context, boxes, connections, session

    async def log_in(self) -> None:
        if (await self._answer()).type != Ftl0Type.LOGIN:
            raise LinkLost("it is no FTL0 server")

    async def upload(self, item: MailItem, should_pause: Callable[[], bool]) -> bool:
        """Upload one file. Return False if it is to wait for another pass."""
        header = await self._context.archive.read(lambda archive: archive.mail.header(item.id))
        assert header is not None
        if listed := await self._context.archive.read(lambda a: a.mail.listed_like(item.satellite, header)):
            return await self._sent(item, listed.number)
        size = header.number(Item.SIZE)
        self._write(ftl0.with_numbers(Ftl0Type.UPLOAD, item.number or 0, size))
        answer = await self._answer()
        while answer.type == Ftl0Type.LOGIN:  # Some servers say it twice.
            answer = await self._answer()
        if answer.type == Ftl0Type.ERROR:
            return await self._refused(item, answer.code)
        number, offset = answer.numbers
        if answer.type != Ftl0Type.GO or not number or offset > size or item.number not in (None, number):
            raise LinkLost("the server's answer does not fit the upload")
        item = await self._update(item, state="sending", number=number, done_bytes=offset, detail="")
        # One server fails on a file whose header does not have its number.
        await self._send(item, header.changed({Item.NUMBER: number}), offset, should_pause)
        answer = await self._answer()
        if answer.type not in (Ftl0Type.ACCEPTED, Ftl0Type.REFUSED):
            raise LinkLost("the server's answer does not fit the upload")
        if answer.type == Ftl0Type.ACCEPTED:
            return await self._sent(item, number)
        return await self._refused(item, answer.code)

    async def _send(self, item: MailItem, header: FileHeader, offset: int, should_pause: Callable[[], bool]) -> None:
        """Send a file from an offset on. Stop early if the server sends anything."""
        session, size = self._session, header.number(Item.SIZE)
        sending = session.link.sending
        began = done = offset
        acknowledged_before = sending.acknowledged_bytes + sending.waiting_bytes
        is_ended = False
        while not (is_ended and not sending.waiting_bytes) and not session.unread:
            if item.id not in self._boxes.under_way or should_pause():
                raise LinkLost("the upload was stopped")
            if not is_ended and sending.waiting_bytes < _AHEAD_BYTES:
                data = await self._context.archive.read(partial(_bytes_of, item.id, header, offset))
                offset += len(data)
                if is_ended := offset >= size or not data:
                    # From here on the server may have all of it, and that must be known after a crash.
                    await self._update(item, detail=_ALL_SENT)
                for at in range(0, len(data), ftl0.DATA_BYTES):
                    self._write(Ftl0Packet(Ftl0Type.DATA, data[at : at + ftl0.DATA_BYTES]))
                if is_ended:
                    self._write(Ftl0Packet(Ftl0Type.DATA_END))
                continue
            await self._wait(1.0)
            packets_bytes = max(sending.acknowledged_bytes - acknowledged_before, 0)
            if (now_done := min(began + packets_bytes * ftl0.DATA_BYTES // (ftl0.DATA_BYTES + 2), size)) > done:
                self._boxes.change_soon(partial(_progress, item.id, self._context.clock.now(), now_done))
                done = now_done

    async def _sent(self, item: MailItem, number: int | None) -> bool:
        now = self._context.clock.now()

        def finish(store: MailStore) -> list[MailItem]:
            # If it was cancelled too late, the truth is still that it was sent.
            store.update(item.id, state="sent", number=number, detail="", time=now)
            return _progress(item.id, now, item.size_bytes or 0, store)

        await self._boxes.change(finish)
        return True

    async def _refused(self, item: MailItem, code: int) -> bool:
        why = f"the server says: {ftl0.explain(code)}"
        if code == Ftl0Error.ALREADY_COMPLETE:
            return await self._sent(item, item.number)
        if code == Ftl0Error.NO_SUCH_FILE and item.detail == _ALL_SENT:
            # Some servers say this of a file that they have finished, and to begin again would post it twice.
            await self._update(item, detail=MAYBE_THERE)
            return False
        if code in _RESUME_ERRORS and item.number:
            await self._update(item, state="waiting", number=None, done_bytes=0, detail=why)
        elif code in _TEMPORARY_ERRORS:
            await self._update(item, detail=why)
        else:
            await self._update(item, state="failed", number=None, done_bytes=0, detail=why)
        if self._session.link.sending.waiting_bytes:
            raise LinkLost(why)  # The rest of the file is still on its way, and would be taken for commands.
        return code not in _TEMPORARY_ERRORS

    async def _update(self, item: MailItem, **columns: object) -> MailItem:
        now = self._context.clock.now()

        def update(store: MailStore) -> list[MailItem]:
            present = store.get(item.id)
            state = columns.get("state", present.state) if present.state in TO_UPLOAD else present.state
            time = present.time if state == present.state else now
            return [store.update(item.id, **columns | {"state": state, "time": time})]

        return (await self._boxes.change(update))[0]

    def _write(self, packet: Ftl0Packet) -> None:
        self._session.link.write(packet.to_bytes())
        self._connections.wake.fire()

    async def _answer(self) -> Ftl0Packet:
        clock = self._context.clock
        give_up_s = clock.monotonic() + _ANSWER_S
        while (packet := ftl0.take_packet(self._session.unread)) is None:
            if clock.monotonic() > give_up_s:
                raise LinkLost("the server does not answer")
            await self._wait(give_up_s - clock.monotonic())
        return packet

    async def _wait(self, timeout_s: float) -> None:
        if self._session.is_over:
            raise LinkLost(self._session.problem or "the server has closed the connection")
        await self._context.clock.wait(self._session.changed, timeout_s)


def _bytes_of(mail_id: int, header: FileHeader, offset: int, archive: Archive) -> bytes:
    head, end = header.to_bytes(), offset + _AHEAD_BYTES
    return head[offset:] + b"".join(archive.mail.chunks(mail_id, max(offset - len(head), 0), end - len(head)))


def _progress(mail_id: int, now: float, done_bytes: int, store: MailStore) -> list[MailItem]:
    before, item = store.get(mail_id), store.update(mail_id, done_bytes=done_bytes)
    store.log_move(item, now, max(done_bytes - before.done_bytes, 0))
    return [item]
