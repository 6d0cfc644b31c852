"""Is this packet news? It is decided here and nowhere else, and nothing takes an old packet for the present.

A digipeater, a second receiver or someone with a recording can bring a packet back at any time. There are three
kinds of evidence, and the best that a mission offers is used:

1. The packet names the counter of a command that was sealed a moment ago. It cannot be older than that.
2. It carries the satellite's clock, or a count of packets. The last packet believed says what these should read now.
3. The same bytes have been heard before.

A satellite's clock can be set, and so can the station's. So packets that fail the test but agree among themselves
are believed in the end, as a satellite keeps saying what is true.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from groundstation.times import Instant, in_zone, span

Standing: TypeAlias = Literal["news", "doubtful", "stale"]
"""A doubtful packet is shown, but neither confirms a command nor satisfies a condition. A stale one is only kept."""

ON_TIME_S = 2.0
"""Lateness up to this is only the TNC's delay and the step of the satellite's clock."""
_MAX_DRIFT = 2e-3
_RUN_PACKETS, _RUN_S = 3, 10.0
_SAME_PASS_S = 600.0
# A shorter packet may well come round to the same bytes, as one slow sensor does.
_UNREPEATABLE_BYTES = 32
# Of a packet's last 16 changes, this many were back to earlier bytes: then that is simply what it does.
_CHANGES_REMEMBERED, _HABITUAL_RETURNS = 16, 10
_NEAR_COUNTS = 8
# More commands than another station gives in the time that a packet may be late.
_MOST_COMMANDS_BY_OTHERS = 100
_UNTIL_PROVEN = 1e18


@dataclass(slots=True)
class Stamp:
    """Where a packet stands in the satellite's own order of things."""

    boot: float
    position: float
    is_clock: bool
    """The position is in seconds. Otherwise it only counts packets."""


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
    """Packets that agree with it are doubtful until then."""
    counter: float | None = None


@dataclass(frozen=True)
class Run:
    """Packets in a row that agree with one another, but that are not believed yet."""

    packets: int
    began: float
    last: float
    began_as_news: bool = False

    @property
    def is_convincing(self) -> bool:
        return self.packets >= _RUN_PACKETS and self.last - self.began >= _RUN_S


@dataclass(slots=True)
class Ruling:
    """Whether a packet is news, and when its values were true."""

    standing: Standing
    taken: Instant
    reason: str | None = None


