"""Sending and reading mail in a scene, and a second station that shares its sky."""

from contextlib import asynccontextmanager

from groundstation.messages.mail_requests import MAX_PART_BYTES, AddToMail, BeginMail
from groundstation.protocol.pacsat.header import Item, parse_header
from tests.support.scene import Scene


async def send(s, to, body, **options):
    draft = await s.ask(BeginMail([to], **options))
    for at in range(0, len(body), MAX_PART_BYTES):
        await s.ask(AddToMail(draft.id, body[at : at + MAX_PART_BYTES].hex(), False))
    return await s.ask(AddToMail(draft.id, "", True))


def body_of(data):
    return data[parse_header(data).number(Item.BODY_OFFSET) :]


def received(s):
    return [body_of(b"".join(s.archive.mail.chunks(each.id))) for each in s.archive.mail.in_state("received")]


@asynccontextmanager
async def second_station(first, folder):
    """It has the same key and TNC, under the callsign TEST2."""
    folder.mkdir()
    (folder / "station.toml").write_text(first.path.read_text().replace("TEST1", "TEST2"))
    (folder / "pansat.key").write_text(first.path.with_name("pansat.key").read_text())
    (folder / "pansat.key").chmod(0o600)
    second = Scene(folder / "station.toml", first.clock)
    await second.start()
    try:
        yield second
        assert not +second.parts.supervisor.restarts, "a service failed"
    finally:
        await second.stop()
