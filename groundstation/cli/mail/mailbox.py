"""`mail ...`."""

import os
import sys
import time
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import IO, Annotated, Literal

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import members, to_json
from groundstation.base.times import in_zone
from groundstation.cli import context
from groundstation.cli.context import Json, Sat, ask
from groundstation.cli.output import note, report, table, warn
from groundstation.cli.views import mail_table
from groundstation.messages.mail_requests import MAX_PART_BYTES, BeginMail, ChangeMail
from groundstation.protocol.pacsat.header import FileHeader, Item, parse_header

mail = context.group("Send and fetch messages and files through a satellite's mailbox.")
MailId = Annotated[int, typer.Argument(metavar="ID", help="As `mail list` shows it.")]


def _open_body(file: Path | None, text: str | None) -> IO[bytes]:
    if file:
        return file.open("rb")
    return sys.stdin.buffer if text is None else BytesIO(os.fsencode(text))


@mail.command()
def send(
    to: Annotated[str, typer.Argument(help="Callsigns with commas between, or ALL.")],
    file: Annotated[Path | None, typer.Argument(help="Without this or --text, standard input is sent as text.")] = None,
    text: Annotated[str | None, typer.Option(help="The message.")] = None,
    title: Annotated[str, typer.Option("--title", "--subject")] = "",
    mode: Annotated[str | None, typer.Option(help="Command the satellite into this mode for it, and back.")] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Follow it to its end; exit non-zero unless it is sent.")
    ] = False,
    satellite: Sat = None,
    as_json: Json = False,
) -> None:
    """Put a message or a file in the outbox. It goes in the next passes for which the station is armed."""
    if file and text is not None:
        raise StationError("give a file or --text, not both")
    if file and not os.path.exists(file):
        raise StationError(f"there is no file {str(file)[:60]!r}; a message goes after --text")
    from groundstation.scripting import mailbox

    heading = BeginMail(to.replace(",", " ").split(), title, file.name if file else "", satellite, mode)
    with _open_body(file, text) as body:
        item = mailbox.post(context.station_file(), heading, body, context.GlobalOptions.request_ids)
        context.warn_of_repeat()
    last_progress = None
    while wait and item.is_under_way:
        if item.progress != last_progress:
            note(f"mail {item.id}: {item.progress}")
            last_progress = item.progress
        time.sleep(1)
        item = mailbox.get_item(context.station_file(), item.id)
    report(as_json, item, mail_table([item]))
    if wait and item.state != "sent":
        raise StationError(f"mail {item.id} ended as {item.state}: {item.detail}")


@mail.command("list")
def list_mail(
    every: Annotated[bool, typer.Option("--all", help="Also the rest of the satellite's directory.")] = False,
    satellite: Sat = None,
    as_json: Json = False,
) -> None:
    """List the outbox and the inbox, with each transfer's progress and the pass in which it should finish."""
    from groundstation.scripting import mailbox

    name = satellite and context.settings().satellite(satellite).name
    items = [each for each in mailbox.listed(context.station_file()) if name in (None, each.satellite)]
    shown = [each for each in items if every or each.box == "out" or each.is_wanted or each.state == "received"]
    more = [f"{len(items) - len(shown)} more are in the directory; see --all."] if len(shown) < len(items) else []
    report(as_json, shown, [*mail_table(shown), *more])


@mail.command()
def read(mail_id: MailId, as_json: Json = False) -> None:
    """Show a message. Control characters in it are spelled out."""
    from groundstation.scripting import mailbox

    item, text = mailbox.read_text(context.station_file(), mail_id)
    head = {
        "From": item.source,
        "To": item.destination,
        "Title": item.title,
        "File": item.file_name,
        "Time": in_zone(item.time),
    }
    lines = f"It is no short text; `groundstation mail save {mail_id}` writes it to a file." if text is None else text
    shown = [
        *(f"{key + ':':<7}{each}" for key, each in head.items() if each),
        "",
        *lines.expandtabs().rstrip("\n").split("\n"),
    ]
    report(as_json, members(item) | {"text": text}, shown)


