"""Converts the rows of a sheet into fields and limits."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from groundstation.base.errors import StationError
from groundstation.mission.importers.common import Omission, as_name, described, mistake_in, padding
from groundstation.mission.importers.sheets import cells
from groundstation.mission.importers.sheets.cells import BadCell
from groundstation.mission.importers.sheets.layout import Placed, SheetOptions
from groundstation.mission.importers.sheets.reading import Row, Sheet
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.primitives.types import range_of
from groundstation.mission.schema.fields import Definitions, PacketField
from groundstation.mission.schema.packets import Limits

_SPARE = re.compile(r"(spare|reserved|rsvd|pad|padding|unused)[ _]?\d*", re.IGNORECASE)
_LIMITS = ("critical_low", "warning_low", "warning_high", "critical_high")
_PRIMARY_HEADER = {
    (0, 3): "ccsds_version",
    (3, 1): "packet_type",
    (4, 1): "has_secondary_header",
    (5, 11): "apid",
    (16, 2): "sequence_flags",
    (18, 14): "sequence_count",
    (32, 16): "data_length",
}
"""The numbers of the layer `ccsds`, by their first bit and width."""


class FieldMaker:
    """The work on one sheet's rows. It adds to the limits and the omissions that it is given."""

    def __init__(self, sheet: Sheet, options: SheetOptions, limits: dict[str, Keys], omissions: list[Omission]) -> None:
        self._file, self._options, self.limits, self.omissions = str(sheet.path), options, limits, omissions
        orders = {row["byte_order"] for row in sheet.rows} - {""}
        self._order_of_sheet = orders.pop() if len(orders) == 1 else ""
        self._has_header = False

    def fields(self, placed: list[Placed], skipped_bits: int, has_header: bool) -> list[Keys]:
        """Return a packet's fields. Its first `skipped_bits` are a layer's, which rows describe if it `has_header`."""
        self._has_header, placed = has_header, list(_without_overlaps(placed))
        fields: list[Keys] = []
        names: set[str] = set()
        next_bit = skipped_bits
        for each in placed:
            row, first, end = each.row, each.first_bit, each.end_bit
            is_in_header = first is not None and first < skipped_bits
            try:
                own = [self._field(each, names, is_in_header)]
            except BadCell as error:
                self.note(row, f"{row['name'][:60] or 'a row'} is left out: {error}", is_left_out=True)
                own = [{}]
            if first is None or end is None or is_in_header:
                fields += filter(None, own)
                continue
            own = own if own[0] else padding(end - first)
            if first != next_bit or (first % 8 and ("byte_order" in own[0] or self._options.byte_order == "little")):
                at = first - skipped_bits
                own[0] |= {"offset_bits": at} if at % 8 else {"offset": at // 8}
                if own[0]["type"] in ("u8", "i8"):
                    own[0].pop("byte_order", None)
            fields += own
            next_bit = end
        return fields

    def _field(self, placed: Placed, names: set[str], is_in_header: bool) -> Keys:
        """Return a row's field, or nothing for a spare. Raise `BadCell` if its value would be in doubt."""
        row, type_, bits = placed.row, placed.type, placed.bits
        if placed.problem or type_ is None or bits is None:
            raise BadCell(placed.problem)
        if type_.family == "spare" or not row["name"] or _SPARE.fullmatch(row["name"]):
            return {}
        if heading := next((each for each, cell in row.unread.items() if not cells.says_nothing(cell)), None):
            raise BadCell(f"the column {heading[:30]!r} may change its value, and is not known; see --column")
        given = re.sub(r"\s+", "_", re.sub(r"\[\d+\]$", "", row["name"]))
        name = as_name(given)
        name = next(each for each in (name, *(f"{name}.{n}" for n in range(2, len(names) + 3))) if each not in names)
        if name != given:
            self.note(row, f"{row['name'][:60]} is named {name}")
        names.add(name)
        keys: Keys = {"name": name}
        if is_in_header:
            if (source := _PRIMARY_HEADER.get((placed.first_bit or 0, bits))) is None:
                raise BadCell("it is no field of a CCSDS primary header")
            return keys | {"source": source} | described(row["description"])
        if type_.family in ("text", "bytes") or bits > 64:
            if bits % 8:
                raise BadCell(f"{bits} bits are no whole bytes")
            kind = "text" if type_.family == "text" else "bytes"
            return keys | {"type": kind, "length": bits // 8} | described(row["description"])
        keys |= (
            {"type": f"{type_.family}{bits}"}
            | self._byte_order(placed)
            | ({"count": placed.count} if placed.count else {})
        )
        keys |= _conversion(row) | self._labels(row, type_.family, bits) | described(row["description"])
        if not cells.is_blank(row["unit"]) and len(row["unit"]) <= 24:
            keys["unit"] = row["unit"]
        elif not cells.is_blank(row["unit"]):
            self.note(row, f"the unit of {name} is longer than 24 characters")
        if why := mistake_in(PacketField, keys):
            raise BadCell(why)
        self._add_limits(row, keys)
        return keys

    def _byte_order(self, placed: Placed) -> Keys:
        row, usual, bits = placed.row, self._options.byte_order or "big", placed.bits or 0
        # Where the cells of one order were merged, only the first has it.
        cell = row["byte_order"] or ("" if placed.type and placed.type.byte_order else self._order_of_sheet)
        stated = cells.byte_order(cell) if cell else placed.type and placed.type.byte_order
        first = placed.first_bit or 0
        is_whole_bytes = first % 8 == bits % 8 == 0
        if not (is_whole_bytes or self._options.bit_zero):
            if usual == "little":
                raise StationError(
                    f"{self._file}: its bit fields could begin at either end; give --bit-zero lsb, as in C, or msb"
                )
            if not self._has_header:
                self.assume("bit 0 is taken to be a byte's highest; if it is the lowest, give --bit-zero lsb")
        if (usual, self._options.bit_zero) == ("little", "lsb") and stated != "big":
            return {}
        if first % 8 + bits <= 8:
            # Bits within a byte count from its highest, which only a big-endian field does.
            return {"byte_order": "big"} if usual == "little" and bits < 8 else {}
        if not (stated or self._options.byte_order):
            self.assume("numbers are taken to be big-endian; if they are not, give --byte-order little")
        if "little" in (stated, usual) and not is_whole_bytes:
            raise BadCell("a little-endian number that is not whole bytes could be packed in two ways")
        return {"byte_order": stated} if stated and stated != usual else {}

    def _labels(self, row: Row, family: str, bits: int) -> Keys:
        if cells.is_blank(row["labels"]):
            return {}
        low, high = range_of(family == "i", bits)
        with suppress(BadCell):
            if (found := cells.labels(row["labels"])) and all(low <= int(each) <= high for each in found):
                return {"labels": found}
        if re.fullmatch(r"\w+", row["labels"]):
            self.note(None, "some states name a table that is not in the sheet, so those values have no labels")
        else:
            self.note(row, f"the states of {row['name'][:60]} cannot be read or do not fit; write them as 0=OFF, 1=ON")
        return {}

    def _add_limits(self, row: Row, field: Keys) -> None:
        try:
            limits = {key: cells.number(row[key]) for key in _LIMITS if not cells.is_blank(row[key])}
            if why := mistake_in(Limits, limits):
                raise BadCell(why)
        except BadCell as error:
            return self.note(row, f"the limits of {field['name']} are not used: {error}", is_left_out=True)
        for name, _ in Definitions({}, {}).published([PacketField(**field)]) if limits else ():
            if self.limits.setdefault(name, limits) != limits:
                self.note(
                    row, f"{name} is in an earlier packet with other limits, which hold for both", is_left_out=True
                )

    def assume(self, text: str, row: Row | None = None) -> None:
        self.omissions.append(Omission(row.line if row else None, text, file=self._file, is_assumed=True))

    def note(self, row: Row | None, text: str, *, is_left_out: bool = False) -> None:
        self.omissions.append(Omission(row.line if row else None, text, is_left_out, self._file))


def _without_overlaps(placed: list[Placed]) -> Iterator[Placed]:
    """Yield the rows, with a problem for each that lies partly in its neighbour. One may lie wholly in another."""
    spans = sorted(
        (each.first_bit, -each.end_bit, at)
        for at, each in enumerate(placed)
        if each.first_bit is not None and each.end_bit
    )
    clashing = {at for a, b in pairwise(spans) if a[0] < b[0] < -a[1] < -b[1] for at in (a[2], b[2])}
    for at, each in enumerate(placed):
        yield replace(each, problem=each.problem or "it overlaps another row") if at in clashing else each


def _conversion(row: Row) -> Keys:
    """Return the keys of a row's formula, or of its scale, its offset and any higher coefficients."""
    columns = ("bias", "scale", *(f"c{power}" for power in range(2, 8)))
    terms = [None if cells.is_blank(row[each]) else cells.fraction(row[each]) for each in columns]
    bias, scale, *higher = terms
    if not cells.is_blank(row["divisor"]):
        scale = (1 if scale is None else scale) / (cells.fraction(row["divisor"]) or math.nan)
        terms[1] = scale
    formula = cells.conversion(row["formula"], row["name"])
    if not (bias or any(higher) or scale not in (None, 1)):
        return formula
    if formula or (scale == 0 and not any(higher)):
        raise BadCell("it has both a formula and a scale, or a scale of 0")
    if any(higher):
        last = max(power for power, term in enumerate(terms) if term)
        return {"calibration": {"polynomial": [term or 0 for term in terms[: last + 1]]}}
    return {"calibration": ({"scale": scale} if scale else {}) | ({"offset": bias} if bias else {})}
