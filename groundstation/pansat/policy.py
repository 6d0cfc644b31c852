"""The opt-in policy: queues the commands that keep a margin at the best data rate and the least power."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from groundstation.archive.database import ArchiveError
from groundstation.daemon.parts import Parts
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Tracked, TrackingSnapshot
from groundstation.messages.commands import Order
from groundstation.mission.model import Mode
from groundstation.rf.boards.names import POWER, TRANSMITTER
from groundstation.rf.boards.states import MAX_POWER_DBM
from groundstation.rf.link import Link
from groundstation.settings.model import Settings

POLICY = "policy"
"""The operator's name on the policy's commands."""

LOOK_AHEAD_S = 60.0
_LEAST_SAVING_DB = 2
_INTERVAL_S = 15.0
_PAUSE_AFTER_FAILURE_S = 120.0


@dataclass(frozen=True)
class LinkChoice:
    """A data mode, with the power at which the satellite transmits in it."""

    mode: Mode
    power_dbm: int


def choose_link(
    settings: Settings, link: Link, modes: tuple[Mode, ...], farthest_km: float, margin_db: float, now: LinkChoice
) -> LinkChoice:
    """Choose the mode and power for the farthest range ahead. Power rises at once, but falls only for a real saving."""
    fastest_first = sorted(modes, key=lambda mode: -mode.rate_bps)
    for mode in fastest_first:
        budget = link.budget(
            farthest_km, mode.rate_bps, ground_power_w=settings.power_w(mode), uplink_rate_bps=mode.upward.rate_bps
        )
        least_dbm = max(math.ceil(budget.downlink.least_power_dbm(margin_db)), 0)
        is_lawful = settings.power_w(mode) <= settings.power_cap_w(mode)
        if is_lawful and budget.uplink.margin_db >= margin_db and least_dbm <= MAX_POWER_DBM:
            is_near = mode == now.mode and 0 <= now.power_dbm - least_dbm < _LEAST_SAVING_DB
            return now if is_near else LinkChoice(mode, least_dbm)
    return LinkChoice(fastest_first[-1], int(MAX_POWER_DBM))


def orders_for(present: LinkChoice, wanted: LinkChoice) -> list[Order]:
    """Return the orders that change the link. Whichever adds margin goes first."""
    power = [Order("set_power", {"dbm": wanted.power_dbm})] if wanted.power_dbm != present.power_dbm else []
    mode = [Order("set_mode", {"mode": wanted.mode.name})] if wanted.mode != present.mode else []
    return power + mode if wanted.mode.rate_bps > present.mode.rate_bps else mode + power


async def run_link_policy(parts: Parts, margin_db: float, is_checking_out: Callable[[], bool]) -> None:
    context, commander = parts.context, parts.commander
    while True:
        await context.clock.wait(context.changed)
        tracking = parts.tracker.snapshot()
        name = tracking.on_antenna()
        if name is None or not context.arming.seconds_left or is_checking_out():
            continue
        # Operators come first.
        if any(each.satellite == name and not each.not_before for each in commander.history.under_way.values()):
            continue
        if (choices := _choices(tracking, tracking.satellites[name], parts.live.of(name), margin_db)) is None:
            continue
        has_failed = False
        if orders := orders_for(*choices):
            with suppress(ArchiveError):  # Then the gate is shut as well.
                satellite, expires = tracking.satellites[name].settings, tracking.now + LOOK_AHEAD_S
                records = await commander.queue.submit(satellite, orders, POLICY, expires=expires)
                has_failed = (await commander.queue.finished(records[-1].id)).outcome == "failed"
        await context.clock.sleep(_PAUSE_AFTER_FAILURE_S if has_failed else _INTERVAL_S)


def _choices(
    tracking: TrackingSnapshot, tracked: Tracked, telemetry: Telemetry, margin_db: float
) -> tuple[LinkChoice, LinkChoice] | None:
    """Return the link that the satellite uses and the one that it should use, or None until it has been heard."""
    link, mission, mode = tracked.settings.link, telemetry.mission, telemetry.link.mode
    if not (link and mode and mission.rf_boards and tracked.orbit and tracked.contact):
        return None
    power_dbm = telemetry.value_since(POWER, tracking.now_s - LOOK_AHEAD_S)
    if power_dbm is None or not telemetry.value(TRANSMITTER):
        return None
    # The range at LOS is also the range at the next AOS, so the satellite is left ready for it.
    ahead = np.linspace(tracking.now, min(tracking.now + LOOK_AHEAD_S, tracked.contact.booking.los), 4)
    farthest_km = float(tracked.orbit.track(tracking.settings.site, ahead).slant_range_km.max())
    present = LinkChoice(mode, int(power_dbm))
    return present, choose_link(tracking.settings, link, mission.modes, farthest_km, margin_db, present)
