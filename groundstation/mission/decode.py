"""From a frame to values, by the mission file."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

from groundstation.mission import satnogs
from groundstation.mission.conversion import number_store, part_of
from groundstation.mission.cursor import Cursor, Damaged, Misfit
from groundstation.mission.cursor import Readings as Readings
from groundstation.mission.formula import as_value
from groundstation.mission.layers import Layer
from groundstation.mission.matching import Matcher
from groundstation.mission.model import Mission
from groundstation.mission.packets import MAX_VALUES, Packet
from groundstation.mission.steps import Compiler
from groundstation.mission.unwrap import Payload, unwrap
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import BareFrame, Contents, Frame
from groundstation.text import printable

MAILBOX = "mailbox"
"""Stands for the packet of a frame from one of the mailbox's callsigns."""


@dataclass(frozen=True, slots=True)
class Decoded:
    """A frame that one of the mission's packets describes, and what it says."""

    packet: str
    readings: Readings
    records: list[Readings] | None = None
    """The records of an on-board history packet. Its own readings then describe them, not the present."""
    replies: list[tuple[str, dict[str, float | str | None]]] = field(default_factory=list)
    """For each packet in the frame that may answer a command: its name, and what a formula can see of it."""


class Claim(IntEnum):
    """How sure a mission is that a frame is its own. Where several missions claim one, the surest has it."""

    NONE = 0
    BY_CALLSIGN = 1
    MATCHES = 2
    """A packet matches, but the frame does not fit its fields."""
    FITS = 3


@dataclass(slots=True)
class Judgement:
    """What one mission makes of a frame."""

    claim: Claim
    contents: Contents | None
    decoded: Decoded | None = None
    reason: str | None = None
    """Why it is not decoded."""


class _Failure(NamedTuple):
    """Why one packet does not decode a frame. Of several, the greatest came nearest."""

    claim: Claim
    progress: int
    reason: str


_Opened = dict[tuple[Layer, ...], list[Payload | Misfit]]
_TOO_SHORT = Judgement(Claim.NONE, None, None, "it is too short to be an AX.25 frame")
_NO_PACKETS = _Failure(Claim.NONE, -1, "its mission describes no packets")


class Decoder:
    """Recognises one satellite's frames and reads their values, as its mission file describes them."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self._layouts = [_Layout(mission, packet) for packet in mission.every_packet]
        self._is_acknowledged, self._is_framing_open = mission.is_acknowledged, mission.is_framing_open
        self._framings = mission.framings
        self._mail_callsigns = (
            (mission.mailbox.broadcast_callsign, mission.mailbox.bbs_callsign) if mission.mailbox else ()
        )

    def claims(self, header: Contents) -> bool:
        """Whether the frame is this satellite's, decodable or not."""
        return self._judge(header, b"").claim > Claim.NONE

    def decode(self, frame: bytes | Frame) -> Decoded | None:
        """By the first packet that matches and fits."""
        return self.read(frame if isinstance(frame, Frame) else Frame(frame)).decoded

    def read(self, frame: Frame) -> Judgement:
        best = _TOO_SHORT
        if self._is_framing_open and not frame.has_addresses:
            best = self._judge(BareFrame(frame.data), frame.data)
            # Format 1 took any first 16 bytes for a header, and its files may count on that.
            if best.claim or self.mission.format > 1:
                return best
        for framing in self._framings:
            if contents := frame.contents(framing):
                verdict = self._judge(contents, frame.data)
                if verdict.claim:
                    return verdict
                best = verdict if best.contents is None else best
        return best

    def _judge(self, contents: Contents, whole: bytes) -> Judgement:
        opened: _Opened = {}
        first = self._first_fit(contents, whole, opened, 0)
        for index in range(1, max(map(len, opened.values()))) if opened else ():
            if isinstance(further := self._first_fit(contents, whole, opened, index), Decoded):
                first = _joined(first, further) if isinstance(first, Decoded) else further
        if isinstance(first, Decoded):
            return Judgement(Claim.FITS, contents, first)
        if contents.source in self._mail_callsigns and first.claim < Claim.MATCHES:
            return Judgement(Claim.FITS, contents, Decoded(MAILBOX, Readings()))
        if contents.source is None:
            # Without addresses, its shape is all that there is to go by.
            is_own = self._is_acknowledged and is_acknowledgement(contents.info)
        else:
            is_own = contents.source == self.mission.callsign
        reason = first.reason if is_own or self._layouts else f"it is not from the callsign of {self.mission.name}"
        return Judgement(max(first.claim, Claim(is_own)), contents, None, printable(reason))

    def _first_fit(self, contents: Contents, whole: bytes, opened: _Opened, index: int) -> Decoded | _Failure:
        nearest = _NO_PACKETS
        for layout in self._layouts:
            # With other layers a frame may well be another packet, but not one that would take anything.
            if opened and layout.takes_anything and _has_damage(opened):
                continue
            found = layout.read(contents, whole, opened, index)
            # A packet that fails its checksum must not go on to a looser layout, and give values after all.
            if isinstance(found, Decoded) or found.claim is Claim.FITS:
                return found
            nearest = found if found[:2] > nearest[:2] else nearest
        return nearest


def _has_damage(opened: _Opened) -> bool:
    return any(isinstance(each, Damaged) for stack in opened.values() for each in stack)


