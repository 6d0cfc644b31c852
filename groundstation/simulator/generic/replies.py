"""Chooses the packets with which a mission's flight software answers a command."""

from collections.abc import Iterator
from functools import partial

from groundstation.base.times import Instant
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.encode.encoder import Encoded
from groundstation.mission.model import Mission
from groundstation.mission.schema.commands import ReplyRule
from groundstation.mission.schema.packets import Packet
from groundstation.operations.commanding.replies import RETURN_ADDRESSES, ReplyReader
from groundstation.simulator.generic.commands import HeardCommand
from groundstation.simulator.generic.conditions import values_for
from groundstation.simulator.generic.packets import PacketMaker
from groundstation.simulator.generic.writer import Wanted

Answer = tuple[Packet, Wanted, int]
"""A packet, the values that make it a reply, and the variant that fills in the rest."""


def answers(
    mission: Mission, maker: PacketMaker, heard: HeardCommand, state: Wanted, now: Instant, *, is_refused: bool
) -> Iterator[Answer]:
    """Yield the replies that say a command was accepted and completed, or the one that says it was not."""
    command = mission.command(heard.name)
    rules = mission.replies_to(command)
    reader = ReplyReader(Encoded(b"", heard.parts, set()), rules, set())
    sent = {f"sent:{name}": value for name, value in heard.parts.items()}
    addresses = {
        field: value for field, part in RETURN_ADDRESSES.items() if (value := heard.parts.get(part)) is not None
    }
    reports = [(each,) for each in ("accepted", "completed") if each in mission.expected_reports(command)]
    for meanings in [("refused", "failed")] if is_refused else reports:
        trials = ((rule, values) for rule in rules for values in _outcomes(rule, meanings))
        for rule, outcome in trials:
            packet = next(each for each in mission.all_packets if each.name == rule.packet and each.valid_until > now)
            wanted = {**state, **addresses, **outcome, **values_for(rule.when, sent)}
            variant = maker.variant_for(packet, wanted, now, partial(_says, reader, meanings))
            if isinstance(variant, int):
                yield packet, wanted, variant
                break


def _outcomes(rule: ReplyRule, meanings: tuple[str, ...]) -> Iterator[Wanted]:
    """Yield the values by which a rule might mean one of these things."""
    success = values_for(rule.accepted, {})
    if rule.means in meanings:
        yield success
    elif "refused" in meanings and success:
        for step in (1, -1):
            yield {name: "error" if isinstance(value, str) else value + step for name, value in success.items()}


def _says(reader: ReplyReader, meanings: tuple[str, ...], packet: Decoded) -> bool:
    replies = (reader.read(name, scope, packet.readings) for name, scope in packet.replies)
    return any(each and each.report.meaning in meanings and not each.other_id for each in replies)
