"""The opt-in policy: queues the commands that keep a margin at the best data rate and the least power."""

import numpy as np

from groundstation.daemon.command_queue import CommandQueue
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.operations.policy import LOOK_AHEAD_S, LinkChoice, choose_link, orders_for

POLICY = "policy"
"""The operator of its commands."""

_INTERVAL_S = 15.0
_PAUSE_AFTER_FAILURE_S = 120.0


async def run_link_policy(station: Station, queue: CommandQueue, margin_db: float) -> None:
    while True:
        await station.clock.wait(station.changed)
        satellite = station.on_antenna()
        if satellite is None or not station.armed_s or station.is_checking_out:
            continue
        # Operators come first.
        if any(each.satellite == satellite.name and not each.not_before for each in queue.under_way.values()):
            continue
        if (choices := _choices(station, satellite, margin_db)) is None:
            continue
        has_failed = False
        if orders := orders_for(*choices):
            records = queue.submit(satellite, orders, POLICY, expires=station.clock.now() + LOOK_AHEAD_S)
            has_failed = (await queue.finished(records[-1].id)).outcome == "failed"
        await station.clock.sleep(_PAUSE_AFTER_FAILURE_S if has_failed else _INTERVAL_S)


def _choices(station: Station, satellite: Satellite, margin_db: float) -> tuple[LinkChoice, LinkChoice] | None:
    """What the satellite uses and what it should; None until it has been heard."""
    link, mode, now = satellite.settings.link, satellite.mode, station.clock.now()
    if not (link and mode and satellite.mission.rf_boards and satellite.orbit and satellite.contact):
        return None
    power_dbm = satellite.value("power_dbm", station.clock.monotonic() - LOOK_AHEAD_S)
    if power_dbm is None or not satellite.value("transmitter"):
        return None
    # The range at LOS is also the range at the next AOS, so the satellite is left ready for it.
    ahead = np.linspace(now, min(now + LOOK_AHEAD_S, satellite.contact.booking.los), 4)
    farthest_km = float(satellite.orbit.track(station.settings.site, ahead).slant_range_km.max())
    present = LinkChoice(mode, int(power_dbm))
    return present, choose_link(station.settings, link, satellite.mission.modes, farthest_km, margin_db, present)
