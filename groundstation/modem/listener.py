"""Listens to a live source. One thread reads it, so that another's work never makes it lose samples."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from groundstation.errors import StationError, cause
from groundstation.messages.modem import FrameHeard, Listen, Measurement, ModemHealth, SpectrumRow
from groundstation.modem.bank import ReceiverBank
from groundstation.modem.compiled import Samples
from groundstation.modem.demodulate import warm_up
from groundstation.modem.front_end import FrontEnd
from groundstation.modem.levels import LevelWatch
from groundstation.modem.receiver import Demodulated
from groundstation.modem.sample_clock import SampleClock
from groundstation.modem.samples.keeper import Keeper
from groundstation.modem.samples.live import Block, live_blocks
from groundstation.modem.waterfall import Waterfall
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection

MAX_BACKLOG_S = 5.0
_RECONNECT_S = 1.0
_NO_SAMPLES_S = 3.0
_LEVELS_EVERY_S = 5.0
_BESIDE_HZ, _WIDE_BESIDE_HZ = 50_000, 15_000
# A sender whose squelch has closed sends nothing more, and its last frame is still inside the receivers.
_PAUSE_S = 0.2
_RTL_TCP_PAUSE_S = 0.7
"""It sends over half a second at a time."""


class _Arrival(NamedTuple):
    block: Block
    began_s: float
    """When its first sample was taken."""


class Listener:
    """Gives each frame in a live source to `on_frame`, from a thread of its own. It reconnects by itself."""

    def __init__(
        self,
        settings: ModemSection,
        listen: Listen,
        on_frame: Callable[[FrameHeard], None],
        folder: Path | None = None,
        on_row: Callable[[SpectrumRow], None] = lambda _: None,
    ) -> None:
        """`folder` is where samples are kept."""
        self.listen = listen
        """It may be replaced at any time."""
        self._settings, self._on_frame, self._is_iq = settings, on_frame, settings.input_format.is_iq
        self._folder, self._on_row = folder, on_row
        self._clock = SampleClock(settings.input_rate)
        self._keeper: Keeper | None = None
        self._arrivals: queue.SimpleQueue[_Arrival | None] = queue.SimpleQueue()
        self._queued = self._taken = self._overflowed = 0
        """Counts of samples. Each is changed by one thread only."""
        self._origin_s = 0.0
        self._input_problem: str | None = "no samples yet"
        self._last_samples_s = time.monotonic()
        self._levels = LevelWatch()
        self._level_problem: str | None = None
        self.has_pipe_ended = False

    def prepare(self, waveforms: Sequence[Waveform]) -> None:
        """Comes before `run`, with every waveform that it may be asked for."""
        settings, is_iq = self._settings, self._is_iq
        least_rate = max((each.working_rate for each in waveforms), default=settings.input_rate)
        self._front_end = FrontEnd(settings.input_rate, is_iq=is_iq, least_rate=least_rate)
        rate = self._front_end.sample_rate
        self._bank, self._waterfall = (
            ReceiverBank(rate, is_iq=is_iq, repairs=settings.repair),
            Waterfall(rate, is_iq=is_iq),
        )
        if self._folder and settings.keep_samples_mb:
            self._keeper = Keeper(self._folder, settings.keep_samples_mb * 1e6, rate, is_iq)
        for waveform in waveforms:
            warm_up(waveform, settings.input_rate, is_iq=is_iq)

    def health(self) -> ModemHealth:
        is_quiet = time.monotonic() - self._last_samples_s > _NO_SAMPLES_S
        problem = self._input_problem or ("no samples are coming" if is_quiet else None)
        rate_problem = None if self._settings.input_kind == "pipe" else self._clock.rate_problem()
        warning = rate_problem or self._level_problem or (self._keeper and self._keeper.problem)
        dropped = self._overflowed + (self._settings.input_kind != "pipe") * self._clock.dropped
        return ModemHealth(
            problem and f"{self._settings.input}: {problem}", None if problem else warning or None, dropped
        )

    def run(self, *, ends_with_pipe: bool = False) -> None:
        """Works in the calling thread, for ever or until a pipe's end."""
        threading.Thread(target=self._read, args=(ends_with_pipe,), daemon=True).start()
        pause_s = _RTL_TCP_PAUSE_S if self._settings.input_kind == "rtl_tcp" else _PAUSE_S
        while True:
            try:
                arrival = self._arrivals.get(timeout=pause_s)
            except queue.Empty:
                self._pass_on(self._bank.peek())
                arrival = self._arrivals.get()
            if arrival is None:
                return self._pass_on(self._bank.peek())
            self._work(arrival)

    def _read(self, ends_with_pipe: bool) -> None:
        is_pipe = self._settings.input_kind == "pipe"
        while True:
            self._clock.restart()
            try:
                self._read_connection()
                self._input_problem, self.has_pipe_ended = "it has ended", True
            except (OSError, StationError) as error:
                self._input_problem = cause(error)
            if is_pipe and ends_with_pipe:
                return self._arrivals.put(None)
            time.sleep(_RECONNECT_S)

    def _read_connection(self) -> None:
        settings = self._settings
        for block in live_blocks(settings, self._centre_hz):
            now_s, count = time.monotonic(), len(block.samples)
            if not count:
                continue
            if now_s - self._last_samples_s > _NO_SAMPLES_S:
                self._clock.restart()
            self._input_problem, self._last_samples_s = None, now_s
            self._clock.note(count, now_s)
            # A pipe can wait. Anything else is dropped, since a frame that comes too late is of no use in a pass.
            while settings.input_kind == "pipe" and self._is_backlogged():
                time.sleep(0.01)
            if self._is_backlogged():
                self._overflowed += count
                continue
            ended_s = self._clock.origin_s + self._clock.count / settings.input_rate
            if settings.input_kind in ("udp", "pipe"):
                ended_s = max(ended_s, now_s - _PAUSE_S)  # Their senders skip time without a word.
            self._queued += count
            self._arrivals.put(_Arrival(block, ended_s - count / settings.input_rate))

    def _centre_hz(self) -> float | None:
        """A dongle is tuned below the signal, to keep it off the spike in the middle of the band."""
        listen = self.listen
        is_wide = any(Waveform(*each).is_wide for each in listen.waveforms)
        return listen.frequency_hz and round(listen.frequency_hz) - (_WIDE_BESIDE_HZ if is_wide else _BESIDE_HZ)

    def _is_backlogged(self) -> bool:
        return self._queued - self._taken > MAX_BACKLOG_S * self._settings.input_rate

    def _work(self, arrival: _Arrival) -> None:
        (samples, centre_hz), listen, rate = arrival.block, self.listen, self._settings.input_rate
        self._origin_s = arrival.began_s - self._taken / rate
        self._watch_levels(samples)
        # Without a receiver of our own to tune, whoever tunes it has seen to the Doppler.
        is_tuned = self._settings.input_kind == "rtl_tcp" and listen.frequency_hz is not None
        beside_hz = listen.frequency_hz - centre_hz if listen.frequency_hz and centre_hz else 0.0

        def shift_hz(index: int) -> float:
            return beside_hz + _doppler_hz(listen, self._origin_s + index / rate)

        given = self._front_end.feed(samples, shift_hz if is_tuned else None)
        self._taken += len(samples)
        if not len(given):
            return
        self._bank.listen_for(Waveform(*each) for each in listen.waveforms)
        self._pass_on(self._bank.feed(given))
        if self._keeper:
            self._keeper.keep(listen.keep_as, given, listen.frequency_hz if is_tuned else None)
        if listen.keep_as and (levels := self._waterfall.feed(given)):
            self._on_row(SpectrumRow(self._origin_s + self._taken / rate, *self._waterfall.span_hz, levels))

    def _watch_levels(self, samples: Samples) -> None:
        self._levels.note(samples)
        if self._levels.count > _LEVELS_EVERY_S * self._settings.input_rate:
            self._levels, self._level_problem = LevelWatch(), self._levels.problem()

    def _pass_on(self, frames: list[Demodulated]) -> None:
        for frame in frames:
            listen, offset_hz, frequency_hz = self.listen, frame.frequency_offset_hz, None
            if self._settings.input_kind == "rtl_tcp" and listen.frequency_hz and offset_hz is not None:
                doppler_hz = _doppler_hz(listen, self._origin_s + (frame.offset_s + frame.end_s) / 2)
                frequency_hz = round(listen.frequency_hz + doppler_hz + offset_hz, 1)
            measurement = Measurement(frame.ebn0_db, offset_hz, frequency_hz, frame.repaired, frame.rate_bps)
            self._on_frame(FrameHeard(frame.hex, min(self._origin_s + frame.end_s, time.monotonic()), measurement))


def _doppler_hz(listen: Listen, time_s: float) -> float:
    times_s, shifts_hz = np.array(listen.doppler or [(0.0, 0.0)]).T
    return float(np.interp(time_s, times_s, shifts_hz))
