"""Reads a CSV file as people save it, and recognises its columns by their headings."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.base.text import MIB, decode, read_bytes

MAX_FILE_BYTES, MAX_ROWS = 4 * MIB, 20_000
_HEADING_ROWS = 30
_HEADINGS = {
    "name": "mnemonic name fieldname parametername itemname variablename signalname field parameter item variable "
    "signal telemetry telemetrypoint point channel tlmname",
    "type": "type datatype fieldtype ctype vartype format dataformat encoding",
    "size": "size datasize length len width fieldsize fieldlength",
    "bits": "bits bitlength bitsize bitwidth sizebits sizeinbits lengthbits lengthinbits widthbits "
    "numbits nbits datasizebits",
    "bytes": "bytes bytelength bytesize sizebytes sizeinbytes lengthbytes lengthinbytes numbytes nbytes datasizebytes",
    "byte": "startbyte byteoffset offsetbytes offsetinbytes offsetbyte byte bytepos byteposition byteindex firstbyte",
    "bit": "startbit bitoffset offsetbits offsetinbits offsetbit bit bitpos bitposition firstbit",
    "offset": "offset position pos start location",
    "count": "count arraysize arraylength elements repeat",
    "byte_order": "byteorder endian endianness endianess",
    "signed": "signed sign signedness",
    "unit": "unit units engunits engunit engineeringunits engineeringunit eu uom",
    "description": "description desc comment comments notes note remarks meaning",
    "formula": "conversionformula formula equation conversionequation calibration conversion polynomial coefficients",
    "scale": "scale scalefactor scalingfactor scaling factor multiplier gain slope resolution lsb c1",
    "divisor": "divisor divider divideby",
    "bias": "bias intercept caloffset calibrationoffset valueoffset scaleoffset conversionoffset c0",
    **{f"c{power}": f"c{power}" for power in range(2, 8)},
    "labels": "states enum enums enumeration enumerations labels values enumvalues statenames",
    "critical_low": "redlow lowred criticallow lowcritical redmin criticalmin lolo rl",
    "warning_low": "yellowlow lowyellow warninglow lowwarning warnlow yellowmin warningmin "
    "lowlimit lowerlimit yl min minimum",
    "warning_high": "yellowhigh highyellow warninghigh highwarning warnhigh yellowmax warningmax "
    "highlimit upperlimit yh max maximum",
    "critical_high": "redhigh highred criticalhigh highcritical redmax criticalmax hihi rh",
    "packet": "packet packetname packetshortname message messagename frame beacon",
    "apid": "apid apiddecimal apidhex",
    "id": "packetid messageid msgid frameid typeid",
}
COLUMNS = {column: words.split() for column, words in _HEADINGS.items()}
"""The headings of each column, the most telling first. Case, spaces and punctuation do not count."""
_NUMBER_COLUMNS = {"scale", "divisor", "bias", "critical_low", "warning_low", "warning_high", "critical_high"}
_MAY_CHANGE_A_VALUE = re.compile(
    r"mask|shift|expon|decimals|coef|formula|equation|conv|scal|calib|factor|mult|endian|^[lm]sb"
)
_LAYOUT_COLUMNS = {"type", "size", "bits", "bytes"}


@dataclass(frozen=True)
class Row:
    """One row below the headings, with its cells by column."""

    line: int
    cells: Mapping[str, str]
    unread: Mapping[str, str] = field(default_factory=dict)
    """Its cells under headings that are not known, but sound as if they change its value."""

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(frozen=True)
class Sheet:
    """One CSV file."""

    path: Path
    columns: set[str]
    unread: list[str]
    """The headings that are not known, and have something under them."""
    rows: list[Row]
    speaks_of_little_endian: bool = False
    """Whether a title or a remark has those words."""

    @property
    def has_fields(self) -> bool:
        return _has_fields(self.columns)


def read_sheet(path: Path, named: Mapping[str, str]) -> Sheet:
    """Read a sheet of fields, or one that lists packets. `named` has the headings that the user gave for columns."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise StationError(f"{path} is a workbook; save each of its sheets as CSV")
    if unknown := named.keys() - COLUMNS.keys():
        raise StationError(f"--column: no column {min(unknown)[:30]!r}; {suggestion(min(unknown), COLUMNS)}")
    text = decode(data, path)
    found = (_with_separator(path, text, separator, named) for separator in ",;\t|")
    if sheet := max(filter(None, found), key=lambda each: len(each.columns), default=None):
        return sheet
    raise StationError(
        f"{path} has no row of headings with a name and a type or a size; name them as in --column name=Parameter"
    )


