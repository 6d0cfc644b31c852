"""Receives from a live source. One thread reads and another demodulates, so that demodulating never stalls a read."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from groundstation.base.errors import StationError, cause
from groundstation.messages.modem import FrameHeard, Listen, Measurement, ModemHealth, SpectrumRow
from groundstation.modem.bank import ReceiverBank
from groundstation.modem.compiled import Samples
from groundstation.modem.demodulate import warm_up
from groundstation.modem.front_end import FrontEnd
from groundstation.modem.levels import LevelMonitor
from groundstation.modem.receiver import Demodulated
from groundstation.modem.sample_clock import SampleClock
from groundstation.modem.samples.recorder import PassRecorder
from groundstation.modem.sources.reader import Block, reader_for
from groundstation.modem.waterfall import Waterfall
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection

MAX_BACKLOG_S = 5.0
_RECONNECT_S = 1.0
_NO_SAMPLES_S = 3.0
_LEVELS_EVERY_S = 5.0
_TUNING_OFFSET_HZ, _WIDE_TUNING_OFFSET_HZ = 50_000, 15_000


class _Arrival(NamedTuple):
    block: Block
    began_s: float
    """When its first sample was taken."""


class Listener:
    """A receiver that passes each frame from a live source to `on_frame`. It reconnects by itself."""

    def __init__(
        self,
        settings: ModemSection,
        listen: Listen,
        on_frame: Callable[[FrameHeard], None],
        folder: Path | None = None,
        on_row: Callable[[SpectrumRow], None] = lambda _: None,
    ) -> None:
        """Set up the listener. `folder` is where each pass's samples are recorded."""
        self.listen = listen
        """What to listen for. It may be replaced at any time."""
        self._settings, self._folder = settings, folder
        self._on_frame, self._on_row = on_frame, on_row
        self._is_iq = settings.input_format.is_iq
        self._source, self._reader = settings.source, reader_for(settings.source)
        self._clock = SampleClock(settings.input_rate)
        self._recorder: PassRecorder | None = None
        self._arrivals: queue.SimpleQueue[_Arrival | None] = queue.SimpleQueue()
        self._queued = self._taken = self._overflowed = 0
        """Counts of samples. Each is changed by one thread only."""
        self._origin_s = 0.0
        self._input_problem: str | None = "no samples yet"
        self._last_samples_s = time.monotonic()
        self._levels = LevelMonitor()
        self._level_problem: str | None = None
        self.has_pipe_ended = False

    def prepare(self, waveforms: Sequence[Waveform]) -> None:
        """Build and warm up the receivers. Call it before `run`, with every waveform that may be asked for."""
        settings, is_iq = self._settings, self._is_iq
        min_rate = max((each.working_rate for each in waveforms), default=settings.input_rate)
        self._front_end = FrontEnd(settings.input_rate, is_iq=is_iq, min_rate=min_rate)
        rate = self._front_end.sample_rate
        self._bank = ReceiverBank(rate, is_iq=is_iq, repairs=settings.repair)
        self._waterfall = Waterfall(rate, is_iq=is_iq)
        if self._folder and settings.keep_samples_mb:
            self._recorder = PassRecorder(self._folder, settings.keep_samples_mb * 1e6, rate, is_iq)
        for waveform in waveforms:
            warm_up(waveform, settings.input_rate, is_iq=is_iq)

    def health(self) -> ModemHealth:
        """Report what is wrong with the input, and how many samples have been lost."""
        is_quiet = time.monotonic() - self._last_samples_s > _NO_SAMPLES_S
        problem = self._input_problem or ("no samples are coming" if is_quiet else None)
        rate_problem = self._clock.rate_problem() if self._source.is_real_time else None
        warning = rate_problem or self._level_problem or (self._recorder and self._recorder.problem)
        dropped = self._overflowed + (self._clock.dropped if self._source.is_real_time else 0)
        if problem:
            return ModemHealth(f"{self._settings.input}: {problem}", None, dropped)
        return ModemHealth(None, warning or None, dropped)

    def run(self, *, ends_with_pipe: bool = False) -> None:
        """Demodulate in the calling thread for ever, or with `ends_with_pipe` until a pipe ends."""
        threading.Thread(target=self._read, args=(ends_with_pipe,), daemon=True).start()
        while True:
            try:
                arrival = self._arrivals.get(timeout=self._source.flush_after_s)
            except queue.Empty:
                # A sender whose squelch has closed sends nothing more, and its last frame is still in the receivers.
                self._report_frames(self._bank.peek())
                arrival = self._arrivals.get()
            if arrival is None:
                return self._report_frames(self._bank.peek())
            self._process(arrival)

    def _read(self, ends_with_pipe: bool) -> None:
        """Read the source into the queue, reconnecting whenever it fails or ends."""
        while True:
            self._clock.restart()
            try:
                self._read_connection()
                self._input_problem, self.has_pipe_ended = "it has ended", True
            except (OSError, StationError) as error:
                self._input_problem = cause(error)
            if self._source.is_path and ends_with_pipe:
                return self._arrivals.put(None)
            time.sleep(_RECONNECT_S)

    def _read_connection(self) -> None:
        settings = self._settings
        for block in self._reader(settings, self._centre_hz):
            now_s, count = time.monotonic(), len(block.samples)
            if not count:
                continue
            if now_s - self._last_samples_s > _NO_SAMPLES_S:
                self._clock.restart()
            self._input_problem, self._last_samples_s = None, now_s
            self._clock.note(count, now_s)
            # A pipe can wait. Anything else is dropped, since a frame that comes too late is of no use in a pass.
            while not self._source.is_real_time and self._is_backlogged():
                time.sleep(0.01)
            if self._is_backlogged():
                self._overflowed += count
                continue
            ended_s = self._clock.origin_s + self._clock.count / settings.input_rate
            if not self._source.is_continuous:
                ended_s = max(ended_s, now_s - self._source.flush_after_s)  # The sender may have skipped time.
            self._queued += count
            self._arrivals.put(_Arrival(block, ended_s - count / settings.input_rate))

    def _centre_hz(self) -> float | None:
        """Return the frequency to tune to. It is below the signal, to keep that off the DC spike."""
        listen = self.listen
        is_wide = any(Waveform(*each).is_wide for each in listen.waveforms)
        offset_hz = _WIDE_TUNING_OFFSET_HZ if is_wide else _TUNING_OFFSET_HZ
        return listen.frequency_hz and round(listen.frequency_hz) - offset_hz

    def _is_backlogged(self) -> bool:
        return self._queued - self._taken > MAX_BACKLOG_S * self._settings.input_rate

    def _process(self, arrival: _Arrival) -> None:
        samples, centre_hz = arrival.block
        listen, rate = self.listen, self._settings.input_rate
        self._origin_s = arrival.began_s - self._taken / rate
        self._watch_levels(samples)
        # If the modem does not tune the receiver, whatever does has already corrected for Doppler.
        is_tuned = self._source.is_tuned and listen.frequency_hz is not None
        tuning_offset_hz = listen.frequency_hz - centre_hz if listen.frequency_hz and centre_hz else 0.0

        def shift_hz(index: int) -> float:
            return tuning_offset_hz + _doppler_hz(listen, self._origin_s + index / rate)

        decimated = self._front_end.feed(samples, shift_hz if is_tuned else None)
        self._taken += len(samples)
        if not len(decimated):
            return
        self._bank.listen_for(Waveform(*each) for each in listen.waveforms)
        self._report_frames(self._bank.feed(decimated))
        if self._recorder:
            self._recorder.record(listen.keep_as, decimated, listen.frequency_hz if is_tuned else None)
        if listen.keep_as and (levels := self._waterfall.feed(decimated)):
            self._on_row(SpectrumRow(self._origin_s + self._taken / rate, *self._waterfall.span_hz, levels))

    def _watch_levels(self, samples: Samples) -> None:
        self._levels.note(samples)
        if self._levels.count > _LEVELS_EVERY_S * self._settings.input_rate:
            self._level_problem = self._levels.problem()
            self._levels = LevelMonitor()

    def _report_frames(self, frames: list[Demodulated]) -> None:
        for frame in frames:
            listen, offset_hz = self.listen, frame.frequency_offset_hz
            frequency_hz = None
            if self._source.is_tuned and listen.frequency_hz and offset_hz is not None:
                doppler_hz = _doppler_hz(listen, self._origin_s + (frame.offset_s + frame.end_s) / 2)
                frequency_hz = round(listen.frequency_hz + doppler_hz + offset_hz, 1)
            measurement = Measurement(frame.ebn0_db, offset_hz, frequency_hz, frame.repaired, frame.rate_bps)
            self._on_frame(FrameHeard(frame.hex, min(self._origin_s + frame.end_s, time.monotonic()), measurement))


def _doppler_hz(listen: Listen, time_s: float) -> float:
    times_s, shifts_hz = np.array(listen.doppler or [(0.0, 0.0)]).T
    return float(np.interp(time_s, times_s, shifts_hz))
