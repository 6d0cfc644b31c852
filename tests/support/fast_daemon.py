"""The `groundstation` command, with the daemon on a clock that all processes share and that runs ten times as fast."""

import os
import time

from groundstation.base.clock import Clock
from groundstation.cli.main import main
from groundstation.daemon import process

SPEED = 10
START_VARIABLE = "FAST_CLOCK_START"


def fast(real_time):
    start = float(os.environ[START_VARIABLE])
    return start + (real_time - start) * SPEED


class FastClock(Clock):
    def now(self):
        return fast(time.time())

    def monotonic(self):
        return time.monotonic() * SPEED

    def _start_timer(self, waiter, seconds):
        return super()._start_timer(waiter, seconds / SPEED)


if __name__ == "__main__":
    process.Clock = FastClock
    main()