@dataclass
class NewsJudge:
    """Judges one satellite's live packets in the order of their arrival. Its fields are all that it remembers."""

    anchor: Anchor | None = None
    rival: tuple[Anchor, Run] | None = None
    """The newest of the packets that contradict the anchor."""
    newest: dict[str, tuple[int, Run]] = field(default_factory=dict)
    """For each packet without a stamp: the digest last heard, and how often in a row."""
    returns: dict[str, list[bool]] = field(default_factory=dict)
    """For each of those: whether each of its latest changes was back to bytes heard before."""

    def judge(self, evidence: Evidence, max_delay_s: float, challenge: Challenge | None = None) -> Ruling:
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

    def _by_stamp(self, evidence: Evidence, stamp: Stamp, max_delay_s: float, challenge: Challenge | None) -> Ruling:
        now, anchor, counter = evidence.time, self.anchor, evidence.counter
        taken = min(_taken(anchor, stamp, now), now) if anchor else now
        if challenge and counter == challenge.counter and 0 <= now - challenge.time <= max_delay_s:
            # Answers can still arrive out of order, and then the stamps have the last word.
            is_overtaken = taken < challenge.time and self._has_heard_since(challenge, now, max_delay_s)
            if not is_overtaken:
                return self._believe(Anchor(stamp, taken if taken >= challenge.time else now, 0.0, counter), now)
        doubted_until = anchor.doubted_until if anchor else 0.0
        if anchor is None or stamp.boot > anchor.stamp.boot:
            # Nothing says how long ago this boot began. The counter will prove it, or else a second packet agree.
            doubted_until = _UNTIL_PROVEN if counter is not None else now + ON_TIME_S if anchor else 0.0
        if now - taken <= ON_TIME_S:
            return self._believe(Anchor(stamp, taken, doubted_until, counter), now)
        if self._join_rivals(stamp, now, max_delay_s).is_convincing and self._may_yield(evidence, taken, challenge):
            probation_s = _SAME_PASS_S if stamp.is_clock else _RUN_S
            return self._believe(
                Anchor(stamp, now, now + probation_s if counter is None else _UNTIL_PROVEN, counter), now
            )
        if now - taken <= max_delay_s:
            self.anchor = Anchor(stamp, taken, doubted_until, counter)
            return Ruling("news" if doubted_until <= now else "doubtful", taken)
        if taken == -math.inf:
            return Ruling("stale", now, "it was made before the last packet heard")
        return Ruling("stale", now, f"by the satellite's clock it is {span(now - taken)} old")

    def _has_heard_since(self, challenge: Challenge, now: Instant, max_delay_s: float) -> bool:
        """Whether the anchor is itself an answer to that command, or to a later one of another station."""
        if (anchor := self.anchor) is None or (anchor.counter or 0) < challenge.counter:
            return False
        # A doubtful anchor from before the command may be wild, and must not keep the true answer out. But if its
        # counter is only a little past ours, another station got there first, and old packets name our counter too.
        is_credible = (
            anchor.doubted_until <= now or (anchor.counter or 0) - challenge.counter <= _MOST_COMMANDS_BY_OTHERS
        )
        earliest = challenge.time - (max_delay_s if is_credible else 0)
        return earliest <= anchor.taken <= now

    def _may_yield(self, evidence: Evidence, taken: float, challenge: Challenge | None) -> bool:
        """Whether a run of packets may overturn the anchor. A command counter says more than any run."""
        if evidence.counter is None or self.anchor is None:
            return True
        is_being_called = challenge is not None and abs(evidence.time - challenge.time) < _SAME_PASS_S
        return not is_being_called and (taken > -math.inf or evidence.counter > (self.anchor.counter or 0))

    def _believe(self, anchor: Anchor, now: Instant) -> Ruling:
        self.anchor, self.rival = anchor, None
        taken = now if now - anchor.taken <= ON_TIME_S else anchor.taken
        return Ruling("news" if anchor.doubted_until <= now else "doubtful", taken)

    def _join_rivals(self, stamp: Stamp, now: Instant, max_delay_s: float) -> Run:
        run = Run(1, now, now)
        if self.rival and abs(_taken(self.rival[0], stamp, now) - now) <= max_delay_s:
            run = replace(self.rival[1], packets=self.rival[1].packets + 1, last=now)
        self.rival = Anchor(stamp, now), run
        return run

    def _by_repetition(self, evidence: Evidence) -> Ruling:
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
            return Ruling("doubtful", now)  # Nothing says how long the digipeater kept it.
        if is_new or run.is_convincing:
            return Ruling("news", now)
        if sum(returns) >= _HABITUAL_RETURNS:
            # Its bytes prove nothing either way. All that can be asked is that it is not the first of a pass.
            return Ruling("news" if was_in_touch else "doubtful", now)
        # A long packet may be said twice running, but it does not return after another, or in a later pass.
        if evidence.size_bytes >= _UNREPEATABLE_BYTES and not run.began_as_news:
            return _heard_before(evidence)
        return Ruling("doubtful", now)


def _heard_before(evidence: Evidence) -> Ruling:
    return Ruling("stale", evidence.time, f"the same packet was heard at {in_zone(evidence.heard_before or 0)}")


def _taken(anchor: Anchor, stamp: Stamp, now: Instant) -> float:
    """The latest time at which the satellite can have made this stamp; minus infinity if it is before the anchor."""
    if stamp.boot > anchor.stamp.boot:
        return now
    ahead = stamp.position - anchor.stamp.position
    if stamp.boot < anchor.stamp.boot or ahead < 0:
        return -math.inf
    return anchor.taken + ahead * (1 + _MAX_DRIFT) if stamp.is_clock else now
