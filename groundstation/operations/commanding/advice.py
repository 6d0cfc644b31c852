"""Advice for an operator: what a valid station file will not do as hoped, and which command to try first."""

import re

from groundstation.messages.commands import Order
from groundstation.mission.model import Mission
from groundstation.settings.model import Settings


def power_warnings(settings: Settings) -> list[str]:
    commanded = (each for each in settings.satellites if each.mission.commands and not each.is_wired)
    modes = {mode for each in commanded for mode in each.mission.modes}
    warnings = [
        f"{settings.power_w(mode):g} W is above the cap of {settings.power_cap_w(mode):g} W in {mode.name} mode, "
        "so nothing will be transmitted in it; see [transmitter]"
        for mode in sorted(modes, key=lambda mode: mode.name)
        if settings.power_w(mode) > settings.power_cap_w(mode)
    ]
    if modes and settings.file.transmitter.power_w is None:
        assumed = ", ".join(sorted(f"{settings.power_w(mode):g} W in {mode.name} mode" for mode in modes))
        warnings.append(f"transmitter.power_w is not set, so margins assume {assumed}; keep your amplifier within that")
    return warnings


def example_order(mission: Mission) -> Order | None:
    """Return a command to try first, if there is one that needs nothing given and by its name does nothing."""
    plain = [name for name, each in mission.commands.items() if not (each.asked or each.hazard or each.silences)]
    idle = (
        name for word in ("no_?op", "ping", "status") for name in plain if re.search(rf"(^|[._]){word}$", name.lower())
    )
    return Order(name, {}) if (name := next(idle, None)) else None
