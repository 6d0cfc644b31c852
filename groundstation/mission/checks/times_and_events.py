"""Finds the mistakes in a packet's own time, its records' times and its event."""

from collections.abc import Collection, Iterator, Sequence

from groundstation.base.errors import suggestion
from groundstation.base.tables import Mistake, Place
from groundstation.messages.events import SEVERITIES, severity_named
from groundstation.mission.checks.common import NoEffect, known, unknown_names
from groundstation.mission.model import Mission
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.schema.fields import PacketField
from groundstation.mission.schema.packets import Packet, TimeRule


def time_mistakes(
    mission: Mission, packet: Packet, place: Place, own_names: set[str], all_names: set[str]
) -> Iterator[Mistake]:
    """Yield the mistakes in `time` and `stored`. `all_names` has the records' fields beside the packet's own."""
    records, inner = packet.records, (*place, "records")
    if packet.time:
        yield from _rule(mission, (*place, "time"), packet.time, packet.fields, own_names)
        if packet.time.clock and not packet.stored:
            yield (*place, "time"), "a time by the on-board clock is for what is stored; give stored = true"
    if packet.stored and not (packet.time or packet.has_timed_records):
        yield (*place, "stored"), "what is stored needs its own time; give time, here or in its records"
    if records is None:
        return
    if records.time and not mission.is_history(packet):
        yield from _rule(mission, (*inner, "time"), records.time, packet.all_fields, all_names)
    if records.interval_s and (records.time or not packet.time):
        yield (*inner, "interval_s"), "it counts from the packet's own time; give that, and no time for the records"
    if isinstance(records.interval_s, Formula):
        yield from unknown_names((*inner, "interval_s"), records.interval_s, own_names)
    yield from unknown_names((*inner, "when"), records.when, all_names)
    if records.when and not packet.has_timed_records:
        yield (*inner, "when"), NoEffect("the records have no times of their own")
    for name in records.distinct_by:
        yield from known((*inner, "distinct_by"), "field", name, own_names)
    if packet.stored and packet.time and records.time:
        yield (*place, "time"), NoEffect("each record has a time of its own")


def _rule(
    mission: Mission, place: Place, rule: TimeRule, fields: Sequence[PacketField], names: set[str]
) -> Iterator[Mistake]:
    named = {each.name: each for each in mission.definitions.walk(fields) if each.name}
    yield from known(place, "field", rule.field or rule.clock, named)
    for key, formula in rule.calendar.items():
        yield from unknown_names((*place, key), formula, names)
    if (field := named.get(rule.field or "")) and not field.is_time:
        yield place, f"{field.name} is no time; give that field an epoch, a time_code or a time_format"
    used = (named[name] for name in rule.names if name in named)
    if any(each.formula and each.formula.latest for each in used):
        yield place, "a time cannot use latest(), which needs that time to find its value"
    if rule.clock and mission.clock_names is None:
        yield place, "a time by the on-board clock needs boot and clock under [freshness]"
    elif rule.clock and mission.clock_names and mission.clock_names[0] not in names:
        yield place, f"a time by the on-board clock needs the field {mission.clock_names[0]} in this packet too"


def event_mistakes(mission: Mission, packet: Packet, place: Place, names: Collection[str]) -> Iterator[Mistake]:
    if (event := packet.event) is None:
        return
    for name in sorted(event.text.names):
        yield from known((*place, "text"), "field", name, names)
    fields = {each.name or "": each for each in mission.definitions.walk(packet.all_fields)}
    listed = ", ".join(SEVERITIES)
    if (field := fields.get(event.severity)) is None:
        if severity_named(event.severity) is None:
            hint = suggestion(event.severity, [*SEVERITIES, *filter(None, fields)])
            yield (*place, "severity"), f"{event.severity!r} is neither a severity nor a field; {hint}"
    elif field.is_number and not field.labels:
        yield (*place, "severity"), f"give {field.name} labels that say what each number means: {listed}"
    elif unknown := [label for label in field.labels.values() if severity_named(label) is None]:
        yield (*place, "severity"), f"the label {unknown[0]!r} of {field.name} is no severity; those are {listed}"


def advice_on_times(mission: Mission) -> Iterator[str]:
    """Yield a line for each packet whose records seem to have times that the file does not use."""
    for packet in mission.all_packets:
        fields = mission.definitions.walk(packet.records.fields) if packet.records else ()
        if not packet.has_timed_records and (time := next((each.name for each in fields if each.is_time), None)):
            yield (
                f"the records of {packet.name} are shown as present values, numbered from _1; to file each at its "
                f'own time, give them time = "{time}"'
            )
