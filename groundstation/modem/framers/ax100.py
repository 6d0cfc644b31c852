"""The two framings of GomSpace's AX100 radio. Both have a sync word, a length, and a Reed-Solomon block."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.modem.framers import reed_solomon
from groundstation.modem.framers.framer import SCRAMBLER_MEMORY, FoundFrame, descrambled, scrambled
from groundstation.modem.framers.reed_solomon import PARITY_BYTES
from groundstation.protocol.coding import BLOCK_BYTES, ccsds_sequence

_SYNC, _SYNC_BITS = 0x930B51DE, 32
# The Reed-Solomon code rejects the false sync words that this lets in.
_MAX_SYNC_ERRORS = 6
# Each of the twelve parity bits of the Golay (24, 12) code, as the data bits that it sums.
_GOLAY_CHECKS = (0x8ED, 0x1DB, 0x3B5, 0x769, 0xED1, 0xDA3, 0xB47, 0x68F, 0xD1D, 0xA3B, 0x477, 0xFFE)
_IS_RANDOMISED, _HAS_PARITY = 0x200, 0x400


def _bits_of(number: int, count: int) -> list[int]:
    return [number >> shift & 1 for shift in reversed(range(count))]


def _golay_words() -> Samples:
    """Return every Golay codeword as a row of bits, parity first, indexed by its data."""
    data = (np.arange(4096)[:, None] >> np.arange(11, -1, -1) & 1).astype(np.uint8)
    checks = np.array([_bits_of(each, 12) for each in _GOLAY_CHECKS], np.uint8)
    return np.hstack([data @ checks.T & 1, data])


_GOLAY_WORDS, _RANDOMISER = _golay_words(), np.unpackbits(np.frombuffer(ccsds_sequence(), np.uint8))
_GOLAY_LEVELS = 2 * _GOLAY_WORDS.astype(np.float32) - 1


@compiled
def _syncs(bits: Samples) -> Samples:
    """Return the index at which each sync word ends, negated if the word is inverted."""
    found, count, window = np.zeros(len(bits), np.int64), 0, 0
    for index in range(len(bits)):
        window = (window << 1 | bits[index]) & 0xFFFFFFFF
        # The number of ones, added up in ever wider fields.
        wrong = window ^ _SYNC
        wrong -= wrong >> 1 & 0x55555555
        wrong = (wrong & 0x33333333) + (wrong >> 2 & 0x33333333)
        wrong = ((wrong + (wrong >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24 & 0xFF
        if index >= _SYNC_BITS - 1 and min(wrong, _SYNC_BITS - wrong) <= _MAX_SYNC_ERRORS:
            found[count], count = index + 1 if wrong <= _MAX_SYNC_ERRORS else -index - 1, count + 1
    return found[:count]


@dataclass(frozen=True)
class Ax100:
    """The framer for the AX100's two modes.

    With `has_golay`, the length is Golay-coded and the block randomised. Without, the whole stream is scrambled.
    """

    has_golay: bool
    min_frame_bytes: ClassVar[int] = 4
    """The size of a CSP header."""
    max_frame_bytes: ClassVar[int] = BLOCK_BYTES - PARITY_BYTES - 1
    min_ebn0_db: ClassVar[float] = -math.inf

    def find(self, levels: Samples, *, repairs: bool) -> tuple[list[FoundFrame], int]:
        """Find the frames in these symbols. `repairs` is ignored, as the Reed-Solomon code corrects errors itself."""
        bits = (levels > 0).view(np.uint8)
        bits = bits if self.has_golay else descrambled(bits)
        found: list[FoundFrame] = []
        waiting_from, header_bits = len(bits), 24 if self.has_golay else 8
        for signed in _syncs(bits).tolist():
            after, is_inverted = abs(signed), signed < 0
            first = after + header_bits
            size = (
                self._size(levels[after:first], bits[after:first], is_inverted) if first <= len(bits) else BLOCK_BYTES
            )
            if not PARITY_BYTES + self.min_frame_bytes <= size <= BLOCK_BYTES or (found and after < found[-1].end):
                continue
            if (end := first + 8 * size) > len(bits):
                waiting_from = min(waiting_from, after)
                continue
            block = bits[first:end] ^ np.uint8(is_inverted)
            data = reed_solomon.decode(
                np.packbits(block ^ _RANDOMISER[: 8 * size] if self.has_golay else block).tobytes()
            )
            # Silence descrambles to one byte over and over, which can be a word of the code.
            if data and len(set(data)) > 1:
                found.append(FoundFrame(data, after - _SYNC_BITS, end))
        return found, max(waiting_from - _SYNC_BITS - SCRAMBLER_MEMORY, 0)

    def bits(self, frame: bytes, preamble_bits: int) -> Samples:
        block = np.unpackbits(np.frombuffer(reed_solomon.encode(frame), np.uint8))
        size, idle = len(block) // 8, [1, 0] * max(preamble_bits // 2, 32)
        if self.has_golay:
            body = [*_GOLAY_WORDS[size | _IS_RANDOMISED | _HAS_PARITY], *(block ^ _RANDOMISER[: len(block)])]
        else:
            body = [*_bits_of(size + 1, 8), *block]
        plain = np.array([*idle, *_bits_of(_SYNC, _SYNC_BITS), *body, *idle[:32]], np.uint8)
        return plain if self.has_golay else scrambled(plain)

    def _size(self, levels: Samples, bits: Samples, is_inverted: bool) -> int:
        """Decode the length field, and return the size of the Reed-Solomon block in bytes."""
        if self.has_golay:
            return int(np.argmax(_GOLAY_LEVELS @ (-levels if is_inverted else levels))) & 0xFF
        return int(np.packbits(bits ^ np.uint8(is_inverted))[0]) - 1  # That byte counts itself.
