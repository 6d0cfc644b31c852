"""Converts sheets into packets: each sheet is one, unless a column names the packet of each row."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.mission.importers.common import Imported, Omission, as_name, described, finished
from groundstation.mission.importers.sheets import cells
from groundstation.mission.importers.sheets.cells import BadCell
from groundstation.mission.importers.sheets.fields import FieldMaker
from groundstation.mission.importers.sheets.layout import Placed, SheetLayout, SheetOptions
from groundstation.mission.importers.sheets.reading import Row, Sheet, read_sheet
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.model import LATEST_FORMAT
from groundstation.protocol.bits import ByteOrder

MAX_SHEETS = 200
_LISTS_OF_PACKETS = ("overview", "index", "packets", "apids")
_ID = re.compile(
    r"(^|[_ ]|(?-i:[a-z](?=[A-Z])))(id|type|kind|header|hdr|sync|magic|marker|tag|opcode)\d*$", re.IGNORECASE
)
_HEADER_BITS = 48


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
        layout, maker = SheetLayout(sheet, self._options), FieldMaker(sheet, self._options, self.limits, self.omissions)
        if sheet.speaks_of_little_endian and not (self._options.byte_order or "byte_order" in sheet.columns):
            raise StationError(f"{sheet.path} speaks of little-endian numbers; give --byte-order little, or big")
        if sheet.unread:
            maker.note(None, f"these columns are not read: {', '.join(each[:30] for each in sheet.unread[:20])}")
        groups: dict[str, list[Row]] = {}
        name = sheet.path.stem
        for row in layout.rows:
            # A packet's name may stand only in its first row, or in a row of its own.
            name = row["packet"] or name
            groups.setdefault(name, []).append(row)
        for name, rows in groups.items():
            # A row with nothing but a name is a heading within the sheet.
            fields = [
                row
                for row in rows
                if any(
                    row[key]
                    for key in ("type", "size", "bits", "bytes", "byte", "bit", "offset", "unit", "scale", "formula")
                )
            ]
            for row in (each for each in rows if each["name"] and each not in fields):
                maker.assume(f"{row['name'][:60]} has no type, size or place, and is taken for a heading", row)
            if packet := self._packet(maker, name, rows, list(layout.placed(fields))):
                yield packet

    def _packet(self, maker: FieldMaker, name: str, rows: list[Row], placed: list[Placed]) -> Keys | None:
        places = {(each.first_bit, each.bits) for each in placed}
        has_header = {(5, 11), (32, 16)} <= places
        try:
            apid, start = self._number(name, rows, "apid"), self._number(name, rows, "id")
        except BadCell as error:
            maker.note(rows[0], f"the packet {name[:60]} is left out: {error}", is_left_out=True)
            return None
        # The offsets of a sheet without the header may still leave room for it.
        first_bit = min((each.first_bit for each in placed if each.first_bit is not None), default=0)
        skipped = _HEADER_BITS if has_header or (apid is not None and first_bit >= _HEADER_BITS) else 0
        fields = maker.fields(placed, skipped, has_header)
        if not any("name" in each for each in fields):
            return None
        keys: Keys = {"name": as_name(name)} | described(self._listed.get(name.lower(), Row(0, {}))["description"])
        if has_header or apid is not None:
            # A sheet cannot describe segments, and flight software may leave their flags at any value.
            keys["layers"] = [{"type": "ccsds", "segments": False}]
        keys["match"] = {"values": {"apid": apid}} if apid is not None else {}
        opener, digits = placed[0].row["name"], self._options.ids.get(name, "")
        is_own_row = bool(_ID.search(opener)) and fields[0].get("type", "").startswith("u") and "name" in fields[0]
        if start is not None and not digits and is_own_row:
            keys["match"]["values"] = keys["match"].get("values", {}) | {fields[0]["name"]: start}
        elif digits or start is not None:
            written = re.fullmatch(r"0[xX](\w+)", self._cell(name, rows, "id"))
            size = (len(written[1]) + 1) // 2 if written else max(((start or 0).bit_length() + 7) // 8, 1)
            order: ByteOrder = "little" if self._options.byte_order == "little" else "big"
            keys["match"]["hex"] = digits = digits or (start or 0).to_bytes(size, order).hex()
            if first_bit == 0 and not skipped and not is_own_row:
                maker.assume(f"the id of {name[:60]} is taken to come before {opener[:60]}; else call that row id")
                keys["start"] = len(digits) // 2
        if all(each.end_bit is not None for each in placed):
            self._lengths[keys["name"]] = (max(each.end_bit or 0 for each in placed) - skipped + 7) // 8
        else:
            keys["extra_bytes"] = True
        return keys | ({"byte_order": "little"} if self._options.byte_order == "little" else {}) | {"fields": fields}

    def _number(self, name: str, rows: list[Row], column: str) -> int | None:
        if column == "apid" and name in self._options.apids:
            return self._options.apids[name]
        return cells.whole(cell) if (cell := self._cell(name, rows, column)) else None

    def _cell(self, name: str, rows: list[Row], column: str) -> str:
        """Return what a packet's own rows, or else a list of packets, has in a column."""
        listed = [self._listed[name.lower()]] if name.lower() in self._listed else []
        return next((row[column] for row in (*rows, *listed) if row[column]), "")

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
