"""PANSAT's spread mode, from IQ at any rate.

Short looks search every phase of the code at a few frequencies. They lie closer together than a preamble is long. From
a look that finds something, the burst is followed both ways in ever longer reaches, each of which corrects the code's
phase, its stretch and the carrier for the next. Nothing is resampled: each bit is matched with its own shape.
"""

import math
from typing import NamedTuple

import numpy as np

from groundstation.modem.chips import PHASES, TAIL, bit_shapes, share_in_band
from groundstation.modem.compiled import Samples, compiled
from groundstation.modem.demodulators.bursts import carrier_of, coherent_lane, end_to_end
from groundstation.modem.demodulators.carriers import remove_carriers
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum
from groundstation.modem.demodulators.tracking import power_of
from groundstation.protocol.waveform import CODE_CHIPS, SPREAD_BAUD

_LOOK_BITS, _LOOK_EVERY_BITS, _BLOCK_BITS = 28, 176, 7
_TRIAL_CARRIERS = 0.45 * np.arange(-2.5, 3)
"""In cycles a bit. Between them they cover ±13 kHz, with at most 0.7 dB lost."""
_LEAST_PEAK = 2.15
"""Times the mean. Noise reaches it in about one look of a thousand."""
_REACHES = (20, 20, 60, 180, 540, 1620, 4860)
_LONGEST_GAP_BITS, _EDGE_BITS = 40, 16
_ERROR_SLOPE = 2.3
"""What late less early changes by, in amplitudes, for a chip of error."""
_USUAL_STRETCH = 60e-6
_NOISE_LAGS_CHIPS = (-19, -7, 7, 19)


class _Sighting(NamedTuple):
    """What one look found."""

    strength: float
    origin: float
    """The sample at which a bit near the look's middle begins."""
    carrier: float
    noise: float


