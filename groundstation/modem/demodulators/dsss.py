"""PANSAT's spread mode, from IQ at any rate.

Acquisition searches short dwells for every phase of the code, at a few frequencies. The dwells lie closer together
than a preamble is long. From a detection, the burst is tracked both ways over ever longer spans, each of which
corrects the code's phase, its stretch and the carrier for the next. Nothing is resampled: each bit is matched with
its own shape.
"""

import math
from typing import NamedTuple

import numpy as np

from groundstation.modem.chips import PHASES, TAIL, bit_shapes, share_in_band
from groundstation.modem.compiled import Samples, compiled
from groundstation.modem.demodulators.bursts import carrier_of, coherent_lane, join_bursts
from groundstation.modem.demodulators.carriers import remove_carriers
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum
from groundstation.modem.demodulators.tracking import power_of
from groundstation.protocol.waveform import CODE_CHIPS, SPREAD_BAUD

_DWELL_BITS, _DWELL_EVERY_BITS, _BLOCK_BITS = 28, 176, 7
_TRIAL_CARRIERS = 0.45 * np.arange(-2.5, 3)
"""The frequencies to search, in cycles per bit. Together they cover ±13 kHz, with at most 0.7 dB lost."""
_MIN_PEAK = 2.15
"""The detection threshold, as a multiple of the mean. Noise reaches it in about one dwell in a thousand."""
_REACHES = (20, 20, 60, 180, 540, 1620, 4860)
_MAX_GAP_BITS, _EDGE_BITS = 40, 16
_ERROR_SLOPE = 2.3
"""The slope of the late-minus-early discriminator, in amplitudes per chip of error."""
_USUAL_STRETCH = 60e-6
_NOISE_LAGS_CHIPS = (-19, -7, 7, 19)


class _Detection(NamedTuple):
    """What the search found in one dwell."""

    strength: float
    origin: float
    """The sample at which a bit near the dwell's middle begins."""
    carrier: float
    noise: float


@compiled
def _correlate(samples: Samples, shapes: Samples, starts: Samples, step_rad: float) -> Samples:
    """Correlate the bit's shape with the samples at each start, derotating by `step_rad` per sample.

    The result is 0 where the shape would run off the samples. The sums are of plain floats, so that they vectorise.
    """
    numbers, found, length = samples.view(np.float32), np.zeros(len(starts), np.complex64), shapes.shape[2]
    for bit in range(len(starts)):
        whole = int(starts[bit])
        if TAIL <= whole <= len(samples) - length // 2:
            phase, given = int((starts[bit] - whole) * PHASES + 0.5), numbers[2 * (whole - TAIL) :]
            for_real, for_imaginary = shapes[0, phase], shapes[1, phase]
            real = imaginary = np.float32(0)
            for index in range(length):
                real += given[index] * for_real[index]
                imaginary += given[index] * for_imaginary[index]
            found[bit] = complex(real, imaginary) * np.exp(-1j * step_rad * whole)
    return found


