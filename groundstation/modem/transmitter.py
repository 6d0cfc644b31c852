"""Transmits one frame at a time: keys the radio, plays the burst, and unkeys it."""

import threading
import time
from typing import NoReturn

import numpy as np

from groundstation.base.errors import StationError
from groundstation.modem.compiled import Samples
from groundstation.modem.modulator import modulate
from groundstation.modem.ptt import PttState, Watchdog
from groundstation.modem.samples.sink import NothingWritten, Sink
from groundstation.protocol.sample_format import sample_format
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection

_TAIL_S = 0.03
_CHECK_EVERY_S = 0.5
_PTT_ALLOWANCE_S = 2.0
"""The watchdog drops PTT this long after a burst should have ended. It covers the sound card's start and buffer."""


class Dropped(StationError):
    """A frame was not transmitted: no part of it went on the air."""


class Transmitter:
    """The modem's transmit side. The caller of `send` is responsible for checking the gate."""

    def __init__(self, settings: ModemSection) -> None:
        self._settings, self._layout = settings, sample_format(settings.output_format)
        self._sink = Sink(settings.output or "", settings.output_rate, self._layout)
        self._watchdog = Watchdog(settings.ptt_url, settings.ptt_kind) if settings.ptt_url else None
        self._lock = threading.Lock()
        self.state = PttState()
        """Why no frame could be transmitted now, and whether the radio is keyed."""
        self.check()

    def check(self) -> None:
        """Bring `state` up to date, without transmitting."""
        with self._lock:
            state = self._ask("check")
            self.state = state._replace(problem=state.problem or self._sink.problem())

    def keep_checking(self) -> NoReturn:
        while True:
            time.sleep(_CHECK_EVERY_S)
            self.check()

    def close(self) -> None:
        """Replace a watchdog that has died, so that the radio gets unkeyed. Call this before the process ends."""
        if self._watchdog:
            self._watchdog.replace_if_ended()

    def send(self, waveform: Waveform, frame: bytes, begin_by_s: float) -> None:
        """Transmit a frame. Raise `Dropped` if none of it left, and another `StationError` if that is in doubt."""
        burst = self._burst(waveform, frame)
        air_s = len(burst) / self._settings.output_rate
        with self._lock:
            if problem := _late_problem(begin_by_s) or self._sink.problem():
                raise Dropped(problem)
            try:
                if problem := self._ask(f"key {air_s + _PTT_ALLOWANCE_S}").problem or _late_problem(begin_by_s):
                    raise Dropped(problem)
                self._play(burst, air_s)
            finally:
                unkeying_problem = self._unkey()
            if unkeying_problem:
                raise StationError(unkeying_problem)

    def _burst(self, waveform: Waveform, frame: bytes) -> Samples:
        rate, preamble_s = self._settings.output_rate, self._settings.tx_delay_ms / 1000
        try:
            burst = modulate(waveform, frame, rate, is_iq=self._layout.is_iq, preamble_s=preamble_s)
        except StationError as error:
            raise Dropped(str(error)) from None
        return np.pad(burst, (0, round(_TAIL_S * rate)))

    def _play(self, burst: Samples, air_s: float) -> None:
        ends_s = time.monotonic() + air_s
        try:
            self._sink.write(burst)
        except NothingWritten as error:
            raise Dropped(str(error)) from None
        if self._watchdog:
            # A pipe takes a burst at once, though whatever reads it needs the time on the air.
            time.sleep(max(ends_s - time.monotonic(), 0))

    def _unkey(self) -> str | None:
        """Unkey the radio, and return any reason to doubt that it stayed keyed for just the burst."""
        has_ended = self._watchdog and self._watchdog.replace_if_ended()
        self.state = self._ask("unkey")
        problem = "the PTT watchdog ended in mid-burst" if has_ended else self.state.problem
        if self.state.problem:
            self.state = self._ask("unkey")  # This replaces a watchdog that hung.
        return problem

    def _ask(self, request: str) -> PttState:
        return self._watchdog.ask(request) if self._watchdog else PttState()


def _late_problem(begin_by_s: float) -> str | None:
    is_late = time.monotonic() > begin_by_s
    return "a frame was dropped: it could not begin soon enough after the gate allowed it" if is_late else None
