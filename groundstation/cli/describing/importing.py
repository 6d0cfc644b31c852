"""`mission import`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.cli.context import Json
from groundstation.cli.output import pairs, report, warn

if TYPE_CHECKING:
    from groundstation.mission.importers.common import Imported

_NOTES_SHOWN = 12
ByteOrder = StrEnum("ByteOrder", ["big", "little"])
Unit = StrEnum("Unit", ["bits", "bytes"])
BitZero = StrEnum("BitZero", ["msb", "lsb"])
Framing = StrEnum("Framing", ["fprime", "tm", "ccsds"])


def import_(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="XTCE, an F Prime JSON dictionary, or CSV sheets or their folder."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The mission file to write.")],
    name: Annotated[str | None, typer.Option(help="The satellite's. Default: the dictionary's own.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
    framing: Annotated[Framing | None, typer.Option(help="F Prime: what the deployment was built with.")] = None,
    byte_order: Annotated[
        ByteOrder | None, typer.Option(help="CSV: where no type or column says. Default: big.")
    ] = None,
    size_unit: Annotated[Unit | None, typer.Option(help="CSV: of a column that is only called Size.")] = None,
    offset_unit: Annotated[Unit | None, typer.Option(help="CSV: of a column that is only called Offset.")] = None,
    count_from: Annotated[int | None, typer.Option(min=0, max=4096, help="CSV: the offset of the first byte.")] = None,
    bit_zero: Annotated[BitZero | None, typer.Option(help="CSV: which bit of a byte is 0. Default: msb.")] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=HEADING", help="CSV: a heading that is not recognised.")
    ] = None,
    apid: Annotated[list[str] | None, typer.Option(metavar="PACKET=N", help="CSV: a packet's APID.")] = None,
    ids: Annotated[
        list[str] | None, typer.Option("--id", metavar="PACKET=HEX", help="CSV: the bytes that a packet begins with.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn a team's dictionary into a mission file. What cannot be carried over is named."""
    from groundstation.mission.importers.detection import format_of
    from groundstation.mission.importers.fprime.importer import import_fprime
    from groundstation.mission.importers.sheets.importer import import_sheets
    from groundstation.mission.importers.sheets.layout import SheetOptions
    from groundstation.mission.importers.xtce.importer import import_xtce

    try:
        apids = {key: int(each, 0) for key, each in _named("--apid", apid, files).items()}
    except ValueError:
        raise StationError("--apid: give a number, as in --apid beacon=0x18a") from None
    columns, starts = _named("--column", column, []), _named("--id", ids, files)
    options = SheetOptions(byte_order, size_unit, offset_unit, count_from, bit_zero, columns, apids, starts)
    [kind, *others] = [format_of(each) for each in files]
    if others and {kind, *others} != {"sheets"}:
        raise StationError("only CSV sheets can be imported together")
    if (kind != "sheets" and options != SheetOptions()) or (kind != "fprime" and framing):
        raise StationError(f"an option is not for a file of the kind of {files[0]}; see --help")
    if kind == "sheets":
        imported = import_sheets(files, name, output, options)
    else:
        imported = (
            import_xtce(files[0], name, output) if kind == "xtce" else import_fprime(files[0], name, output, framing)
        )
    if output.exists() and not force and output.read_bytes() not in (b"", imported.text.encode()):
        raise StationError(f"{output} exists, and may have been edited; give --force to replace it")
    output.write_text(imported.text, encoding="utf-8")
    _report(imported, files[0], output, as_json)


def _named(option: str, given: list[str] | None, files: list[Path]) -> dict[str, str]:
    """Read an option's pairs of NAME=VALUE. With one sheet, a value alone is for that sheet's packet."""
    found = {}
    for name, equals, value in (each.rpartition("=") for each in given or []):
        if not equals and len(files) != 1:
            raise StationError(f"{option}: write NAME=VALUE, and not {value[:40]!r}")
        found[name or files[0].stem] = value
    return found


def _report(imported: "Imported", source: Path, output: Path, as_json: bool) -> None:
    left_out = [each for each in imported.omissions if each.is_left_out]
    notes = [each for each in imported.omissions if not (each.is_left_out or each.is_assumed)]
    warn(*(each.placed_in(source) for each in imported.omissions if each.is_left_out or each.is_assumed))
    more = [f"and {len(notes) - _NOTES_SHOWN} more, at the end of {output}"] if len(notes) > _NOTES_SHOWN else []
    warn(*(each.placed_in(source) for each in notes[:_NOTES_SHOWN]), *more, label="note: ")
    loaded = imported.mission
    counts = {"packets": len(loaded.packets), "values": len(loaded.units), "commands": len(loaded.commands)}
    if left_out:
        left = f"{len(left_out)} {'parts are' if left_out[1:] else 'part is'} LEFT OUT, as said first and in the file"
    else:
        left = "No value or command was left out" if imported.omissions else "Nothing was left out"
    found = {"name": loaded.name, "file": str(output), **counts, "not_carried_over": imported.omissions}
    report(as_json, found, [f"Wrote {output}: {pairs(counts)}. {left}."])
