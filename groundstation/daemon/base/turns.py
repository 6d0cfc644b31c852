"""The promises to keep quiet that this station and its partners have made."""

import math
from collections import defaultdict

from groundstation.clock import Clock
from groundstation.messages.commands import PARTNERS, Check
from groundstation.operations.turns import GUARD_S, PROMISE_S, stands_in_the_way
from groundstation.settings.load import Settings
from groundstation.times import Instant


class Turns:
    """The gate asks this. operations/turns.py has the rule."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._theirs: defaultdict[str, dict[str, Instant]] = defaultdict(dict)
        # The last run may have made a promise just before it ended.
        at_start_s = clock.monotonic() + PROMISE_S
        self._quiet_until_s: defaultdict[str, float] = defaultdict(lambda: at_start_s)
        self._busy_until_s: defaultdict[str, float] = defaultdict(lambda: -math.inf)

    def note_promise(self, satellite: str, station: str, until: Instant) -> None:
        self._theirs[satellite][station] = max(until, self._theirs[satellite].get(station, until))

    def note_exchange(self, satellite: str, seconds: float) -> None:
        self._busy_until_s[satellite] = max(self._busy_until_s[satellite], self._clock.monotonic() + seconds)

    def promise(self, satellite: str) -> Instant | None:
        """Binds this station, and gives the time until which. None while its last exchange may still be on the air."""
        if self._clock.monotonic() < self._busy_until_s[satellite]:
            return None
        self._quiet_until_s[satellite] = self._clock.monotonic() + PROMISE_S
        return self._clock.now() + PROMISE_S

    def check(self, settings: Settings, satellite: str, needed_s: float) -> Check:
        assert settings.file.partners is not None
        if (left_s := self._quiet_until_s[satellite] - self._clock.monotonic()) > 0:
            return Check(
                PARTNERS, False, f"this station has promised its partners to keep quiet for {left_s:.0f} s more"
            )
        turn_s, others = settings.file.partners.turn_s, settings.satellite(satellite).shared_with
        # What is longer than a turn can only be begun early in one.
        needed_s = min(needed_s, turn_s - 3 * GUARD_S)
        other = stands_in_the_way(settings.name, others, turn_s, self._clock.now(), needed_s, self._theirs[satellite])
        return Check(PARTNERS, not other, f"it is the turn of {other}" if other else "no partner may transmit now")
