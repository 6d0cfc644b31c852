"""The Reed-Solomon (255, 223) code of CCSDS, in the conventional basis, shortened to any length.

A library in pure Python takes milliseconds to decode a block, and every lane tries every sync word that it sees.
"""

from typing import Any

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.protocol.coding import ReedSolomon, field_powers

PARITY_BYTES = 32
_FIELD_POLYNOMIAL, _FIRST_ROOT, _ROOT_SPACING = 0x187, 112, 11


def _tables() -> tuple[Samples, Samples]:
    """Return the powers of the element whose consecutive powers are the code's roots, and the multiplication table."""
    powers = field_powers(_FIELD_POLYNOMIAL)
    logs, products = np.argsort(powers), np.zeros((256, 256), np.uint8)
    products[1:, 1:] = np.array(powers)[np.add.outer(logs, logs) % 255]
    return np.array(powers, np.uint8)[np.arange(255) * _ROOT_SPACING % 255], products


_POWERS, _TIMES = _tables()
_INVERSES = np.argmax(_TIMES == 1, axis=1).astype(np.uint8)


def encode(data: bytes) -> bytes:
    return ReedSolomon(PARITY_BYTES, _FIELD_POLYNOMIAL, _FIRST_ROOT, _ROOT_SPACING).encode(data)


def decode(block: bytes) -> bytes | None:
    """Return the data with up to 16 wrong bytes corrected, or None if there are more."""
    corrected = np.frombuffer(block, np.uint8).copy()
    return corrected[:-PARITY_BYTES].tobytes() if _correct(corrected, _POWERS, _TIMES, _INVERSES) else None


@compiled
def _evaluate(polynomial: Samples, at: Any, times: Samples) -> Any:
    """Evaluate a polynomial whose constant term comes first."""
    total = np.int64(0)
    for index in range(len(polynomial) - 1, -1, -1):
        total = np.int64(times[at, total] ^ polynomial[index]) & 0xFF
    return total


@compiled
def _correct(block: Samples, powers: Samples, times: Samples, inverses: Samples) -> bool:
    """Correct the block in place, and return whether that succeeded."""
    syndromes = np.zeros(PARITY_BYTES, np.uint8)
    for byte in block:
        for index in range(PARITY_BYTES):
            syndromes[index] = times[powers[_FIRST_ROOT + index], syndromes[index]] ^ byte
    # Berlekamp and Massey: the shortest polynomial whose roots name the wrong bytes.
    locator, earlier = np.zeros(PARITY_BYTES + 1, np.uint8), np.zeros(PARITY_BYTES + 1, np.uint8)
    locator[0], earlier[0], errors, shift, earlier_discrepancy = 1, 1, 0, 1, np.int64(1)
    for step in range(PARITY_BYTES):
        discrepancy = np.int64(0)
        for index in range(min(errors, step) + 1):
            discrepancy ^= np.int64(times[locator[index], syndromes[step - index]])
        before, factor = locator.copy(), times[discrepancy, inverses[earlier_discrepancy]]
        for index in range(shift, PARITY_BYTES + 1):
            locator[index] ^= times[factor, earlier[index - shift]]
        if discrepancy and 2 * errors <= step:
            earlier, errors, shift, earlier_discrepancy = before, step + 1 - errors, 1, discrepancy
        else:
            shift += 1
    if errors > PARITY_BYTES // 2:
        return False
    # Forney: the size of each error, from these two polynomials at its root.
    evaluator, derivative = np.zeros(PARITY_BYTES, np.uint8), np.zeros(PARITY_BYTES, np.uint8)
    for index in range(PARITY_BYTES):
        derivative[index] = locator[index + 1] if index % 2 == 0 else 0
        for inner in range(index + 1):
            evaluator[index] ^= times[locator[inner], syndromes[index - inner]]
    corrected = 0
    for place in range(len(block)):
        root = np.int64(powers[(255 - place) % 255])
        if _evaluate(locator[: errors + 1], root, times) == 0:
            size = times[_evaluate(evaluator, root, times), inverses[_evaluate(derivative, root, times)]]
            block[len(block) - 1 - place] ^= times[size, powers[place * (256 - _FIRST_ROOT) % 255]]
            corrected += 1
    # Fewer roots than errors means that there were too many to find.
    return corrected == errors
