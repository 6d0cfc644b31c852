"""One packet of a mission file, compiled: whether some bytes are that packet, and what they then say."""

import math
import zlib
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from groundstation.mission.decode.decoded import Decoded, Entry, OwnTime, Rereader
from groundstation.mission.decode.entries import as_count, event_reader, time_reader
from groundstation.mission.decode.matching import Matcher
from groundstation.mission.decode.satnogs import SatnogsReader
from groundstation.mission.decode.steps import Compiler
from groundstation.mission.layers.joining import Unwrapped
from groundstation.mission.layers.stack import Stack
from groundstation.mission.model import Mission
from groundstation.mission.primitives.cursor import Cursor, DecodeError, Readings
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.primitives.types import DIGIT_BASES
from groundstation.mission.schema.fields import PacketField
from groundstation.mission.schema.packets import Packet, Records

_END_OF_TEXT = b"\0\t\r\n "


class Claim(IntEnum):
    """How strongly a mission claims a frame as its own. Among several missions, the strongest claim wins."""

    NONE = 0
    BY_CALLSIGN = 1
    MATCHES = 2
    """A packet matches, but the frame does not fit its fields. Or the frame holds only a piece of a packet."""
    FITS = 3


class Failure(NamedTuple):
    """The reason why one layout does not decode a packet. Of several, the greatest came closest to decoding it."""

    claim: Claim
    progress: int
    reason: str


