"""Putting mail in the outbox and reading it, for the CLI, scripts and the console alike."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from groundstation.archive.archive import Archive
from groundstation.base.errors import StationError
from groundstation.base.text import decode
from groundstation.messages.mail import MailItem
from groundstation.messages.mail_requests import MAX_PART_BYTES, AddToMail, BeginMail, ChangeMail, ListTransfers
from groundstation.protocol.pacsat.contents import unpacked
from groundstation.protocol.pacsat.header import FileHeader, Item
from groundstation.scripting.client import NoAnswer, NotRunning, RequestIds, ask, running_procedure
from groundstation.settings.locate import state_dir_of

_MAX_TEXT_BYTES = 1 << 18


def open_archive(station_file: Path) -> closing[Archive]:
    return closing(Archive(state_dir_of(station_file), create=False, wait_s=30))


def post(station_file: Path, heading: BeginMail, body: IO[bytes], ids: RequestIds | None = None) -> MailItem:
    """Put one message or file in the outbox, sending its body to the daemon in parts."""
    ids = ids or RequestIds()
    item = ask(station_file, replace(heading, procedure=running_procedure()), ids=ids)
    try:
        while part := body.read(MAX_PART_BYTES):
            ask(station_file, AddToMail(item.id, part.hex(), False), ids=ids)
    except NoAnswer:
        raise  # The draft stays, for a repeat to finish.
    except BaseException:
        with suppress(StationError):
            if get_item(station_file, item.id).state == "draft":
                ask(station_file, ChangeMail(item.id, "delete"))
        raise
    ask(station_file, AddToMail(item.id, "", True), ids=ids)
    return get_item(station_file, item.id)


def get_item(station_file: Path, mail_id: int) -> MailItem:
    """Return one item as it stands now: from the daemon while it is being transferred, or else from the archive."""
    if found := next((each for each in ask(station_file, ListTransfers()) if each.id == mail_id), None):
        return found
    with open_archive(station_file) as archive:
        return archive.mail.get(mail_id)


def listed(station_file: Path) -> list[MailItem]:
    """Return every item of the outbox, the inbox and the rest of the directory. The daemon need not be running."""
    try:
        transfers = {each.id: each for each in ask(station_file, ListTransfers())}
    except NotRunning:
        transfers = {}
    with open_archive(station_file) as archive:
        return [transfers.get(each.id, each) for each in archive.mail.every()]


@contextmanager
def open_body(station_file: Path, mail_id: int) -> Iterator[tuple[MailItem, FileHeader, IO[bytes]]]:
    """Yield an item, its header and its body, then mark it read.

    The body is in a temporary file, since a ZIP is read from its end.
    """
    with open_archive(station_file) as archive, tempfile.TemporaryFile() as body:
        item, header = archive.mail.get(mail_id), archive.mail.header(mail_id)
        if header is None or (item.box == "in" and item.state != "received"):
            advice = "" if item.is_under_way else f"; `groundstation mail get {mail_id}` asks for it"
            raise StationError(f"mail {mail_id} is {item.progress}, and not here whole{advice}")
        head_bytes, size = header.number(Item.BODY_OFFSET), header.number(Item.SIZE)
        body.writelines(
            archive.mail.chunks(mail_id, *((head_bytes, size) if item.box == "in" else (0, size - head_bytes)))
        )
        if body.tell() != size - head_bytes:
            raise StationError(f"mail {mail_id} has been deleted here")
        body.seek(0)
        yield item, header, body
        if not item.is_read and item.box == "in":
            # An observer may read it, and it then stays unread for the operators.
            with suppress(StationError):
                try:
                    ask(station_file, ChangeMail(mail_id, "read"))
                except NotRunning:
                    archive.mail.update(mail_id, is_read=True)


def read_text(station_file: Path, mail_id: int) -> tuple[MailItem, str | None]:
    """Return an item and its body as text. The text is None if the body is binary or too long to show."""
    with open_body(station_file, mail_id) as (item, header, body):
        data = b""
        for chunk in unpacked(header, body):
            if len(data := data + chunk) > _MAX_TEXT_BYTES:
                break
    return item, decode(data) if b"\0" not in data and len(data) <= _MAX_TEXT_BYTES else None
