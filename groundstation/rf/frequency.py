"""The frequency plan of a single conversion with the oscillator below the carrier (Lahti 1997, III.B.2)."""

from dataclasses import dataclass

from groundstation.base.errors import StationError


@dataclass(frozen=True)
class FrequencyPlan:
    """The frequencies that a single mixer makes of a carrier."""

    carrier_mhz: float
    intermediate_mhz: float
    oscillator_mhz: float
    image_mhz: float
    """The image, which is also received and also transmitted unless the band-pass filter stops it."""
    sum_mhz: float
    """The mixer's other product on receive."""


def frequency_plan(carrier_mhz: float = 436.5, intermediate_mhz: float = 70.0) -> FrequencyPlan:
    if not 0 < intermediate_mhz < carrier_mhz < 1e9:
        raise StationError("the intermediate frequency must lie between 0 and the carrier")
    oscillator_mhz = carrier_mhz - intermediate_mhz
    image_mhz = abs(oscillator_mhz - intermediate_mhz)
    return FrequencyPlan(carrier_mhz, intermediate_mhz, oscillator_mhz, image_mhz, carrier_mhz + oscillator_mhz)
