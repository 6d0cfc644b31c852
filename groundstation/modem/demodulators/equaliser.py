"""A decision-directed equaliser and sequence detector for two-level symbols.

For each block it fits, by least squares, a filter whose output is the symbol plus a share of the two before it. That
is the least noisy thing that a filter can make of a smeared signal, and it leaves the noise nearly white. A sequence
detector then undoes the remaining smear without adding noise. Its decisions are better, so the fit is made again.
"""

from typing import Any

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.tracking import moving_mean

_BLOCK = 64
# The rows of the table that is fitted: the inputs, then these.
_EARLIER, _EARLIEST, _SYMBOL = -3, -2, -1
# Keeps the fit from leaning on a repetitive preamble, and from taps that only amplify noise.
_RIDGE, _FEEDBACK_RIDGE = 1e-3, 2e-2
_MIN_NOISE = 0.02


@compiled
def _fit(table: Samples, weights: Samples, reach: int) -> Samples:
    """Fit, for each block, the weights of the other rows that best predict the last, over `reach` blocks each way."""
    blocks, rows = table.shape[:2]
    size = rows - 1
    sums = np.zeros((blocks + 1, rows, rows))
    for block in range(blocks):
        for row in range(rows):
            for column in range(row + 1):
                total = np.float32(0)
                for index in range(table.shape[2]):
                    total += table[block, row, index] * table[block, column, index]
                sums[block + 1, row, column] = sums[block, row, column] + weights[block] * total
    fitted, root = np.zeros((blocks, size), np.float32), np.zeros((rows, rows))
    # Neighbours see nearly the same blocks, so they share a fit.
    shared = max(reach // 2, 1)
    for block in range(blocks):
        if block % shared:
            for row in range(size):
                fitted[block, row] = fitted[block - 1, row]
            continue
        first, end = max(block - reach, 0), min(block + shared + reach, blocks)
        scale = sums[end, size, size] - sums[first, size, size]
        # Cholesky's factor. Carrying the last row along also does the forward substitution.
        for row in range(rows):
            for column in range(min(row + 1, size)):
                rest = sums[end, row, column] - sums[first, row, column]
                for inner in range(column):
                    rest -= root[row, inner] * root[column, inner]
                if row == column:
                    ridge = scale * (_FEEDBACK_RIDGE if row >= rows + _EARLIER else _RIDGE)
                    root[row, row] = np.sqrt(max(rest, 0.0) + ridge)
                else:
                    root[row, column] = rest / root[column, column]
        for row in range(size - 1, -1, -1):
            rest = root[size, row]
            for inner in range(row + 1, size):
                rest -= root[inner, row] * fitted[block, inner]
            fitted[block, row] = rest / root[row, row]
    return fitted


@compiled
def _survivor(after_low: Any, after_high: Any, rest: Any, earliest: Any) -> tuple[Any, int]:
    """Return the lower cost of two paths that differ in their oldest symbol, and that path's oldest bit."""
    low, high = after_low + (rest - earliest) * (rest - earliest), after_high + (rest + earliest) * (rest + earliest)
    return (high, 1) if high < low else (low, 0)


@compiled
def _detect(table: Samples, fitted: Samples) -> tuple[Samples, Samples, Samples]:
    """Return the likeliest symbols, with each one's energy and error. This is Viterbi's algorithm with four states."""
    count, inputs = len(table) * _BLOCK, table.shape[1] + _EARLIER
    filtered = np.zeros(count, np.float32)
    for block in range(len(table)):
        for row in range(inputs):
            weight = fitted[block, row]
            for index in range(_BLOCK):
                filtered[block * _BLOCK + index] += weight * table[block, row, index]
    # A state is the last symbol in bit 0, and the one before it in bit 1.
    low_low = high_low = low_high = high_high = np.float32(0)
    # Bit n says that state n is best reached from a history whose oldest symbol was high.
    dropped = np.zeros(count, np.int64)
    for index in range(count):
        earlier, earliest = fitted[index // _BLOCK, inputs], fitted[index // _BLOCK, inputs + 1]
        if_low, if_high = filtered[index] + np.float32(1), filtered[index] - np.float32(1)
        cost_0, from_0 = _survivor(low_low, high_low, if_low - earlier, earliest)
        cost_1, from_1 = _survivor(low_low, high_low, if_high - earlier, earliest)
        cost_2, from_2 = _survivor(low_high, high_high, if_low + earlier, earliest)
        cost_3, from_3 = _survivor(low_high, high_high, if_high + earlier, earliest)
        dropped[index] = from_0 | from_1 << 1 | from_2 << 2 | from_3 << 3
        low_low, low_high, high_low, high_high = np.float32(0), cost_1 - cost_0, cost_2 - cost_0, cost_3 - cost_0
    symbols, energy, errors = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    state = 0  # The end of a window is not used.
    for index in range(count - 1, -1, -1):
        earlier, earliest = fitted[index // _BLOCK, inputs], fitted[index // _BLOCK, inputs + 1]
        oldest = dropped[index] >> state & 1
        symbols[index], energy[index] = 2 * (state & 1) - 1, 1 + earlier**2 + earliest**2
        errors[index] = filtered[index] + earlier * ((state & 2) - 1) + earliest * (2 * oldest - 1) - symbols[index]
        state = state >> 1 | oldest << 1
    return symbols, energy, errors


def _block_weights(errors: Samples) -> Samples:
    """Weight each block by its errors, so that noise beside a burst counts for less than the burst."""
    blocks = errors.reshape(-1, _BLOCK)
    weights: Samples = (np.einsum("ij,ij->i", blocks, blocks) / _BLOCK + np.float32(_MIN_NOISE)) ** -2
    return weights


def taps(halves: Samples, each_way: int) -> list[Samples]:
    """Return the samples around each symbol, as rows for `equalise`.

    `halves` has two samples per symbol, the first at its middle.
    """
    padded = np.zeros(len(halves) + 2 * each_way, np.float32)
    padded[each_way:-each_way] = halves
    evens_and_odds = padded[::2].copy(), padded[1::2].copy()
    return [evens_and_odds[shift % 2][shift // 2 :] for shift in range(2 * each_way + 1)]


def equalise(
    places: Samples, inputs: list[Samples], guesses: Samples, reach: int, rounds: int, wander_reach: int = 0
) -> Lane:
    """Decide the symbols at `places`, except the last few, which do not fill a block.

    `guesses` are rough levels of about ±1 to start from, and `reach` is how many symbols each way a fit covers.
    With `wander_reach`, it also corrects the baseline wander that removing the signal's mean has caused.
    """
    blocks = len(guesses) // _BLOCK
    count, extra = blocks * _BLOCK, len(inputs)
    table = np.empty((blocks, extra + 4 + bool(wander_reach), _BLOCK), np.float32)
    for row, given in enumerate(inputs):
        table[:, row] = given[:count].reshape(blocks, _BLOCK)
    table[:, extra] = 1
    symbols = np.copysign(np.float32(1), guesses[:count])
    errors = guesses[:count] - symbols
    for _ in range(rounds):
        padded = np.concatenate([symbols[:2], symbols])
        for row, first in ((_EARLIEST, 0), (_EARLIER, 1), (_SYMBOL, 2)):
            table[:, row] = padded[first : first + count].reshape(blocks, _BLOCK)
        if wander_reach:
            # Without the symbol itself, or the fit would only confirm the decision that it was given.
            wander = 4 * (moving_mean(symbols, wander_reach) - symbols / (2 * wander_reach + 1))
            table[:, extra + 1] = wander.reshape(blocks, _BLOCK)
        symbols, energy, errors = _detect(table, _fit(table, _block_weights(errors), reach // _BLOCK))
    errors = np.clip(errors, -1e3, 1e3)  # Beside digital silence, the gain has no bound.
    levels = symbols * np.maximum(1 + symbols * errors, np.float32(0.01))
    return Lane(places[:count], levels, energy, 2 * errors * errors)
