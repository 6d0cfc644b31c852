"""Fast BPSK in short bursts of rectangular bits, from IQ: PANSAT's narrow mode."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from groundstation.modem.chips import share_in_band
from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.bursts import MAX_OFFSET_HZ, carrier_of, coherent_lane, join_bursts
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum
from groundstation.modem.demodulators.tracking import power_of, sample_at, symbol_places
from groundstation.modem.front_end import derotate

_RATE = 4
"""Samples per symbol."""
_DWELL, _STEP = 256, 128
"""The length of a search dwell and the step between dwells, in symbols: a preamble's length, and half that."""
_MIN_LINE = 16.0
"""The detection threshold, as a multiple of the mean. Noise reaches it in about one dwell in 30,000."""
_SAME_LINE_BINS = 8
_NOISE_BAND = 1.2
"""Noise is measured this far each way, in bit rates. Further out, a receiver's filter may be lopsided."""
_TIMING_REACH, _MAX_RATE_ERROR = 512, 5e-4


def demodulate(spectrum: Spectrum, baud: float) -> list[Lane]:
    """Find each burst in the window, and return them all as one lane."""
    samples = spectrum.tuned(0, _RATE, 1.9, 0.1)
    share = share_in_band(min(2 * spectrum.limits[1], 3.8))
    spans = _bursts(samples, 1.2 * MAX_OFFSET_HZ / baud)
    return [join_bursts([_read(samples, *span, share, baud) for span in spans])]


def _matched_filter(samples: Samples) -> Samples:
    """Apply the filter that is matched to a rectangular bit. Sum n is centred on sample n + 1.5."""
    pairs = samples[:-1] + samples[1:]
    sums: Samples = pairs[:-2] + pairs[2:]
    return sums


def _bursts(samples: Samples, max_offset: float) -> list[tuple[int, int]]:
    """Return the first and the end symbol of each span in which the squared signal has one steady line."""
    dwells = sliding_window_view(_matched_filter(samples)[::2] ** 2, 2 * _DWELL)[:: 2 * _STEP]
    reach = min(round(2 * max_offset * _DWELL), _DWELL - 1)
    power = power_of(np.fft.fft(dwells, norm="ortho")[:, np.arange(-reach, reach + 1)])
    lines, found = power.argmax(axis=1), list[tuple[int, int]]()
    last_dwell = last_line = -9
    for dwell in np.flatnonzero(power.max(axis=1) > _MIN_LINE * power.mean(axis=1)).tolist():
        goes_on = dwell - last_dwell <= 2 and abs(lines[dwell] - last_line) <= _SAME_LINE_BINS
        found.append((found.pop()[0] if goes_on else dwell * _STEP, dwell * _STEP + _DWELL))
        last_dwell, last_line = dwell, lines[dwell]
    return found


def _read(samples: Samples, first: int, end: int, share: float, baud: float) -> Lane:
    """Recover one burst's carrier and clock, and detect its symbols."""
    # Clock recovery fails at the very ends of its input, so the burst is taken with a margin.
    start = max(first - _DWELL, 0)
    burst = samples[_RATE * start : _RATE * (end + _DWELL)].copy()
    carrier = 2 * carrier_of(_matched_filter(samples[_RATE * first : _RATE * end])[::2])
    derotate(burst, 0.0, 2 * np.pi * carrier / _RATE, 2 * np.pi * carrier / _RATE)
    sums = _matched_filter(burst)[:-1]
    places = symbol_places(power_of(sums), _RATE, _TIMING_REACH, _MAX_RATE_ERROR)
    places = places[(places > first - start - 32) & (places < end - start + 64)]
    symbols = sample_at(sums, _RATE * places)
    # Three samples of the noise in each bit estimate it better than the matched filter's one. They are scaled to that.
    spectrum = np.fft.fft(burst, norm="ortho") * (np.abs(np.fft.fftfreq(len(burst), 1 / _RATE)) < _NOISE_BAND)
    band = np.fft.ifft(spectrum, norm="ortho") * np.float32(_RATE * np.sqrt(share / (2 * _NOISE_BAND)))
    others = [sample_at(band, np.rint(_RATE * places) + shift) for shift in (0, 1, 3)]
    return coherent_lane(start + places + 0.375, symbols, others, share, carrier * baud, baud)
