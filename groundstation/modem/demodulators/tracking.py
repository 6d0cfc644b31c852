"""Finds the symbol clock, and a carrier's phase, by looking both ways in time."""

from functools import cache

import numpy as np

from groundstation.modem.compiled import Samples, compiled

_CELLS_EACH_WAY, _ROWS_EACH_WAY = 8, 4
_STEP = 16


@compiled
def moving_mean(values: Samples, reach: int) -> Samples:
    """Return the moving mean over `reach` values each way, or over as many as there are."""
    count = len(values)
    sums, total = np.zeros(count + 1), 0.0
    for index in range(count):
        total += values[index]
        sums[index + 1] = total
    means, share = np.empty(count, np.float32), 1 / (2 * reach + 1)
    for index in range(count):
        first, end = max(index - reach, 0), min(index + reach + 1, count)
        whole = sums[end] - sums[first]
        means[index] = whole * share if end - first > 2 * reach else whole / (end - first)
    return means


@compiled
def _step_means(values: Samples, reach: int) -> Samples:
    sums = np.zeros(len(values) // _STEP, np.float32)
    for step in range(len(sums)):
        total = np.float32(0)
        for index in range(_STEP):
            total += values[step * _STEP + index]
        sums[step] = total / _STEP
    return moving_mean(sums, reach // _STEP)


@compiled
def _stretched(steps: Samples, count: int) -> Samples:
    values = np.full(count, steps[-1], np.float32)
    for step in range(len(steps)):
        for index in range(_STEP):
            values[step * _STEP + index] = steps[step]
    return values


def slow_mean(values: Samples, reach: int) -> Samples:
    """Approximate `moving_mean` in steps, which is several times as fast. The reach should be many steps."""
    return _stretched(_step_means(values, reach), len(values))


def power_of(samples: Samples) -> Samples:
    power: Samples = samples.real**2 + samples.imag**2 if np.iscomplexobj(samples) else samples * samples
    return power


def gain_for(samples: Samples, reach: int) -> Samples:
    """Return the gain at each sample that brings the local power to 1.

    It must vary, as an FM receiver's noise between bursts is louder than the signal.
    """
    return _stretched(1 / np.sqrt(_step_means(power_of(samples), reach) + np.float32(1e-20)), len(samples))


@cache
def _trial_rates(cells: int, max_rad: float, ahead: float) -> tuple[Samples, Samples]:
    """Return trial rates in radians per cell, and for each a column of tapered weights that sums such a line."""
    step_rad = 1.6 / cells  # The worst loss between two neighbours is then under 0.6 dB.
    count = round(max_rad / step_rad)
    rates, offsets = step_rad * np.arange(-count, count + 1), np.arange(-cells, cells + 1)
    taper = np.cos(0.5 * np.pi * np.minimum(np.where(offsets > 0, 1 / ahead, 1) * offsets / (cells + 1), 1))
    return rates, (taper[:, None] * np.exp(-1j * np.outer(offsets, rates))).astype(np.complex64)


@compiled
def _windows(line: Samples, cell: int, reach: int, stride: int) -> Samples:
    """Sum the line in cells, and return a row for every `stride` cells, with `reach` cells each way."""
    count = len(line) // cell
    cells = np.zeros(count + 2 * reach, np.complex64)
    for at in range(count):
        for index in range(at * cell, (at + 1) * cell):
            cells[at + reach] += line[index]
    rows = np.empty(((count - 1) // stride + 1, 2 * reach + 1), np.complex64)
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            rows[row, column] = cells[row * stride + column]
    return rows


@compiled
def _follow(sums: Samples, turns: Samples) -> Samples:
    """Return the unwrapped phase at each row of `sums`. Each column is a rate, which turns it by `turns` per row."""
    count, rates = sums.shape
    strength = np.zeros((count + 1, rates))
    for at in range(count):
        for rate in range(rates):
            strength[at + 1, rate] = strength[at, rate] + sums[at, rate].real ** 2 + sums[at, rate].imag ** 2
    phases, expected = np.empty(count), 0.0
    for at in range(count):
        # A rate changes more slowly than a phase, so it is judged over a longer stretch.
        first, end, best = max(at - _ROWS_EACH_WAY, 0), min(at + _ROWS_EACH_WAY + 1, count), rates // 2
        for rate in range(rates):
            if strength[end, rate] - strength[first, rate] > strength[end, best] - strength[first, best]:
                best = rate
        phase = np.arctan2(sums[at, best].imag, sums[at, best].real)
        phases[at] = phase + 2 * np.pi * np.rint((expected - phase) / (2 * np.pi))
        expected = phases[at] + turns[best]
    return phases


def track_line(line: Samples, reach: int, max_rad: float, ahead: float = 1.0) -> tuple[Samples, Samples]:
    """Track a noisy spectral line, and return some steps and its unwrapped phase at them.

    The line turns by at most `max_rad` per step. The estimate uses `reach` steps of the past, and the fraction `ahead`
    of that of the future. Between the steps returned, linear interpolation is good enough.
    """
    cell = max(min(reach // _CELLS_EACH_WAY, int(1 / max_rad)), 1)
    cells = reach // cell
    stride, (rates, weights) = max(cells // _ROWS_EACH_WAY, 1), _trial_rates(cells, max_rad * cell, ahead)
    phases = _follow(_windows(line, cell, cells, stride) @ weights, rates * stride)
    return cell * stride * np.arange(len(phases)) + (cell - 1) / 2, phases


@cache
def _one_turn(samples_per_symbol: int) -> Samples:
    """Return one cycle of a complex tone at the symbol rate, as columns of real and imaginary parts."""
    turn = np.exp(-2j * np.pi * np.arange(samples_per_symbol) / samples_per_symbol).astype(np.complex64)
    return turn.view(np.float32).reshape(-1, 2)


def symbol_places(
    peaks: Samples, samples_per_symbol: int, reach: int, max_rate_error: float, ahead: float = 1.0
) -> Samples:
    """Return the symbols' places, in nominal symbols, from a signal that peaks in their middles (Oerder and Meyr)."""
    line = (peaks.reshape(-1, samples_per_symbol) @ _one_turn(samples_per_symbol)).view(np.complex64).ravel()
    nominal, phases = track_line(line, reach, 2 * np.pi * max_rate_error, ahead)
    # The number of symbols that have passed by each nominal place. The true places are where that is whole.
    passed = nominal + phases / (2 * np.pi)
    return np.interp(np.arange(np.ceil(passed[0]), passed[-1]), passed, nominal)


def halves_at(samples: Samples, positions: Samples, samples_per_symbol: int) -> Samples:
    """Interpolate the samples at each position, and half a symbol after it."""
    both = np.repeat(positions, 2)
    both[1::2] += samples_per_symbol / 2
    return sample_at(samples, both)


@compiled
def sample_at(samples: Samples, positions: Samples) -> Samples:
    """Interpolate the samples at each position, by a cubic through the four nearest."""
    found, last = np.empty(len(positions), samples.dtype), len(samples) - 3
    for index in range(len(positions)):
        at = min(max(int(positions[index]), 1), last)
        part = np.float32(min(max(positions[index] - at, 0.0), 1.0))
        before, after, beyond = part + np.float32(1), part - np.float32(1), part - np.float32(2)
        outer = (samples[at + 2] * before - samples[at - 1] * beyond) * (part * after * np.float32(1 / 6))
        found[index] = outer + (samples[at] * after - samples[at + 1] * part) * (before * beyond * np.float32(0.5))
    return found
