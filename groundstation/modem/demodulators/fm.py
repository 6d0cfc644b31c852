"""AFSK, FSK and GMSK from IQ. The signal is found and filtered closely before it is turned into audio."""

import numpy as np

from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators import afsk, fsk, tones
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Band, Spectrum
from groundstation.modem.demodulators.tracking import moving_mean, sample_at

_WIDEST_HZ = 16_000.0
"""The width of an FM channel."""


def demodulate_fsk(spectrum: Spectrum, baud: float, max_offset: float) -> list[Lane]:
    """Return lanes from the discriminator's audio, and one from the signal's phase."""
    band = spectrum.find_band(_widths(0.9, max(_WIDEST_HZ / baud, 1.6)), max_offset)
    audio = Spectrum(_discriminate(spectrum, band.centre, 0.5 * band.width + 0.15), spectrum.symbols)
    lanes = fsk.demodulate(audio, (fsk.STEADY, fsk.BRIEF))
    # A shift near half the baud rate is the usual one. There the phase is worth several dB more than the audio.
    lanes += tones.demodulate(tones.prepared(spectrum, band.centre, 0.65), -0.27, 0.27, 256, 0.004, (0.9,))
    return _with_measurements(lanes, spectrum, band, baud)


def demodulate_afsk(spectrum: Spectrum, baud: float, max_offset: float) -> list[Lane]:
    band = spectrum.find_band(_widths(2.6 * afsk.SPACE, max(_WIDEST_HZ / baud, 6)), max_offset)
    audio = Spectrum(_discriminate(spectrum, band.centre, 0.55 * band.width), spectrum.symbols)
    return _with_measurements(afsk.demodulate(audio), spectrum, band, baud)


def _widths(least: float, most: float) -> tuple[float, ...]:
    return tuple(round(least * 1.35**step, 2) for step in range(int(np.log(most / least) / np.log(1.35)) + 1))


def _rate_for(cutoff: float) -> int:
    return 4 * int(np.ceil(0.75 * cutoff))


def _discriminate(spectrum: Spectrum, centre: float, cutoff: float) -> Samples:
    """Filter the band around `centre`, and return its FM-demodulated audio."""
    samples = spectrum.tuned(centre, _rate_for(cutoff), cutoff, 0.3 * cutoff)
    turned, power = samples * np.roll(samples, 1).conj(), np.abs(samples) ** 2
    # Where noise all but cancels the signal the phase spins, and clicks. Such moments count for less.
    trust = np.minimum(np.abs(turned) / (0.7 * moving_mean(power, 64) + np.float32(1e-20)), 1)
    audio: Samples = np.angle(turned) * trust
    return audio


def _with_measurements(lanes: list[Lane], spectrum: Spectrum, band: Band, baud: float) -> list[Lane]:
    """Put the radio signal's own Eb/N0 and frequency in place of the audio's.

    An FM signal's power is steady, so the second and fourth moments tell it from the noise.
    """
    cutoff = 0.6 * band.width + 0.7
    rate = _rate_for(cutoff)
    samples = spectrum.tuned(band.centre, rate, cutoff, 0.1)
    power = np.abs(samples) ** 2
    scale = np.float32(1 / (power.mean() + 1e-20))
    second, fourth = moving_mean(power * scale, 40 * rate), moving_mean((power * scale) ** 2, 40 * rate)
    signal = np.sqrt(np.maximum(2 * second**2 - fourth, 0))
    lowest, highest = spectrum.limits
    density = (second - signal) / np.float32(min(band.centre + cutoff, highest) - max(band.centre - cutoff, lowest))
    narrow = spectrum.tuned(band.centre, rate, 0.5 * band.width + 0.15, 0.1)
    turns = np.angle(narrow * np.roll(narrow, 1).conj()) * np.float32(rate / (2 * np.pi))
    offset_hz = (
        moving_mean(turns, rate // 2) + np.float32(round(band.centre * spectrum.symbols) / spectrum.symbols)
    ) * baud
    return [
        Lane(lane.places, lane.levels, *(sample_at(each, rate * lane.places) for each in (signal, density, offset_hz)))
        for lane in lanes
    ]
