"""The supervisor, which restarts a service that fails."""

import asyncio
import logging
from collections import Counter

from groundstation.daemon.base.supervisor import Service, Supervisor


async def test_a_failing_service_is_logged_once_and_restarted_while_the_others_run(caplog):
    starts, recovered = Counter(), asyncio.Event()

    async def flaky():
        starts["flaky"] += 1
        if starts["flaky"] < 3:
            raise KeyError("oops")
        recovered.set()
        await asyncio.Event().wait()

    async def steady():
        starts["steady"] += 1
        await asyncio.Event().wait()

    supervisor = Supervisor()
    await supervisor.keep({"flaky": Service(lambda: flaky), "steady": Service(lambda: steady)})
    await asyncio.wait_for(recovered.wait(), 20)
    await supervisor.keep({})
    assert (starts, +supervisor.restarts) == ({"flaky": 3, "steady": 1}, {"flaky": 2})
    assert [record.levelno for record in caplog.records] == [logging.ERROR]
