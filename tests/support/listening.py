"""A daemon that listens to one satellite, whose frames the test makes."""

import tomllib
from contextlib import asynccontextmanager

from tests.support.scene import scene


@asynccontextmanager
async def hearing(folder, mission, **sections):
    """The scene gains `hear`, which gives the daemon frames and waits until it has taken them all."""
    (folder / "mission.toml").write_text(mission)
    name = tomllib.loads(mission)["name"]
    # The simulator is only the TNC here, and needs PANSAT for that.
    satellites = [{"mission": "pansat"}, {"mission": "mission.toml", "priority": 9}]
    async with scene(folder, satellites=satellites, **sections) as s:

        def taken():
            return sum(each.frames_received for each in s.daemon.status().satellites) + s.parts.live.unknown_frames

        async def hear(*frames):
            await s.until(lambda: s.daemon.status().links["tnc"].up and s.simulator.clients)
            before = taken()
            s.inject(*frames)
            await s.until(lambda: taken() >= before + len(frames))

        s.name, s.hear = name, hear
        yield s
