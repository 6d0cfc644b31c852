"""Decodes a frame into values, as the mission file describes them."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

from groundstation.base.text import printable
from groundstation.mission.decode import satnogs
from groundstation.mission.decode.conversion import number_store, selected_bits
from groundstation.mission.decode.matching import Matcher
from groundstation.mission.decode.steps import Compiler
from groundstation.mission.layers.base import Layer, Payload
from groundstation.mission.layers.stack import unwrap
from groundstation.mission.model import Mission
from groundstation.mission.primitives.cursor import CorruptionError, Cursor, DecodeError
from groundstation.mission.primitives.cursor import Readings as Readings
from groundstation.mission.primitives.formula import as_value
from groundstation.mission.schema.packets import MAX_VALUES, Packet, Records
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import BareFrame, Contents, Frame

MAILBOX = "mailbox"
"""The packet name given to a frame from one of the mailbox's callsigns."""


@dataclass(frozen=True, slots=True)
class Decoded:
    """The values of a frame that one of the mission's packets describes."""

    packet: str
    readings: Readings
    records: list[Readings] | None = None
    """The records of an on-board history packet. Its own readings then describe them, not the present."""
    replies: list[tuple[str, dict[str, float | str | None]]] = field(default_factory=list)
    """For each packet in the frame that may answer a command: its name, and its scope for formulas."""


class Claim(IntEnum):
    """How strongly a mission claims a frame as its own. Among several missions, the strongest claim wins."""

    NONE = 0
    BY_CALLSIGN = 1
    MATCHES = 2
    """A packet matches, but the frame does not fit its fields."""
    FITS = 3


@dataclass(slots=True)
class DecodeResult:
    """The result of trying one mission's decoder on a frame."""

    claim: Claim
    contents: Contents | None
    decoded: Decoded | None = None
    reason: str | None = None
    """Why the frame was not decoded."""


class _Failure(NamedTuple):
    """The reason why one packet does not decode a frame. Of several, the greatest came closest to decoding it."""

    claim: Claim
    progress: int
    reason: str


_Unwrapped = dict[tuple[Layer, ...], list[Payload | DecodeError]]
"""A cache of what each list of layers found in one frame."""
_TOO_SHORT = DecodeResult(Claim.NONE, None, None, "it is too short to be an AX.25 frame")
_NO_PACKETS = _Failure(Claim.NONE, -1, "its mission describes no packets")


