"""Whether an operator allows the station to transmit."""

import logging
import math

from groundstation.base.clock import Clock
from groundstation.base.errors import StationError

log = logging.getLogger(__name__)


class Arming:
    """An operator's permission to transmit. It runs out by itself, and is kept in memory so that a restart ends it."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._until_s = -math.inf
        self.armed_by: str | None = None
        self.disarmed_by: str | None = None
        self.armed_at_s = -math.inf

    @property
    def seconds_left(self) -> float:
        return max(self._until_s - self._clock.monotonic(), 0.0)

    def arm(self, minutes: float, most_minutes: float, operator: str) -> None:
        if not 0 < minutes <= most_minutes:
            raise StationError(
                f"arm for more than 0 and at most {most_minutes:g} minutes (transmitter.max_armed_minutes)"
            )
        self.armed_at_s = self._clock.monotonic()
        self._until_s = self.armed_at_s + minutes * 60
        self.armed_by, self.disarmed_by = operator, None
        log.info("armed by %s for %g minutes", operator, minutes)

    def disarm(self, operator: str) -> None:
        self._until_s, self.disarmed_by = -math.inf, operator
        log.info("disarmed by %s", operator)
