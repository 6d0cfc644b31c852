"""`frames ...`."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from time import sleep
from time import time as unix_now
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.times import in_zone, parse_time
from groundstation.cli import context
from groundstation.cli.context import Json, Last, Sat, Since, Until
from groundstation.cli.looking_back.frame_table import show_frames
from groundstation.cli.output import note, progress_bar, report, warn
from groundstation.messages.requests import DecodeAgain, ImportFrames

if TYPE_CHECKING:
    from groundstation.archive.archive import Archive
    from groundstation.ingest.redecoding import Survey
    from groundstation.mission.decode.decoder import Decoder
    from groundstation.operations.telemetry.summaries import FrameSummary
    from groundstation.settings.model import Settings

frames = context.group("List, decode and import raw frames.")
FrameFile = Annotated[Path, typer.Argument(help="KISS, lines of hex, SatNOGS's time|hex, or CCSDS packets.")]

_WARNINGS_SHOWN = 20
_FRAMES_IN_A_REQUEST = 100
# A pause between batches lets the daemon write, since SQLite keeps no queue of writers.
_PAUSE_S = 0.03


def _decoders(settings: "Settings") -> "list[Decoder]":
    from groundstation.mission.decode.decoder import Decoder

    return [Decoder(each.mission) for each in settings.satellites]


def _archive_to_change() -> "closing[Archive]":
    """Open the archive, migrating it first if it is an earlier release's and this user may write it."""
    from groundstation.cli.migrating import migrate_if_needed

    with context.archive(create=True) as archive:
        is_due, state_dir = archive.is_writable and archive.needs_migration, archive.path.parent
    try:
        if is_due:
            migrate_if_needed(state_dir)
    except StationError as error:
        raise StationError(f"the archive must first be migrated, as the daemon does when it starts: {error}") from None
    return context.archive()


@frames.command("list")
def list_frames(
    satellite: Sat = None, since: Since = None, until: Until = None, last: Last = None, as_json: Json = False
) -> None:
    """List the archive's frames."""
    from groundstation.archive.listing import summaries
    from groundstation.settings.model import UNKNOWN

    name = satellite if satellite in (None, UNKNOWN) else context.settings().satellite(satellite).name
    try:
        decoders = _decoders(context.settings())
    except StationError:
        decoders = []  # The archive can be read even while the station file cannot.
    with context.archive() as archive:
        stored = archive.frames.between(*context.time_range(since, until), name, last)
        show_frames(summaries(archive, decoders, stored), as_json, in_full=False)


