"""Tells when each sample of a live source was taken, and how many never came."""

import statistics
from collections import deque

# A source's crystal may be this slow against the host's clock.
_MAX_DRIFT = 3e-4
_GAP_S, _GAP_PROOF_S = 0.3, 2.0
_RATE_TOLERANCE, _RATE_SECONDS = 0.04, 6


class SampleClock:
    """An estimate of when a source's samples were taken, from the times at which they arrive.

    Samples arrive late by a varying time, but never early, so the least delay seen is the best guide.
    No source reports lost samples. A loss shows as a delay that does not go away.
    """

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self.count = self.dropped = 0
        self.origin_s = 0.0
        """When the first sample would have been taken, had none been lost since."""
        self._last_s: float | None = None
        self._late: tuple[float, float] | None = None
        """The time since which every block has been late, and the least delay in that time."""
        self._second: tuple[float, int] = (0.0, 0)
        self._rates: deque[float] = deque(maxlen=_RATE_SECONDS)

    def restart(self) -> None:
        """Start afresh after the source has been away. The time away does not count as lost samples."""
        self._last_s = self._late = None
        self._rates.clear()

    def note(self, count: int, now_s: float) -> None:
        """Record that `count` samples arrived at `now_s`."""
        self.count += count
        origin_s = now_s - self.count / self._sample_rate
        if self._last_s is None:
            self.origin_s, self._second = origin_s, (now_s, self.count)
        else:
            self.origin_s = min(origin_s, self.origin_s + _MAX_DRIFT * (now_s - self._last_s))
        self._last_s = now_s
        late_s = origin_s - self.origin_s
        since_s, least_s = self._late or (now_s, late_s)
        self._late = (since_s, min(least_s, late_s)) if late_s > _GAP_S else None
        if self._late and now_s - since_s >= _GAP_PROOF_S:
            self.dropped += round(self._late[1] * self._sample_rate)
            self.origin_s += self._late[1]
            self._late = None
        if now_s - self._second[0] >= 1:
            self._rates.append((self.count - self._second[1]) / (now_s - self._second[0]))
            self._second = now_s, self.count

    def rate_problem(self) -> str | None:
        """Describe how the measured sample rate differs from the configured one, or return None if they agree."""
        if len(self._rates) < _RATE_SECONDS:
            return None
        # rtl_tcp sends half a second at a time, so single seconds vary; one gap does not mean a wrong rate.
        rates = statistics.median(self._rates), statistics.mean(self._rates)
        if min(abs(each / self._sample_rate - 1) for each in rates) <= _RATE_TOLERANCE:
            return None
        return f"{rates[0]:,.0f} samples a second are coming, not {self._sample_rate:,.0f}; check the rate and format"