class Layout:
    """One packet, compiled."""

    def __init__(self, mission: Mission, packet: Packet, root: Stack) -> None:
        self.packet, layers = packet, mission.layers_of(packet)
        self.stack = root.with_layers(layers)
        self._innermost = layers[-1] if layers else None
        self._is_reply = packet.name in mission.reply_packets
        self._source_names = [name for layer in layers for name in layer.source_names]
        self._distinct_by = packet.records.distinct_by if packet.records else ()
        is_limited = packet.valid_from > -math.inf or packet.valid_until < math.inf
        self.is_valid_by_own_time = bool(is_limited and packet.time and not packet.stored)
        """Whether it is a live packet, which a recorder may play back as it was made before an update."""
        self._history = mission.history if mission.is_history(packet) else None
        own = list(mission.definitions.walk(packet.fields))
        every = list(mission.definitions.walk(packet.all_fields))
        # A field that only publishes a layer's number need not be waited for.
        read = [each.name for each in own if each.name and each.origin != each.name]
        self.matcher = Matcher(packet.match, mission.callsign, read)
        needed = _names_needed(mission, packet, every) | self.matcher.names
        needed |= {each.name or "" for each in own} if self._is_reply else set()
        self._layer_names = [name for layer in layers for name in layer.names if name in needed or self._is_reply]
        compiler = Compiler(mission.definitions, packet.byte_order, packet.separator, needed, self.matcher.tests_after)
        self._steps = self.matcher.first_tests + compiler.steps(() if packet.satnogs_decoder else packet.fields)
        self._record_steps = compiler.steps(packet.records.fields) if packet.records else []
        self.matches_anything = not (layers or packet.match.model_fields_set - {"source"})
        self._needs_key = any(each.key for each in own)
        self._satnogs = SatnogsReader(packet.satnogs_decoder, own, self.matcher) if packet.satnogs_decoder else None
        boot_name, record_time = (mission.clock_names or ("", ""))[0], packet.records and packet.records.time
        self._time = time_reader(packet.time, own, boot_name) if packet.time else None
        self._record_time = time_reader(record_time, every, boot_name) if record_time else None
        self._event = event_reader(packet.event, every) if packet.event else None
        self._latest = frozenset(used for each in every if each.formula for used in each.formula.latest)
        self._is_described_to_its_end = _is_described_to_its_end(mission, packet, every)
        self._is_text = bool(every) and (every[-1].type == "text" or every[-1].type in DIGIT_BASES)
        self._has_timed_records = packet.has_timed_records and not packet.satnogs_decoder

    def may_match(self, numbers: Mapping[str, float | None]) -> bool:
        """Return whether a packet with these numbers in its layers could be this one, before any of it is read."""
        cursor = Cursor(b"", self._scope(numbers), end=0)
        try:
            for test in self.matcher.first_tests:
                test(cursor)
        except DecodeError:
            return False
        return True

    def read(
        self, origin: Unwrapped, frame: bytes, latest: Sequence[Mapping[str, float | None]] = ()
    ) -> Decoded | Failure:
        """Decode one packet. `latest` has the values of other packets that its formulas use, for each entry."""
        matcher, name = self.matcher, self.packet.name
        if mismatch := matcher.bytes_mismatch(origin.data):
            return Failure(Claim.NONE, 1, f"no packet matches it. For {name}, {mismatch}")
        data = origin.data[self.packet.start :]
        cursor = Cursor(data, self._scope(origin.numbers), len(data), Readings({}, {}, {}))
        source = zlib.crc32(repr([*map(origin.numbers.get, self._source_names)]).encode()) if self._source_names else 0
        try:
            entries = self._read_fields(cursor, frame, latest, source)
        except DecodeError as error:
            if len(cursor.met) < matcher.test_count:
                return Failure(Claim.NONE, 3 + len(cursor.met), f"no packet matches it. For {name}, {error}")
            return Failure(Claim.FITS if cursor.damage else Claim.MATCHES, 0, f"{name}: {cursor.damage or error}")
        following = None
        if self._innermost:
            origin, following = self._innermost.cut(origin, self.packet.start + _bytes_read(cursor))
            cursor.data = origin.data[self.packet.start :] if following else data
        if entries and entries[0].readings is cursor.readings and entries[0].time:
            entries[0].checksum = zlib.crc32(cursor.data, source)
        replies = [(name, cursor.scope)] if self._is_reply else []
        has_time = self._time is not None
        decoded = Decoded(
            name, cursor.readings, None, replies, entries, self._left_over(cursor), origin, has_time, following
        )
        if self._has_timed_records:
            decoded.records = [each.readings for each in entries if each.readings is not cursor.readings]
        if self._latest and not latest:
            decoded.again = Rereader(self._latest, partial(self._read_again, decoded, frame))
        return decoded

    def _read_again(self, first: Decoded, frame: bytes, latest: Sequence[Mapping[str, float | None]]) -> Decoded:
        again = self.read(first.origin, frame, latest) if first.origin and latest else first
        return again if isinstance(again, Decoded) and len(again.entries) == len(first.entries) else first

    def _scope(self, numbers: Mapping[str, float | None]) -> dict[str, float | str | None]:
        scope: dict[str, float | str | None] = {}
        for name in self._layer_names:
            scope[name] = scope[f"raw:{name}"] = numbers.get(name)
        return scope

    def _read_fields(
        self, cursor: Cursor, frame: bytes, latest: Sequence[Mapping[str, float | None]], source: int
    ) -> list[Entry]:
        """Read the packet. `source` is a checksum of what made it, with which each entry's checksum begins."""
        packet, readings = self.packet, cursor.readings
        if latest:
            cursor.scope.update(latest[0])
        for step in self._steps:
            step(cursor)
        if self._satnogs:
            self._satnogs.read(cursor, frame)
        if len(cursor.met) < self.matcher.test_count:
            raise DecodeError("it lacks a field that is to be matched")
        if self._needs_key and not cursor.has_key:
            raise DecodeError("it has none of the keys")
        own = Entry(readings, self._time(cursor) if self._time else None, packet.stored)
        entries = [own]
        if self._has_timed_records and (packet.stored or not (readings.values or readings.text)):
            # The fields of a stored packet describe its records, and so each record has them.
            entries = []
        if packet.records and not self._satnogs:
            shared = zlib.crc32(repr([*map(cursor.scope.get, self._distinct_by)]).encode(), source)
            entries += self._read_records(cursor, packet.records, own, latest[len(entries) :], shared)
        if cursor.damage:
            raise DecodeError(cursor.damage)
        if self._event and not self._has_timed_records:
            own.event = self._event(cursor)
        return entries

    def _read_records(
        self, cursor: Cursor, layout: Records, own: Entry, latest: Sequence[Mapping[str, float | None]], source: int
    ) -> list[Entry]:
        """Read the records. Those without times go into the packet's own readings, and give no entries."""
        offset = _bytes_read(cursor) if layout.offset is None else layout.offset
        starts = range(offset, len(cursor.data) - layout.size + 1, layout.size)[: layout.count]
        interval_s = cursor.evaluate(layout.interval_s) if isinstance(layout.interval_s, Formula) else layout.interval_s
        furthest_bit = max(cursor.bit, cursor.furthest_bit)
        entries: list[Entry] = []
        for index, start in enumerate(starts):
            cursor.origin = cursor.bit = 8 * start
            cursor.end = start + layout.size
            if self._has_timed_records:
                cursor.readings = self._shared_by_records(own.readings)
                cursor.scope.update(latest[len(entries)] if len(entries) < len(latest) else {})
            else:
                cursor.suffix = f"_{index + 1}"
            for step in self._record_steps:
                step(cursor)
            if self._has_timed_records and (layout.when is None or cursor.evaluate(layout.when)):
                time = self._record_time(cursor) if self._record_time else _later(own.time, index, interval_s)
                entries.append(
                    self._record(cursor, time, zlib.crc32(cursor.data[start : cursor.end], source + (time.boot or 0)))
                )
        cursor.readings, cursor.bit = own.readings, max(furthest_bit, 8 * (offset + len(starts) * layout.size))
        return entries

    def _shared_by_records(self, own: Readings) -> Readings:
        """Return the readings that each record begins with: those of a stored packet, but for its clock's."""
        if self._history or not self.packet.stored:
            return Readings()
        return Readings(dict(own.values), dict(own.faults), dict(own.text))

    def _record(self, cursor: Cursor, time: OwnTime, checksum: int) -> Entry:
        number = as_count(cursor.scope.get(self._history.sequence)) if self._history else None
        return Entry(cursor.readings, time, True, self._event(cursor) if self._event else None, checksum, number)

    def _left_over(self, cursor: Cursor) -> int:
        """Return how many bytes come after the last field, where the mission file gives no reason for any."""
        if not self._is_described_to_its_end:
            return 0
        rest = cursor.data[_bytes_read(cursor) :]
        return len(rest.rstrip(_END_OF_TEXT) if self._is_text else rest)


