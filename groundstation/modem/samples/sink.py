"""Where transmitted samples go: a sound card, a WAV file, or raw to a file or a pipe."""

import fcntl
import os
import select
import stat
import struct
import sys
import termios
import time
from contextlib import suppress
from errno import ENXIO
from pathlib import Path

import numpy as np
import soundfile

from groundstation.base.errors import StationError, cause
from groundstation.modem.compiled import Samples
from groundstation.modem.samples.raw import packed
from groundstation.modem.samples.sound_card import sound_stream
from groundstation.protocol.sample_format import SampleFormat
from groundstation.settings.modem import sound_card_in

STANDARD_OUTPUT = "-"
_STALLED_S = 1.5
_UNSUPPORTED_SUFFIXES = (".ogg", ".flac", ".mp3", ".opus", ".sigmf", ".sigmf-data", ".sigmf-meta")


class NothingWritten(StationError):
    """A burst could not be written, and none of it was."""


class Sink:
    """An output for bursts. A file is valid after each burst, and is appended to unless `replaces` is set."""

    def __init__(self, place: str, sample_rate: int, layout: SampleFormat, *, replaces: bool = False) -> None:
        self._place, self._sample_rate, self._layout, self._replaces = place, sample_rate, layout, replaces
        self._is_live = not replaces
        self._descriptor: int | None = None
        self._has_card_opened = False
        if Path(place).suffix.lower() in _UNSUPPORTED_SUFFIXES:
            raise StationError(f"cannot write {place}: give a .wav, or a name for raw samples such as .s16 or .cf32")

    def problem(self) -> str | None:
        """Return why a burst could not be written now, as far as that can be told without writing one."""
        path = Path(self._place)
        try:
            if (device := sound_card_in(self._place)) is not None:
                # Opening a card takes time, so one that has worked is trusted until it fails.
                if not self._has_card_opened:
                    with sound_stream(device, self._sample_rate, 1, is_input=False):
                        self._has_card_opened = True
            elif path.is_fifo():
                if self._descriptor is not None and _has_lost_its_reader(self._descriptor):
                    self.close()
                self._open_raw()
            elif self._place != STANDARD_OUTPUT and not os.access(path if path.exists() else path.parent, os.W_OK):
                return f"cannot write {self._place}: its folder is missing, or not open to us"
        except StationError as error:
            return str(error)
        except OSError as error:
            return f"cannot write {self._place}: " + ("nothing reads it" if error.errno == ENXIO else cause(error))
        return None

    def write(self, samples: Samples) -> None:
        """Write one burst. With a sound card, return only once it has been played."""
        try:
            if (device := sound_card_in(self._place)) is not None:
                self._has_card_opened = False
                with sound_stream(device, self._sample_rate, 1, is_input=False) as stream:
                    stream.write(samples)
                self._has_card_opened = True
            elif self._place.lower().endswith(".wav"):
                self._write_wav(samples)
            else:
                self._write_raw(memoryview(packed(samples, self._layout)))
        except (OSError, soundfile.LibsndfileError) as error:
            self.close()
            raise StationError(f"cannot write {self._place}: {cause(error)}") from None
        self._replaces = False

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None

    def _write_wav(self, samples: Samples) -> None:
        channels = 2 if self._layout.is_iq else 1
        is_new = self._replaces or not Path(self._place).exists()
        form = {"mode": "w", "samplerate": self._sample_rate, "channels": channels, "subtype": "PCM_16"}
        with soundfile.SoundFile(self._place, **(form if is_new else {"mode": "r+"})) as sound:
            if (sound.samplerate, sound.channels) != (self._sample_rate, channels):
                raise NothingWritten(f"{self._place} has another rate or number of channels; move it away")
            sound.seek(0, soundfile.SEEK_END)
            sound.write(samples.view(np.float32).reshape(-1, channels))

    def _open_raw(self) -> int:
        if self._descriptor is None and self._place == STANDARD_OUTPUT:
            self._descriptor = os.dup(sys.stdout.fileno())
        elif self._descriptor is None:
            # A live frame must not wait for a pipe's reader to turn up, long after the gate allowed it.
            start = os.O_TRUNC if self._replaces else os.O_APPEND | os.O_NONBLOCK
            self._descriptor = os.open(self._place, os.O_WRONLY | os.O_CREAT | start, 0o666)
        return self._descriptor

    def _write_raw(self, data: memoryview) -> None:
        descriptor = self._open_raw()
        if not (self._is_live and stat.S_ISFIFO(os.fstat(descriptor).st_mode)):
            os.set_blocking(descriptor, True)
            while data:
                data = data[os.write(descriptor, data) :]
        else:
            _write_promptly(descriptor, data, len(data) / self._layout.size_bytes / self._sample_rate)


def _has_lost_its_reader(pipe: int) -> bool:
    poller = select.poll()
    poller.register(pipe, select.POLLERR)
    return bool(poller.poll(0))


def _write_promptly(pipe: int, data: memoryview, air_s: float) -> None:
    """Write to a pipe, and wait until its reader has it all.

    If the reader falls behind, the rest is taken back out of the pipe, so that it cannot be transmitted late.
    """
    os.set_blocking(pipe, False)
    size, began_s = len(data), time.monotonic()
    while left := len(data) + struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))[0]:
        if time.monotonic() > began_s + _STALLED_S + air_s * (1 - left / size):
            own_end = os.open(f"/proc/self/fd/{pipe}", os.O_RDONLY | os.O_NONBLOCK)
            taken_back = 0
            with suppress(BlockingIOError):
                taken_back = len(os.read(own_end, 1 << 20))
            os.close(own_end)
            if taken_back + len(data) >= size:
                raise NothingWritten("the output's reader has stalled, so the frame was taken back")
            raise OSError("its reader has stalled, so the rest of the frame was taken back")
        select.select([], [pipe] if data else [], [], 0.005)
        with suppress(BlockingIOError):
            data = data[os.write(pipe, data) :] if data else data
