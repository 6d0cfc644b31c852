"""From a frame to values, by the mission file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from groundstation.mission import satnogs
from groundstation.mission.check import MAX_VALUES
from groundstation.mission.model import Mission
from groundstation.mission.packets import ByteOrder, Packet, PacketField, size_of, unpacker
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import Contents, Frame
from groundstation.text import printable


@dataclass(frozen=True, slots=True)
class Readings:
    """The values in one packet or record, by name."""

    values: dict[str, float | None] = field(default_factory=dict)
    """None for no reading."""
    faults: dict[str, str] = field(default_factory=dict)
    """Sensors that are "open" or "shorted"."""
    text: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Decoded:
    """A frame that one of the mission's packets describes, and what it says."""

    packet: str
    readings: Readings
    records: list[Readings] | None = None
    """The records of an on-board history packet. Its own readings then describe them, not the present."""


Reading = tuple[float | None, str | None]
"""A value, and the sensor's fault if it has one."""


class _Slot(NamedTuple):
    """A field, with everything worked out that does not depend on the frame."""

    spec: PacketField
    start: int
    end: int
    read: Callable[[bytes], Reading] | None
    """None for text."""


class Decoder:
    """Recognises one satellite's frames and reads their values, as its mission file describes them."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self._layouts = [
            (
                packet,
                [_slot(mission.filled(each), packet.byte_order) for each in packet.fields],
                [_slot(mission.filled(each), packet.byte_order) for each in packet.records.fields]
                if packet.records
                else [],
            )
            for packet in mission.packets
        ]
        self._satnogs_names: set[str] = set()

    def claims(self, header: Contents) -> bool:
        """Whether the frame is this satellite's, decodable or not."""
        if header.source is None and self.mission.is_acknowledged and is_acknowledgement(header.info):
            return True  # Without addresses, its shape is all that there is to go by.
        is_from_it = header.source is not None and header.source == self.mission.callsign
        return is_from_it or any(self._matches(packet, header) for packet in self.mission.packets)

    def own_contents(self, frame: Frame) -> Contents | None:
        """The frame as this satellite would have framed it; None if it is not this satellite's."""
        for framing in self.mission.framings:
            if (contents := frame.contents(framing)) and self.claims(contents):
                return contents
        return None

    def decode(self, frame: bytes | Frame) -> Decoded | None:
        """By the first packet that matches and fits."""
        frame = frame if isinstance(frame, Frame) else Frame(frame)
        header = self.own_contents(frame)
        for packet, fields, record_fields in self._layouts:
            if header is None or not self._matches(packet, header):
                continue
            if packet.satnogs_decoder:
                decoded = self._decode_by_satnogs(packet, fields, frame.data)
            else:
                decoded = self._decode(packet, fields, record_fields, header.info[packet.start :])
            if decoded:
                return decoded
        return None

    def _matches(self, packet: Packet, header: Contents) -> bool:
        match = packet.match
        source = self.mission.callsign if match.source is None else match.source
        return (
            _is_call(header.source, source)
            and _is_call(header.destination, match.destination)
            and match.length in (None, len(header.info))
            and header.info.startswith(match.hex or (match.text or "").encode(), match.offset)
        )

    def _decode(self, packet: Packet, fields: list[_Slot], record_fields: list[_Slot], data: bytes) -> Decoded | None:
        readings = Readings()
        if not _read(readings, fields, data):
            return None
        if packet.records is None:
            return Decoded(packet.name, readings)
        size, is_history = packet.records.size, self.mission.is_history(packet)
        records = []
        starts = range(packet.records.offset, len(data) - size + 1, size)[: packet.records.count]
        for number, start in enumerate(starts, 1):
            records.append(Readings() if is_history else readings)
            suffix = "" if is_history else f"_{number}"
            _read(records[-1], record_fields, data[start : start + size], suffix)
        return Decoded(packet.name, readings, records if is_history else None)

    def _decode_by_satnogs(self, packet: Packet, fields: list[_Slot], frame: bytes) -> Decoded | None:
        found: Mapping[str, object] | None = satnogs.decode(packet.satnogs_decoder or "", frame)
        if not found:
            return None
        readings = Readings()
        named = {slot.spec.source or slot.spec.name: slot.spec for slot in fields}
        for key, raw in found.items():
            # Lists in a frame make new names, which must not grow without bound.
            if len(self._satnogs_names) < MAX_VALUES:
                self._satnogs_names.add(key)
            if key in named and isinstance(raw, int | float):
                _store(readings, named[key].name, _reading(named[key], raw + 0))
            elif key in self._satnogs_names and isinstance(raw, int | float):
                readings.values.setdefault(key, raw + 0 if math.isfinite(raw) else None)
            elif key in self._satnogs_names and isinstance(raw, str):
                readings.text[key] = printable(raw)
        return Decoded(packet.name, readings)


def _is_call(heard: str | None, wanted: str | None) -> bool:
    return heard is None or wanted is None or heard.upper() == wanted.strip().upper().removesuffix("-0")


def _slot(spec: PacketField, order: ByteOrder) -> _Slot:
    type_, start = spec.type or "text", spec.offset or 0
    if type_ == "text":
        return _Slot(spec, start, start + (spec.length or 0), None)
    unpack = unpacker(type_, spec.byte_order or order, spec.bit, spec.bits)
    # Flags and slow sensors repeat the same few raw values.
    return _Slot(spec, start, start + size_of(type_), lru_cache(maxsize=32)(lambda data: _reading(spec, unpack(data))))


def _read(into: Readings, slots: list[_Slot], data: bytes, suffix: str = "") -> bool:
    """False if the data is too short."""
    for spec, start, end, read in slots:
        if end > len(data):
            return False
        if read:
            _store(into, spec.name + suffix, read(data[start:end]))
        else:
            into.text[spec.name + suffix] = printable(data[start:end].rstrip(b"\0 ").decode(errors="replace"))
    return True


def _store(into: Readings, name: str, reading: Reading) -> None:
    into.values[name], fault = reading
    if fault:
        into.faults[name] = fault


def _reading(spec: PacketField, raw: float) -> Reading:
    for fault, ranges in (("open", spec.open), ("shorted", spec.shorted), (None, spec.no_reading)):
        for low, high in ranges:
            if low <= raw <= high:
                return None, fault
    if not math.isfinite(raw):
        return None, None
    return spec.calibration.apply(raw) if spec.calibration else raw, None