def _with_separator(path: Path, text: str, separator: str, named: Mapping[str, str]) -> Sheet | None:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=separator != "\t")
    places: dict[str, int] = {}
    headings: list[str] = []
    rows, used, remarks = [], set[int](), []
    try:
        for cells in ([each.strip() for each in row] for row in reader):
            if not places and reader.line_num > _HEADING_ROWS and any(cells):
                return None
            if not places:
                headings, places = cells, _places(cells, named)
                remarks += cells
                doubtful = [at for at, each in enumerate(headings) if _MAY_CHANGE_A_VALUE.search(each.lower())]
            elif any(cells) and cells != headings and not (cells[0].startswith("#") and not any(cells[1:])):
                own = {key: cells[at] for key, at in places.items() if at < len(cells)}
                unread = {headings[at]: cells[at] for at in doubtful if at < len(cells) and at not in places.values()}
                rows.append(Row(reader.line_num, own, unread))
                remarks += (cell for at, cell in enumerate(cells) if at != places.get("byte_order"))
                used.update(at for at, cell in enumerate(cells) if cell)
            if len(rows) > MAX_ROWS:
                raise StationError(f"{path} has more than {MAX_ROWS:,} rows")
    except csv.Error as error:
        if places:
            raise StationError(f"{path}, line {reader.line_num}: {error}") from None
    others = [each for at, each in enumerate(headings) if each and at in used and at not in places.values()]
    is_little = any(re.search(r"little[ _-]?endian|lsb first", each, re.IGNORECASE) for each in remarks)
    rows = rows if separator == "," else _with_decimal_points(rows)
    return Sheet(path, set(places), others, rows, is_little) if places else None


def _with_decimal_points(rows: list[Row]) -> list[Row]:
    """Settle numbers such as 1,500 and 1.500 by the sheet's others. One that stays in doubt is written with a comma."""
    numbers = [row[key] for row in rows for key in _NUMBER_COLUMNS]
    in_doubt = re.compile(r"[-−]?[1-9]\d{0,2}[.,]\d{3}")
    marks = {mark for each in numbers if not in_doubt.fullmatch(each) for mark in re.findall(r"\d([.,])\d", each)}

    def settled(cell: str) -> str:
        if not in_doubt.fullmatch(cell):
            return cell
        return cell.replace(",", ".") if marks == {cell[-4]} else cell.replace(".", ",")

    return [
        replace(row, cells={k: settled(v) if k in _NUMBER_COLUMNS else v for k, v in row.cells.items()}) for row in rows
    ]


def _places(headings: list[str], named: Mapping[str, str]) -> dict[str, int]:
    """Return where each known column is, or nothing if this is no row of headings."""
    whole = [_plain(each) for each in headings]
    # A unit or a remark may follow in brackets, as in "Min (V)".
    short = [_plain(re.split(r"[(\[\n]", each)[0]) for each in headings]
    places = {column: whole.index(_plain(heading)) for column, heading in named.items() if _plain(heading) in whole}
    for spellings in (whole, short):
        for column, words in COLUMNS.items():
            free = (
                at for word in words for at, each in enumerate(spellings) if each == word and at not in places.values()
            )
            if column not in places and (at := next(free, None)) is not None:
                places[column] = at
    if "msb" in short and "scale" in places and short[places["scale"]] == "lsb":
        del places["scale"]
    offsets = [
        at for at, each in enumerate(short) if each == "offset" and (at != places.get("offset") or "byte" in places)
    ]
    if offsets and "scale" in places and "bias" not in places:
        # Another column says where it is, so this one belongs to the conversion.
        places = {column: at for column, at in places.items() if at != offsets[-1]} | {"bias": offsets[-1]}
    is_list_of_packets = places.keys() & {"packet", "name"} and places.keys() & {"apid", "id"}
    return places if _has_fields(set(places)) or is_list_of_packets else {}


def _has_fields(columns: set[str]) -> bool:
    return "name" in columns and bool(columns & _LAYOUT_COLUMNS)


def _plain(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", heading.lower())
