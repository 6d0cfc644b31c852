"""Two tones with a continuous phase: AFSK in audio, and FSK in IQ.

Comparing the tones' strengths symbol by symbol throws the phase away. But each symbol begins where the last one ended,
so a wrong bit shows as a wrong phase in those after it. A sequence detector uses that, with a phase reference for
each candidate. How the phase moves from tone to tone, and how loud each is, are learnt from its own decisions, so
tones, rate and the radio's treble may all be off.
"""

from typing import Literal

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.modem.demodulators.equaliser import equalise, taps
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum
from groundstation.modem.demodulators.tracking import gain_for, halves_at, sample_at, slow_mean, symbol_places

RATE = 8
"""Samples per symbol."""
_STATES = 8
_LEARNING_CELL, _LEARNING_CELLS = 32, 8


@compiled
def _correlate(samples: Samples, tone: float) -> Samples:
    """Correlate the symbol around each sample with a tone, in cycles per symbol. The phase is that at the sample."""
    found, reach = np.zeros(len(samples), np.complex64), RATE // 2
    for shift in range(-reach, reach + 1):
        weight = np.complex64(np.exp(-2j * np.pi * tone * shift / RATE) / RATE * (0.5 if abs(shift) == reach else 1))
        given, out = samples[reach + shift : len(samples) - reach + shift], found[reach:-reach]
        for index in range(len(out)):
            out[index] += weight * given[index]
    return found


