"""Converts an F Prime dictionary: each channel and each event becomes a packet, and each command a command."""

import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.text import MIB, decode, read_bytes
from groundstation.mission.importers.common import Imported, Omission, as_name, described, finished, flat, mistake_in
from groundstation.mission.importers.fprime.types import (
    Entry,
    Types,
    Unsupported,
    arguments,
    event_text,
    scalars,
    unit_and_description,
)
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.layers import fprime
from groundstation.mission.model import LATEST_FORMAT
from groundstation.mission.primitives.cursor import PLACE_NAMES
from groundstation.mission.schema.commands import Command
from groundstation.mission.schema.events import MAX_TEXT_LENGTH
from groundstation.mission.schema.fields import Definitions
from groundstation.mission.schema.packets import Limits, Packet

MAX_FILE_BYTES = 16 * MIB
_SEVERITIES = {
    "DIAGNOSTIC": "debug",
    **dict.fromkeys(("COMMAND", "ACTIVITY_LO", "ACTIVITY_HI"), "info"),
    "WARNING_LO": "warning",
    "WARNING_HI": "error",
    "FATAL": "critical",
}
_REPLIES = {
    "OpCodeDispatched": "accepted",
    "OpCodeCompleted": "completed",
    "OpCodeError": "failed",
    "InvalidCommand": "refused",
    "TooManyCommands": "refused",
    "CommandDroppedQueueOverflow": "refused",
    "MalformedCommand": "refused",
}
"""What each event of the command dispatcher says of a command."""
_WIDTHS = {
    "kind_bytes": "FwPacketDescriptorType",
    "opcode_bytes": "FwOpcodeType",
    "channel_id_bytes": "FwChanIdType",
    "event_id_bytes": "FwEventIdType",
    "packet_id_bytes": "FwTlmPacketizeIdType",
    "time_base_bytes": "FwTimeBaseStoreType",
    "time_context_bytes": "FwTimeContextStoreType",
}
_TIME = "fprime_time"
_TAKEN = {*PLACE_NAMES, "raw", "pi", "apid", "sequence_count", "data_length", "command_count", "unix_time"}
_MALFORMED = (KeyError, TypeError, AttributeError, ValueError)


def import_fprime(path: Path, name: str | None, output: Path, framing: str | None = None) -> Imported:
    """Import a dictionary. `framing` is fprime, tm or ccsds; by default it is tm if the dictionary has a frame size."""
    try:
        dictionary = json.loads(decode(read_bytes(path, MAX_FILE_BYTES), path))
    except (ValueError, RecursionError) as error:
        raise StationError(f"{path}: not valid JSON: {error}") from None
    if not (isinstance(dictionary, dict) and dictionary.keys() & {"commands", "events", "telemetryChannels"}):
        raise StationError(f"{path} is no F Prime dictionary, which has commands, events and telemetryChannels")
    try:
        conversion = _Conversion(dictionary)
        deployment = str(dictionary.get("metadata", {}).get("deploymentName") or path.stem).rpartition(".")[2]
        tables = {"format": LATEST_FORMAT, "name": name or deployment} | conversion.tables(framing)
    except (*_MALFORMED, Unsupported) as error:
        raise StationError(f"{path} is not laid out as an F Prime dictionary is: {error!r:.100}") from None
    return finished(path, output, tables, conversion.omissions)


