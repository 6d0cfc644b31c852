"""Decides whether a packet is fresh. This is decided nowhere else, so nothing takes an old packet for the present.

A digipeater, a second receiver or someone with a recording can bring a packet back at any time. There are three
kinds of evidence, and the best that a mission offers is used:

1. The packet names the counter of a command that was encoded a moment ago. It cannot be older than that.
2. It carries the satellite's clock, or a count of packets. The last packet accepted says what these should read now.
3. The same bytes have been heard before.

A satellite's clock can be set, and so can the station's. So packets that fail the test but agree among themselves
are accepted in the end, since a live satellite keeps sending packets that agree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from groundstation.base.times import Instant, in_zone, span

Freshness: TypeAlias = Literal["fresh", "doubtful", "stale"]
"""How far a packet is trusted.

A doubtful packet is shown, but neither confirms a command nor satisfies a condition. A stale one is only stored.
"""

ON_TIME_S = 2.0
"""The lateness that the TNC's delay and the resolution of the satellite's clock can explain."""
_MAX_DRIFT = 2e-3
_RUN_PACKETS = 3
_RUN_S = 10.0
_SAME_PASS_S = 600.0
# A packet shorter than this may well repeat its bytes by chance, as one with a single slow sensor does.
_UNREPEATABLE_BYTES = 32
# If 10 of a packet's last 16 changes were back to earlier bytes, repetition is normal for that packet.
_CHANGES_REMEMBERED, _RETURNS_IF_NORMAL = 16, 10
_NEAR_COUNTS = 8
# More commands than another station gives in the time that a packet may be late.
_MOST_COMMANDS_BY_OTHERS = 100
_UNTIL_PROVEN = 1e18


@dataclass(slots=True)
class Stamp:
    """A packet's place in the satellite's own sequence: its boot, and its clock or packet count."""

    boot: float
    position: float
    is_clock: bool
    """Whether the position is in seconds. Otherwise it only counts packets."""


@dataclass(slots=True)
class Evidence:
    """What is known of one packet when it arrives."""

    time: Instant
    packet: str
    digest: int
    size_bytes: int
    heard_before: Instant | None
    is_relayed: bool = False
    stamp: Stamp | None = None
    counter: float | None = None
    """The last command counter that the packet says was accepted."""


@dataclass(frozen=True)
class Challenge:
    """The newest command counter, and when it was taken. No packet from before then can name it."""

    counter: int
    time: Instant


@dataclass(slots=True)
class Anchor:
    """A stamp, and the time at which the satellite is believed to have made it."""

    stamp: Stamp
    taken: float
    doubted_until: float = 0.0
    """The time until which packets that agree with the anchor are doubtful."""
    counter: float | None = None


@dataclass(slots=True)
class Run:
    """A run of packets that agree with one another, but that are not accepted yet."""

    packets: int
    began: float
    last: float
    began_as_news: bool = False

    @property
    def is_convincing(self) -> bool:
        return self.packets >= _RUN_PACKETS and self.last - self.began >= _RUN_S


@dataclass(slots=True)
class FreshnessResult:
    """Whether a packet is fresh, and when its values were true."""

    freshness: Freshness
    taken: Instant
    reason: str | None = None
    is_repeat: bool = False
    """Whether the same bytes have been heard before."""


@dataclass
class FreshnessFilter:
    """Judges one satellite's live packets in the order of their arrival. Its fields are all that it remembers."""

    anchor: Anchor | None = None
    rival: tuple[Anchor, Run] | None = None
    """The newest of the packets that contradict the anchor."""
    newest: dict[str, tuple[int, Run]] = field(default_factory=dict)
    """For each packet without a stamp: the digest last heard, and how often in a row."""
    returns: dict[str, list[bool]] = field(default_factory=dict)
    """For each packet without a stamp: whether each of its latest changes was back to bytes heard before."""

    def judge(self, evidence: Evidence, max_delay_s: float, challenge: Challenge | None = None) -> FreshnessResult:
        """Judge the freshness of one packet, and update the filter's state."""
        if evidence.stamp is None:
            return self._by_repetition(evidence)
        stamp, anchor = evidence.stamp, self.anchor
        if evidence.heard_before is None:
            return self._by_stamp(evidence, stamp, max_delay_s, challenge)
        # A count wraps round, and may bring the same bytes back with it. A clock does not.
        ahead = stamp.position - anchor.stamp.position if anchor else 0
        if stamp.is_clock or ahead == 0 or ahead > _NEAR_COUNTS:
            is_run = not stamp.is_clock and ahead and self._join_rivals(stamp, evidence.time, max_delay_s).is_convincing
            if not is_run:
                return _heard_before(evidence)
        return self._by_stamp(evidence, stamp, max_delay_s, challenge)

    def _by_stamp(
        self, evidence: Evidence, stamp: Stamp, max_delay_s: float, challenge: Challenge | None
    ) -> FreshnessResult:
        now, anchor, counter = evidence.time, self.anchor, evidence.counter
        taken = min(_latest_time_made(anchor, stamp, now), now) if anchor else now
        if challenge and counter == challenge.counter and 0 <= now - challenge.time <= max_delay_s:
            # Answers can still arrive out of order, and then the stamps decide.
            is_overtaken = taken < challenge.time and self._has_heard_since(challenge, now, max_delay_s)
            if not is_overtaken:
                return self._accept(Anchor(stamp, taken if taken >= challenge.time else now, 0.0, counter), now)
        doubted_until = anchor.doubted_until if anchor else 0.0
        if anchor is None or stamp.boot > anchor.stamp.boot:
            # The age of this boot is unknown, so it is doubted until the counter or a second packet confirms it.
            if counter is not None:
                doubted_until = _UNTIL_PROVEN
            elif anchor:
                doubted_until = now + ON_TIME_S
        if now - taken <= ON_TIME_S:
            return self._accept(Anchor(stamp, taken, doubted_until, counter), now)
        if self._join_rivals(stamp, now, max_delay_s).is_convincing and self._may_replace_anchor(
            evidence, taken, challenge
        ):
            probation_s = _SAME_PASS_S if stamp.is_clock else _RUN_S
            return self._accept(
                Anchor(stamp, now, now + probation_s if counter is None else _UNTIL_PROVEN, counter), now
            )
        if now - taken <= max_delay_s:
            self.anchor = Anchor(stamp, taken, doubted_until, counter)
            return FreshnessResult("fresh" if doubted_until <= now else "doubtful", taken)
        if taken == -math.inf:
            return FreshnessResult("stale", now, "it was made before the last packet heard")
        return FreshnessResult("stale", now, f"by the satellite's clock it is {span(now - taken)} old")

    def _has_heard_since(self, challenge: Challenge, now: Instant, max_delay_s: float) -> bool:
        """Return whether the anchor is itself an answer to that command, or to a later one of another station."""
        if (anchor := self.anchor) is None or (anchor.counter or 0) < challenge.counter:
            return False
        # A doubtful anchor from before the command may be wrong, and must not keep the true answer out. But if its
        # counter is only a little past ours, another station got there first, and old packets name our counter too.
        is_credible = (
            anchor.doubted_until <= now or (anchor.counter or 0) - challenge.counter <= _MOST_COMMANDS_BY_OTHERS
        )
        earliest = challenge.time - (max_delay_s if is_credible else 0)
        return earliest <= anchor.taken <= now

    def _may_replace_anchor(self, evidence: Evidence, taken: float, challenge: Challenge | None) -> bool:
        """Return whether a run of packets may replace the anchor. A command counter outweighs any run."""
        if evidence.counter is None or self.anchor is None:
            return True
        is_being_polled = challenge is not None and abs(evidence.time - challenge.time) < _SAME_PASS_S
        return not is_being_polled and (taken > -math.inf or evidence.counter > (self.anchor.counter or 0))

    def _accept(self, anchor: Anchor, now: Instant) -> FreshnessResult:
        self.anchor, self.rival = anchor, None
        taken = now if now - anchor.taken <= ON_TIME_S else anchor.taken
        return FreshnessResult("fresh" if anchor.doubted_until <= now else "doubtful", taken)

    def _join_rivals(self, stamp: Stamp, now: Instant, max_delay_s: float) -> Run:
        """Add a stamp to the run of packets that contradict the anchor, or begin a new run, and return the run."""
        run = Run(1, now, now)
        if self.rival and abs(_latest_time_made(self.rival[0], stamp, now) - now) <= max_delay_s:
            run = replace(self.rival[1], packets=self.rival[1].packets + 1, last=now)
        self.rival = Anchor(stamp, now), run
        return run

    def _by_repetition(self, evidence: Evidence) -> FreshnessResult:
        now, is_new = evidence.time, evidence.heard_before is None
        if evidence.is_relayed and not is_new:
            return _heard_before(evidence)
        digest, run = self.newest.get(evidence.packet, (None, Run(0, now, now)))
        was_in_touch = digest is not None and abs(now - run.last) <= _SAME_PASS_S
        goes_on = was_in_touch and digest == evidence.digest
        run = replace(run, packets=run.packets + 1, last=now) if goes_on else Run(1, now, now, is_new)
        self.newest[evidence.packet] = evidence.digest, run
        returns = self.returns.get(evidence.packet, [])
        if digest != evidence.digest:
            returns = self.returns[evidence.packet] = [*returns, not is_new][-_CHANGES_REMEMBERED:]
        if evidence.is_relayed:
            return FreshnessResult("doubtful", now)  # Nothing says how long the digipeater kept it.
        if is_new or run.is_convincing:
            return FreshnessResult("fresh", now)
        if sum(returns) >= _RETURNS_IF_NORMAL:
            # Its bytes prove nothing either way. All that can be asked is that it is not the first of a pass.
            return FreshnessResult("fresh" if was_in_touch else "doubtful", now)
        # A long packet may be sent twice in a row, but it does not return after another, or in a later pass.
        if evidence.size_bytes >= _UNREPEATABLE_BYTES and not run.began_as_news:
            return _heard_before(evidence)
        return FreshnessResult("doubtful", now)


def _heard_before(evidence: Evidence) -> FreshnessResult:
    return FreshnessResult(
        "stale", evidence.time, f"the same packet was heard at {in_zone(evidence.heard_before or 0)}"
    )


def _latest_time_made(anchor: Anchor, stamp: Stamp, now: Instant) -> float:
    """Return the latest time at which the satellite can have made this stamp, or -inf if it precedes the anchor."""
    if stamp.boot > anchor.stamp.boot:
        return now
    ahead = stamp.position - anchor.stamp.position
    if stamp.boot < anchor.stamp.boot or ahead < 0:
        return -math.inf
    return anchor.taken + ahead * (1 + _MAX_DRIFT) if stamp.is_clock else now
