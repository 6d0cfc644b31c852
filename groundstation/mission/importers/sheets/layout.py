"""Works out where each row of a packet lies: by its offset, or after the row before."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

from groundstation.base.errors import StationError
from groundstation.mission.importers.sheets import cells
from groundstation.mission.importers.sheets.cells import BadCell, CellType
from groundstation.mission.importers.sheets.reading import Row, Sheet

_BYTE_DIGITS = {"1", "12", "21"}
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
        digits = {found[1] for each in types if (found := re.fullmatch(r"[A-Z]+(\d+)(?:_T)?", each))}
        has_byte_digits = digits <= _BYTE_DIGITS or any(len(each) > 2 for each in digits)
        self._type_of = cells.with_byte_digits if has_byte_digits else cells.cell_type
        self._size_bits = self._size_unit() if "size" in sheet.columns else 1
        if {"offset", "scale"} <= sheet.columns and "bias" not in sheet.columns and "offset" not in options.columns:
            self._settle_offset_beside_a_scale()
        self._offset_bits = self._offset_unit() if "offset" in self._sheet.columns else 8
        self._first = self._first_offset()

    @property
    def rows(self) -> list[Row]:
        return self._sheet.rows

    def _settle_offset_beside_a_scale(self) -> None:
        """Decide whether "Offset" is each row's place, or is added to its value."""
        sheet = self._sheet
        given = [row["offset"] for row in sheet.rows if row["type"] or "type" not in sheet.columns]
        steps = [self._units_of_step(*pair) for pair in pairwise(sheet.rows) if pair[1]["offset"] != "0"]
        if steps and any(all(unit in each for each in steps) for unit in _BITS.values()):
            return
        if all(each.isdecimal() for each in given) and len(set(given)) == len(given) and given != ["0"]:
            raise StationError(
                f"{sheet.path}: Offset could be each row's place, or be added to its value; "
                "give --column offset=Offset or --column bias=Offset"
            )
        rows = [replace(row, cells={**row.cells, "offset": "", "bias": row["offset"]}) for row in sheet.rows]
        self._sheet = replace(sheet, columns=sheet.columns - {"offset"} | {"bias"}, rows=rows)

    def _units_of_step(self, row: Row, following: Row) -> set[int]:
        """Return the units, in bits, in which the next row's offset lies just after this row."""
        try:
            bits, count = _width_and_count(self._row_type(row), self._given_bits(row), _count(row))
            step = cells.whole(following["offset"]) - cells.whole(row["offset"])
        except BadCell:
            return set()
        return {unit for unit in _BITS.values() if step * unit == bits * (count or 1)}

    def placed(self, rows: Sequence[Row]) -> Iterator[Placed]:
        """Yield each row of one packet with its place."""
        next_bit: int | None = 0
        for row in _with_merged_bytes(_with_items_named(rows)):
            type_ = bits = count = problem = None
            try:
                bits = self._given_bits(row)
                type_ = self._row_type(row)
                bits = 1 if bits is None and _is_a_flag(row, rows) else bits
                bits, count = _width_and_count(type_, bits, _count(row))
            except BadCell as error:
                problem, bits = str(error), None if row["count"] or "[" in row["name"] else bits
            try:
                first = self._given_place(row)
            except BadCell as error:
                first, next_bit, problem = None, None, str(error)
            first = next_bit if first is None else first
            problem = problem or ("nothing says where it lies" if first is None else None)
            each = Placed(row, type_, first, bits, count, problem)
            next_bit = each.end_bit
            yield self._from_the_highest_bit(each)

    def _from_the_highest_bit(self, placed: Placed) -> Placed:
        """Turn a place that counts from the lowest bit of a byte into a big-endian packet's."""
        first, end = placed.first_bit, placed.end_bit
        is_turned = self._options.bit_zero == "lsb" and self._options.byte_order != "little"
        if not is_turned or first is None or end is None or first % 8 == end % 8 == 0:
            return placed
        if placed.count or end > first - first % 8 + 8:
            return replace(placed, problem="with bit 0 the lowest, a part that crosses bytes could lie in two ways")
        return replace(placed, first_bit=first - first % 8 + 8 - first % 8 - (end - first))

    def _row_type(self, row: Row) -> CellType:
        if row["type"]:
            type_ = self._type_of(row["type"])
        elif "type" in self._sheet.columns:
            raise BadCell("it has no type")
        else:
            type_ = CellType("u")
        if type_.family in ("u", "i") and not cells.is_blank(row["signed"]):
            return replace(type_, family="i" if cells.is_signed(row["signed"]) else "u")
        return type_

    def _given_bits(self, row: Row) -> int | None:
        for column, unit in (("bits", 1), ("bytes", 8), ("size", self._size_bits)):
            if not cells.is_blank(row[column]):
                return cells.whole(row[column]) * unit
        return None

    def _given_place(self, row: Row) -> int | None:
        has_byte = self._sheet.columns & {"byte", "offset"}
        column, unit = ("byte", 8) if row["byte"] else ("offset", self._offset_bits) if has_byte else ("bit", 1)
        if cells.is_blank(row[column]):
            if not cells.is_blank(row["bit"]):
                raise BadCell("it has a bit and no byte")
            return None
        # A range such as 4-7 begins at its first number.
        first = (cells.whole(row[column].replace("..", "-").replace("–", "-").partition("-")[0]) - self._first) * unit
        within = 0 if not has_byte or cells.is_blank(row["bit"]) else cells.whole(row["bit"])
        if first < 0:
            raise BadCell("it lies before the packet")
        return first + within

    def _size_unit(self) -> int:
        """Return the bits in one unit of "Size", as the types or the offsets show it."""
        if self._options.size_unit:
            return _BITS[self._options.size_unit]
        votes, wide_votes = set[int](), Counter[int]()
        for row in self._sheet.rows:
            with suppress(BadCell):
                type_, size = self._type_of(row["type"]), cells.whole(row["size"])
                if type_.family in ("u", "i", "f") and (bits := type_.bits or type_.usual_bits):
                    fitting = {unit for unit in (1, 8) if size * unit == bits * (type_.count or 1)}
                    votes |= fitting
                    wide_votes.update(fitting if bits > 8 else ())
                votes |= {1} if type_.family == "f" and size in (32, 64) else set()
        for row, following in pairwise(self._sheet.rows) if not votes else ():
            with suppress(BadCell):
                column, scale = ("byte", 8) if row["byte"] else ("bit", 1)
                step = (cells.whole(following[column]) - cells.whole(row[column])) * scale
                votes |= {unit for unit in (1, 8) if cells.whole(row["size"]) * unit == step}
        # A few bits of a word can look like its size in bytes, but most of the wider types show which it is.
        votes = {1} if wide_votes[1] > 2 * wide_votes[8] else votes
        if len(votes) != 1:
            raise StationError(f"{self._sheet.path}: its sizes could be bits or bytes; give --size-unit")
        return votes.pop()

    def _offset_unit(self) -> int:
        """Return the bits in one unit of "Offset", as the step from each row to the next shows it."""
        if self._options.offset_unit or "bit" in self._sheet.columns:
            return _BITS[self._options.offset_unit or "bytes"]
        in_order = sorted(self._sheet.rows, key=lambda row: row["offset"].rjust(12))
        pairs = (*pairwise(self._sheet.rows), *pairwise(in_order))
        votes = Counter(unit for pair in pairs for unit in self._units_of_step(*pair))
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


