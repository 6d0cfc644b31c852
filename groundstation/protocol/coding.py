"""Scrambling and Reed-Solomon coding inside a frame, which a TNC passes on untouched."""

import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

BLOCK_BYTES = 255
# reedsolo keeps the field's tables in globals, and swaps them for each call.
_TABLES_LOCK = threading.Lock()


@cache
def ccsds_sequence() -> bytes:
    """Return the 255 bytes of the CCSDS randomiser's period: x⁸ + x⁷ + x⁵ + x³ + 1, from all ones."""
    bits = [1] * 8
    while len(bits) < 8 * 255:
        bits.append(bits[-1] ^ bits[-3] ^ bits[-5] ^ bits[-8])
    return int("".join(map(str, bits)), 2).to_bytes(255, "big")


@cache
def pn9_sequence() -> bytes:
    """Return the PN9 whitening sequence of Texas Instruments' radios: x⁹ + x⁵ + 1 from all ones, lowest bit first."""
    bits = [1] * 9
    while len(bits) < 8 * 511:
        bits.append(bits[-9] ^ bits[-4])
    return int("".join(map(str, reversed(bits))), 2).to_bytes(511, "little")


def scramble(data: bytes, sequence: bytes) -> bytes:
    """XOR the data with a repeating sequence. Doing it twice gives the data back."""
    repeated = (sequence * (len(data) // len(sequence) + 1))[: len(data)]
    return (int.from_bytes(data) ^ int.from_bytes(repeated)).to_bytes(len(data))


@dataclass(frozen=True)
class ReedSolomon:
    """A Reed-Solomon code over bytes, in the conventional basis, for a single block of up to 255 bytes."""

    parity_bytes: int
    polynomial: int
    first_root: int
    root_step: int

    @property
    def is_valid(self) -> bool:
        """Whether the code is valid: the polynomial and the step must each generate all 255 non-zero elements."""
        powers = field_powers(self.polynomial)
        return len({powers[step * self.root_step % 255] for step in range(255)} - {0}) == 255

    def encode(self, data: bytes) -> bytes:
        with _TABLES_LOCK:
            return bytes(_codec(self).encode(data))

    def decode(self, block: bytes) -> bytes | None:
        """Return a block's corrected data, or None if it has more errors than the code can correct."""
        from reedsolo import ReedSolomonError

        with _TABLES_LOCK:
            try:
                return bytes(_codec(self).decode(block)[0])
            except (ReedSolomonError, ZeroDivisionError):
                return None


def field_powers(polynomial: int) -> list[int]:
    """Return the first 255 powers of x, modulo the polynomial of a field of 256 elements."""
    powers = [1]
    for _ in range(254):
        powers.append(powers[-1] << 1 ^ (polynomial if powers[-1] & 0x80 else 0))
    return powers


@cache
def _codec(code: ReedSolomon) -> Any:
    from reedsolo import RSCodec

    generator = field_powers(code.polynomial)[code.root_step]
    return RSCodec(code.parity_bytes, fcr=code.first_root, prim=code.polynomial, generator=generator)
