"""Mistakes in a mission file that show only when its parts are read together."""

from collections.abc import Collection, Iterator

from groundstation.errors import StationError, suggestion
from groundstation.mission import satnogs
from groundstation.mission.commands import Command
from groundstation.mission.model import Mission
from groundstation.mission.packets import Packet, PacketField, size_of
from groundstation.pansat.boards import names as boards
from groundstation.protocol.envelope import MAX_COUNTER
from groundstation.tables import Mistake, Place

MAX_VALUES = 2000


def mistakes(mission: Mission) -> Iterator[Mistake]:
    repeated = (len(p.records.fields) * (p.records.count or 1) for p in mission.packets if p.records)
    if sum(repeated) + sum(len(packet.fields) for packet in mission.packets) > MAX_VALUES:
        yield ("packets",), f"more than {MAX_VALUES} values"
        return
    yield from _repeats(("packets",), [packet.name for packet in mission.packets])
    yield from _repeats(("modes",), [mode.name for mode in mission.modes])
    for index, packet in enumerate(mission.packets):
        yield from _packet(mission, ("packets", index), packet)
    for name, limits in mission.limits.items():
        yield from _value(mission, ("limits", name), name)
        yield from _value(mission, ("limits", name, "agrees_with"), limits.agrees_with)
    for name, command in mission.commands.items():
        yield from _command(mission, ("commands", name), command)
    for section, needs in (("link", ("downlink_hz", "modes")), ("commands", ("callsign", "modes"))):
        for key in needs:
            if getattr(mission, section) and not getattr(mission, key):
                yield (key,), f"missing; a mission with [{section}] needs it"
    yield from _commanding(mission)
    yield from _history(mission)
    for key in ("boot", "clock", "count"):
        yield from _value(mission, ("freshness", key), getattr(mission.freshness, key))
    if mission.rf_boards:
        for name in (*boards.SETTINGS, *boards.LEVELS.values()):
            yield from _value(mission, ("rf_boards",), name)
        for name, arguments in boards.COMMANDS.items():
            yield from _named_command(mission, ("rf_boards",), name, len(arguments))


def _known(place: Place, what: str, name: str | None, known: Collection[str]) -> Iterator[Mistake]:
    if name is not None and name not in known:
        yield place, f"no {what} {name!r}; {suggestion(name, known)}"


def _value(mission: Mission, place: Place, name: str | None) -> Iterator[Mistake]:
    return _known(place, "telemetry value", name, mission.units)


def _named_command(mission: Mission, place: Place, name: str | None, arguments: int) -> Iterator[Mistake]:
    yield from _known(place, "command", name, mission.commands)
    if name in mission.commands and len(mission.commands[name].arguments) != arguments:
        yield place, f"the command {name!r} must take {arguments} arguments"


def _takes(mission: Mission, place: Place, name: str, *calls: tuple[int, ...]) -> Iterator[Mistake]:
    """The station sends some commands by itself, with arguments such as these."""
    arguments = mission.commands[name].arguments if name in mission.commands else ()
    try:
        for call in calls:
            for argument, number in zip(arguments, call, strict=False):
                argument.check(number)
    except StationError as error:
        yield place, f"the command {name!r} cannot carry what the station will send: {error}"


def _repeats(place: Place, names: list[str]) -> Iterator[Mistake]:
    seen: set[str] = set()
    for index, name in enumerate(names):
        if name in seen:
            yield (*place, index, "name"), f"{name!r} is used twice"
        seen.add(name)


def _packet(mission: Mission, place: Place, packet: Packet) -> Iterator[Mistake]:
    match = packet.match
    if match.hex and match.text:
        yield (*place, "match"), "give hex or text, not both"
    has_addresses = all(framing.has_addresses for framing in mission.framings)
    is_addressed = has_addresses and (mission.callsign or match.source or match.destination)
    if not (is_addressed or match.hex or match.text or match.length):
        advice = "the mission's callsign, or something" if has_addresses else "hex, text or a length"
        yield (*place, "match"), f"this would claim every frame; give {advice} to match"
    if packet.satnogs_decoder:
        try:
            offered = satnogs.field_names(packet.satnogs_decoder)
        except StationError as error:
            yield (*place, "satnogs_decoder"), str(error)
            return
        for index, field in enumerate(packet.fields):
            if not any(satnogs.LIST_MARK in name for name in offered):
                yield from _known((*place, "fields", index), "decoder field", field.source or field.name, offered)
    yield from _fields(mission, place, packet.fields, packet.satnogs_decoder is None, None)
    if records := packet.records:
        yield from _fields(mission, (*place, "records"), records.fields, True, records.size)
        if records.count is None and not mission.is_history(packet):
            yield (*place, "records", "count"), "missing; give the most records that a packet holds"


