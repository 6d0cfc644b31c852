"""Chooses the simulated spacecraft for a mission."""

from collections.abc import Callable, Sequence

from groundstation.protocol.envelope import Envelope
from groundstation.settings.model import SatelliteSettings
from groundstation.simulator.faults import Fault
from groundstation.simulator.interface import SimulatedSpacecraft, SpacecraftEvent
from groundstation.simulator.pansat.spacecraft import PansatSpacecraft


def spacecraft_for(
    satellite: SatelliteSettings,
    *,
    start_time: float,
    seed: int,
    faults: Sequence[Fault],
    drift_ppm: float,
    on_event: Callable[[SpacecraftEvent], None],
) -> SimulatedSpacecraft:
    """Build the spacecraft that simulates a satellite. The only kind is PANSAT, which refuses a mission unlike it."""
    envelope = Envelope(satellite.mission.callsign or "", satellite.key())
    return PansatSpacecraft(satellite.mission, envelope, seed, faults, drift_ppm, int(start_time // 60), on_event)
