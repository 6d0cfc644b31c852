"""Putting mail in the outbox and reading it, for the CLI, scripts and the console alike."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from groundstation.archive.archive import Archive
from groundstation.client import NotRunning, ask, running_procedure
from groundstation.errors import StationError
from groundstation.messages.mail import MailItem
from groundstation.messages.mail_requests import MAX_PART_BYTES, AddToMail, BeginMail, ChangeMail, ListTransfers
from groundstation.protocol.pacsat.contents import unpacked
from groundstation.protocol.pacsat.header import FileHeader, Item
from groundstation.settings.locate import state_dir_of
from groundstation.text import decode

_MOST_SHOWN_BYTES = 1 << 18


def opened_archive(station_file: Path) -> closing[Archive]:
    return closing(Archive(state_dir_of(station_file), create=False, wait_s=30))


def post(station_file: Path, heading: BeginMail, body: IO[bytes]) -> MailItem:
    item = ask(station_file, replace(heading, procedure=running_procedure()))
    try:
        while part := body.read(MAX_PART_BYTES):
            ask(station_file, AddToMail(item.id, part.hex(), False))
    except BaseException:
        with suppress(StationError):
            ask(station_file, ChangeMail(item.id, "delete"))
        raise
    ask(station_file, AddToMail(item.id, "", True))
    return present(station_file, item.id)


def present(station_file: Path, mail_id: int) -> MailItem:
    if found := next((each for each in ask(station_file, ListTransfers()) if each.id == mail_id), None):
        return found
    with opened_archive(station_file) as archive:
        return archive.mail.get(mail_id)


def listed(station_file: Path) -> list[MailItem]:
    """The outbox, the inbox and the rest of the directory."""
    try:
        transfers = {each.id: each for each in ask(station_file, ListTransfers())}
    except NotRunning:
        transfers = {}
    with opened_archive(station_file) as archive:
        return [transfers.get(each.id, each) for each in archive.mail.every()]


@contextmanager
def opened(station_file: Path, mail_id: int) -> Iterator[tuple[MailItem, FileHeader, IO[bytes]]]:
    """The body waits in a temporary file, since a ZIP is read from its end."""
    with opened_archive(station_file) as archive, tempfile.TemporaryFile() as body:
        item, header = archive.mail.get(mail_id), archive.mail.header(mail_id)
        if header is None or (item.box == "in" and item.state != "received"):
            advice = f"; `groundstation mail get {mail_id}` asks for it" * (not item.is_under_way)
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


def text_of(station_file: Path, mail_id: int) -> tuple[MailItem, str | None]:
    """None for what is no short text."""
    with opened(station_file, mail_id) as (item, header, body):
        data = b""
        for chunk in unpacked(header, body):
            if len(data := data + chunk) > _MOST_SHOWN_BYTES:
                break
    return item, decode(data) if b"\0" not in data and len(data) <= _MOST_SHOWN_BYTES else None
