"""Fast BPSK in short bursts of rectangular bits, from IQ: PANSAT's narrow mode."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from groundstation.modem.chips import share_in_band
from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.bursts import FARTHEST_HZ, carrier_of, coherent_lane, end_to_end
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum
from groundstation.modem.demodulators.tracking import power_of, sample_at, symbol_places
from groundstation.modem.front_end import turn_back

_RATE = 4
"""Samples a symbol."""
_LOOK, _STEP = 256, 128
"""In symbols: a preamble's length, and half that."""
_LEAST_LINE = 16.0
"""Times the mean. Noise reaches it in about one look of 30,000."""
_SAME_LINE_BINS = 8
_NOISE_BAND = 1.2
"""Noise is measured this far each way, in bit rates. Further out, a receiver's filter may be lopsided."""
_TIMING_REACH, _MOST_RATE_ERROR = 512, 5e-4


def demodulate(spectrum: Spectrum, baud: float) -> list[Lane]:
    samples = spectrum.tuned(0, _RATE, 1.9, 0.1)
    share = share_in_band(min(2 * spectrum.limits[1], 3.8))
    return [end_to_end([_read(samples, *burst, share, baud) for burst in _bursts(samples, 1.2 * FARTHEST_HZ / baud)])]


def _summed(samples: Samples) -> Samples:
    """The filter that is matched to a rectangular bit. Sum n is centred on sample n + 1.5."""
    pairs = samples[:-1] + samples[1:]
    sums: Samples = pairs[:-2] + pairs[2:]
    return sums


def _bursts(samples: Samples, farthest: float) -> list[tuple[int, int]]:
    """The first and the end symbol of each stretch in which the squared signal has one steady line."""
    looks = sliding_window_view(_summed(samples)[::2] ** 2, 2 * _LOOK)[:: 2 * _STEP]
    reach = min(round(2 * farthest * _LOOK), _LOOK - 1)
    power = power_of(np.fft.fft(looks, norm="ortho")[:, np.arange(-reach, reach + 1)])
    lines, found = power.argmax(axis=1), list[tuple[int, int]]()
    last_look = last_line = -9
    for look in np.flatnonzero(power.max(axis=1) > _LEAST_LINE * power.mean(axis=1)).tolist():
        goes_on = look - last_look <= 2 and abs(lines[look] - last_line) <= _SAME_LINE_BINS
        found.append((found.pop()[0] if goes_on else look * _STEP, look * _STEP + _LOOK))
        last_look, last_line = look, lines[look]
    return found


def _read(samples: Samples, first: int, end: int, share: float, baud: float) -> Lane:
    # The clock cannot be told at the very ends of what it is given.
    start = max(first - _LOOK, 0)
    burst = samples[_RATE * start : _RATE * (end + _LOOK)].copy()
    carrier = 2 * carrier_of(_summed(samples[_RATE * first : _RATE * end])[::2])
    turn_back(burst, 0.0, 2 * np.pi * carrier / _RATE, 2 * np.pi * carrier / _RATE)
    sums = _summed(burst)[:-1]
    places = symbol_places(power_of(sums), _RATE, _TIMING_REACH, _MOST_RATE_ERROR)
    places = places[(places > first - start - 32) & (places < end - start + 64)]
    symbols = sample_at(sums, _RATE * places)
    # Three looks at the noise in each bit tell it better than the matched filter's one. They are scaled to that.
    spectrum = np.fft.fft(burst, norm="ortho") * (np.abs(np.fft.fftfreq(len(burst), 1 / _RATE)) < _NOISE_BAND)
    band = np.fft.ifft(spectrum, norm="ortho") * np.float32(_RATE * np.sqrt(share / (2 * _NOISE_BAND)))
    others = [sample_at(band, np.rint(_RATE * places) + shift) for shift in (0, 1, 3)]
    return coherent_lane(start + places + 0.375, symbols, others, share, carrier * baud, baud)