class Decoder:
    """Recognises one satellite's frames and reads their values, as its mission file describes them."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self._layouts = [_Layout(mission, packet) for packet in mission.all_packets]
        self._is_acknowledged, self._is_framing_open = mission.is_acknowledged, mission.is_framing_open
        self._mail_callsigns = (
            (mission.mailbox.broadcast_callsign, mission.mailbox.bbs_callsign) if mission.mailbox else ()
        )

    def claims(self, header: Contents) -> bool:
        """Return whether the header shows a frame to be this satellite's, decodable or not."""
        return self._try_packets(header, b"").claim > Claim.NONE

    def decode(self, frame: bytes | Frame) -> Decoded | None:
        """Decode a frame by the first packet that matches and fits, or return None."""
        return self.read(frame if isinstance(frame, Frame) else Frame(frame)).decoded

    def read(self, frame: Frame) -> DecodeResult:
        """Try to decode a frame. Return the mission's claim to it, with the values or the reason why there are none."""
        best = _TOO_SHORT
        if self._is_framing_open and not frame.has_addresses:
            best = self._try_packets(BareFrame(frame.data), frame.data)
            # Format 1 took any first 16 bytes for a header, and its files may rely on that.
            if best.claim or self.mission.format > 1:
                return best
        for framing in self.mission.framings:
            if contents := frame.contents(framing):
                result = self._try_packets(contents, frame.data)
                if result.claim:
                    return result
                best = result if best.contents is None else best
        return best

    def _try_packets(self, contents: Contents, whole: bytes) -> DecodeResult:
        unwrapped: _Unwrapped = {}
        first = self._first_fit(contents, whole, unwrapped, 0)
        for index in range(1, max(map(len, unwrapped.values()))) if unwrapped else ():
            if isinstance(further := self._first_fit(contents, whole, unwrapped, index), Decoded):
                first = _merged(first, further) if isinstance(first, Decoded) else further
        if isinstance(first, Decoded):
            return DecodeResult(Claim.FITS, contents, first)
        if contents.source in self._mail_callsigns and first.claim < Claim.MATCHES:
            return DecodeResult(Claim.FITS, contents, Decoded(MAILBOX, Readings()))
        if contents.source is None:
            # Without addresses, only the shape of an acknowledgement can identify the frame.
            is_own = self._is_acknowledged and is_acknowledgement(contents.info)
        else:
            is_own = contents.source == self.mission.callsign
        reason = first.reason if is_own or self._layouts else f"it is not from the callsign of {self.mission.name}"
        return DecodeResult(
            max(first.claim, Claim.BY_CALLSIGN if is_own else Claim.NONE), contents, None, printable(reason)
        )

    def _first_fit(self, contents: Contents, whole: bytes, unwrapped: _Unwrapped, index: int) -> Decoded | _Failure:
        """Decode the frame's `index`th packet by the first layout that fits, or return the closest failure."""
        nearest = _NO_PACKETS
        for layout in self._layouts:
            # With other layers a frame may well be another packet, but not one that matches everything.
            if unwrapped and layout.matches_anything and _has_damage(unwrapped):
                continue
            found = layout.read(contents, whole, unwrapped, index)
            # A packet that fails its checksum must not fall through to a looser layout and give values.
            if isinstance(found, Decoded) or found.claim is Claim.FITS:
                return found
            nearest = found if found[:2] > nearest[:2] else nearest
        return nearest


def _has_damage(unwrapped: _Unwrapped) -> bool:
    return any(isinstance(each, CorruptionError) for stack in unwrapped.values() for each in stack)


def _merged(first: Decoded, further: Decoded) -> Decoded:
    """Merge two space packets of one frame into one sample. On-board records displace any live values."""
    replies = first.replies + further.replies
    if first.records is not None or further.records is not None:
        records = (first.records or []) + (further.records or [])
        return replace(further if first.records is None else first, records=records, replies=replies)
    one, other = first.readings, further.readings
    readings = Readings(one.values | other.values, one.faults | other.faults, one.text | other.text)
    return Decoded(first.packet, readings, replies=replies)


