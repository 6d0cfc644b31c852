"""What the radio's dial must read. It is worked out afresh each time, so rounding never adds up."""

from groundstation.orbit.look import doppler_hz
from groundstation.settings.sections import RadioSection


def downlink_dial_hz(radio: RadioSection, frequency_hz: float, range_rate_km_s: float) -> int:
    return _stepped(radio, frequency_hz + doppler_hz(frequency_hz, range_rate_km_s) + radio.downlink_offset_hz)


def uplink_dial_hz(radio: RadioSection, frequency_hz: float, range_rate_km_s: float) -> int:
    """Shifted the other way, so that the satellite hears its own frequency."""
    return _stepped(radio, frequency_hz - doppler_hz(frequency_hz, range_rate_km_s) + radio.uplink_offset_hz)


def _stepped(radio: RadioSection, frequency_hz: float) -> int:
    return round(frequency_hz / radio.step_hz) * radio.step_hz
