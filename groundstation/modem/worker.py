"""The modem as the daemon's child process. It reads requests until standard input ends, and reports on standard output.

Its arguments are the `[modem]` table as JSON, and the folder for recorded samples. The first line that it reads is a
`Listen` with every waveform that it may be asked for.
"""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.messages.modem import Listen, ModemHealth, ModemMessage, SendFrame, SendingOver, from_line, to_line
from groundstation.modem.listener import Listener
from groundstation.modem.modulator import modulate
from groundstation.modem.transmitter import Dropped, Transmitter
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection


class Worker:
    """Connects a listener and a transmitter to the daemon."""

    def __init__(self, settings: ModemSection, folder: Path) -> None:
        self._settings = settings
        self._stdout_lock = threading.Lock()
        self._listener = Listener(settings, Listen([]), self._emit, folder, self._emit)
        self._transmitter: Transmitter | None = None
        self._is_warm = False

    def run(self) -> None:
        lines = iter(sys.stdin.buffer)
        first = from_line(next(lines))
        assert isinstance(first, Listen)
        _start_thread(self._report_health)
        _start_thread(lambda: self._listen([Waveform(*each) for each in first.waveforms]))
        try:
            for message in map(from_line, lines):
                if isinstance(message, Listen):
                    self._listener.listen = message
                elif isinstance(message, SendFrame):
                    # The daemon gives no other frame until this one is over.
                    _start_thread(partial(self._send, message))
        finally:
            if self._transmitter:
                self._transmitter.close()

    def _listen(self, waveforms: list[Waveform]) -> None:
        # First of all, since this unkeys a radio that the last run left keyed.
        if self._settings.output:
            self._transmitter = Transmitter(self._settings)
            _start_thread(self._transmitter.keep_checking)
        if self._settings.source.is_path and Path(self._settings.input).is_file():
            raise StationError(f"{self._settings.input} is a recording, which must not pass for live; see `demodulate`")
        self._listener.prepare(waveforms)
        if self._transmitter:
            modulate(Waveform("fsk", 1200, "ax25-g3ruh"), bytes(20), 48_000)
        self._is_warm = True
        self._listener.run()

    def _report_health(self) -> None:
        while True:
            starting = ModemHealth("it is starting, which takes up to a minute the first time", is_starting=True)
            health = self._listener.health() if self._is_warm else starting
            if self._transmitter:
                problem, is_keyed = self._transmitter.state
                health = replace(health, output_problem=problem, is_keyed=is_keyed)
            self._emit(health)
            time.sleep(0.5)

    def _send(self, message: SendFrame) -> None:
        try:
            if self._transmitter is None:
                raise Dropped("the modem has no output")
            self._transmitter.send(Waveform(*message.waveform), message.hex, message.begin_by_s)
        except StationError as error:
            self._emit(SendingOver(str(error), is_dropped=isinstance(error, Dropped)))
        else:
            self._emit(SendingOver())

    def _emit(self, message: ModemMessage) -> None:
        with self._stdout_lock:
            sys.stdout.buffer.write(to_line(message))
            sys.stdout.buffer.flush()


def _start_thread(work: Callable[[], None]) -> None:
    """Run `work` in a thread whose failure ends the process, so that the daemon starts a new one."""

    def run() -> None:
        try:
            work()
        except BaseException as error:
            print(error if isinstance(error, StationError | OSError) else traceback.format_exc(), file=sys.stderr)
            os._exit(1)

    threading.Thread(target=run, daemon=True).start()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the daemon, which then closes our input.
    Worker(ModemSection.model_validate_json(sys.argv[1]), Path(sys.argv[2])).run()
    os._exit(0)  # without waiting for a thread that is inside a library