class _Layout:
    """One packet, compiled."""

    def __init__(self, mission: Mission, packet: Packet) -> None:
        self._name, self._start, self._layers = packet.name, packet.start, mission.layers_of(packet)
        self._records, self._satnogs_decoder = packet.records, packet.satnogs_decoder or ""
        self._is_history, self._is_reply = mission.is_history(packet), packet.name in mission.reply_packets
        own = list(mission.definitions.walk(packet.fields))
        every = [*own, *mission.definitions.walk(packet.records.fields if packet.records else ())]
        # A field that only publishes a layer's number need not be waited for.
        read = [each.name for each in own if each.name and each.origin != each.name]
        self._matcher = Matcher(packet.match, mission.callsign, read)
        needed = {name.rpartition(":")[2] for each in every for f in each.formulas.values() for name in f.names}
        needed |= self._matcher.names | {each.origin or "" for each in every}
        needed |= {each.name or "" for each in own} if self._is_reply else set()
        compiler = Compiler(mission.definitions, packet.byte_order, packet.separator, needed, self._matcher.tests_after)
        self._steps = self._matcher.first_tests + compiler.steps(() if packet.satnogs_decoder else packet.fields)
        self._record_steps = compiler.steps(packet.records.fields) if packet.records else []
        self.matches_anything = not (self._layers or packet.match.model_fields_set - {"source"})
        self._needs_key = any(each.key for each in own)
        self._satnogs_fields = own if packet.satnogs_decoder else []
        self._satnogs_names: set[str] = set()

    def read(self, contents: Contents, whole: bytes, unwrapped: _Unwrapped, index: int) -> Decoded | _Failure:
        matcher, name = self._matcher, self._name
        if mismatch := matcher.address_mismatch(contents):
            return _Failure(Claim.NONE, 0, mismatch)
        data = contents.info
        scope: dict[str, float | str | None] = {}
        if self._layers:
            if self._layers not in unwrapped:
                unwrapped[self._layers] = unwrap(self._layers, data)
            payload = unwrapped[self._layers][index] if index < len(unwrapped[self._layers]) else DecodeError()
            if isinstance(payload, DecodeError):
                claim = Claim.BY_CALLSIGN if matcher.sources and contents.source else Claim.NONE
                return _Failure(claim, 2, str(payload))
            data = payload.data
            scope = {**payload.numbers, **{f"raw:{key}": n for key, n in payload.numbers.items()}}
        elif index:
            return _Failure(Claim.NONE, 0, "")
        if mismatch := matcher.bytes_mismatch(data):
            return _Failure(Claim.NONE, 1, f"no packet matches it. For {name}, {mismatch}")
        data = data[self._start :]
        cursor = Cursor(data, scope, end=len(data))
        try:
            records = self._read_fields(cursor, whole)
        except DecodeError as error:
            if len(cursor.met) < matcher.test_count:
                return _Failure(Claim.NONE, 3 + len(cursor.met), f"no packet matches it. For {name}, {error}")
            return _Failure(Claim.FITS if cursor.damage else Claim.MATCHES, 0, f"{name}: {cursor.damage or error}")
        return Decoded(name, cursor.readings, records, [(name, scope)] if self._is_reply else [])

    def _read_fields(self, cursor: Cursor, whole: bytes) -> list[Readings] | None:
        for step in self._steps:
            step(cursor)
        if self._satnogs_decoder:
            self._read_by_satnogs(cursor, whole)
        if len(cursor.met) < self._matcher.test_count:
            raise DecodeError("it lacks a field that is to be matched")
        if self._needs_key and not cursor.has_key:
            raise DecodeError("it has none of the keys")
        records = self._read_records(cursor, self._records) if self._records and not self._satnogs_decoder else None
        if cursor.damage:
            raise DecodeError(cursor.damage)
        return records

    def _read_records(self, cursor: Cursor, layout: Records) -> list[Readings] | None:
        own = cursor.readings
        found = []
        starts = range(layout.offset, len(cursor.data) - layout.size + 1, layout.size)[: layout.count]
        for number, start in enumerate(starts, 1):
            cursor.origin = cursor.bit = 8 * start
            cursor.end = start + layout.size
            if self._is_history:
                cursor.readings = Readings()
                found.append(cursor.readings)
            else:
                cursor.suffix = f"_{number}"
            for step in self._record_steps:
                step(cursor)
        cursor.readings = own
        return found if self._is_history else None

    def _read_by_satnogs(self, cursor: Cursor, whole: bytes) -> None:
        found = satnogs.decode(self._satnogs_decoder, whole)
        if not found:
            raise DecodeError("the SatNOGS decoder finds nothing in it")
        listed = {each.source or each.name for each in self._satnogs_fields}
        for key, raw in found.items():
            cursor.scope[key] = raw
            # Lists in a frame make new names, which must not grow without bound.
            if len(self._satnogs_names) < MAX_VALUES:
                self._satnogs_names.add(key)
            if key not in self._satnogs_names or (
                satnogs.is_header_field(self._satnogs_decoder, key) and key not in listed
            ):
                continue
            if isinstance(raw, str):
                cursor.readings.text[key] = printable(raw)
            elif key not in listed:
                cursor.readings.values[key] = as_value(raw)
        for each in self._satnogs_fields:
            number = found.get(each.source or each.name or "", 0 if each.formula and not each.origin else None)
            if isinstance(number, int | float):
                number_store(each, each.hidden)(cursor, selected_bits(each, number))
        for each in self._satnogs_fields:
            for step in self._matcher.tests_after(each.name or ""):
                step(cursor)
