"""`frames ...`."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.times import in_zone, parse_time
from groundstation.cli import context
from groundstation.cli.context import Json, Last, Sat, Since, Until
from groundstation.cli.output import as_text, pairs, print_json_list, report, say, table, warn
from groundstation.messages.requests import DecodeAgain, ImportFrames

if TYPE_CHECKING:
    from groundstation.mission.decode.decoder import Decoder
    from groundstation.operations.telemetry.identify import FrameSummary
    from groundstation.settings.load import Settings

frames = context.group("List, decode and import raw frames.")
FrameFile = Annotated[Path, typer.Argument(help="KISS, lines of hex, SatNOGS's time|hex, or CCSDS packets.")]
_HEX_SHOWN = 24

_FRAMES_IN_A_REQUEST = 100
# A pause between batches lets the daemon write, since SQLite keeps no queue of writers.
_PAUSE_S = 0.03


def _decoders(settings: "Settings") -> "list[Decoder]":
    from groundstation.mission.decode.decoder import Decoder

    return [Decoder(each.mission) for each in settings.satellites]


def _show(found: "Iterable[FrameSummary]", as_json: bool, *, in_full: bool) -> None:
    def content(frame: "FrameSummary") -> str:
        if frame.stale:
            return f"stale: {frame.stale}"
        if frame.records:
            return f"{len(frame.records)} records"
        if frame.values or frame.text:
            return pairs(frame.values | frame.text) if in_full else f"{len(frame.values)} values"
        shown = as_text(frame.hex) or frame.hex[:_HEX_SHOWN].hex() + ("..." if len(frame.hex) > _HEX_SHOWN else "")
        return f"{shown} ({frame.reason})" if frame.reason else shown

    def measured(frame: "FrameSummary") -> str:
        text = ""
        if frame.partners:
            text += f"{'also' if frame.channel else 'only'} by {' and '.join(frame.partners)}, "
        if frame.ebn0_db is not None:
            text += f"{frame.ebn0_db:.1f} dB, " + ("REPAIRED, " if frame.repaired else "")
        return text

    if as_json:
        return print_json_list(found)
    rows = []
    for f in found:
        when = f.time and in_zone(f.time)
        rows.append((when, f.satellite, f.source, f.destination, len(f.hex), f.packet, measured(f) + content(f)))
    say(*table(("Time", "Satellite", "From", "To", "Bytes", "Packet", "Content"), rows, empty="No frames."))


@frames.command("list")
def list_frames(
    satellite: Sat = None, since: Since = None, until: Until = None, last: Last = None, as_json: Json = False
) -> None:
    """List the archive's frames."""
    from groundstation.archive.listing import summaries
    from groundstation.settings.load import UNKNOWN

    name = satellite if satellite in (None, UNKNOWN) else context.settings().satellite(satellite).name
    try:
        decoders = _decoders(context.settings())
    except StationError:
        decoders = []  # The archive can be read even while the station file cannot.
    with context.archive() as archive:
        stored = archive.frames.between(*context.time_range(since, until), name, last)
        _show(summaries(archive, decoders, stored), as_json, in_full=False)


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
    from groundstation.operations.telemetry.identify import FrameSummary, identify, summary
    from groundstation.protocol.frame_files import FiledFrame, read_frames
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

    def read(filed: FiledFrame) -> FrameSummary:
        frame = Frame(filed.data)
        for decoders in groups:
            if (identified := identify(decoders, frame)).mission:
                break
        return summary(identified, filed.time)

    _show(map(read, found.frames), as_json, in_full=True)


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
    with context.archive(create=True) as archive:
        counts = Counter[str]()
        batch_size = intake.BATCH if archive.is_writable else _FRAMES_IN_A_REQUEST
        for batch in intake.batches_to_import(found.frames, batch_size):
            if archive.is_writable:
                counts.update(intake.import_batch(archive, decoders, batch, untimed))
                sleep(_PAUSE_S)
            else:
                counts.update(context.ask(ImportFrames([(f.time, f.data.hex(), copy) for f, copy in batch], untimed)))
    if counts["decoded"] < counts["added"]:
        warn("some fit no mission's packets; they are kept, for `frames redecode` once those are described")
    added = f"Added {counts['added']} frames and decoded {counts['decoded']} of them"
    report(as_json, counts, [f"{added}; {counts['already_there']} were there already."])


@frames.command()
def redecode(since: Since = None, until: Until = None, as_json: Json = False) -> None:
    """Decode the archive's frames again. Do so after adding or correcting a mission file."""
    from groundstation.ingest.importing import decode_batch

    decoders = _decoders(context.settings())
    start, end = context.time_range(since, until)
    counts = Counter[str]()
    last_id = 0
    with context.archive() as archive:
        while last_id or not counts:
            request = DecodeAgain(last_id, max(start, -1e12), min(end, 1e12))
            done = decode_batch(archive, decoders, last_id, start, end) if archive.is_writable else context.ask(request)
            last_id = done.pop("last_id")
            counts.update(done)
            if done["frames"]:
                sleep(_PAUSE_S)
    report(as_json, counts, [f"Read {counts['frames']} frames again, and decoded {counts['decoded']}."])