def _bytes_read(cursor: Cursor) -> int:
    return max(cursor.bit, cursor.furthest_bit) + 7 >> 3


def _later(first: OwnTime | None, index: int, interval_s: float | None) -> OwnTime:
    """Return the time of a record that lies `index` intervals after the first."""
    if first is None or first.seconds is None or interval_s is None:
        return OwnTime(None)
    # Rounding gives a record the same time, wherever in a packet it comes.
    return first._replace(seconds=round(first.seconds + index * interval_s, 5))


def _names_needed(mission: Mission, packet: Packet, fields: Sequence[PacketField]) -> set[str]:
    """Return the names that the packet's formulas, times and event refer to, and so must be in its scope."""
    keys = {name for each in fields for formula in each.formulas.values() for name in formula.names}
    of_records = (records.time, records.interval_s, records.when) if (records := packet.records) else ()
    for user in (packet.time, packet.event and packet.event.text, *of_records):
        keys |= getattr(user, "names", set())
    keys |= set(records.distinct_by if records else ())
    keys |= {packet.event.severity} if packet.event else set()
    keys |= {*(mission.clock_names or ()), *([mission.history.sequence] if mission.history else [])}
    return {key.rpartition(":")[2] for key in keys} | {each.origin or "" for each in fields}


def _is_described_to_its_end(mission: Mission, packet: Packet, fields: Sequence[PacketField]) -> bool:
    """Return whether bytes after the packet's last field would be news to whoever wrote the mission file."""
    is_searched = packet.satnogs_decoder or any(each.key or each.after for each in fields)
    has_bytes = packet.records or any(each.type or (each.time_code and not each.source) for each in fields)
    # Before format 3 no key could allow extra bytes, and a file with offsets often picks out only some values.
    is_excerpt = mission.format < 3 and any(each.offset is not None or each.offset_bits is not None for each in fields)
    return bool(has_bytes) and not (packet.extra_bytes or packet.match.length or is_searched or is_excerpt)
