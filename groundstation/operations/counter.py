"""The command counter: how far an answer may move it, and when it leaps."""

from groundstation.protocol.envelope import MAX_COUNTER
from groundstation.times import Instant

MARGIN = 1 << 20
"""More commands than a station sends in years."""

_EPOCH = 1_704_067_200.0  # 2024-01-01
# No half-duplex channel carries two commands a second. At this rate the counter lasts until 2092.
_COUNTS_PER_S = 2
_CREEP = 1000


def by_the_date(now: Instant) -> int:
    """A counter above any that a station can have reached by counting, or by an earlier leap to this one.

    A silenced satellite does not say that a counter is old, so a command that switches its transmitter starts here.
    """
    return min(max(int((now - _EPOCH) * _COUNTS_PER_S), 0), MAX_COUNTER - 2 * MARGIN)


def may_follow(own: int, named: int, now: Instant, *, is_signed: bool) -> bool:
    """Whether to go on from the counter that an answer names. Nothing that is heard can use the counter up."""
    ceiling = MAX_COUNTER - MARGIN if is_signed else by_the_date(now) + MARGIN
    # Above the ceiling an operator has set it, and another station may still be a little ahead.
    return named <= max(ceiling, min(own + _CREEP, MAX_COUNTER - _CREEP))
