"""The daemon's memory while a small file, and one ten times as large, goes up and comes down again."""

import asyncio
import gc
import random
import tracemalloc

from tests.support.mail import send
from tests.support.scene import scene


async def peak_bytes(folder, size):
    async with scene(folder, has_mailbox=True, policy={"margin_db": 3}) as s:
        await send(s, "TEST1", random.Random(0).randbytes(size))
        s.listeners.clear()
        tracemalloc.start()
        peak = 0
        while not s.view.mail.unread:
            await s.into_pass(settle_s=3)
            gc.collect()
            # The simulator shares the process, and does hold the file.
            filters = [tracemalloc.Filter(False, pattern) for pattern in ("*/simulator/*", "*/tests/*", "*/kiss.py")]
            peak = max(peak, sum(each.size for each in tracemalloc.take_snapshot().filter_traces(filters).traces))
            s.log.clear()
        tracemalloc.stop()
        return peak


def measure(lab):
    for size in (200_000, 2_000_000):
        peak = asyncio.run(peak_bytes(lab.folder / str(size), size))
        print(f"a file of {size:,} bytes, up and down: at most {peak / 1e6:.2f} MB more in the daemon's heap")
