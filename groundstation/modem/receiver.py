"""Turns a stream of samples into frames.

The stream is cut into overlapping windows at fixed places, so the frames do not depend on how it arrives. Only the
middle of each window is used, where the demodulator could look both ways. Those middles are joined up, lane by lane.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from groundstation.base.errors import StationError
from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators import afsk, bpsk, dsss, fm, fsk, narrow
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum
from groundstation.modem.framers.table import FRAMERS
from groundstation.modem.front_end import zero_non_finite
from groundstation.protocol.waveform import Waveform

MAX_OFFSET_HZ = 20_000.0
"""In IQ, a signal is searched for this far from the centre."""

_MARGIN_SYMBOLS, _MAX_MARGIN_S = 480, 0.16
_LATENCY_S = 0.4
"""The length of a window's middle and its later margin. The time to process the window comes on top."""
_WIDE_MARGIN_S, _WIDE_LATENCY_S = 0.025, 0.3
_JOIN_SYMBOLS = 24
_SAME_FRAME_SYMBOLS = 24
_PLACES, _LEVELS, _ENERGY, _NOISE, _OFFSET = range(5)
_MAX_EBN0_DB = 50.0


@dataclass(frozen=True)
class Demodulated:
    """A frame that was found in the samples, and what was measured of it."""

    hex: bytes
    offset_s: float
    """The time from the first sample to the frame's start."""
    end_s: float
    ebn0_db: float
    frequency_offset_hz: float | None
    repaired: bool
    rate_bps: float


class SampleReceiver:
    """A receiver for one waveform. It holds one window of samples, and at most one frame's symbols for each lane."""

    def __init__(self, waveform: Waveform, sample_rate: float, *, is_iq: bool, repairs: bool = False) -> None:
        if problem := waveform.sampling_problem(sample_rate, is_iq=is_iq):
            raise StationError(problem)
        self._waveform, self._sample_rate, self._is_iq, self._repairs = waveform, sample_rate, is_iq, repairs
        self._framer = FRAMERS[waveform.framing]
        self._demodulate = _demodulator(waveform, sample_rate, is_iq)
        margin_s = min(_MARGIN_SYMBOLS / waveform.baud, _MAX_MARGIN_S)
        margin_s, latency_s = (_WIDE_MARGIN_S, _WIDE_LATENCY_S) if waveform.is_wide else (margin_s, _LATENCY_S)
        self._size, self._symbols = _window(sample_rate, waveform.baud, latency_s + margin_s)
        self._margin = round(margin_s * sample_rate)
        self._hop = self._size - 2 * self._margin
        self._held = np.zeros(self._size, np.complex64 if is_iq else np.float32)
        self._held_count, self._window_start = self._margin, -self._margin
        self._lanes: dict[int, Samples] = {}
        """The symbols that the framer may need again, as rows from `_PLACES` to `_OFFSET`. Places are in samples."""
        self._recent: list[Demodulated] = []

    def feed(self, samples: Samples) -> list[Demodulated]:
        """Take a block of any size, and return the frames in the windows that it completes."""
        found = []
        while len(samples):
            some, samples = np.split(samples, [self._size - self._held_count])
            self._held[self._held_count : self._held_count + len(some)] = some
            self._held_count += len(some)
            if self._held_count == self._size:
                found += self._read_window()
                self._held[: -self._hop] = self._held[self._hop :]
                self._held_count, self._window_start = self._size - self._hop, self._window_start + self._hop
        return found

    def finish(self) -> list[Demodulated]:
        """End the stream with silence, and return the frames that are still in the last window."""
        return self.feed(np.zeros(self._size, self._held.dtype))

    def peek(self) -> list[Demodulated]:
        """Return what `finish` would, without ending the stream, when a source pauses. No frame comes twice."""
        ahead = copy.copy(self)
        ahead._held, ahead._lanes, ahead._recent = self._held.copy(), dict(self._lanes), list(self._recent)
        found = ahead.finish()
        self._recent += found
        return found

    def _read_window(self) -> list[Demodulated]:
        if (peak := zero_non_finite(self._held.view(np.float32))) < 1e-20:
            self._lanes.clear()
            return []
        lanes = self._demodulate(Spectrum(self._held * np.float32(1 / peak), self._symbols))
        found = [frame for number, lane in enumerate(lanes) for frame in self._read_lane(number, lane)]
        return self._deduplicate(found)

    def _read_lane(self, number: int, lane: Lane) -> list[Demodulated]:
        """Join a lane's new symbols to those held from earlier windows, and return the frames in them."""
        symbol = self._size / self._symbols
        places = self._window_start + symbol * lane.places
        offsets = np.zeros(len(places)) if lane.offset_hz is None else lane.offset_hz
        fresh = np.stack([places, lane.levels, lane.energy, lane.noise, offsets])
        held = self._lanes.get(number)
        new_from = self._window_start + self._margin if held is None else held[_PLACES, -1] + symbol / 2
        first = int(np.searchsorted(places, new_from))
        fresh = fresh[:, : np.searchsorted(places, self._window_start + self._margin + self._hop)]
        if held is not None and not fresh[:, first:].size:
            # Between bursts there are no symbols, and no frame goes on across such a gap.
            del self._lanes[number]
            return []
        if held is not None:
            first, sign = _join(held[_LEVELS], fresh[_LEVELS], first)
            fresh[_LEVELS] *= sign
        symbols = fresh[:, first:] if held is None else np.hstack([held, fresh[:, first:]])
        frames, needed_from = self._framer.find(symbols[_LEVELS], repairs=self._repairs)
        if symbols.size:
            self._lanes[number] = symbols[:, max(min(needed_from, symbols.shape[1] - _JOIN_SYMBOLS), 0) :].copy()
        measured = (self._measure(each.data, symbols[:, each.start : each.end], each.is_repaired) for each in frames)
        return [each for each in measured if each.ebn0_db >= self._framer.min_ebn0_db]

    def _measure(self, data: bytes, symbols: Samples, is_repaired: bool) -> Demodulated:
        ratio = max(symbols[_ENERGY].sum(), 1e-9) / max(symbols[_NOISE].sum(), 1e-9)
        return Demodulated(
            data,
            round(max(symbols[_PLACES, 0], 0) / self._sample_rate, 5),
            round(symbols[_PLACES, -1] / self._sample_rate, 5),
            round(min(10 * math.log10(ratio), _MAX_EBN0_DB), 1),
            round(_carrier_hz(symbols[_LEVELS], symbols[_OFFSET]), 1) if self._is_iq else None,
            is_repaired,
            self._waveform.baud,
        )

    def _deduplicate(self, found: list[Demodulated]) -> list[Demodulated]:
        """Drop the duplicates that several lanes found.

        The intact copy with the best Eb/N0 is kept. A repaired frame is dropped if any other frame ends at that time.
        """
        new = []
        near_s = _SAME_FRAME_SYMBOLS / self._waveform.baud
        for frame in sorted(found, key=lambda each: (each.repaired, -each.ebn0_db)):
            rivals = [each for each in self._recent if abs(each.end_s - frame.end_s) < near_s]
            if not any(each.hex == frame.hex or frame.repaired for each in rivals):
                self._recent.append(frame)
                new.append(frame)
        oldest_s = min((each[_PLACES, 0] for each in self._lanes.values()), default=0) / self._sample_rate - near_s
        self._recent = [each for each in self._recent if each.end_s >= oldest_s]
        return sorted(new, key=lambda each: each.end_s)


