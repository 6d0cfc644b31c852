"""A simulated week with and without the link policy."""

import asyncio

from groundstation.base.times import DAY_S
from groundstation.messages.passes import Track
from tests.support.scene import START, scene


async def week(folder, **sections):
    async with scene(folder, start=START, **sections) as s:
        capacity_bytes, worst_db = 0.0, 99.0

        def count(event):
            nonlocal capacity_bytes, worst_db
            if isinstance(event, Track) and event.is_up:
                capacity_bytes += event.rate_bps / 8
                worst_db = min(worst_db, event.uplink_margin_db, event.downlink_margin_db)

        s.listeners[:] = [count]
        await s.restart()
        while s.clock.now() < START + 7 * DAY_S:
            await s.into_pass()
            await s.past_los()
        return s.craft.hardware.transmit_energy_j, capacity_bytes, worst_db, s.counts


def measure(lab):
    for name, sections in (("policy off", {}), ("policy at 6 dB", {"policy": {"margin_db": 6}})):
        energy_j, capacity_bytes, worst_db, counts = asyncio.run(week(lab.folder / name, **sections))
        print(
            f"{name}: {energy_j:,.0f} J spent transmitting, room for {capacity_bytes / 1e6:.1f} MB, worst margin "
            f"{worst_db:.1f} dB, {counts.records} records, {counts.passes} passes"
        )