class _Conversion:
    """The work on one dictionary."""

    def __init__(self, dictionary: Entry) -> None:
        self._dictionary, self._types = dictionary, Types(dictionary)
        self._limits: dict[str, Keys] = {}
        self._names: set[str] = set()
        self._replies: list[Keys] = []
        self.omissions: list[Omission] = []

    def tables(self, framing: str | None) -> Keys:
        dictionary = self._dictionary
        packets = [
            *self._each("channel", dictionary.get("telemetryChannels", []), self._channel),
            *self._each("event", dictionary.get("events", []), self._event),
            *self._each("telemetry packet", self._packet_set(), self._telemetry_packet),
        ]
        commands = {
            each.pop("name"): each for each in self._each("command", dictionary.get("commands", []), self._command)
        }
        if records := len(dictionary.get("records", [])):
            self.omissions.append(Omission(None, f"the {records} records of data products are not read"))
        framing, down, up, header = self._layers(framing)
        used = {field.get("kind") for packet in packets for field in flat(packet["fields"])}
        tables: Keys = {"link_framing": framing}
        if packets:
            file = {"name": "file", "match": {"values": {"fprime_kind": fprime.FILE}}, "extra_bytes": True}
            time = {"name": _TIME, "epoch": datetime(1970, 1, 1, tzinfo=UTC), "hidden": True}
            kinds = {name: keys for name, keys in self._types.kinds.items() if name in used}
            tables |= {"layers": down, "kinds": kinds, "headers": {"time": {"fields": [time]}}}
            tables |= {"packets": [*packets, file], "limits": self._limits}
        if commands:
            replies = {"replies": self._replies} if self._replies else {}
            tables |= {"commanding": {"layers": up} | header | replies, "commands": commands}
        return tables

    def _layers(self, framing: str | None) -> tuple[str, list[object], list[object], Keys]:
        """Return the link's framing, the layers of each direction, and what commands set in them."""
        constants, usual = self._types.constants, fprime.FPrime(type="fprime")
        widths = {key: self._types.bytes_of(alias, getattr(usual, key)) for key, alias in _WIDTHS.items()}
        own = {"type": "fprime"} | {key: size for key, size in widths.items() if size != getattr(usual, key)}
        frame_bytes = constants.get("ComCfg.TmFrameFixedSize")
        framing = framing or ("tm" if frame_bytes else "fprime")
        if framing == "fprime":
            return framing, [{"type": "fprime-frame"}, own], [{"type": "fprime-frame"}, own], {}
        # The flight side expects a count from 0, and ours begins at 1.
        header = {"set": {"apid": fprime.COMMAND, "sequence_count": "max(command_count - 1, 0)"}}
        packets: list[object] = [{"type": "ccsds"}, own]
        if framing == "ccsds":
            return framing, packets, packets, header
        if framing != "tm" or not frame_bytes:
            raise StationError("give --framing fprime or ccsds, or for a dictionary with ComCfg.TmFrameFixedSize, tm")
        spacecraft = {"spacecraft_id": constants["ComCfg.SpacecraftId"]}
        down = {"type": "tm", **spacecraft, "frame_bytes": frame_bytes, "optional": True}
        return framing, [down, *packets], [{"type": "tc", **spacecraft}, *packets], header

    def _each(self, what: str, entries: list[Entry], convert: Callable[[Entry], Keys]) -> Iterator[Keys]:
        """Convert each entry. One that cannot be converted whole is left out."""
        for entry in entries:
            name = str(entry.get("name"))[:100]
            try:
                keys = convert(entry)
                own = {key: each for key, each in keys.items() if key != "name"}
                if why := mistake_in(Command, own) if what == "command" else mistake_in(Packet, keys):
                    raise Unsupported(why)
                yield keys
            except Unsupported as error:
                self.omissions.append(Omission(None, f"the {what} {name} is left out: {error}", True))
            except _MALFORMED as error:
                self.omissions.append(
                    Omission(None, f"the {what} {name} is left out: it is malformed ({error!r:.60})", True)
                )

    def _packet(self, name: str, kind: int, number: int, fields: list[Keys]) -> Keys:
        # A channel and an event may have one name.
        if (name := as_name(name)) in self._names:
            name += "_event" if kind == fprime.EVENT else "_packet"
        self._names.add(name)
        match = {"values": {"fprime_kind": kind, "fprime_id": number}}
        return {"name": name, "match": match, "time": _TIME, "fields": [{"include": "time"}, *fields]}

    def _channel_fields(self, channel: Entry) -> list[Keys]:
        return self._types.fields(
            as_name(channel["name"]), self._types.resolve(channel["type"]), unit_and_description(channel)
        )

    def _channel(self, channel: Entry) -> Keys:
        packet = self._packet(channel["name"], fprime.TELEMETRY, channel["id"], self._channel_fields(channel))
        limits: Keys = {}
        for side, colours in (channel.get("limits") or channel.get("limit") or {}).items():
            # Of F Prime's three colours, the mildest is the warning, and red is critical.
            levels = {"warning": colours.get("yellow", colours.get("orange")), "critical": colours.get("red")}
            limits |= {f"{level}_{side}": bound for level, bound in levels.items() if bound is not None}
        if limits and (why := mistake_in(Limits, limits) or mistake_in(Packet, packet)):
            self.omissions.append(Omission(None, f"the limits of {packet['name']} are not used: {why}"))
        elif limits:
            published = Definitions({}, {}).published(Packet.model_validate(packet).fields)
            self._limits |= {name: limits for name, field in published if field.is_number}
        return packet

    def _event(self, event: Entry) -> Keys:
        severity = _SEVERITIES[event["severity"]]
        values = [
            (_free_name(each["name"], severity), self._types.resolve(each["type"])) for each in event["formalParams"]
        ]
        fields = [
            field
            for name, type_ in values
            for own in scalars(name, type_)
            for field in self._types.fields(*own, {"hidden": True})
        ]
        text = event_text(event["format"], values) or event["name"]
        if len(text) > MAX_TEXT_LENGTH:
            text = text[: text.rfind("}, ", 0, MAX_TEXT_LENGTH - 10) + 1] + ", ..."
            self.omissions.append(Omission(None, f"the text of the event {event['name']} shows only its first values"))
        packet = self._packet(event["name"], fprime.EVENT, event["id"], fields)
        if means := _REPLIES.get(event["name"].rpartition(".")[2]):
            names = [each["name"] for each in fields]
            opcodes = [name for name in names if name.lower() == "opcode"]
            when = {"when": f"{opcodes[0]} == sent(fprime_id)"} if opcodes else {}
            shown = {"show": [name for name in names if name not in opcodes]} if means in ("failed", "refused") else {}
            if when or event["name"].endswith("MalformedCommand"):
                self._replies.append(
                    {"packet": packet["name"], **when, "means": means} | (shown if shown.get("show") else {})
                )
        rule = {"text": text, "severity": severity}
        return {"name": packet["name"]} | described(event.get("annotation", "")) | {"event": rule} | packet

    def _packet_set(self) -> list[Entry]:
        first, *others = self._dictionary.get("telemetryPacketSets") or [{"members": []}]
        for each in others:
            self.omissions.append(
                Omission(None, f"only the first set of telemetry packets is read, and not {each['name']}", True)
            )
        return list(first["members"])

    def _telemetry_packet(self, packet: Entry) -> Keys:
        channels = {each["name"]: each for each in self._dictionary["telemetryChannels"]}
        fields: list[Keys] = []
        for channel in (channels[name] for name in packet["members"]):
            type_, own = self._types.resolve(channel["type"]), self._channel_fields(channel)
            # Each channel has room for its longest value.
            has_text = any(scalar.count for _, scalar in scalars("", type_))
            fields += [{"length": type_.max_bytes, "fields": own}] if has_text else own
        return self._packet(packet["name"], fprime.PACKETIZED_TELEMETRY, packet["id"], fields)

    def _command(self, command: Entry) -> Keys:
        values = ((as_name(each["name"]), self._types.resolve(each["type"])) for each in command["formalParams"])
        parts = [part for name, type_ in values for part in arguments(name, type_)]
        words = described(command.get("annotation", "")).get("description", "")
        if command.get("commandKind") == "set":
            parameters = self._dictionary.get("parameters", [])
            found: Entry = next((each for each in parameters if each["id"] == command["opcode"]), {})
            default = f" Its default is {json.dumps(found['default'])[:200]}." if "default" in found else ""
            words = f"Set the parameter{': ' if words else ''}{words.rstrip('.')}.{default}"
        elif command.get("commandKind") == "save":
            words = f"Save the parameter{': ' if words else ''}{words.rstrip('.')}."
        keys = {"name": as_name(command["name"])} | ({"help": words} if words else {})
        return keys | {"set": {"fprime_id": int(command["opcode"])}} | ({"arguments": parts} if parts else {})


def _free_name(name: str, severity: str) -> str:
    """Return the name of an event's argument, changed if it means something else in a mission file."""
    return as_name(name) + "_" if name in (*_TAKEN, severity) or name.startswith("fprime_") else as_name(name)
