"""The steps that PANSAT's two modes share. Each BPSK burst has its own clock and carrier, and is read separately."""

import numpy as np

from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import spectrum_of
from groundstation.modem.demodulators.tracking import power_of, track_line

MAX_OFFSET_HZ = 12_000.0
"""A burst is searched for at least this far from the centre."""
_PHASE_REACH = 56
_MAX_TURN_RAD = 0.06


def carrier_of(symbols: Samples) -> float:
    """Estimate the carrier, in cycles per value and within ±1/4.

    Squaring removes the data, and leaves a line at twice the carrier.
    """
    size = 1 << (4 * len(symbols)).bit_length()
    line = np.argmax(power_of(spectrum_of(np.pad(symbols * symbols, (0, size - len(symbols))))))
    return float(line / size - 0.5) / 2


def phase_of(symbols: Samples) -> Samples:
    """Return the phase at each symbol of a carrier that is near zero frequency. It is ambiguous by half a turn."""
    steps, doubled = track_line(symbols * symbols, _PHASE_REACH, _MAX_TURN_RAD)
    return np.interp(np.arange(len(symbols)), steps, doubled / 2)


def coherent_lane(
    places: Samples, symbols: Samples, others: list[Samples], share: float, carrier_hz: float, baud: float
) -> Lane:
    """Detect a burst's symbols coherently, and measure the noise in the quadrature part of `others`.

    `share` is the fraction of a bit's energy that the samples hold.
    """
    phase = phase_of(symbols)
    back = np.exp(-1j * phase).astype(np.complex64)
    levels = (symbols * back).real
    noise = 2 * np.mean([(each * back).imag ** 2 for each in others], axis=0)
    offset_hz = carrier_hz + np.gradient(phase) * baud / (2 * np.pi)
    return Lane(places, levels, (levels * levels - noise / 2) / share, noise, offset_hz)


def join_bursts(bursts: list[Lane]) -> Lane:
    """Join bursts into one lane. Where two overlap, the earlier keeps its end and the later loses some preamble."""
    rows, last = [np.zeros((5, 0))], -np.inf
    for burst in sorted(bursts, key=lambda each: each.places[0]):
        rows.append(np.array(burst)[:, burst.places > last + 0.5])
        last = max(last, burst.places[-1])
    return Lane(*np.hstack(rows))
