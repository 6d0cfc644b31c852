"""Finds the mistakes in a mission's commands, and the keys that have no effect."""

from collections.abc import Iterator, Mapping, Sequence

from groundstation.base.errors import StationError
from groundstation.base.tables import Mistake, Place
from groundstation.base.times import iso
from groundstation.mission.checks.common import NoEffect, known, repeats, unknown_names
from groundstation.mission.encode.encoder import encode
from groundstation.mission.model import Mission
from groundstation.mission.primitives.arguments import Argument
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.primitives.types import DIGIT_BASES, STRINGS, width_of
from groundstation.mission.schema.commands import Command, ReplyRule
from groundstation.protocol.envelope import MAX_COUNTER

_ABOUT_TELEMETRY = {"mode_value", "power_value", "transmitter_value"}


def command_mistakes(mission: Mission, names_in: Mapping[str, set[str]]) -> Iterator[Mistake]:
    """Yield the mistakes in `[commanding]` and `[commands]`. `names_in` has each packet's names for formulas."""
    rules, place = mission.commanding, ("commanding",)
    shared = [*_parts((*place, "header"), rules.header), *_parts((*place, "trailer"), rules.trailer), *_layers(mission)]
    yield from shared
    for name, command in mission.commands.items():
        own = list(_parts(("commands", name, "arguments"), command.arguments))
        yield from own
        yield from _command(mission, ("commands", name), command)
        if all(isinstance(why, NoEffect) for _, why in own + shared):
            yield from _trial_mistakes(mission, ("commands", name), command, names_in)
    yield from automatic_command_mistakes(mission, (*place, "poll_command"), rules.poll_command, 0)
    packets = [packet.name for packet in mission.all_packets]
    yield from known((*place, "last_reply_packet"), "packet", rules.last_reply_packet, packets)
    for key in ("counter_value", *sorted(_ABOUT_TELEMETRY)):
        yield from known((*place, key), "telemetry value", getattr(rules, key), mission.units)
    if provisional := rules.provisional:
        yield from automatic_command_mistakes(
            mission, (*place, "provisional"), provisional.keep_command, 1, (1,), (MAX_COUNTER,)
        )
        yield from known((*place, "provisional"), "telemetry value", provisional.pending_value, mission.units)
    if rules.envelope == "plain" and (rules.provisional or rules.counter_value):
        yield (*place, "envelope"), "provisional and counter_value need a counter, which a plain command lacks"
    has_own_form = rules.layers or rules.replies or any(each.replies for each in mission.commands.values())
    if rules.envelope != "plain" and has_own_form:
        yield (*place, "envelope"), 'our envelope has its own acknowledgement; with layers or replies, give "plain"'
    yield from (
        ((*place, key), NoEffect(why)) for key, why in _rules_without_effect(mission) if key in rules.model_fields_set
    )


def automatic_command_mistakes(
    mission: Mission, place: Place, name: str | None, count: int, *examples: tuple[int, ...]
) -> Iterator[Mistake]:
    """Yield the mistakes in a command that the station sends repeatedly by itself.

    It must take `count` arguments, and accept each of the `examples` as their values.
    """
    yield from known(place, "command", name, mission.commands)
    if (command := mission.commands.get(name or "")) is None:
        return
    if len(command.asked) != count and (count or any(each.default is None for each in command.asked.values())):
        yield place, f"the command {name!r} must take {count} arguments"
    if command.repeatable is False or (mission.format > 1 and not mission.is_acknowledged and not command.repeatable):
        yield place, f"the station sends {name!r} again and again, so it must be repeatable"
    try:
        for example in examples:
            for argument, number in zip(command.asked.values(), example, strict=False):
                argument.check(number)
    except StationError as error:
        yield place, f"the command {name!r} cannot carry what the station will send: {error}"


def _rules_without_effect(mission: Mission) -> Iterator[tuple[str, str]]:
    rules, commands = mission.commanding, mission.commands.values()
    if not commands:
        yield from ((key, "the mission has no commands") for key in sorted(rules.model_fields_set - _ABOUT_TELEMETRY))
        return
    is_confirmed = any(each.confirm for each in commands)
    if rules.envelope == "plain" and not is_confirmed and not any(each.repeatable for each in commands):
        yield "attempts", "no command is repeatable, or confirmed by telemetry"
    if not rules.poll_command and not is_confirmed:
        yield "poll_interval_s", "there is no poll_command"
    if not any(map(mission.expected_reports, commands)):
        yield "reply_wait_s", "no command has a reply"
    if not any(each.provisional for each in commands):
        yield "provisional", "no command is provisional"


def _layers(mission: Mission) -> Iterator[Mistake]:
    layers = mission.commanding.layers
    for index, layer in enumerate(layers):
        here = ("commanding", "layers", index)
        for word in layer.limited_to("downlink"):
            yield here, f"{word} is only for what the satellite sends"
        if layer.is_coding and not all(each.is_coding for each in layers[:index]):
            yield here, f"in a command, {layer.type} must come before the layers that have headers"


def _parts(place: Place, parts: Sequence[Argument]) -> Iterator[Mistake]:
    yield from repeats(place, [part.name for part in parts])
    for index, part in enumerate(parts):
        here = (*place, index)
        yield from ((here, each) for each in _contradictions(part))
        for key, why in _keys_without_effect(part):
            if key in part.model_fields_set:
                yield (*here, key), NoEffect(why)


