"""AX.25's HDLC: flags, stuffed bits, a 16-bit checksum and NRZI, with or without G3RUH's scrambler."""

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from groundstation.modem.compiled import Samples, compiled
from groundstation.modem.framers.framer import SCRAMBLER_MEMORY, FoundFrame, descrambled, scrambled
from groundstation.protocol.kiss import MAX_FRAME_BYTES

_FLAG = (0, 1, 1, 1, 1, 1, 1, 0)
_MIN_BYTES = 15 + 2
_GOOD_REMAINDER = 0xF0B8
_LEAD_IN = SCRAMBLER_MEMORY + 1 + len(_FLAG)
"""The number of symbols before a frame's first bit that are needed to find the frame."""
# 36 guesses, so about one damaged frame in 2,000 that is tried comes out wrong.
_WEAKEST_TRIED, _MAX_FLIPS = 8, 2
_MAX_REPAIR_BITS = 4000


@compiled
def _crc(data: Samples) -> int:
    remainder = 0xFFFF
    for byte in data:
        remainder ^= byte
        for _ in range(8):
            remainder = remainder >> 1 ^ (0x8408 if remainder & 1 else 0)
    return remainder


@compiled
def _scan(bits: Samples) -> tuple[Samples, Samples, int]:
    """Find the frames between flags, and remove their stuffed bits.

    Return the bytes; a row of first bit, end bit, first byte and end byte for each frame with a good checksum; and the
    first bit of the frame that is still open, or -1.
    """
    data, rows = np.zeros(len(bits) // 8 + 2, np.uint8), np.zeros((len(bits) // (8 * _MIN_BYTES) + 1, 4), np.int64)
    found, ones, start, used, taken, byte = 0, 0, -1, 0, 0, 0
    for index in range(len(bits)):
        if bits[index]:
            ones += 1
            start = -1 if ones > 6 else start
        elif ones == 6:
            # Seven of the flag's own bits have been taken for data.
            size = taken // 8
            if (
                start >= 0
                and taken % 8 == 7
                and size >= _MIN_BYTES
                and _crc(data[used : used + size]) == _GOOD_REMAINDER
            ):
                rows[found, 0], rows[found, 1], rows[found, 2], rows[found, 3] = start, index + 1, used, used + size - 2
                found, used = found + 1, used + size
            ones, start, taken = 0, index + 1, 0
            continue
        else:
            is_stuffed, ones = ones == 5, 0
            if is_stuffed:
                continue
        if start >= 0:
            byte, taken = byte >> 1 | (128 if bits[index] else 0), taken + 1
            if taken % 8 == 0:
                data[used + taken // 8 - 1] = byte
            start = -1 if taken > 8 * (MAX_FRAME_BYTES + 3) else start
    return data, rows[:found], start


@dataclass(frozen=True)
class Hdlc:
    """The framer for AX.25."""

    is_scrambled: bool
    min_frame_bytes: ClassVar[int] = _MIN_BYTES - 2
    max_frame_bytes: ClassVar[int] = MAX_FRAME_BYTES
    min_ebn0_db: ClassVar[float] = 3.0

    def find(self, levels: Samples, *, repairs: bool) -> tuple[list[FoundFrame], int]:
        symbols = (levels > 0).view(np.uint8)
        found, open_at = self._frames(symbols)
        needed_from = (len(levels) if open_at < 0 else open_at) - _LEAD_IN
        if repairs:
            # A damaged frame may have a false flag or an abort in it, so more is kept than the open frame.
            found += self._repaired(symbols, np.abs(levels), found)
            needed_from = min(needed_from, len(levels) - _MAX_REPAIR_BITS - 2 * _LEAD_IN)
        return found, max(needed_from, 0)

    def bits(self, frame: bytes, preamble_bits: int) -> Samples:
        checksum = _crc(np.frombuffer(frame, np.uint8).copy()) ^ 0xFFFF
        body, ones = list[int](), 0
        for bit in np.unpackbits(np.frombuffer(frame + checksum.to_bytes(2, "little"), np.uint8), bitorder="little"):
            ones = ones + 1 if bit else 0
            body += [1, 0] if ones == 5 else [int(bit)]
            ones %= 5
        plain = np.array([*_FLAG * max(preamble_bits // 8, 4), *body, *_FLAG * 4], np.uint8)
        symbols = (np.cumsum(1 - plain) & 1).astype(np.uint8)
        return scrambled(symbols) if self.is_scrambled else symbols

    def _decoded(self, symbols: Samples) -> Samples:
        """Undo the scrambling, if there is any, and the NRZI."""
        symbols = descrambled(symbols) if self.is_scrambled else symbols
        bits = np.ones(len(symbols), np.uint8)
        bits[1:] ^= symbols[1:] ^ symbols[:-1]
        return bits

    def _frames(self, symbols: Samples) -> tuple[list[FoundFrame], int]:
        data, rows, open_at = _scan(self._decoded(symbols))
        found = [FoundFrame(data[first:last].tobytes(), start, end) for start, end, first, last in rows.tolist()]
        return found, open_at

    def _repaired(self, symbols: Samples, confidence: Samples, intact: list[FoundFrame]) -> list[FoundFrame]:
        """Try to repair each damaged span that follows two flags and ends in one."""
        text, flag, found = self._decoded(symbols).tobytes(), bytes(_FLAG), []
        start = text.find(flag * 2)
        while start >= 0:
            start += len(flag) * 2
            end = text.find(flag, start) + len(flag)
            is_intact = any(each.start <= start < each.end for each in intact)
            if 8 * _MIN_BYTES < end - start < _MAX_REPAIR_BITS and start >= _LEAD_IN and not is_intact:
                found += self._try_flips(symbols, confidence, start, end)
            start = text.find(flag * 2, start - len(flag))
        return found

    def _try_flips(self, symbols: Samples, confidence: Samples, start: int, end: int) -> list[FoundFrame]:
        """Flip one or two of the least confident symbols, and return the first frame whose checksum then fits."""
        first = start - _LEAD_IN
        weakest = np.argsort(confidence[start : end - len(_FLAG)], kind="stable")[:_WEAKEST_TRIED] + _LEAD_IN
        for count in range(1, _MAX_FLIPS + 1):
            for flipped in itertools.combinations(weakest, count):
                guess = symbols[first:end].copy()
                guess[list(flipped)] ^= 1
                for each in self._frames(guess)[0]:
                    return [FoundFrame(each.data, first + each.start, first + each.end, is_repaired=True)]
        return []
