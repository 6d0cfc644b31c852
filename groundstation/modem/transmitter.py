"""Transmits one frame at a time: keys the radio, plays the burst, and unkeys it."""

import subprocess
import time
from contextlib import suppress

import numpy as np

from groundstation.children import own_module
from groundstation.errors import StationError
from groundstation.modem.modulator import modulate
from groundstation.modem.ptt_guard import ONLY_CONNECT
from groundstation.modem.samples.sink import Sink
from groundstation.protocol.sample_format import sample_format
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection

_TAIL_S = 0.03
_PTT_ALLOWANCE_S = 2.0
"""For opening the sound card, and its buffer. The watchdog drops PTT this long after the burst should have ended."""


class Transmitter:
    """The modem's way out. Whoever calls `send` answers for the gate."""

    def __init__(self, settings: ModemSection) -> None:
        self._settings, self._layout = settings, sample_format(settings.output_format)
        self._sink = Sink(settings.output or "", settings.output_rate, self._layout)
        self._guard: subprocess.Popen[str] | None = None
        self.first_problem = self._ask_guard(ONLY_CONNECT)
        """Why the radio could not be reached at the start; empty if it could."""

    def send(self, waveform: Waveform, frame: bytes, begin_by_s: float) -> None:
        """Raises `StationError` if the frame did not go out whole."""
        settings = self._settings
        burst = modulate(
            waveform, frame, settings.output_rate, is_iq=self._layout.is_iq, preamble_s=settings.tx_delay_ms / 1000
        )
        burst = np.pad(burst, (0, round(_TAIL_S * settings.output_rate)))
        air_s = len(burst) / settings.output_rate
        _check_time(begin_by_s)
        try:
            if problem := self._ask_guard(air_s + _PTT_ALLOWANCE_S):
                raise StationError(problem)
            _check_time(begin_by_s)
            ends_s = time.monotonic() + air_s
            self._sink.write(burst)
            if settings.ptt_url:
                # A pipe takes a burst at once, though whatever reads it needs the time on the air.
                time.sleep(max(ends_s - time.monotonic(), 0))
        finally:
            # A radio that may still be keyed matters more than whatever else went wrong. A watchdog that has
            # ended is replaced by asking again.
            if problem := self._ask_guard(0) and self._ask_guard(0):
                raise StationError(problem)

    def _ask_guard(self, seconds: float) -> str:
        """What went wrong; empty if nothing did."""
        if (url := self._settings.ptt_url) is None:
            return ""
        if self._guard is None or self._guard.poll() is not None:
            # In a session of its own, so that Ctrl-C reaches only the modem.
            arguments = [*own_module("groundstation.modem.ptt_guard"), url]
            self._guard = subprocess.Popen(
                arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
            )
        assert self._guard.stdin and self._guard.stdout
        with suppress(OSError):
            print(seconds, file=self._guard.stdin, flush=True)
            if answer := self._guard.stdout.readline():
                return answer.strip()
        self._guard.kill()
        self._guard.wait()
        return "the PTT watchdog has ended"


def _check_time(begin_by_s: float) -> None:
    if time.monotonic() > begin_by_s:
        raise StationError("a frame was dropped: it could not begin soon enough after the gate allowed it")