def _contradictions(part: Argument) -> Iterator[str]:
    if sum(each is not None for each in (part.value, part.fill, part.checksum)) > 1:
        yield "give only one of value, fill and checksum"
    if part.is_asked and not part.name:
        yield "give it a name, for the operator to use; or a value, a fill or a checksum"
    if part.type in STRINGS and (part.fill or part.checksum or part.choices):
        yield "fill, checksum and choices make a number; for one that is written out, give the type decimal or hex"
    if isinstance(part.length, Formula) or (isinstance(part.length, str) and width_of(part.length) % 8):
        yield 'give its length as a number, or as the type of a count that goes first, such as "u8"'
    is_late = part.checksum or (part.fill and any(name.startswith("bytes_") for name in part.fill.names))
    if part.type in DIGIT_BASES and is_late and not isinstance(part.length, int):
        yield "give its length: it is worked out after the command's size"
    if part.calibration and (part.calibration.model_fields_set - {"scale", "offset"} or not part.calibration.scale):
        yield "an argument's calibration can only have a scale, which is not 0, and an offset"
        return
    if part.checksum and 0 < width_of(part.type) < part.checksum.method()[0]:
        yield f"the checksum has {part.checksum.method()[0]} bits"
    bare = part.model_copy(update={"choices": {}, "epoch": None})
    try:
        for number in (part.min, part.max, *part.choices.values()) if part.type not in STRINGS else ():
            if number is not None and part.epoch is None:
                bare.check(number)
        for given in (part.default, part.value):
            if given is not None:
                part.check(given)
    except StationError as error:
        yield f"its own range, choices or value do not fit: {error}"


def _keys_without_effect(part: Argument) -> Iterator[tuple[str, str]]:
    if part.type in STRINGS or part.choices:
        why = f"{part.type} is no number" if part.type in STRINGS else "the choices say what it may be"
        yield from ((key, why) for key in ("min", "max", "unit", "calibration", "epoch"))
    elif part.epoch is not None:
        yield from ((key, "it is given as a time") for key in ("min", "max", "unit"))
    if part.type not in STRINGS:
        yield "max_length", "it is for text and bytes"
    if width_of(part.type):
        yield from ((key, f"{part.type} has its own width") for key in ("length", "until"))
    if part.fill or part.checksum:
        yield from ((key, "the part fills itself in") for key in ("min", "max", "choices"))
    if not part.is_asked:
        yield "default", "the operator does not give this part"


def _command(mission: Mission, place: Place, command: Command) -> Iterator[Mistake]:
    numbers = [name for name, argument in command.asked.items() if argument.type not in STRINGS]
    for name, wanted in command.confirm.items():
        yield from known((*place, "confirm"), "telemetry value", name, mission.units)
        yield from known((*place, "confirm"), "argument", wanted if isinstance(wanted, str) else None, numbers)
    for index, condition in enumerate(command.conditions):
        here = (*place, "conditions", index)
        yield from known(here, "telemetry value", condition.value, mission.units)
        if condition.below is None and condition.above is None and condition.equals is None:
            yield here, "give below, above or equals"
        if condition.when_raising:
            yield from known(here, "telemetry value", condition.when_raising.value, mission.units)
            yield from known(here, "argument", condition.when_raising.argument, numbers)
    if command.silences and not command.urgent and not mission.rf_boards:
        yield (*place, "silences"), "needs urgent = true, or it would wait behind other commands"
    if command.provisional and not (mission.commanding.provisional and command.confirm):
        yield (*place, "provisional"), "needs confirm, and the table [commanding.provisional]"
    awaited = mission.expected_reports(command)
    if "completion_wait_s" in command.model_fields_set and "completed" not in awaited:
        yield (*place, "completion_wait_s"), NoEffect("no reply says that the command is completed")


def _trial_mistakes(
    mission: Mission, place: Place, command: Command, names_in: Mapping[str, set[str]]
) -> Iterator[Mistake]:
    """Encode the command once to find any mistake in its layout, then check its reply rules."""
    try:
        sent = encode(mission.commanding, command, {name: _sample(each) for name, each in command.asked.items()}).sent
    except StationError as error:
        yield place, str(error)
        return
    given: Sequence[ReplyRule] | None = command.replies
    where = (*place, "replies") if given is not None else ("commanding", "replies")
    for index, reply in enumerate(mission.commanding.replies or () if given is None else given):
        yield from known((*where, index, "packet"), "packet", reply.packet, names_in)
        if (names := names_in.get(reply.packet)) is not None:
            names = names | {f"sent:{name}" for name in sent}
            yield from unknown_names((*where, index, "when"), reply.when, names)
            yield from unknown_names((*where, index, "accepted"), reply.accepted, names)
            for name in reply.show:
                yield from known((*where, index, "show"), "field", name, names)
        if reply.accepted and reply.means in ("refused", "failed"):
            yield (*where, index, "accepted"), NoEffect(f"the reply means {reply.means} in any case")


def _sample(argument: Argument) -> str | float:
    """Return a value that an operator could give for the argument."""
    if argument.default is not None or argument.choices:
        return argument.check(next(iter(argument.choices)) if argument.default is None else argument.default)
    if argument.type in STRINGS:
        size = argument.length if isinstance(argument.length, int) else 1
        return ("5a" if argument.type == "bytes" else "Z") * size
    zero = (argument.calibration.offset if argument.calibration else 0) + (argument.epoch or 0)
    if argument.epoch is not None:
        return iso(max(zero, 0))
    return next((each for each in (argument.min, argument.max) if each is not None), zero)
