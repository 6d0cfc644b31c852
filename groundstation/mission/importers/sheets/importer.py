"""Converts sheets into packets: each sheet is one, unless a column names the packet of each row."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.mission.importers.common import Imported, Omission, as_name, described, finished, mistake_in, padding
from groundstation.mission.importers.sheets import cells
from groundstation.mission.importers.sheets.cells import BadCell
from groundstation.mission.importers.sheets.layout import Placed, SheetLayout, SheetOptions
from groundstation.mission.importers.sheets.reading import Row, Sheet, read_sheet
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.model import LATEST_FORMAT
from groundstation.mission.primitives.types import range_of
from groundstation.mission.schema.fields import Definitions, PacketField
from groundstation.mission.schema.packets import Limits

MAX_SHEETS = 200
_LISTS_OF_PACKETS = ("overview", "index", "packets", "apids")
_SPARE = re.compile(r"(spare|reserved|rsvd|pad|padding|unused)[ _]?\d*", re.IGNORECASE)
_LIMITS = ("critical_low", "warning_low", "warning_high", "critical_high")
_HEADER_BITS = 48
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


def import_sheets(paths: Sequence[Path], name: str | None, output: Path, options: SheetOptions) -> Imported:
    """Import CSV files, or the folders that hold them. A list of packets beside them gives their APIDs or ids."""
    conversion = _Conversion(options)
    sheets = conversion.read(paths)
    packets = [packet for sheet in sheets for packet in conversion.packets(sheet)]
    conversion.tell_apart(packets)
    tables = {
        "format": LATEST_FORMAT,
        "name": name or paths[0].resolve().stem,
        "packets": packets,
        "limits": conversion.limits,
    }
    return finished(paths[0], output, tables, conversion.omissions)


class _Conversion:
    """The work on some sheets."""

    def __init__(self, options: SheetOptions) -> None:
        self._options = options
        self._listed: dict[str, Row] = {}
        """The rows of the lists of packets, by the packet's name in lower case."""
        self._lengths: dict[str, int] = {}
        self._file = ""
        self.limits: dict[str, Keys] = {}
        self.omissions: list[Omission] = []

    def read(self, paths: Sequence[Path]) -> list[Sheet]:
        """Return the sheets of fields, and note what the lists of packets say."""
        found = [
            each for path in paths if path.is_dir() for each in sorted(path.iterdir()) if each.suffix.lower() == ".csv"
        ]
        files = list(dict.fromkeys([*(each for each in paths if not each.is_dir()), *found]))
        if not 0 < len(files) <= MAX_SHEETS:
            raise StationError(f"give 1 to {MAX_SHEETS} CSV files, and not {len(files)}")
        sheets, refusal = [], None
        for path in files:
            try:
                sheets.append(read_sheet(path, self._options.columns))
            except StationError as error:
                refusal = refusal or error
                why = str(error).removeprefix(str(path)).lstrip(",: ")
                self.omissions.append(
                    Omission(None, f"the sheet is left out: {why}".replace(": has ", ": it has ", 1), True, str(path))
                )
        if refusal and not any(each.has_fields for each in sheets):
            raise refusal
        lists = [each for each in sheets if not each.has_fields]
        for path in files[0].parent.glob("*.[cC][sS][vV]") if not lists else ():
            with suppress(StationError):
                if path.stem.lower() in _LISTS_OF_PACKETS and path not in files:
                    lists.append(read_sheet(path, {}))
                    self.omissions.append(Omission(None, "it was read too, for the packets' numbers", file=str(path)))
        self._listed = {(row["packet"] or row["name"]).lower(): row for each in lists for row in each.rows}
        return [each for each in sheets if each.has_fields]

    def packets(self, sheet: Sheet) -> Iterator[Keys]:
        self._file, layout = str(sheet.path), SheetLayout(sheet, self._options)
        if sheet.unread:
            self._note(None, f"these columns are not read: {', '.join(each[:30] for each in sheet.unread[:20])}")
        groups: dict[str, list[Row]] = {}
        name = sheet.path.stem
        for row in sheet.rows:
            # A packet's name may stand only in its first row, or in a row of its own.
            name = row["packet"] or name
            groups.setdefault(name, []).append(row)
        for name, rows in groups.items():
            # A row with nothing but a name is a heading within the sheet.
            fields = [
                row
                for row in rows
                if any(row[key] for key in ("type", "size", "bits", "bytes", "byte", "bit", "offset"))
            ]
            for row in (each for each in rows if each["name"] and each not in fields):
                self._note(row, f"{row['name'][:60]} has no type, size or place, and is taken for a heading")
            if packet := self._packet(name, rows, list(layout.placed(fields))):
                yield packet

    def _packet(self, name: str, rows: list[Row], placed: list[Placed]) -> Keys | None:
        places = {(each.first_bit, each.bits) for each in placed}
        has_header = {(5, 11), (32, 16)} <= places
        try:
            apid, start = self._number(name, rows, "apid"), self._number(name, rows, "id")
        except BadCell as error:
            self._note(rows[0], f"the packet {name[:60]} is left out: {error}", is_left_out=True)
            return None
        # The offsets of a sheet without the header may still leave room for it.
        first_bit = min((each.first_bit for each in placed if each.first_bit is not None), default=0)
        skipped = _HEADER_BITS if has_header or (apid is not None and first_bit >= _HEADER_BITS) else 0
        fields = self._fields(placed, skipped)
        if not any("name" in each for each in fields):
            return None
        keys: Keys = {"name": as_name(name)} | described(self._listed.get(name.lower(), Row(0, {}))["description"])
        if has_header or apid is not None:
            # A sheet cannot describe segments, and flight software may leave their flags at any value.
            keys["layers"] = [{"type": "ccsds", "segments": False}]
        keys["match"] = {"values": {"apid": apid}} if apid is not None else {}
        if hex_id := self._options.ids.get(name) or (
            f"{start:02x}".zfill(2 if start < 256 else 4) if start is not None else ""
        ):
            keys["match"]["hex"] = hex_id
        if all(each.end_bit is not None for each in placed):
            self._lengths[keys["name"]] = (max(each.end_bit or 0 for each in placed) - skipped + 7) // 8
        else:
            keys["extra_bytes"] = True
        return keys | ({"byte_order": "little"} if self._options.byte_order == "little" else {}) | {"fields": fields}

    def _number(self, name: str, rows: list[Row], column: str) -> int | None:
        if column == "apid" and name in self._options.apids:
            return self._options.apids[name]
        listed = [self._listed[name.lower()]] if name.lower() in self._listed else []
        cell = next((row[column] for row in (*rows, *listed) if row[column]), "")
        return cells.whole(cell) if cell else None

    def tell_apart(self, packets: list[Keys]) -> None:
        """Match by its length each packet that has no number, and refuse if that leaves two alike."""
        names = [each["name"] for each in packets]
        for name in (self._options.apids.keys() | self._options.ids.keys()) - set(names):
            raise StationError(f"--apid or --id: no packet {name[:40]!r}; {suggestion(name, names)}")
        seen: dict[str, str] = {}
        for packet in packets:
            if not packet["match"]:
                length = self._lengths.get(packet["name"])
                is_alone = len(packets) == 1 and "layers" not in packet
                packet["match"] = {"length": length} if length and not is_alone else {"when": "bytes_total > 0"}
                how = f"any packet of {length} bytes" if "length" in packet["match"] else "any frame"
                self.omissions.append(
                    Omission(None, f"{how} is read as {packet['name']}; give --apid or --id to choose")
                )
            if (twin := seen.setdefault(repr(packet["match"]), packet["name"])) != packet["name"]:
                raise StationError(
                    f"nothing tells {packet['name']} from {twin}; give --apid or --id, as in --id {twin}=01"
                )

    def _fields(self, placed: list[Placed], skipped_bits: int) -> list[Keys]:
        fields: list[Keys] = []
        names: set[str] = set()
        next_bit = skipped_bits
        for each in placed:
            row, first, end = each.row, each.first_bit, each.end_bit
            is_in_header = first is not None and first < skipped_bits
            try:
                own = [self._field(each, names, is_in_header)]
            except BadCell as error:
                self._note(row, f"{row['name'][:60] or 'a row'} is left out: {error}", is_left_out=True)
                own = [{}]
            if first is None or end is None or is_in_header:
                fields += filter(None, own)
                continue
            own = own if own[0] else padding(end - first)
            if first != next_bit or (first % 8 and "byte_order" in own[0]):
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
        name = as_name(re.sub(r"\s+", "_", row["name"]))
        name = next(each for each in (name, *(f"{name}.{n}" for n in range(2, len(names) + 3))) if each not in names)
        if name != row["name"].replace(" ", "_"):
            self._note(row, f"{row['name'][:60]} is named {name}")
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
            self._note(row, f"the unit of {name} is longer than 24 characters")
        if why := mistake_in(PacketField, keys):
            raise BadCell(why)
        self._add_limits(row, keys)
        return keys

    def _byte_order(self, placed: Placed) -> Keys:
        row, usual, bits = placed.row, self._options.byte_order or "big", placed.bits or 0
        stated = cells.byte_order(row["byte_order"]) if row["byte_order"] else placed.type and placed.type.byte_order
        first = placed.first_bit or 0
        if first % 8 + bits <= 8:
            # Bits within a byte count from its highest, which only a big-endian field does.
            return {"byte_order": "big"} if usual == "little" and bits < 8 else {}
        if not (stated or self._options.byte_order):
            self._note(None, "numbers are taken to be big-endian; if they are not, give --byte-order little")
        if (stated or usual) == "little" and (first % 8 or bits % 8):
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
            self._note(None, "some states name a table that is not in the sheet, so those values have no labels")
        else:
            self._note(row, f"the states of {row['name'][:60]} cannot be read or do not fit; write them as 0=OFF, 1=ON")
        return {}

    def _add_limits(self, row: Row, field: Keys) -> None:
        try:
            limits = {key: cells.number(row[key]) for key in _LIMITS if not cells.is_blank(row[key])}
            if why := mistake_in(Limits, limits):
                raise BadCell(why)
        except BadCell as error:
            return self._note(row, f"the limits of {field['name']} are not used: {error}")
        if limits:
            self.limits |= {name: limits for name, _ in Definitions({}, {}).published([PacketField(**field)])}

    def _note(self, row: Row | None, text: str, *, is_left_out: bool = False) -> None:
        self.omissions.append(Omission(row.line if row else None, text, is_left_out, self._file))


def _conversion(row: Row) -> Keys:
    """Return the keys of a row's formula, or of its scale, its offset and any higher coefficients."""
    columns = ("bias", "scale", *(f"c{power}" for power in range(2, 8)))
    terms = [None if cells.is_blank(row[each]) else cells.fraction(row[each]) for each in columns]
    bias, scale, *higher = terms
    formula = cells.conversion(row["formula"], row["name"])
    if not (bias or any(higher) or scale not in (None, 1)):
        return formula
    if formula or (scale == 0 and not any(higher)):
        raise BadCell("it has both a formula and a scale, or a scale of 0")
    if any(higher):
        last = max(power for power, term in enumerate(terms) if term)
        return {"calibration": {"polynomial": [term or 0 for term in terms[: last + 1]]}}
    return {"calibration": ({"scale": scale} if scale else {}) | ({"offset": bias} if bias else {})}
