"""Packs a sample's numbers into bytes, exactly, and keeps their names and widths once for all samples alike."""

import json
import struct
from collections.abc import Mapping
from functools import partial

from groundstation.archive.database import Database

Values = Mapping[str, float | None]

_NO_READING = "-"
_INTEGER_RANGES = {
    code: (-(1 << bits - 1), (1 << bits - 1) - 1) if code.islower() else (0, (1 << bits) - 1)
    for code, bits in (("B", 8), ("b", 8), ("H", 16), ("h", 16), ("I", 32), ("i", 32), ("Q", 64), ("q", 64))
}
_SINGLE = struct.Struct("<f")
_MOST_CACHED = 4096


class Packing:
    """A sample's packet, the names of its values, and for each a code of Python's `struct`, or "-" for no reading."""

    def __init__(self, packet: str, names: tuple[str, ...], codes: str) -> None:
        self.packet, self.names, self.codes = packet, names, codes
        self.present = tuple(name for name, code in zip(names, codes, strict=True) if code != _NO_READING)
        self.layout = struct.Struct("<" + codes.replace(_NO_READING, ""))
        self._is_full, self._has_singles = len(self.present) == len(names), "f" in codes

    def pack(self, values: Values) -> bytes | None:
        """Return the values as bytes, or None if any would not come back exactly."""
        numbers = tuple(values.values() if self._is_full else (each for each in values.values() if each is not None))
        try:
            packed = self.layout.pack(*numbers)
        except (struct.error, OverflowError):
            return None
        return None if self._has_singles and self.layout.unpack(packed) != numbers else packed

    def unpack(self, packed: bytes) -> dict[str, float | None]:
        found: dict[str, float | None] = dict(zip(self.present, self.layout.unpack(packed)))  # noqa: B905
        return found if self._is_full else dict.fromkeys(self.names) | found

    def layout_of(self, name: str) -> struct.Struct | None:
        """Return a layout that reads one value alone, or None if these samples have no reading of it."""
        if name not in self.present:
            return None
        codes = self.codes.replace(_NO_READING, "")[: self.present.index(name) + 1]
        return struct.Struct(f"<{struct.calcsize('<' + codes[:-1])}x{codes[-1]}")


def _code_for(value: float | None, so_far: str) -> str:
    """Return the narrowest code that holds the value, and if possible all that the code `so_far` holds."""
    if value is None:
        return _NO_READING
    if isinstance(value, float):
        is_single = so_far != "d" and abs(value) < 3e38 and _SINGLE.unpack(_SINGLE.pack(value))[0] == value
        return "f" if is_single else "d"
    fitting = {code: ends for code, ends in _INTEGER_RANGES.items() if ends[0] <= value <= ends[1]}
    low, high = _INTEGER_RANGES.get(so_far, (0, 0))
    return next((code for code, ends in fitting.items() if ends[0] <= low and high <= ends[1]), [*fitting][-1])


class PackingStore:
    """Keeps the packings. One is widened when a value does not fit it, so that like samples soon share one."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._widest: dict[tuple[str, tuple[str, ...], tuple[type, ...]], Packing] = {}
        self._ids: dict[Packing, int] = {}
        self._by_id: dict[int, Packing] = {}

    def pack(self, packet: str, values: Values) -> tuple[Packing, bytes]:
        """Pack a sample's values. An integer stays an integer, and a float a float."""
        kind = packet, tuple(values), tuple(map(type, values.values()))
        packing = self._widest.get(kind)
        if packing is None or (packed := packing.pack(values)) is None:
            codes = map(_code_for, values.values(), packing.codes if packing else _NO_READING * len(values))
            if len(self._widest) >= _MOST_CACHED:
                self._widest.clear()
            packing = self._widest[kind] = Packing(packet, kind[1], "".join(codes))
            packed = packing.layout.pack(*(each for each in values.values() if each is not None))
        return packing, packed

    def id_of(self, packing: Packing) -> int:
        """Return a packing's id, storing it if it is new. Call it in the transaction that stores its samples."""
        if (number := self._ids.get(packing)) is not None:
            return number
        database, named = self._database, [packing.packet, json.dumps(packing.names, separators=(",", ":"))]
        database.run("INSERT OR IGNORE INTO value_names (packet, names) VALUES (?, ?)", named)
        row = [database.one("SELECT id FROM value_names WHERE packet = ? AND names = ?", named), packing.codes]
        database.run("INSERT OR IGNORE INTO packings (names_id, codes) VALUES (?, ?)", row)
        found: int = database.one("SELECT id FROM packings WHERE names_id = ? AND codes = ?", row)
        # If the transaction is rolled back, the id may go to another packing.
        database.once_stored(partial(self._remember, found, packing))
        return found

    def get(self, number: int) -> Packing:
        if (packing := self._by_id.get(number)) is None:
            query = "SELECT packet, names, codes FROM packings JOIN value_names ON value_names.id = names_id"
            [(packet, names, codes)] = self._database.run(f"{query} WHERE packings.id = ?", [number]).fetchall()
            packing = Packing(packet, tuple(json.loads(names)), codes)
            self._database.once_stored(partial(self._remember, number, packing))
        return packing

    def _remember(self, number: int, packing: Packing) -> None:
        if len(self._ids) >= _MOST_CACHED:
            self._ids, self._by_id = {}, {}
        self._ids[packing], self._by_id[number] = number, packing
