"""The modem as the daemon's child. It takes orders on standard input, reports on standard output, and ends with it.

Its arguments are the `[modem]` table as JSON, and the folder for kept samples. The first line that it reads is a
`Listen` with every waveform that it may be asked for.
"""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from groundstation.errors import StationError
from groundstation.messages.modem import Listen, ModemHealth, ModemMessage, SendFrame, SendingOver, from_line, to_line
from groundstation.modem.listener import Listener
from groundstation.modem.modulator import modulate
from groundstation.modem.transmitter import Transmitter
from groundstation.protocol.waveform import Waveform
from groundstation.settings.modem import ModemSection


class Worker:
    """Joins a listener and a transmitter to the daemon."""

    def __init__(self, settings: ModemSection, folder: Path) -> None:
        self._settings, self._telling = settings, threading.Lock()
        self._listener = Listener(settings, Listen([]), self._tell, folder, self._tell)
        self._transmitter: Transmitter | None = None
        self._is_warm = False

    def run(self) -> None:
        lines = iter(sys.stdin.buffer)
        first = from_line(next(lines))
        assert isinstance(first, Listen)
        _start(self._report)
        _start(lambda: self._listen([Waveform(*each) for each in first.waveforms]))
        for message in map(from_line, lines):
            if isinstance(message, Listen):
                self._listener.listen = message
            elif isinstance(message, SendFrame):
                # The daemon gives no other frame until this one is over.
                _start(lambda message=message: self._send(message))  # type: ignore[misc]

    def _listen(self, waveforms: list[Waveform]) -> None:
        if self._settings.input_kind == "pipe" and Path(self._settings.input).is_file():
            raise StationError(f"{self._settings.input} is a recording, which must not pass for live; see `demodulate`")
        self._listener.prepare(waveforms)
        if self._settings.output:
            self._transmitter = Transmitter(self._settings)
            if self._transmitter.first_problem:
                self._tell(SendingOver(self._transmitter.first_problem))
            modulate(Waveform("fsk", 1200, "ax25-g3ruh"), bytes(20), 48_000)
        self._is_warm = True
        self._listener.run()

    def _report(self) -> None:
        while True:
            starting = ModemHealth("it is starting, which takes up to a minute the first time", is_starting=True)
            self._tell(self._listener.health() if self._is_warm else starting)
            time.sleep(0.5)

    def _send(self, message: SendFrame) -> None:
        try:
            if self._transmitter is None:
                raise StationError("the modem has no output")
            self._transmitter.send(Waveform(*message.waveform), message.hex, message.begin_by_s)
        except StationError as error:
            self._tell(SendingOver(str(error)))
        else:
            self._tell(SendingOver())

    def _tell(self, message: ModemMessage) -> None:
        with self._telling:
            sys.stdout.buffer.write(to_line(message))
            sys.stdout.buffer.flush()


def _start(work: Callable[[], None]) -> None:
    """In a thread whose failure ends the process, so that the daemon starts a sound one."""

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
