"""The rules for the command counter: how far an answer may advance it, and when it jumps ahead."""

from groundstation.base.times import Instant
from groundstation.protocol.envelope import MAX_COUNTER

MARGIN = 1 << 20
"""A safety margin for the counter: more commands than a station sends in years."""

_EPOCH = 1_704_067_200.0  # 2024-01-01
# No half-duplex channel carries two commands a second. At this rate the counter lasts until 2092.
_COUNTS_PER_S = 2
_MAX_LEAD = 1000


def date_based_counter(now: Instant) -> int:
    """Return a counter above any that a station can have reached by counting, or by an earlier jump to this one.

    A silenced satellite does not say that a counter is old, so a command that switches its transmitter starts here.
    """
    return min(max(int((now - _EPOCH) * _COUNTS_PER_S), 0), MAX_COUNTER - 2 * MARGIN)


def may_follow_telemetry(named: float, now: Instant) -> bool:
    """Return whether to go on from a counter that telemetry shows.

    Telemetry is unsigned, so it must not take the counter far past `date_based_counter`.
    """
    return named <= date_based_counter(now) + _MAX_LEAD


def may_follow(own: int, named: int, now: Instant, *, is_signed: bool) -> bool:
    """Return whether to go on from the counter that an answer names. No answer can use the counter up."""
    ceiling = MAX_COUNTER - MARGIN if is_signed else date_based_counter(now) + MARGIN
    # Above the ceiling an operator has set it, and another station may still be a little ahead.
    return named <= max(ceiling, min(own + _MAX_LEAD, MAX_COUNTER - _MAX_LEAD))
