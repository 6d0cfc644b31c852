"""The opt-in policy: queues the commands that keep a margin at the best data rate and the least power."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from groundstation.archive.database import ArchiveError
from groundstation.daemon.parts import Parts
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Sky, Tracked
from groundstation.pansat.boards.names import POWER, TRANSMITTER
from groundstation.pansat.link_choice import LOOK_AHEAD_S, LinkChoice, choose_link, orders_for

POLICY = "policy"
"""The operator of its commands."""

_INTERVAL_S = 15.0
_PAUSE_AFTER_FAILURE_S = 120.0


async def run_link_policy(parts: Parts, margin_db: float, is_checking_out: Callable[[], bool]) -> None:
    commons, commander = parts.commons, parts.commander
    while True:
        await commons.clock.wait(commons.changed)
        sky = parts.tracker.sky()
        name = sky.on_antenna()
        if name is None or not commons.arming.seconds_left or is_checking_out():
            continue
        # Operators come first.
        if any(each.satellite == name and not each.not_before for each in commander.ledger.under_way.values()):
            continue
        if (choices := _choices(sky, sky.satellites[name], parts.live.of(name), margin_db)) is None:
            continue
        has_failed = False
        if orders := orders_for(*choices):
            with suppress(ArchiveError):  # Then the gate is shut as well.
                satellite, expires = sky.satellites[name].settings, sky.now + LOOK_AHEAD_S
                records = await commander.queue.submit(satellite, orders, POLICY, expires=expires)
                has_failed = (await commander.queue.finished(records[-1].id)).outcome == "failed"
        await commons.clock.sleep(_PAUSE_AFTER_FAILURE_S if has_failed else _INTERVAL_S)


def _choices(
    sky: Sky, tracked: Tracked, telemetry: Telemetry, margin_db: float
) -> tuple[LinkChoice, LinkChoice] | None:
    """What the satellite uses and what it should; None until it has been heard."""
    link, mission, mode = tracked.settings.link, telemetry.mission, telemetry.link.mode
    if not (link and mode and mission.rf_boards and tracked.orbit and tracked.contact):
        return None
    power_dbm = telemetry.value_since(POWER, sky.now_s - LOOK_AHEAD_S)
    if power_dbm is None or not telemetry.value(TRANSMITTER):
        return None
    # The range at LOS is also the range at the next AOS, so the satellite is left ready for it.
    ahead = np.linspace(sky.now, min(sky.now + LOOK_AHEAD_S, tracked.contact.booking.los), 4)
    farthest_km = float(tracked.orbit.track(sky.settings.site, ahead).slant_range_km.max())
    present = LinkChoice(mode, int(power_dbm))
    return present, choose_link(sky.settings, link, mission.modes, farthest_km, margin_db, present)
