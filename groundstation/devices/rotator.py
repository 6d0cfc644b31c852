"""An antenna rotator behind rotctld."""

import math

from groundstation.devices.hamlib import Hamlib
from groundstation.devices.link import LinkError
from groundstation.operations.rotator_plan import within_limits
from groundstation.settings.sections import RotatorSection


class Rotator:
    """Reads and moves an antenna rotator through rotctld, within its limits."""

    def __init__(self, hamlib: Hamlib, limits: RotatorSection) -> None:
        self._hamlib = hamlib
        self.limits = limits

    @classmethod
    async def open(cls, hamlib: Hamlib, settings: RotatorSection) -> "Rotator":
        """Its limits are the narrower of the station file's and rotctld's own."""
        state = await hamlib.ask("dump_state")
        narrowed = {}
        for key, name, short in (("azimuth_range_deg", "Azimuth", "az"), ("elevation_range_deg", "Elevation", "el")):
            low, high = getattr(settings, key)
            try:
                own = (state.number(f"Minimum {name}", f"min_{short}"), state.number(f"Maximum {name}", f"max_{short}"))
            except LinkError:
                continue
            narrowed[key] = low, high = max(low, own[0]), min(high, own[1])
            if low > high or (low == high and short == "az"):
                raise LinkError(f"rotctld allows {own[0]:g} to {own[1]:g}°, outside the station file's {key}")
        return cls(hamlib, settings.model_copy(update=narrowed))

    async def position(self) -> tuple[float, float]:
        reply = await self._hamlib.ask("get_pos")
        return reply.number("Azimuth"), reply.number("Elevation")

    async def move(self, azimuth_deg: float, elevation_deg: float) -> None:
        # rotctld accepts "nan".
        if not math.isfinite(azimuth_deg + elevation_deg):
            raise ValueError("a position must be finite")
        await self._hamlib.ask("set_pos", *within_limits(self.limits, round(azimuth_deg, 2), round(elevation_deg, 2)))

    async def stop(self) -> None:
        await self._hamlib.ask("stop")
