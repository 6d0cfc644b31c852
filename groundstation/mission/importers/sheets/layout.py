"""Works out where each row of a packet lies: by its offset, or after the row before."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

from groundstation.base.errors import StationError
from groundstation.mission.importers.sheets import cells
from groundstation.mission.importers.sheets.cells import BadCell, CellType
from groundstation.mission.importers.sheets.reading import Row, Sheet

_BITS = {"bits": 1, "bytes": 8}


@dataclass(frozen=True)
class SheetOptions:
    """What the user says of the sheets, where they leave it open."""

    byte_order: str | None = None
    size_unit: str | None = None
    offset_unit: str | None = None
    count_from: int | None = None
    bit_zero: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    apids: Mapping[str, int] = field(default_factory=dict)
    ids: Mapping[str, str] = field(default_factory=dict)
    """The bytes, in hex, with which each packet begins."""


@dataclass(frozen=True)
class Placed:
    """A row and its place. If that is not known, `problem` says why."""

    row: Row
    type: CellType | None
    first_bit: int | None
    bits: int | None
    """The width of one item."""
    count: int | None = None
    problem: str | None = None

    @property
    def end_bit(self) -> int | None:
        return None if self.first_bit is None or self.bits is None else self.first_bit + self.bits * (self.count or 1)


class SheetLayout:
    """The conventions of one sheet, which its own rows show or the options give."""

    def __init__(self, sheet: Sheet, options: SheetOptions) -> None:
        self._sheet, self._options = sheet, options
        types = {row["type"].upper() for row in sheet.rows}
        has_byte_digits = any(len(each) > 3 and each[0] in "UIF" and each[1:].isdigit() for each in types)
        has_byte_digits |= bool(types & {"U12", "I12", "U21", "I21"}) and not types & {"U8", "U16", "I16", "U32", "I8"}
        self._type_of = cells.with_byte_digits if has_byte_digits else cells.cell_type
        self._size_bits = self._size_unit() if "size" in sheet.columns else 1
        self._offset_bits = self._offset_unit() if "offset" in sheet.columns else 8
        self._first = self._first_offset()

    def placed(self, rows: Sequence[Row]) -> Iterator[Placed]:
        """Yield each row of one packet with its place."""
        next_bit: int | None = 0
        for row in rows:
            type_ = bits = count = problem = None
            try:
                bits = self._given_bits(row)
                type_ = self._row_type(row)
                bits, count = _width_and_count(type_, bits, cells.whole(row["count"]) if row["count"] else None)
            except BadCell as error:
                problem, bits = str(error), None if row["count"] else bits
            try:
                first = self._given_place(row, bits)
            except BadCell as error:
                first, next_bit, problem = None, None, str(error)
            first = next_bit if first is None else first
            problem = problem or ("nothing says where it lies" if first is None else None)
            yield (each := Placed(row, type_, first, bits, count, problem))
            next_bit = each.end_bit

    def _row_type(self, row: Row) -> CellType:
        is_signed = row["signed"].lower() in ("y", "yes", "true", "1", "s", "signed", "x")
        if row["type"]:
            type_ = self._type_of(row["type"])
        elif "type" in self._sheet.columns:
            raise BadCell("it has no type")
        else:
            type_ = CellType("u")
        if type_.family in ("u", "i") and row["signed"]:
            return replace(type_, family="i" if is_signed else "u")
        return type_

    def _given_bits(self, row: Row) -> int | None:
        for column, unit in (("bits", 1), ("bytes", 8), ("size", self._size_bits)):
            if not cells.is_blank(row[column]):
                return cells.whole(row[column]) * unit
        return None

    def _given_place(self, row: Row, bits: int | None) -> int | None:
        has_byte = self._sheet.columns & {"byte", "offset"}
        column, unit = ("byte", 8) if row["byte"] else ("offset", self._offset_bits) if has_byte else ("bit", 1)
        if cells.is_blank(row[column]):
            if not cells.is_blank(row["bit"]):
                raise BadCell("it has a bit and no byte")
            return None
        # A range such as 4-7 begins at its first number.
        first = (cells.whole(row[column].replace("..", "-").replace("–", "-").partition("-")[0]) - self._first) * unit
        within = 0 if not has_byte or cells.is_blank(row["bit"]) else cells.whole(row["bit"])
        if self._options.bit_zero == "lsb" and bits and bits < 8:
            first, within = first - first % 8, first % 8 + within
            if within + bits > 8:
                raise BadCell("with bit 0 the lowest, a part that crosses bytes is not supported")
            return first + 8 - within - bits
        if first < 0 or (self._options.bit_zero == "lsb" and (first + within) % 8):
            raise BadCell("it lies before the packet, or crosses bytes with bit 0 the lowest")
        return first + within

    def _size_unit(self) -> int:
        """Return the bits in one unit of "Size", as the types or the offsets show it."""
        if self._options.size_unit:
            return _BITS[self._options.size_unit]
        votes = set()
        for row in self._sheet.rows:
            with suppress(BadCell):
                type_, size = self._type_of(row["type"]), cells.whole(row["size"])
                if type_.family in ("u", "i", "f") and (bits := type_.bits or type_.usual_bits):
                    votes |= {unit for unit in (1, 8) if size * unit == bits * (type_.count or 1)}
                votes |= {1} if type_.family == "f" and size in (32, 64) else set()
        for row, following in pairwise(self._sheet.rows) if not votes else ():
            with suppress(BadCell):
                column, scale = ("byte", 8) if row["byte"] else ("bit", 1)
                step = (cells.whole(following[column]) - cells.whole(row[column])) * scale
                votes |= {unit for unit in (1, 8) if cells.whole(row["size"]) * unit == step}
        # A sheet in bits may have a flag in a whole byte, and one in bytes has no number of 16 or 32.
        if len(votes) > 1 and any(
            row["size"] in ("16", "32") and row["type"][:1] in "uUiIfF" for row in self._sheet.rows
        ):
            return 1
        if len(votes) != 1:
            raise StationError(f"{self._sheet.path}: its sizes could be bits or bytes; give --size-unit")
        return votes.pop()

    def _offset_unit(self) -> int:
        """Return the bits in one unit of "Offset", as the step from each row to the next shows it."""
        if self._options.offset_unit or "bit" in self._sheet.columns:
            return _BITS[self._options.offset_unit or "bytes"]
        votes = {1: 0, 8: 0}
        in_order = sorted(self._sheet.rows, key=lambda row: row["offset"].rjust(12))
        for row, following in (*pairwise(self._sheet.rows), *pairwise(in_order)):
            with suppress(BadCell):
                bits, count = _width_and_count(self._row_type(row), self._given_bits(row), None)
                step = cells.whole(following["offset"]) - cells.whole(row["offset"])
                votes = {unit: seen + (step * unit == bits * (count or 1)) for unit, seen in votes.items()}
        if votes[1] == votes[8] and any(row["offset"] not in ("", "0") for row in self._sheet.rows):
            raise StationError(f"{self._sheet.path}: its offsets could be bits or bytes; give --offset-unit")
        return 1 if votes[1] > votes[8] else 8

    def _first_offset(self) -> int:
        if self._options.count_from is not None:
            return self._options.count_from
        column = next((each for each in ("byte", "offset", "bit") if each in self._sheet.columns), "")
        starts = {row[column].partition("-")[0] for row in self._sheet.rows}
        if "1" in starts and not starts & {"0", "0x0", "0x00", "0.0"}:
            raise StationError(
                f"{self._sheet.path}: its offsets begin at 1. Give --count-from 1 if that is the packet's first byte, "
                "or --count-from 0 if a byte comes before it"
            )
        return 0


def _width_and_count(type_: CellType, given_bits: int | None, count: int | None) -> tuple[int, int | None]:
    """Return the width of one item and their number. A row's size may be that of one item, or of all."""
    count = type_.count or (count if count != 1 else None)
    if type_.family in ("text", "bytes", "spare"):
        if (bits := type_.bits or given_bits or (type_.usual_bits or 0) * (count or 1)) and given_bits in (None, bits):
            return bits, None
        raise BadCell("its type and its size give no single width")
    if given_bits is None:
        if (bits := type_.bits or type_.usual_bits or 0) == 0:
            raise BadCell("nothing gives its width")
        return bits, count
    if type_.bits and given_bits > type_.bits:
        if given_bits % type_.bits or count not in (None, given_bits // type_.bits):
            raise BadCell(f"its type has {type_.bits} bits, and its size is {given_bits}")
        return type_.bits, given_bits // type_.bits
    if given_bits == 0 or (count and not type_.bits):
        raise BadCell("its size is 0, or could be that of one item or of all")
    return given_bits, count