def _with_items_named(rows: Sequence[Row]) -> list[Row]:
    """Return the rows. Where several are named as gyro[0] and gyro[1], the number is an index and no count."""
    stems = Counter(row["name"].partition("[")[0] for row in rows if "[" in row["name"])
    names = (
        re.sub(r"\[(\d+)\]", r"_\1", row["name"]) if stems[row["name"].partition("[")[0]] > 1 else row["name"]
        for row in rows
    )
    return [replace(row, cells={**row.cells, "name": name}) for row, name in zip(rows, names, strict=True)]


def _with_merged_bytes(rows: Sequence[Row]) -> Iterator[Row]:
    """Yield the rows. One that has a bit and no byte gets the byte above it, as where those cells were merged."""
    byte = ""
    for row in rows:
        byte = row["byte"] or (byte if row["bit"] else "")
        yield replace(row, cells={**row.cells, "byte": byte})


def _is_a_flag(row: Row, rows: Sequence[Row]) -> bool:
    """Return whether a boolean without a width is one bit of a byte, and not all of it."""
    if not (row["type"].lower().startswith("bool") and row["bit"]):
        return False
    sharing = (
        each for each in _with_merged_bytes(rows) if (each["byte"], each["offset"]) == (row["byte"], row["offset"])
    )
    return any(each["bit"] not in ("", "0") for each in sharing)


def _count(row: Row) -> int | None:
    in_name = re.search(r"\[(\d+)\]$", row["name"])
    if in_name and not row["count"]:
        return cells.whole(in_name[1])
    return cells.whole(row["count"]) if row["count"] else None


def _width_and_count(type_: CellType, given_bits: int | None, count: int | None) -> tuple[int, int | None]:
    """Return the width of one item and their number. A row's size may be that of one item, or of all."""
    if count not in (None, 1) and (
        type_.count
        or (type_.family in ("text", "bytes", "spare") and not type_.usual_bits)
        or (type_.family == "text" and type_.bits)
    ):
        raise BadCell("it has a count beside a length of its own")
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