@compiled
def _match(samples: Samples, shapes: Samples, starts: Samples, step_rad: float) -> Samples:
    """How much of the shape there is at each start, with its phase turned back by `step_rad` a sample.

    Where it would run off the samples, nothing. The sums are of plain floats, which can use vector instructions.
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
    """For each look, the power at each phase of the code, added up over its bits."""
    power = np.zeros((len(matches), count), np.float32)
    for look in range(len(matches)):
        for bit in range(len(offsets)):
            given, out = matches[look, bit // _BLOCK_BITS, offsets[bit] :], power[look]
            for phase in range(count):
                out[phase] += given[phase].real ** 2 + given[phase].imag ** 2
    return power


class Despreader:
    """Reads windows of samples at one rate."""

    def __init__(self, sample_rate: float) -> None:
        self._period = period = sample_rate / SPREAD_BAUD
        self._shapes = bit_shapes(period, is_spread=True)
        length = self._shapes.shape[1]
        self._size = 512 * math.ceil((_BLOCK_BITS * period + length + 2) / 512)
        trials = [self._turned_shapes(each)[0].conj() for each in _TRIAL_CARRIERS]
        self._trials = np.fft.fft(trials, self._size).conj().astype(np.complex64)
        bit_starts = np.rint(period * np.arange(_LOOK_BITS)).astype(int)
        self._block_starts = bit_starts[::_BLOCK_BITS]
        self._offsets = bit_starts - np.repeat(self._block_starts, _BLOCK_BITS)

    def __call__(self, window: Spectrum) -> list[Lane]:
        samples, bursts = window.samples, list[Lane]()
        remove_carriers(samples)
        for sighting in sorted(self._search(samples), reverse=True):
            near = _LOOK_BITS / 2 * self._period
            is_known = any(each.places[0] - near < sighting.origin < each.places[-1] + near for each in bursts)
            if not is_known and (burst := self._follow(samples, sighting)):
                bursts.append(burst)
        return [end_to_end([each._replace(places=each.places * window.symbols / len(samples)) for each in bursts])]

    def _turned_shapes(self, carrier: float) -> Samples:
        steps = np.arange(self._shapes.shape[1]) - TAIL
        shapes: Samples = self._shapes * np.exp(-2j * np.pi * carrier / self._period * steps).astype(np.complex64)
        return shapes

    def _search(self, samples: Samples) -> list[_Sighting]:
        starts = np.arange(0, len(samples) - self._block_starts[-1] - self._size, int(_LOOK_EVERY_BITS * self._period))
        blocks = np.lib.stride_tricks.sliding_window_view(samples, self._size)[starts[:, None] + self._block_starts]
        spectra, phases = np.fft.fft(blocks, norm="ortho"), math.ceil(self._period)
        matches = (np.fft.ifft(spectra * trial, norm="ortho") for trial in self._trials)
        power = np.stack([_fold(each, self._offsets, phases) for each in matches], axis=1) / _LOOK_BITS
        found = []
        for start, look in zip(starts, power, strict=True):
            trial, phase = divmod(int(look.argmax()), phases)
            if look[trial, phase] > _LEAST_PEAK * (noise := float(look.mean())):
                origin = start + TAIL + phase + _LOOK_BITS // 2 * self._period
                found.append(_Sighting(look[trial, phase] / noise, origin, _TRIAL_CARRIERS[trial], noise))
        return found

    def _despread(self, samples: Samples, starts: Samples, carrier: float, *lags_chips: float) -> list[Samples]:
        turned, step_rad = self._turned_shapes(carrier).conj(), 2 * np.pi * carrier / self._period
        shapes = np.stack([turned, np.complex64(1j) * turned]).view(np.float32)
        return [_match(samples, shapes, starts + each * self._period / CODE_CHIPS, step_rad) for each in lags_chips]

    def _follow(self, samples: Samples, sighting: _Sighting) -> Lane | None:
        """Its places are in samples."""
        _, origin, carrier, noise = sighting
        period, chip, signal = self._period, self._period / CODE_CHIPS, (sighting.strength - 1) * noise
        carrier = self._rough_carrier(samples, origin + period * np.arange(-20, 20), carrier)
        lowest, highest = math.ceil(1 - origin / period), int((len(samples) - origin) / period) - 2
        bits = np.arange(0)
        for reach in _REACHES:
            bits = np.arange(max(-reach, lowest), min(reach, highest))
            early, prompt, late = self._despread(samples, origin + period * bits, carrier, -0.5, 0, 0.5)
            heard = _extent((power_of(prompt) - noise) / signal, int(np.searchsorted(bits, 0)))
            # Once an end of the burst has been seen, no later reach need go further that way.
            if heard.start > _LONGEST_GAP_BITS:
                lowest = int(bits[heard.start - _LONGEST_GAP_BITS])
            if heard.stop < len(bits) - _LONGEST_GAP_BITS:
                highest = int(bits[heard.stop + _LONGEST_GAP_BITS])
            is_whole = -reach <= lowest and highest <= reach
            bits, prompt = bits[heard], prompt[heard]
            if len(bits) < 8 or (signal := float(power_of(prompt).mean()) - noise) < noise / 2:
                return None
            errors = ((late - early)[heard] * prompt.conj()).real / (_ERROR_SLOPE * signal)
            shift, stretch = _line_through(bits, errors, (period - self._period) / chip)
            origin, period, carrier = origin + shift * chip, period + stretch * chip, carrier + carrier_of(prompt)
            if is_whole:
                break
        starts = origin + period * np.arange(max(bits[0] - _EDGE_BITS, lowest), min(bits[-1] + _EDGE_BITS, highest))
        prompt, *others = self._despread(samples, starts, carrier, 0, *_NOISE_LAGS_CHIPS)
        return coherent_lane(starts, prompt, others, share_in_band(chip), carrier * SPREAD_BAUD, SPREAD_BAUD)

    def _rough_carrier(self, samples: Samples, starts: Samples, trial: float) -> float:
        """Squared bits give the carrier only to within half the bit rate. The true one despreads best."""
        carrier = trial + carrier_of(self._despread(samples, starts, trial, 0)[0])
        choices = carrier - 0.5, carrier, carrier + 0.5
        return max(choices, key=lambda each: float(power_of(self._despread(samples, starts, each, 0)[0]).sum()))


def _extent(strengths: Samples, middle: int) -> slice:
    """The stretch around `middle` in which strengths are near 1, and not near 0."""

    def length(onward: Samples) -> int:
        sums = np.cumsum(np.append(0, np.minimum(onward, 2) - 0.35))
        has_ended = np.maximum.accumulate(sums) - sums > 0.35 * _LONGEST_GAP_BITS
        return int(np.argmax(sums[: np.argmax(has_ended) if has_ended.any() else None]))

    return slice(middle - length(strengths[:middle][::-1]), middle + length(strengths[middle:]))


def _line_through(bits: Samples, errors: Samples, slope_so_far: float) -> tuple[float, float]:
    """In chips, and in chips a bit. Few bits say little of the slope, so it is drawn towards none."""
    doubt, spread = (errors.var() + 1e-3) / (_USUAL_STRETCH * CODE_CHIPS) ** 2, bits - bits.mean()
    slope = (spread @ errors - doubt * slope_so_far) / (spread @ spread + doubt)
    return float(errors.mean() - slope * bits.mean()), float(slope)
