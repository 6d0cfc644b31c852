"""The best data rate and the least HPA power that keep a margin."""

import math
from dataclasses import dataclass

from groundstation.messages.commands import Order
from groundstation.mission.model import Mode
from groundstation.pansat.boards.states import MAX_POWER_DBM
from groundstation.rf.link import Link
from groundstation.settings.load import Settings

LOOK_AHEAD_S = 60.0
_LEAST_SAVING_DB = 2


@dataclass(frozen=True)
class LinkChoice:
    """A data mode, with the power at which the satellite transmits in it."""

    mode: Mode
    power_dbm: int


def choose_link(
    settings: Settings, link: Link, modes: tuple[Mode, ...], farthest_km: float, margin_db: float, now: LinkChoice
) -> LinkChoice:
    """For the farthest range until the next choice. Power rises at once, but falls only for a real saving."""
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
    """Whichever step adds margin goes first."""
    power = [Order("set_power", {"dbm": wanted.power_dbm})] if wanted.power_dbm != present.power_dbm else []
    mode = [Order("set_mode", {"mode": wanted.mode.name})] if wanted.mode != present.mode else []
    return power + mode if wanted.mode.rate_bps > present.mode.rate_bps else mode + power