def _joined(first: Decoded, further: Decoded) -> Decoded:
    """Space packets that share a frame share its sample. On-board records cannot, and have the frame to themselves."""
    replies = first.replies + further.replies
    if first.records is not None or further.records is not None:
        records = (first.records or []) + (further.records or [])
        return replace(further if first.records is None else first, records=records, replies=replies)
    one, other = first.readings, further.readings
    return Decoded(
        first.packet,
        Readings(one.values | other.values, one.faults | other.faults, one.text | other.text),
        None,
        replies,
    )


class _Layout:
    """One packet, compiled."""

    def __init__(self, mission: Mission, packet: Packet) -> None:
        self._name, self._start, self._layers = packet.name, packet.start, mission.layers_of(packet)
        self._records, self._satnogs_decoder = packet.records, packet.satnogs_decoder or ""
        self._is_history, self._is_reply = mission.is_history(packet), packet.name in mission.reply_packets
        own = list(mission.glossary.every(packet.fields))
        every = [*own, *mission.glossary.every(packet.records.fields if packet.records else ())]
        # A field that only publishes a layer's number need not be waited for.
        read = [each.name for each in own if each.name and each.origin != each.name]
        self._matcher = Matcher(packet.match, mission.callsign, read)
        needed = {name.rpartition(":")[2] for each in every for f in each.formulas.values() for name in f.names}
        needed |= self._matcher.names | {each.origin or "" for each in every}
        needed |= {each.name or "" for each in own} if self._is_reply else set()
        compiler = Compiler(mission.glossary, packet.byte_order, packet.separator, needed, self._matcher.tests_after)
        self._steps = self._matcher.first_tests + compiler.steps(() if packet.satnogs_decoder else packet.fields)
        self._record_steps = compiler.steps(packet.records.fields) if packet.records else []
        self.takes_anything = not (self._layers or packet.match.model_fields_set - {"source"})
        self._needs_key = any(each.key for each in own)
        self._satnogs_fields = own if packet.satnogs_decoder else []
        self._satnogs_names: set[str] = set()

    def read(self, contents: Contents, whole: bytes, opened: _Opened, index: int) -> Decoded | _Failure:
        matcher, name = self._matcher, self._name
        if objection := matcher.against_addresses(contents):
            return _Failure(Claim.NONE, 0, objection)
        data = contents.info
        scope: dict[str, float | str | None] = {}
        if self._layers:
            if self._layers not in opened:
                opened[self._layers] = unwrap(self._layers, data)
            payload = opened[self._layers][index] if index < len(opened[self._layers]) else Misfit()
            if isinstance(payload, Misfit):
                return _Failure(Claim(bool(matcher.sources and contents.source)), 2, str(payload))
            data, scope = payload.data, {**payload.found, **{f"raw:{key}": n for key, n in payload.found.items()}}
        elif index:
            return _Failure(Claim.NONE, 0, "")
        if objection := matcher.against_bytes(data):
            return _Failure(Claim.NONE, 1, f"no packet matches it. For {name}, {objection}")
        cursor = Cursor(data[self._start :], scope)
        try:
            records = self._read_fields(cursor, whole)
        except Misfit as misfit:
            if len(cursor.met) < matcher.test_count:
                return _Failure(Claim.NONE, 3 + len(cursor.met), f"no packet matches it. For {name}, {misfit}")
            return _Failure(Claim.FITS if cursor.damage else Claim.MATCHES, 0, f"{name}: {cursor.damage or misfit}")
        return Decoded(name, cursor.readings, records, [(name, scope)] if self._is_reply else [])

    def _read_fields(self, cursor: Cursor, whole: bytes) -> list[Readings] | None:
        for step in self._steps:
            step(cursor)
        if self._satnogs_decoder:
            self._read_by_satnogs(cursor, whole)
        if len(cursor.met) < self._matcher.test_count:
            raise Misfit("it lacks a field that is to be matched")
        if self._needs_key and not cursor.has_key:
            raise Misfit("it has none of the keys")
        records = self._read_records(cursor) if self._records and not self._satnogs_decoder else None
        if cursor.damage:
            raise Misfit(cursor.damage)
        return records

    def _read_records(self, cursor: Cursor) -> list[Readings] | None:
        layout, own, found = self._records, cursor.readings, []
        assert layout is not None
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
            raise Misfit("the SatNOGS decoder finds nothing in it")
        listed = {each.source or each.name for each in self._satnogs_fields}
        for key, raw in found.items():
            cursor.scope[key] = raw
            # Lists in a frame make new names, which must not grow without bound.
            if len(self._satnogs_names) < MAX_VALUES:
                self._satnogs_names.add(key)
            if key not in self._satnogs_names or (
                satnogs.is_of_the_header(self._satnogs_decoder, key) and key not in listed
            ):
                continue
            if isinstance(raw, str):
                cursor.readings.text[key] = printable(raw)
            elif key not in listed:
                cursor.readings.values[key] = as_value(raw)
        for each in self._satnogs_fields:
            number = found.get(each.source or each.name or "", 0 if each.formula and not each.origin else None)
            if isinstance(number, int | float):
                number_store(each, each.hidden)(cursor, part_of(each, number))
        for each in self._satnogs_fields:
            for step in self._matcher.tests_after(each.name or ""):
                step(cursor)