@compiled
def _learn(tones: Samples, bits: Samples) -> tuple[Samples, Samples]:
    """Estimate, for each cell of symbols, the phase step between each pair of tones and each tone's amplitude."""
    cells = len(bits) // _LEARNING_CELL + 1
    pairs, counts = np.zeros((cells, 2, 2), np.complex128), np.zeros((cells, 2, 2))
    for index in range(1, len(bits)):
        before, bit = bits[index - 1], bits[index]
        pairs[index // _LEARNING_CELL, before, bit] += tones[bit, index] * np.conj(tones[before, index - 1])
        counts[index // _LEARNING_CELL, before, bit] += 1
    turns, amplitudes = np.empty((cells, 2, 2), np.complex64), np.empty((cells, 2), np.float32)
    for cell in range(cells):
        for before in range(2):
            for bit in range(2):
                total, count = 1e-9 + 0j, 1e-9
                for other in range(max(cell - _LEARNING_CELLS, 0), min(cell + _LEARNING_CELLS + 1, cells)):
                    total, count = total + pairs[other, before, bit], count + counts[other, before, bit]
                turns[cell, before, bit] = total / abs(total)
                if before == bit:
                    amplitudes[cell, bit] = np.sqrt(abs(total) / count)
        # A preamble may never stay on one tone, and noise beside a burst says nothing of either.
        louder = max(amplitudes[cell, 0], amplitudes[cell, 1], 0.7)
        for bit in range(2):
            amplitudes[cell, bit] = min(max(amplitudes[cell, bit], 0.4 * louder), 1.5)
    return turns, amplitudes


@compiled
def _detect(tones: Samples, turns: Samples, amplitudes: Samples, memory: float) -> Samples:
    """Return the likeliest bits.

    A state is the last three bits. `memory` is the fraction of its phase reference that survives each symbol.
    """
    count = tones.shape[1]
    scores, fresh_scores = np.zeros(_STATES), np.zeros(_STATES)
    references, fresh_references = np.zeros(_STATES, np.complex64), np.zeros(_STATES, np.complex64)
    sizes, came_from = np.zeros(_STATES, np.float32), np.zeros((count, _STATES), np.int64)
    for index in range(count):
        cell = index // _LEARNING_CELL
        for state in range(_STATES):
            sizes[state] = np.sqrt(references[state].real ** 2 + references[state].imag ** 2)
        for state in range(_STATES):
            bit, best = state & 1, -np.inf
            heard = amplitudes[cell, bit] * tones[bit, index]
            for before in (state >> 1, state >> 1 | _STATES // 2):
                joined = references[before] * turns[cell, before & 1, bit] + heard
                score = scores[before] + np.sqrt(joined.real**2 + joined.imag**2) - sizes[before]
                if score > best:
                    best, fresh_references[state], came_from[index, state] = score, joined * np.float32(memory), before
            fresh_scores[state] = best - 0.5 * amplitudes[cell, bit] ** 2
        scores, fresh_scores, references, fresh_references = fresh_scores, scores, fresh_references, references
    bits = np.empty(count, np.uint8)
    state = int(np.argmax(scores))
    for index in range(count - 1, -1, -1):
        bits[index], state = state & 1, int(came_from[index, state])
    return bits


@compiled
def _measure(tones: Samples, bits: Samples, turns: Samples) -> tuple[Samples, Samples, Samples]:
    """Return the levels, energy and noise. The noise is what a symbol does not share with the one before it."""
    count = len(bits)
    levels, energy, noise = np.ones(count, np.float32), np.zeros(count, np.float32), np.zeros(count, np.float32)
    for index in range(1, count):
        before, bit = bits[index - 1], bits[index]
        heard, expected = tones[bit, index], tones[before, index - 1] * turns[index // _LEARNING_CELL, before, bit]
        energy[index] = (heard * np.conj(expected)).real
        noise[index] = abs(heard - expected) ** 2 / 2
        levels[index] = (2.0 * bit - 1) * max(0.5 + abs(heard) - abs(tones[1 - bit, index]), 0.01)
    return levels, energy, noise


def prepared(spectrum: Spectrum, centre: float, cutoff: float) -> Samples:
    """Return the band around `centre` at `RATE` samples per symbol, normalised in power."""
    samples = spectrum.tuned(centre, RATE, cutoff, 0.25)
    samples *= gain_for(samples, RATE * 24)
    return samples


def demodulate(
    samples: Samples,
    low: float,
    high: float,
    timing_reach: int,
    max_rate_error: float,
    memories: tuple[float, ...],
    extra: Literal["strengths", "low tone"] | None = None,
) -> list[Lane]:
    """Return a lane for each of `memories`. `samples` come from `prepared`, and the tones are in cycles per symbol.

    `extra` adds a lane that needs no phase, for a transmitter that breaks it. It starts from the tones' "strengths",
    or from the "low tone" alone, for where distortion puts its harmonic on the high one.
    """

    def timed(contrast: Samples) -> tuple[Samples, Samples]:
        # One tone may be the louder. Halfway between the extremes is right however the bits are balanced.
        contrast = contrast - _middle(contrast)
        found = symbol_places(np.abs(contrast), RATE, timing_reach, max_rate_error)
        return found, sample_at(contrast, RATE * found)

    lows, highs = _correlate(samples, low), _correlate(samples, high)
    strengths = np.abs(lows), np.abs(highs)
    places, guesses = timed(strengths[1] - strengths[0])
    tones = np.stack([sample_at(each, RATE * places) for each in (lows, highs)])
    bits = _detect(tones, *_learn(tones, (guesses > 0).view(np.uint8)), 0.6)
    turns, amplitudes = _learn(tones, bits)
    lanes = [Lane(places, *_measure(tones, _detect(tones, turns, amplitudes, each), turns)) for each in memories]
    if extra == "low tone":
        places, guesses = timed(-strengths[0])
    if extra:
        inputs = [row for each in strengths for row in taps(halves_at(each, RATE * places, RATE), 1)]
        lanes.append(equalise(places, inputs, guesses * gain_for(guesses, 48), 192, 2))
    return lanes


def _middle(values: Samples) -> Samples:
    """Return the running midpoint between the high values and the low ones."""
    reach = RATE * 64
    is_high = (values > slow_mean(values, reach)).astype(np.float32)
    share = np.clip(slow_mean(is_high, reach), 0.01, 0.99)
    high, low = slow_mean(values * is_high, reach) / share, slow_mean(values * (1 - is_high), reach) / (1 - share)
    middle: Samples = (high + low) / 2
    return middle
