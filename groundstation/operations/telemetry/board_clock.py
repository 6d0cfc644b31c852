"""Dates the packets of a board on the bench, whose clock may show any time, and starts again with each reset."""

from collections.abc import Sequence
from dataclasses import dataclass

from groundstation.base.times import Instant
from groundstation.mission.decode.decoded import Decoded
from groundstation.operations.telemetry.dating import Dating

_REMEMBERED_S = 5.0


@dataclass
class BoardClock:
    """How far the board's clock was ahead of ours in its newest packet, and when that came."""

    ahead_s: float = 0.0
    heard: Instant = 0.0

    def corrected(self, packet: Decoded, datings: Sequence[Dating], heard: Instant, max_delay_s: float) -> list[Dating]:
        """Return a packet's datings, with that of a live packet as the present whatever its own time says.

        It counts as played back only while newer packets come between, since a wrong clock is wrong for them all.
        """
        own = packet.entries[0] if packet.entries else None
        if own is None or own.is_stored or own.time is None or own.time.seconds is None:
            return list(datings)
        ahead_s = own.time.seconds - heard
        is_known = 0 <= heard - self.heard <= _REMEMBERED_S
        if is_known and datings[0].is_stored and ahead_s < self.ahead_s - max_delay_s:
            return list(datings)
        self.ahead_s, self.heard = ahead_s, heard
        is_right = not (datings[0].is_stored or datings[0].problem)
        return [datings[0] if is_right else Dating(heard), *datings[1:]]
