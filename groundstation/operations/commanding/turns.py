"""Keeps stations that command one satellite from transmitting over each other, with or without a broker.

Time is cut into turns by the clock, and in each the stations stand in a different order. The first may transmit. One
further back may do so only while all before it have promised to keep quiet. So no message is ever needed for safety: a
message can only give time away, and when the messages stop, each station is left with its own turns.
"""

import math
from collections.abc import Mapping, Sequence

from groundstation.base.times import Instant

PROMISE_S = 20.0
GUARD_S = 2.0
"""The most by which the stations' clocks may differ."""


def blocking_partner(
    own: str, others: Sequence[str], turn_s: float, now: Instant, needed_s: float, promises: Mapping[str, Instant]
) -> str | None:
    """Return a station that may be on the air during an exchange begun now, or None.

    `promises` say until when each station keeps quiet.
    """
    roster = sorted({own, *others})
    end = now + needed_s + GUARD_S
    for turn in range(math.floor(now / turn_s), math.floor(end / turn_s) + 1):
        first = turn % len(roster)
        order = roster[first:] + roster[:first]
        for name in order[: order.index(own)]:
            if promises.get(name, -math.inf) < end:
                return name
    return None


def own_counter(least: int, own: str, others: Sequence[str], *, wraps: bool = False) -> int:
    """Return the next counter that is this station's alone, so that no answer to a partner can name it.

    A count that wraps to fit its field stays apart only if the stations' step divides that field's range.
    """
    roster = sorted({own, *others})
    step = 1 << (len(roster) - 1).bit_length() if wraps else len(roster)
    return least + (roster.index(own) - least) % step