def _carrier_hz(levels: Samples, frequencies_hz: Samples) -> float:
    """Estimate the carrier frequency, by fitting away the deviation due to each symbol and its neighbours."""
    pulls = [np.roll(np.sign(levels), shift) for shift in range(-2, 3)]
    return float(np.linalg.lstsq(np.column_stack([np.ones(len(levels)), *pulls])[2:-2], frequencies_hz[2:-2])[0][0])


def _join(held: Samples, fresh: Samples, first: int) -> tuple[int, int]:
    """Return the index in a window's levels at which the new ones begin, and the sign to give them.

    Two windows may place a symbol a little differently, and BPSK may come out of each with either polarity.
    """
    tail, best = np.sign(held[-_JOIN_SYMBOLS:]), (0.0, first, 1)
    for shift in (0, -1, 1):
        if len(tail) <= first + shift <= len(fresh):
            match = float(tail @ np.sign(fresh[first + shift - len(tail) : first + shift]))
            # The places are trusted unless the bits clearly say otherwise.
            if abs(match) > best[0] + (len(tail) / 3 if shift else -1):
                best = abs(match), first + shift, -1 if match < 0 else 1
        if best[0] >= 2 * len(tail) / 3:
            break
    return best[1:]


@cache
def _window(sample_rate: float, baud: float, longest_s: float) -> tuple[int, int]:
    """Choose a window's length, in samples and in symbols. Both should be whole numbers that suit the FFT."""

    def cost(symbols: int) -> tuple[bool, bool, int]:
        samples = symbols * sample_rate / baud
        return not _is_smooth(round(samples)), abs(samples / round(samples) - 1) > 2e-4, -symbols

    most = int(longest_s * baud)
    symbols = min(filter(_is_smooth, range(int(0.85 * most), most + 1)), key=cost)
    return round(symbols * sample_rate / baud), symbols


def _is_smooth(number: int) -> bool:
    """Return whether the number has no prime factor above 7."""
    for factor in (2, 3, 5, 7):
        while number % factor == 0:
            number //= factor
    return number == 1


def _demodulator(waveform: Waveform, sample_rate: float, is_iq: bool) -> Callable[[Spectrum], list[Lane]]:
    baud = waveform.baud
    if waveform.is_wide:
        return dsss.Despreader(sample_rate) if waveform.modulation == "dsss" else partial(narrow.demodulate, baud=baud)
    max_offset = (MAX_OFFSET_HZ if is_iq else sample_rate / 2) / baud
    if waveform.modulation == "bpsk":
        return partial(bpsk.demodulate, baud=baud, max_offset=max_offset)
    if is_iq:
        from_iq = fm.demodulate_afsk if waveform.modulation == "afsk" else fm.demodulate_fsk
        return partial(from_iq, baud=baud, max_offset=max_offset)
    return afsk.demodulate if waveform.modulation == "afsk" else fsk.demodulate
