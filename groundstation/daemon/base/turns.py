"""The promises to keep quiet that this station and its partners have made."""

import math
from collections import defaultdict

from groundstation.base.clock import Clock
from groundstation.base.times import DAY_S, Instant
from groundstation.messages.commands import Check, CheckName
from groundstation.operations.commanding.turns import GUARD_S, PROMISE_S, blocking_partner
from groundstation.settings.model import Settings


class Turns:
    """Keeps the promises, and answers the gate from them. operations/commanding/turns.py has the rule."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._theirs: defaultdict[str, dict[str, Instant]] = defaultdict(dict)
        self._theirs_since: dict[tuple[str, str], Instant] = {}
        """By satellite and station: since when its promises have followed one another without a gap."""
        # The last run may have made a promise just before it ended.
        at_start_s = clock.monotonic() + PROMISE_S
        self._quiet_until_s: defaultdict[str, float] = defaultdict(lambda: at_start_s)
        self._busy_until_s: defaultdict[str, float] = defaultdict(lambda: -math.inf)

    def note_promise(self, satellite: str, station: str, until: Instant) -> None:
        if self._theirs[satellite].get(station, -math.inf) < self._clock.now():
            self._theirs_since[satellite, station] = self._clock.now()
        self._theirs[satellite][station] = max(until, self._theirs[satellite].get(station, until))

    def note_exchange(self, satellite: str, seconds: float) -> None:
        self._busy_until_s[satellite] = max(self._busy_until_s[satellite], self._clock.monotonic() + seconds)

    def promise(self, satellite: str) -> Instant | None:
        """Promise to keep quiet, and return until when. Return None while the last exchange may still be on the air."""
        if self._clock.monotonic() < self._busy_until_s[satellite]:
            return None
        self._quiet_until_s[satellite] = self._clock.monotonic() + PROMISE_S
        return self._clock.now() + PROMISE_S

    def was_alone(self, settings: Settings, satellite: str, since_s: float) -> bool:
        """Return whether no partner can have transmitted to the satellite since that time on the monotonic clock."""
        shared = settings.find(satellite)
        if not (shared and shared.shared_with and settings.file.partners):
            return True
        elapsed_s = self._clock.monotonic() - since_s
        if self._quiet_until_s[satellite] > since_s or elapsed_s > DAY_S:
            return False
        start, turn_s = self._clock.now() - elapsed_s, settings.file.partners.turn_s
        promises = self._theirs[satellite].items()
        unbroken = {name: until for name, until in promises if self._theirs_since[satellite, name] <= start}
        return not blocking_partner(settings.name, shared.shared_with, turn_s, start, elapsed_s, unbroken)

    def check(self, settings: Settings, satellite: str, needed_s: float) -> Check:
        assert settings.file.partners is not None
        if (left_s := self._quiet_until_s[satellite] - self._clock.monotonic()) > 0:
            detail = f"this station has promised its partners to keep quiet for {left_s:.0f} s more"
            return Check(CheckName.PARTNERS, False, detail)
        turn_s, others = settings.file.partners.turn_s, settings.satellite(satellite).shared_with
        # An exchange that is longer than a turn can only begin early in one.
        needed_s = min(needed_s, turn_s - 3 * GUARD_S)
        other = blocking_partner(settings.name, others, turn_s, self._clock.now(), needed_s, self._theirs[satellite])
        detail = f"it is the turn of {other}" if other else "no partner may transmit now"
        return Check(CheckName.PARTNERS, not other, detail)
