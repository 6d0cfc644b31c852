"""Decides whether a packet may settle a command. Every kind of mission asks here, and nowhere else.

A packet is evidence only if it is addressed to us, is fresh, came after the transmission and soon enough, and is tied
to that transmission. Each function returns the reason why it is not, or None if it is.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

from groundstation.mission.schema.commands import Command, Commanding
from groundstation.operations.commanding.gate import is_real_callsign
from groundstation.operations.telemetry.freshness import Freshness
from groundstation.protocol.ax25 import is_callsign

LATE_S = 300.0
"""How long an answer that names its transmission still counts after the wait for it has ended."""
BEFORE_S = 600.0
"""The greatest age of a reading that can show a value as it was before a command."""

ValueSince: TypeAlias = Callable[[str, float], float | None]
"""A function that gives a telemetry value by name, if a fresh packet has shown it since a monotonic time."""


class Tie(Enum):
    """What connects a packet with one transmission."""

    COUNT = auto()
    """It names a counter that only that transmission had."""
    SHORT_COUNT = auto()
    """It names a count that soon comes round again, as CSP's 32 ports do."""
    ORDER = auto()
    """It only came next after that transmission."""


@dataclass(frozen=True)
class Arrival:
    """How a packet reached the station."""

    heard_s: float
    destination: str | None = None
    """The callsign that its frame was sent to; None in a framing without addresses."""
    other_id: str | None = None
    """An address in its layers that is not the one from which we sent, such as "destination_id 7"."""
    freshness: Freshness = "fresh"
    is_repeat: bool = False
    """Whether the same bytes have been heard before."""
    is_repaired: bool = False
    is_relayed: bool = False


@dataclass(frozen=True)
class Departure:
    """One transmission, as things stand when a packet is judged against it."""

    sent_s: float
    due_s: float
    """When the wait for its answer ends."""
    callsigns: Collection[str]
    """Our own callsign, and any to which the mission says that the satellite sends everything."""
    is_latest: bool = True
    is_alone: bool = True
    """Whether it is certain that no partner station has transmitted since."""


def why_not_evidence(arrival: Arrival, departure: Departure, tie: Tie) -> str | None:
    """Return why an acknowledgement, a reply or telemetry is no evidence of one transmission, or None if it is."""
    destination = (arrival.destination or "").upper()
    # CQ, BEACON and the like name no station, and so are for everyone.
    if destination not in departure.callsigns and is_callsign(destination) and is_real_callsign(destination):
        return f"it is addressed to {destination}"
    if arrival.other_id:
        return f"it is addressed to {arrival.other_id}"
    if arrival.is_repaired:
        return "some of its bits were guessed"
    if arrival.is_relayed:
        return "a digipeater repeated it, and may have kept it for any time"
    is_replay = arrival.is_repeat and arrival.freshness != "fresh"
    if arrival.freshness == "stale" or (is_replay and tie is Tie.COUNT):
        return "it is an old packet"
    if arrival.heard_s < departure.sent_s:
        return "it was heard before the command was sent"
    # Without a count of its own a reply has the same bytes every time, so only its timing ties it to a command.
    is_named = tie is not Tie.ORDER and not is_replay
    if arrival.heard_s > departure.due_s + (LATE_S if is_named else 0):
        return "it came too late"
    if not (is_named or departure.is_latest):
        return "it may answer a later transmission"
    if tie is Tie.ORDER and not departure.is_alone:
        return "a partner station may have commanded the satellite meanwhile"
    return None


def why_not_caused(
    expected: Mapping[str, float], before: Mapping[str, float], arrival: Arrival, departure: Departure
) -> str | None:
    """Return why telemetry that shows an unacknowledged command's effect does not prove that it arrived, or None.

    `before` has the readings from just before it was sent, as far as there were any.
    """
    if was_so_already(expected, before):
        return f"{_format_values(before)} before it was sent, so telemetry cannot tell whether it arrived"
    if all(is_same(value, expected[name]) for name, value in before.items()):
        return "there is no reading from just before it was sent, so telemetry cannot tell whether it arrived"
    reason = why_not_evidence(arrival, departure, Tie.ORDER)
    return reason and f"telemetry shows what it asked for, but {reason}"


def was_so_already(expected: Mapping[str, float], before: Mapping[str, float]) -> bool:
    """Return whether every value was already as the command asks before it was sent."""
    return bool(expected) and all(name in before and is_same(before[name], want) for name, want in expected.items())


@dataclass(frozen=True)
class Effect:
    """What telemetry from after a command shows of it."""

    wrong: str
    """The values that are not as the command should leave them, as text. Empty if there are none."""
    is_pending: bool
    """Whether the satellite has a provisional change that it may still undo."""


def effect_shown(
    rules: Commanding,
    command: Command,
    expected: Mapping[str, float],
    counter: int | None,
    since_s: float,
    value_since: ValueSince,
) -> Effect | None:
    """Compare telemetry with a command. Return None until every value that decides it is newer than the command."""
    pending_name = rules.provisional.pending_value if rules.provisional and command.provisional else None
    values: dict[str, float] = {}
    for name in filter(None, (*expected, rules.counter_value, pending_name)):
        if (value := value_since(name, since_s)) is None:
            return None
        values[name] = value
    if rules.counter_value and values[rules.counter_value] < (counter or 0):
        return None
    wrong = {name: values[name] for name, wanted in expected.items() if not is_same(values[name], wanted)}
    return Effect(_format_values(wrong), bool(pending_name and values[pending_name]))


def is_same(value: float, wanted: float) -> bool:
    # A 32-bit float on the air is not the 64-bit one that was asked for.
    is_near = math.isclose(value, wanted, rel_tol=1e-6) and abs(value - wanted) < 0.01
    return value == wanted or (is_near and not float(value).is_integer())


def _format_values(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())
