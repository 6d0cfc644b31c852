"""What the station's own antenna and surroundings cost, in both directions."""

from collections.abc import Callable

from groundstation.operations.shortfall import compass_point
from groundstation.orbit.look import Look, separation_deg
from groundstation.rf.link import pointing_loss_db

_WET_CABLE_DB = 5.0
_MISPOINTED_DEG = 20.0
"""The antenna has slipped so far round its mast, and the rotator does not know."""
_BUILDING_DB, _BUILDING_DEG = 10.0, 40.0


def ground_loss_db(
    look: Look, antenna: tuple[float, float] | None, beam_width_deg: float, having: Callable[[str], set[str]]
) -> float:
    """Without `antenna`, the rotator follows perfectly. `having` gives the subjects of a kind of fault."""
    azimuth_deg, elevation_deg = antenna or (look.azimuth_deg, look.elevation_deg)
    aim = azimuth_deg + _MISPOINTED_DEG * bool(having("mispointed")), elevation_deg
    loss_db = pointing_loss_db(float(separation_deg(aim, (look.azimuth_deg, look.elevation_deg))), beam_width_deg)
    is_hidden = look.elevation_deg < _BUILDING_DEG and compass_point(look.azimuth_deg) in having("building")
    return loss_db + _WET_CABLE_DB * bool(having("wet-cable")) + _BUILDING_DB * is_hidden
