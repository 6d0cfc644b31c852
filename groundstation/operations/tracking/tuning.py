"""Works out what the radio's dial must read. It is calculated afresh each time, so rounding never adds up."""

from groundstation.mission.model import Mission
from groundstation.orbit.look import doppler_hz
from groundstation.settings.model import SatelliteSettings
from groundstation.settings.sections import RadioSection

_ANOTHER_BAND_HZ = 70e6


def downlink_dial_hz(radio: RadioSection, frequency_hz: float, range_rate_km_s: float) -> int:
    return _stepped(radio, frequency_hz + doppler_hz(frequency_hz, range_rate_km_s) + radio.downlink_offset_hz)


def uplink_dial_hz(radio: RadioSection, frequency_hz: float, range_rate_km_s: float) -> int:
    """Return the uplink's dial frequency, shifted against Doppler so that the satellite hears its own frequency."""
    return _stepped(radio, frequency_hz - doppler_hz(frequency_hz, range_rate_km_s) + radio.uplink_offset_hz)


def _stepped(radio: RadioSection, frequency_hz: float) -> int:
    return round(frequency_hz / radio.step_hz) * radio.step_hz


def mode_and_width(radio: RadioSection, satellite: SatelliteSettings, direction: str) -> tuple[str | None, int | None]:
    """Return the radio's mode and filter width for one direction.

    A satellite's settings come before the radio's. The uplink takes the downlink's, unless it has a mode of its own.
    """
    if direction == "uplink" and radio.transmit_mode:
        return radio.transmit_mode, radio.transmit_width_hz
    return (satellite.radio_mode, satellite.radio_width_hz) if satellite.radio_mode else (radio.mode, radio.width_hz)


def transmit_vfo(radio: RadioSection, has_satellite_mode: bool, mission: Mission) -> str | None:
    """Return the VFO to transmit on, or None if the configured one cannot work.

    A radio with a satellite mode works two bands only in that mode, and one band only out of it.
    """
    apart_hz = abs(mission.command_hz - mission.downlink_hz) if mission.command_hz and mission.downlink_hz else 0.0
    if not (has_satellite_mode and apart_hz > _ANOTHER_BAND_HZ):
        return radio.transmit_vfo or "VFOB"
    # Hamlib would report success, having swapped the radio's bands round.
    return None if radio.transmit_vfo in ("VFOA", "VFOB") else radio.transmit_vfo or "Sub"