@mail.command()
def save(
    mail_id: MailId,
    place: Annotated[
        str, typer.Option("--output", "-o", metavar="PATH", help="A new file, or a folder to put it in.")
    ] = ".",
    raw: Annotated[bool, typer.Option("--raw", help="Do not undo its compression.")] = False,
    as_json: Json = False,
) -> None:
    """Write a file's body to disk. Nothing is overwritten, and the sender's name for it cannot choose the folder."""
    from groundstation.protocol.pacsat.contents import safe_name, unpacked
    from groundstation.scripting import mailbox

    with mailbox.open_body(context.station_file(), mail_id) as (item, header, body):
        output = Path(place)
        if place.endswith("/"):
            output.mkdir(parents=True, exist_ok=True)
        path = output / f"{item.id}-{safe_name(item.file_name)}" if output.is_dir() else output
        _write_new(path, iter(lambda: body.read(MAX_PART_BYTES), b"") if raw else unpacked(header, body))
    report(as_json, {"id": item.id, "path": str(path), "size_bytes": path.stat().st_size}, [f"Wrote {path}."])


def _write_new(path: Path, chunks: Iterable[bytes]) -> None:
    """Write a file that does not exist yet. If that fails, no part of it is left."""
    if path.exists() or path.is_symlink():
        raise StationError(f"{path} exists; give another --output")
    with path.open("xb") as file:
        try:
            file.writelines(chunks)
            file.flush()
        except BaseException:
            path.unlink()
            raise


def _add_change_command(change: Literal["get", "cancel", "retry", "delete"], help: str) -> None:
    @mail.command(change, help=help)
    def command(mail_id: MailId, as_json: Json = False) -> None:
        from groundstation.scripting import mailbox

        item = mailbox.get_item(context.station_file(), ask(ChangeMail(mail_id, change)).id)
        report(as_json, item, mail_table([item]))


_add_change_command("get", "Ask for a file in the directory that is not addressed to us.")
_add_change_command("cancel", "Stop a transfer.")
_add_change_command("retry", "Take up a failed or cancelled transfer again.")
_add_change_command("delete", "Free the room that a file takes here. The satellite keeps its copy.")


@mail.command()
def extract(
    file: Annotated[Path, typer.Argument(metavar="FRAME_FILE", help="A capture of a PACSAT downlink.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR")],
    as_json: Json = False,
) -> None:
    """Get the whole files out of a capture, each with its header, and its directory as directory.json."""
    from groundstation.protocol.frame_files import read_frames
    from groundstation.protocol.pacsat import capture
    from groundstation.protocol.pacsat.contents import safe_name

    def described(header: FileHeader) -> dict[str, object]:
        texts = {"source": Item.SOURCE, "destination": Item.DESTINATION, "title": Item.TITLE}
        numbers = {"size_bytes": Item.SIZE, "type": Item.TYPE, "upload_time": Item.UPLOAD_TIME}
        found = {key: header.text(item) for key, item in texts.items()} | {"file_name": header.file_name}
        return found | {key: header.number(item) for key, item in numbers.items()}

    frames = read_frames(file)
    heard = capture.read_capture(each.data for each in frames.frames)
    damaged = [f"{heard.damaged} broadcast frames are damaged, and were left out"] if heard.damaged else []
    warn(*frames.problems, *damaged)
    output.mkdir(parents=True, exist_ok=True)
    listed, rows = [], []
    for (server, number), pieces in sorted(heard.pieces.items()):
        data = capture.whole_file(pieces)
        path = _write_once(output / f"{safe_name(server)}-{number}.pacsat", data) if data else None
        header = parse_header(data or b"") or heard.directory.get((server, number))
        held_bytes = sum(end - first for first, end in capture.held_spans(pieces))
        state = {"number": number, "complete": data is not None, "path": path and str(path), "held_bytes": held_bytes}
        about = described(header) if header else {}
        listed.append(state | about)
        rows.append((number, held_bytes, about.get("size_bytes"), about.get("file_name"), path or "incomplete"))
    entries = [
        {"server": server, "number": n} | described(each) for (server, n), each in sorted(heard.directory.items())
    ]
    directory = _write_once(output / "directory.json", to_json(entries).encode()) if entries else None
    last = [f"{len(entries)} directory entries are in {directory}."] if entries else []
    report(as_json, listed, [*table(("Number", "Held", "Size", "Name", "File"), rows, empty="No files."), *last])


def _write_once(path: Path, data: bytes) -> Path:
    """Write a file unless an earlier run did, and return its path. If a different file has the name, add a number."""
    for candidate in (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in range(1, 10_000)):
        if not (candidate.exists() or candidate.is_symlink()):
            _write_new(candidate, [data])
        if candidate.is_file() and candidate.stat().st_size == len(data) and candidate.read_bytes() == data:
            return candidate
    raise StationError(f"{path.parent} has too many files named like {path.name}")
