"""From a frame to values, by the mission file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from groundstation.mission import satnogs
from groundstation.mission.check import MAX_VALUES
from groundstation.mission.model import Mission
from groundstation.mission.packets import ByteOrder, Packet, PacketField, size_of, unpack_number
from groundstation.protocol import ax25
from groundstation.protocol.ax25 import Ax25Frame
from groundstation.text import printable


@dataclass(frozen=True, slots=True)
class Readings:
    values: dict[str, float | None] = field(default_factory=dict)
    """None for no reading."""
    faults: dict[str, str] = field(default_factory=dict)
    """Sensors that are "open" or "shorted"."""
    text: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Decoded:
    packet: str
    readings: Readings
    records: list[Readings] | None = None
    """The records of an on-board history packet. Its own readings then describe them, not the present."""


class Decoder:
    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self._layouts = [
            (
                packet,
                [mission.filled(each) for each in packet.fields],
                [mission.filled(each) for each in packet.records.fields] if packet.records else [],
            )
            for packet in mission.packets
        ]
        self._satnogs_names: set[str] = set()

    def claims(self, header: Ax25Frame) -> bool:
        """Whether the frame is this satellite's, decodable or not."""
        return header.source == self.mission.callsign or any(
            self._matches(packet, header) for packet in self.mission.packets
        )

    def decode(self, frame: bytes) -> Decoded | None:
        """By the first packet that matches and fits."""
        header = ax25.decode(frame)
        for packet, fields, record_fields in self._layouts:
            if header is None or not self._matches(packet, header):
                continue
            if packet.satnogs_decoder:
                decoded = self._decode_by_satnogs(packet, fields, frame)
            else:
                decoded = self._decode(packet, fields, record_fields, header.info[packet.start :])
            if decoded:
                return decoded
        return None

    def _matches(self, packet: Packet, header: Ax25Frame) -> bool:
        match = packet.match
        source = self.mission.callsign if match.source is None else match.source
        return (
            _is_call(header.source, source)
            and _is_call(header.destination, match.destination)
            and match.length in (None, len(header.info))
            and header.info.startswith(match.hex or (match.text or "").encode(), match.offset)
        )

    def _decode(
        self, packet: Packet, fields: list[PacketField], record_fields: list[PacketField], data: bytes
    ) -> Decoded | None:
        readings = Readings()
        if not _read(readings, fields, data, packet.byte_order):
            return None
        if packet.records is None:
            return Decoded(packet.name, readings)
        size, is_history = packet.records.size, self.mission.is_history(packet)
        records = []
        starts = range(packet.records.offset, len(data) - size + 1, size)[: packet.records.count]
        for number, start in enumerate(starts, 1):
            records.append(Readings() if is_history else readings)
            suffix = "" if is_history else f"_{number}"
            _read(records[-1], record_fields, data[start : start + size], packet.byte_order, suffix)
        return Decoded(packet.name, readings, records if is_history else None)

    def _decode_by_satnogs(self, packet: Packet, fields: list[PacketField], frame: bytes) -> Decoded | None:
        found: Mapping[str, object] | None = satnogs.decode(packet.satnogs_decoder or "", frame)
        if not found:
            return None
        readings = Readings()
        named = {each.source or each.name: each for each in fields}
        for key, raw in found.items():
            # Lists in a frame make new names, which must not grow without bound.
            if len(self._satnogs_names) < MAX_VALUES:
                self._satnogs_names.add(key)
            if key in named and isinstance(raw, int | float):
                _store(readings, named[key].name, named[key], raw + 0)
            elif key in self._satnogs_names and isinstance(raw, int | float):
                readings.values.setdefault(key, raw + 0 if math.isfinite(raw) else None)
            elif key in self._satnogs_names and isinstance(raw, str):
                readings.text[key] = printable(raw)
        return Decoded(packet.name, readings)


def _is_call(heard: str, wanted: str | None) -> bool:
    return wanted is None or heard.upper() == wanted.strip().upper().removesuffix("-0")


def _read(into: Readings, fields: list[PacketField], data: bytes, order: ByteOrder, suffix: str = "") -> bool:
    """False if the data is too short."""
    for each in fields:
        type_, start = each.type or "text", each.offset or 0
        end = start + ((each.length or 0) if type_ == "text" else size_of(type_))
        if end > len(data):
            return False
        if type_ == "text":
            into.text[each.name + suffix] = printable(data[start:end].rstrip(b"\0 ").decode(errors="replace"))
            continue
        raw = unpack_number(data[start:end], type_, each.byte_order or order)
        if each.bit is not None:
            raw = int(raw) >> each.bit & (1 << each.bits) - 1
            if type_[0] == "i" and each.bits > 1 and raw >> each.bits - 1:
                raw -= 1 << each.bits
        _store(into, each.name + suffix, each, raw)
    return True


def _store(into: Readings, name: str, spec: PacketField, raw: float) -> None:
    for fault, ranges in (("open", spec.open), ("shorted", spec.shorted), (None, spec.no_reading)):
        for low, high in ranges:
            if low <= raw <= high:
                into.values[name] = None
                if fault:
                    into.faults[name] = fault
                return
    if not math.isfinite(raw):
        into.values[name] = None
    else:
        into.values[name] = spec.calibration.apply(raw) if spec.calibration else raw