def _fields(
    mission: Mission, place: Place, fields: tuple[PacketField, ...], needs_layout: bool, room: int | None
) -> Iterator[Mistake]:
    yield from _repeats((*place, "fields"), [field.name for field in fields])
    for index, field in enumerate(map(mission.filled, fields)):
        here = (*place, "fields", index)
        if field.kind is not None and field.kind not in mission.kinds:
            yield from _known((*here, "kind"), "kind", field.kind, mission.kinds)
        elif not needs_layout:
            continue
        elif field.type is None or field.offset is None:
            yield here, f"{field.name} needs a type and an offset"
        elif (field.type == "text") != (field.length is not None):
            yield here, f"{field.name}: text needs a length, and only text takes one"
        else:
            size = (field.length or 0) if field.type == "text" else size_of(field.type)
            if field.bit is None and "bits" in field.model_fields_set:
                yield here, f"{field.name}: bits needs bit, the lowest of them"
            if field.bit is not None and (field.type[0] not in "ui" or field.bit + field.bits > 8 * size):
                yield here, f"{field.name}: these bits do not lie within an integer of type {field.type}"
            if room is not None and field.offset + size > room:
                yield here, f"{field.name} runs past the end of its record of {room} bytes"


def _command(mission: Mission, place: Place, command: Command) -> Iterator[Mistake]:
    names = [argument.name for argument in command.arguments]
    yield from _repeats((*place, "arguments"), names)
    if not command.opcode:
        yield (*place, "opcode"), "give at least one byte"
    for index, argument in enumerate(command.arguments):
        bare = argument.model_copy(update={"choices": {}})
        try:
            for number in (argument.min, argument.max, *argument.choices.values()):
                if number is not None:
                    bare.check(number)
        except StationError as error:
            yield (*place, "arguments", index), f"its own range or choices do not fit: {error}"
    for name, wanted in command.confirm.items():
        yield from _value(mission, (*place, "confirm"), name)
        yield from _known((*place, "confirm"), "argument", wanted if isinstance(wanted, str) else None, names)
    for index, condition in enumerate(command.conditions):
        here = (*place, "conditions", index)
        yield from _value(mission, here, condition.value)
        if condition.below is None and condition.above is None and condition.equals is None:
            yield here, "give below, above or equals"
        if condition.when_raising:
            yield from _value(mission, here, condition.when_raising.value)
            yield from _known(here, "argument", condition.when_raising.argument, names)
    if command.silences and not command.urgent and not mission.rf_boards:
        yield (*place, "silences"), "needs urgent = true, or it would wait behind other commands"
    if command.provisional and not (mission.commanding.provisional and command.confirm):
        yield (*place, "provisional"), "needs confirm, and the table [commanding.provisional]"


def _commanding(mission: Mission) -> Iterator[Mistake]:
    rules, place = mission.commanding, ("commanding",)
    yield from _named_command(mission, (*place, "poll_command"), rules.poll_command, 0)
    packets = [packet.name for packet in mission.packets]
    yield from _known((*place, "last_reply_packet"), "packet", rules.last_reply_packet, packets)
    for key in ("counter_value", "mode_value", "power_value", "transmitter_value"):
        yield from _value(mission, (*place, key), getattr(rules, key))
    if rules.provisional:
        yield from _named_command(mission, (*place, "provisional"), rules.provisional.keep_command, 1)
        yield from _value(mission, (*place, "provisional"), rules.provisional.pending_value)
        yield from _takes(mission, (*place, "provisional"), rules.provisional.keep_command, (1,), (MAX_COUNTER,))
    if rules.envelope == "plain" and (rules.provisional or rules.counter_value):
        yield ((*place, "envelope"), "provisional and counter_value need a counter, which a plain command lacks")


def _history(mission: Mission) -> Iterator[Mistake]:
    history = mission.history
    if history is None:
        return
    packets = {packet.name: packet for packet in mission.packets if packet.records}
    yield from _known(("history", "packet"), "packet with records", history.packet, packets)
    yield from _named_command(mission, ("history", "command"), history.command, 2)
    yield from _takes(mission, ("history", "batch"), history.command, (0, 1), (0, history.batch))
    for key in ("oldest", "next"):
        yield from _value(mission, ("history", key), getattr(history, key))
    if (packet := packets.get(history.packet)) and packet.records:
        for where, fields, keys in (
            ("record field", packet.records.fields, ("sequence", "clock")),
            ("packet field", packet.fields, ("boot", "clock")),
        ):
            for key in keys:
                yield from _known(("history", key), where, getattr(history, key), [f.name for f in fields])