@compiled
def _fold(matches: Samples, offsets: Samples, count: int) -> Samples:
    """Return each dwell's power at each phase of the code, summed over its bits."""
    power = np.zeros((len(matches), count), np.float32)
    for dwell in range(len(matches)):
        for bit in range(len(offsets)):
            given, out = matches[dwell, bit // _BLOCK_BITS, offsets[bit] :], power[dwell]
            for phase in range(count):
                out[phase] += given[phase].real ** 2 + given[phase].imag ** 2
    return power


class Despreader:
    """The spread mode's demodulator, for windows at one sample rate."""

    def __init__(self, sample_rate: float) -> None:
        self._period = period = sample_rate / SPREAD_BAUD
        self._shapes = bit_shapes(period, is_spread=True)
        length = self._shapes.shape[1]
        self._size = 512 * math.ceil((_BLOCK_BITS * period + length + 2) / 512)
        trials = [self._turned_shapes(each)[0].conj() for each in _TRIAL_CARRIERS]
        self._trials = np.fft.fft(trials, self._size).conj().astype(np.complex64)
        bit_starts = np.rint(period * np.arange(_DWELL_BITS)).astype(int)
        self._block_starts = bit_starts[::_BLOCK_BITS]
        self._offsets = bit_starts - np.repeat(self._block_starts, _BLOCK_BITS)

    def __call__(self, window: Spectrum) -> list[Lane]:
        samples, bursts = window.samples, list[Lane]()
        remove_carriers(samples)
        for detection in sorted(self._search(samples), reverse=True):
            near = _DWELL_BITS / 2 * self._period
            is_known = any(each.places[0] - near < detection.origin < each.places[-1] + near for each in bursts)
            if not is_known and (burst := self._track(samples, detection)):
                bursts.append(burst)
        return [join_bursts([each._replace(places=each.places * window.symbols / len(samples)) for each in bursts])]

    def _turned_shapes(self, carrier: float) -> Samples:
        steps = np.arange(self._shapes.shape[1]) - TAIL
        shapes: Samples = self._shapes * np.exp(-2j * np.pi * carrier / self._period * steps).astype(np.complex64)
        return shapes

    def _search(self, samples: Samples) -> list[_Detection]:
        """Return the best code phase and carrier of each dwell in which that stands out from the noise."""
        starts = np.arange(0, len(samples) - self._block_starts[-1] - self._size, int(_DWELL_EVERY_BITS * self._period))
        blocks = np.lib.stride_tricks.sliding_window_view(samples, self._size)[starts[:, None] + self._block_starts]
        spectra, phases = np.fft.fft(blocks, norm="ortho"), math.ceil(self._period)
        matches = (np.fft.ifft(spectra * trial, norm="ortho") for trial in self._trials)
        power = np.stack([_fold(each, self._offsets, phases) for each in matches], axis=1) / _DWELL_BITS
        found = []
        for start, dwell in zip(starts, power, strict=True):
            trial, phase = divmod(int(dwell.argmax()), phases)
            if dwell[trial, phase] > _MIN_PEAK * (noise := float(dwell.mean())):
                origin = start + TAIL + phase + _DWELL_BITS // 2 * self._period
                found.append(_Detection(dwell[trial, phase] / noise, origin, _TRIAL_CARRIERS[trial], noise))
        return found

    def _despread(self, samples: Samples, starts: Samples, carrier: float, *lags_chips: float) -> list[Samples]:
        turned, step_rad = self._turned_shapes(carrier).conj(), 2 * np.pi * carrier / self._period
        shapes = np.stack([turned, np.complex64(1j) * turned]).view(np.float32)
        return [_correlate(samples, shapes, starts + each * self._period / CODE_CHIPS, step_rad) for each in lags_chips]

    def _track(self, samples: Samples, detection: _Detection) -> Lane | None:
        """Track a burst outward from a detection. Return its lane, with places in samples, or None if it is noise."""
        _, origin, carrier, noise = detection
        period, chip, signal = self._period, self._period / CODE_CHIPS, (detection.strength - 1) * noise
        carrier = self._rough_carrier(samples, origin + period * np.arange(-20, 20), carrier)
        lowest, highest = math.ceil(1 - origin / period), int((len(samples) - origin) / period) - 2
        bits = np.arange(0)
        for reach in _REACHES:
            bits = np.arange(max(-reach, lowest), min(reach, highest))
            early, prompt, late = self._despread(samples, origin + period * bits, carrier, -0.5, 0, 0.5)
            heard = _extent((power_of(prompt) - noise) / signal, int(np.searchsorted(bits, 0)))
            # Once an end of the burst has been seen, no later reach need go further that way.
            if heard.start > _MAX_GAP_BITS:
                lowest = int(bits[heard.start - _MAX_GAP_BITS])
            if heard.stop < len(bits) - _MAX_GAP_BITS:
                highest = int(bits[heard.stop + _MAX_GAP_BITS])
            is_whole = -reach <= lowest and highest <= reach
            bits, prompt = bits[heard], prompt[heard]
            if len(bits) < 8 or (signal := float(power_of(prompt).mean()) - noise) < noise / 2:
                return None
            errors = ((late - early)[heard] * prompt.conj()).real / (_ERROR_SLOPE * signal)
            shift, stretch = _fit_line(bits, errors, (period - self._period) / chip)
            origin, period, carrier = origin + shift * chip, period + stretch * chip, carrier + carrier_of(prompt)
            if is_whole:
                break
        starts = origin + period * np.arange(max(bits[0] - _EDGE_BITS, lowest), min(bits[-1] + _EDGE_BITS, highest))
        prompt, *others = self._despread(samples, starts, carrier, 0, *_NOISE_LAGS_CHIPS)
        return coherent_lane(starts, prompt, others, share_in_band(chip), carrier * SPREAD_BAUD, SPREAD_BAUD)

    def _rough_carrier(self, samples: Samples, starts: Samples, trial: float) -> float:
        """Estimate the carrier. Squaring gives it only modulo half the bit rate, so take what despreads best."""
        carrier = trial + carrier_of(self._despread(samples, starts, trial, 0)[0])
        choices = carrier - 0.5, carrier, carrier + 0.5
        return max(choices, key=lambda each: float(power_of(self._despread(samples, starts, each, 0)[0]).sum()))


def _extent(strengths: Samples, middle: int) -> slice:
    """Return the span around `middle` in which the strengths are near 1, not near 0."""

    def length(onward: Samples) -> int:
        sums = np.cumsum(np.append(0, np.minimum(onward, 2) - 0.35))
        has_ended = np.maximum.accumulate(sums) - sums > 0.35 * _MAX_GAP_BITS
        return int(np.argmax(sums[: np.argmax(has_ended) if has_ended.any() else None]))

    return slice(middle - length(strengths[:middle][::-1]), middle + length(strengths[middle:]))


def _fit_line(bits: Samples, errors: Samples, slope_so_far: float) -> tuple[float, float]:
    """Fit a line to the timing errors, and return its offset in chips and its slope in chips per bit.

    A few bits say little about the slope, so the total slope is biased towards zero.
    """
    doubt, spread = (errors.var() + 1e-3) / (_USUAL_STRETCH * CODE_CHIPS) ** 2, bits - bits.mean()
    slope = (spread @ errors - doubt * slope_so_far) / (spread @ spread + doubt)
    return float(errors.mean() - slope * bits.mean()), float(slope)
