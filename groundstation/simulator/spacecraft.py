"""Chooses the simulated spacecraft for a mission."""

from collections.abc import Callable, Sequence
from pathlib import Path

from groundstation.protocol.envelope import Envelope
from groundstation.settings.model import SatelliteSettings
from groundstation.simulator.faults import Fault, is_for_pansat
from groundstation.simulator.generic.spacecraft import BEACON_INTERVAL_S, WIRED_INTERVAL_S, GenericSpacecraft
from groundstation.simulator.interface import SimulatedSpacecraft, SpacecraftEvent
from groundstation.simulator.pansat.spacecraft import PansatSpacecraft


def spacecraft_for(
    satellite: SatelliteSettings,
    *,
    start_time: float,
    seed: int,
    faults: Sequence[Fault],
    behaviour: Path | None,
    drift_ppm: float,
    on_event: Callable[[SpacecraftEvent], None],
) -> SimulatedSpacecraft:
    """Build a satellite's spacecraft: PANSAT's own if it has its boards, or else one from the mission file."""
    mission = satellite.mission
    if is_for_pansat(mission, faults, behaviour):
        envelope = Envelope(mission.callsign or "", satellite.key())
        return PansatSpacecraft(mission, envelope, seed, faults, drift_ppm, int(start_time // 60), on_event)
    interval_s = WIRED_INTERVAL_S if satellite.is_wired else BEACON_INTERVAL_S
    return GenericSpacecraft(mission, satellite.key(), start_time, faults, behaviour, interval_s, on_event)
