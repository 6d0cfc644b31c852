"""Runs every check of a mission file, and holds those of its limits, history and unused tables."""

from collections.abc import Iterator

from groundstation.base.tables import Mistake, Place
from groundstation.mission.checks.commands import automatic_command_mistakes, command_mistakes
from groundstation.mission.checks.common import NoEffect, known, repeats
from groundstation.mission.checks.fields import PacketCheck, layer_mistakes, size_mistakes
from groundstation.mission.model import Mission
from groundstation.mission.schema.packets import Limits, Packet
from groundstation.rf.boards import names as boards

_LEVELS = {"warning_low", "warning_high", "critical_low", "critical_high"}


def mistakes(mission: Mission) -> Iterator[Mistake]:
    """Yield every mistake in a mission. One in a header may be repeated for each packet that includes it."""
    if too_large := list(size_mistakes(mission)):
        yield from too_large
        return
    implied = len(mission.all_packets) - len(mission.packets)
    yield from _packets_of_one_name(mission)
    yield from repeats(("modes",), [mode.name for mode in mission.modes])
    yield from layer_mistakes(("layers",), mission.layers)
    names_in: dict[str, set[str]] = {}
    for index, packet in enumerate(mission.all_packets, -implied):
        check = PacketCheck(mission, packet, ("packets", index))
        found = list(check.mistakes())
        if index >= 0:  # A packet that a layer implies has no place in the file.
            yield from found
        names_in[packet.name] = names_in.get(packet.name, set()) | check.names
    for name, limits in mission.limits.items():
        yield from _limits(mission, ("limits", name), name, limits)
    for key in ("downlink_hz", "modes") if mission.link else ():
        if not getattr(mission, key):
            yield (key,), "missing; a mission with [link] needs it"
    if mission.mailbox and not (mission.modes and all(each.has_addresses for each in mission.framings)):
        yield ("mailbox",), "a mailbox needs modes, with the framing of AX.25"
    if mission.format == 1:
        yield from (((key,), "missing; a mission with [commands] needs it") for key in missing_command_keys(mission))
    yield from command_mistakes(mission, names_in)
    yield from _history(mission)
    for key in ("boot", "clock", "count"):
        yield from _value(mission, ("freshness", key), getattr(mission.freshness, key))
    if mission.rf_boards:
        for name in (*boards.SETTINGS, *boards.LEVELS.values()):
            yield from _value(mission, ("rf_boards",), name)
        for name, arguments in boards.COMMANDS.items():
            yield from automatic_command_mistakes(mission, ("rf_boards",), name, len(arguments))
    yield from _unused(mission)


def missing_command_keys(mission: Mission) -> list[str]:
    """Return the missing keys without which no command can be sent. A station file may supply them."""
    needs_callsign = mission.is_acknowledged or any(mode.upward.framing.startswith("ax25") for mode in mission.modes)
    needed = ("callsign", "modes") if needs_callsign else ("modes",)
    return [key for key in needed if mission.commands and not getattr(mission, key)]


def _packets_of_one_name(mission: Mission) -> Iterator[Mistake]:
    """Yield a mistake for each packet that is valid at the same time as an earlier one of its name."""
    earlier: dict[str, list[Packet]] = {}
    for index, packet in enumerate(mission.packets):
        others = earlier.setdefault(packet.name, [])
        if any(each.valid_from < packet.valid_until and packet.valid_from < each.valid_until for each in others):
            advice = "; for a packet that has changed, give one valid_until and the other valid_from"
            yield ("packets", index, "name"), f"{packet.name!r} is used twice{advice}"
        others.append(packet)


def _value(mission: Mission, place: Place, name: str | None) -> Iterator[Mistake]:
    return known(place, "telemetry value", name, mission.units)


def _limits(mission: Mission, place: Place, name: str, limits: Limits) -> Iterator[Mistake]:
    yield from _value(mission, place, name)
    yield from _value(mission, (*place, "agrees_with"), limits.agrees_with)
    given = limits.model_fields_set
    if "hysteresis" in given and not given & {*_LEVELS, "agrees_with"}:
        yield (*place, "hysteresis"), NoEffect("there is no limit to come back inside")
    if "persistence" in given and not given & {*_LEVELS, "agrees_with", "warning_values", "critical_values"}:
        yield (*place, "persistence"), NoEffect("there is no limit for it to hold back")


def _unused(mission: Mission) -> Iterator[Mistake]:
    fields = [field for packet in mission.packets for field in mission.definitions.walk(packet.all_fields)]
    for name in sorted(mission.kinds.keys() - {field.kind for field in fields}):
        yield ("kinds", name), NoEffect("no field is of this kind")
    for name in sorted(mission.headers.keys() - {field.include for field in fields}):
        yield ("headers", name), NoEffect("no packet includes it")
    if mission.layers and all(packet.layers is not None for packet in mission.all_packets):
        yield ("layers",), NoEffect("no packet goes without layers of its own")
    has_clock = any(mission.freshness_names) or any(packet.time for packet in mission.packets)
    if "max_delay_s" in mission.freshness.model_fields_set and not has_clock:
        yield ("freshness", "max_delay_s"), NoEffect("no clock or count is named, and no packet has a time")


def _history(mission: Mission) -> Iterator[Mistake]:
    history = mission.history
    if history is None:
        return
    packets = {packet.name: packet for packet in mission.packets if packet.records}
    yield from known(("history", "packet"), "packet with records", history.packet, packets)
    yield from automatic_command_mistakes(mission, ("history", "command"), history.command, 2, (0, 1))
    if history.command in mission.commands and len(mission.commands[history.command].asked) == 2:
        yield from automatic_command_mistakes(mission, ("history", "batch"), history.command, 2, (0, history.batch))
    for key in ("oldest", "next"):
        yield from _value(mission, ("history", key), getattr(history, key))
    if (packet := packets.get(history.packet)) and packet.records:
        for where, fields, keys in (
            ("record field", packet.records.fields, ("sequence", "clock")),
            ("packet field", packet.fields, ("boot", "clock")),
        ):
            names = [
                name for name, field in mission.definitions.published(fields) if field.is_number and not field.when
            ]
            for key in keys:
                yield from known(("history", key), where, getattr(history, key), names)
