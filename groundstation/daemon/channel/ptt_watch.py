"""Raises an alarm for a radio that stays keyed, whoever keyed it."""

import math

from groundstation.daemon.base.context import DaemonContext
from groundstation.operations.alarms import Finding

_SHORTEST_LIMIT_S = 10.0
_ALLOWANCE_S = 5.0
"""For a TNC's wait for a clear channel, its preamble and its tail."""


class PttWatch:
    """Times how long one channel's radio is keyed. Its tuner and its modem both tell what they read."""

    def __init__(self, context: DaemonContext, channel: str) -> None:
        self._context, self._channel = context, channel
        self._keyed_since_s: dict[str, float] = {}
        self._burst_ends_s = -math.inf

    def note_burst(self, air_s: float) -> None:
        """Take note that the station has given its device frames that take this long on the air."""
        self._burst_ends_s = max(self._burst_ends_s, self._context.clock.monotonic()) + air_s

    def note_ptt(self, reader: str, is_keyed: bool) -> bool:
        """Take one reading. Return True if the radio is stuck after a burst of ours, and so should be unkeyed."""
        now_s = self._context.clock.monotonic()
        if not is_keyed:
            self._keyed_since_s.pop(reader, None)
            if not self._keyed_since_s:
                self._context.report(Finding(None, "stuck_ptt", self._channel, None))
            return False
        since_s = self._keyed_since_s.setdefault(reader, now_s)
        longest_burst_s = max(self._context.settings.file.mail.burst_s, _SHORTEST_LIMIT_S)
        if now_s <= max(since_s + longest_burst_s, self._burst_ends_s) + _ALLOWANCE_S:
            return False
        message = (
            f"the radio of channel {self._channel} has been keyed for {now_s - since_s:.0f} s, which is longer than "
            "any burst. See what keys it, or switch it off"
        )
        self._context.report(Finding(None, "stuck_ptt", self._channel, "critical", message))
        return since_s <= self._burst_ends_s + _ALLOWANCE_S
