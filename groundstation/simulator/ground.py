"""The losses from the station's own antenna and surroundings, in both directions."""

from collections.abc import Sequence

from groundstation.operations.telemetry.shortfall import compass_point
from groundstation.orbit.look import Look, separation_deg
from groundstation.rf.link import pointing_loss_db
from groundstation.simulator.faults import Fault, active_subjects

_WET_CABLE_DB = 5.0
_MISPOINTED_DEG = 20.0
"""How far a mispointed antenna has slipped round its mast, unknown to the rotator."""
_BUILDING_DB, _BUILDING_DEG = 10.0, 40.0


def ground_loss_db(
    look: Look, antenna: tuple[float, float] | None, beam_width_deg: float, faults: Sequence[Fault], elapsed_s: float
) -> float:
    """Return the loss from pointing and the station's faults. Without `antenna`, the rotator follows perfectly."""
    satellite = look.azimuth_deg, look.elevation_deg
    azimuth_deg, elevation_deg = antenna or satellite
    if active_subjects(faults, "mispointed", elapsed_s):
        azimuth_deg += _MISPOINTED_DEG
    loss_db = pointing_loss_db(float(separation_deg((azimuth_deg, elevation_deg), satellite)), beam_width_deg)
    if active_subjects(faults, "wet-cable", elapsed_s):
        loss_db += _WET_CABLE_DB
    buildings = active_subjects(faults, "building", elapsed_s)
    if look.elevation_deg < _BUILDING_DEG and compass_point(look.azimuth_deg) in buildings:
        loss_db += _BUILDING_DB
    return loss_db