@frames.command()
def decode(
    file: FrameFile,
    mission_name: Annotated[
        str | None,
        typer.Option(
            "--mission", metavar="NAME_OR_FILE", help="Default: the station's missions, then the bundled ones."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Decode a file of frames, and store nothing."""
    from groundstation.mission.decode.decoder import Decoder
    from groundstation.mission.load import bundled_missions, load_mission
    from groundstation.operations.telemetry.identify import PacketReader
    from groundstation.operations.telemetry.preview import Preview
    from groundstation.protocol.frame_files import read_frames
    from groundstation.protocol.framing import Frame

    if mission_name:
        groups = [[Decoder(load_mission(mission_name))]]
    else:
        groups = [
            _decoders(context.settings()) if context.has_station() else [],
            [Decoder(load_mission(name)) for name in bundled_missions()],
        ]
    found = read_frames(file)
    warn(*found.problems)
    readers, preview, warnings = list(map(PacketReader, groups)), Preview(unix_now()), Counter[str]()

    def read() -> "Iterator[FrameSummary]":
        for filed in found.frames:
            frame = Frame(filed.data)
            for reader in readers:
                if (identified := reader.read(frame, filed.time)).mission:
                    break
            yield (shown := preview.summary(identified, filed.time))
            warnings.update(shown.warnings)

    show_frames(read(), as_json, in_full=True)
    if as_json:  # The table has them beside their frames.
        warn(
            *(
                line if count == 1 else f"{line} ({count} frames)"
                for line, count in warnings.most_common(_WARNINGS_SHOWN)
            )
        )


@frames.command("import")
def import_(
    file: FrameFile,
    time: Annotated[
        str | None, typer.Option(help="For frames that carry no time. Default: when the file was last changed.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Add a file's frames to the archive. Importing twice adds nothing."""
    from groundstation.ingest import importing as intake
    from groundstation.protocol.frame_files import read_frames

    decoders = _decoders(context.settings())
    found = read_frames(file)
    untimed = parse_time(time) if time else file.stat().st_mtime
    warn(*found.problems)
    if not time and (count := sum(frame.time is None for frame in found.frames)):
        warn(f"{count} frames carry no time, and are filed under {in_zone(untimed)}; see --time")
    with _archive_to_change() as archive, progress_bar("Importing", len(found.frames)) as advance:
        counts = Counter[str]()
        batch_size = intake.BATCH if archive.is_writable else _FRAMES_IN_A_REQUEST
        for batch in intake.batches_to_import(found.frames, batch_size):
            if archive.is_writable:
                counts.update(intake.import_batch(archive, decoders, batch, untimed))
                sleep(_PAUSE_S)
            else:
                counts.update(context.ask(ImportFrames([(f.time, f.data.hex(), copy) for f, copy in batch], untimed)))
            advance(len(batch))
    if counts["decoded"] < counts["added"]:
        warn("some fit no mission's packets; they are kept, for `frames redecode` once those are described")
    _warn_of_remarks(counts)
    if counts["gaps"]:
        note("If the archive has the missing frames from elsewhere, `frames redecode` joins their packets.")
    added = f"Added {counts['added']} frames and decoded {counts['decoded']} of them"
    report(as_json, counts, [f"{added}; {counts['already_there']} were there already."])


def _warn_of_remarks(counts: Counter[str]) -> None:
    if count := counts["frames_with_warnings"]:
        gaps = f", {counts['gaps']} of those about gaps" if counts["gaps"] else ""
        warn(f"frames with warnings: {count}{gaps}; see `groundstation frames list`")


@frames.command()
def redecode(
    since: Since = None,
    until: Until = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would do, and change nothing.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Go ahead even if samples are lost.")] = False,
    as_json: Json = False,
) -> None:
    """Decode the archive's frames again. Do so after adding or correcting a mission file."""
    from groundstation.ingest.redecoding import decode_batch, survey

    decoders = _decoders(context.settings())
    start, end = context.time_range(since, until)
    with context.archive() as archive, progress_bar("Trying", total := archive.frames.count(start, end)) as advance:
        found = survey(archive, decoders, start, end, advance)
    if dry_run:
        would = f"Would read {found.frames} frames again, and decode {found.decoded}."
        return report(as_json, found, [would, *(_losses(found) or ["No sample would be lost."])])
    warn(*_losses(found))
    if found.samples_lost and not yes:
        note("If the flight software has changed, keep the old packet too, with valid_until.")
        if not sys.stdin.isatty():
            raise StationError("nothing is changed; to go ahead and lose those samples, give --yes")
        typer.confirm("Their frames are kept. Go ahead?", abort=True, err=True)
    counts, last_id = Counter[str](), 0
    with _archive_to_change() as archive, progress_bar("Decoding", total) as advance:
        while last_id or not counts:
            request = DecodeAgain(last_id, max(start, -1e12), min(end, 1e12))
            done = decode_batch(archive, decoders, last_id, start, end) if archive.is_writable else context.ask(request)
            last_id = done.pop("last_id")
            counts.update(done)
            advance(done["frames"])
            if done["frames"]:
                sleep(_PAUSE_S)
    _warn_of_remarks(counts)
    counts["samples_lost"] = found.samples_lost
    report(as_json, counts, [f"Read {counts['frames']} frames again, and decoded {counts['decoded']}."])


def _losses(found: "Survey") -> list[str]:
    """Return lines that say what decoding again would lose, or none if it would lose nothing."""
    lines = [f"{found.samples_lost} of {found.samples_now} samples would be lost:"] if found.samples_lost else []
    for name, count in found.lost_by_packet.most_common(_WARNINGS_SHOWN):
        lines.append(f"  {count} of {name}: {found.reasons[name]}")
    if names := found.values_lost:
        more = f", and {len(names) - _WARNINGS_SHOWN} more" if len(names) > _WARNINGS_SHOWN else ""
        lines.append(f"No sample would have these values any more: {', '.join(names[:_WARNINGS_SHOWN])}{more}")
    return lines
