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
from pathlib import Path

import numpy as np
import soundfile

from groundstation.errors import StationError, cause
from groundstation.modem.compiled import Samples
from groundstation.modem.samples.raw import packed
from groundstation.modem.samples.sound_card import sound_stream
from groundstation.protocol.sample_format import SampleFormat
from groundstation.settings.modem import sound_card_in

STANDARD_OUTPUT = "-"
_STALLED_S = 1.5
_NOT_WRITTEN = (".ogg", ".flac", ".mp3", ".opus", ".sigmf", ".sigmf-data", ".sigmf-meta")


class Sink:
    """Takes one burst after another. A file is whole after each, and is begun afresh only if `replaces` says so."""

    def __init__(self, place: str, sample_rate: int, layout: SampleFormat, *, replaces: bool = False) -> None:
        self._place, self._sample_rate, self._layout, self._replaces = place, sample_rate, layout, replaces
        self._is_live = not replaces
        self._descriptor: int | None = None
        if Path(place).suffix.lower() in _NOT_WRITTEN:
            raise StationError(f"cannot write {place}: give a .wav, or a name for raw samples such as .s16 or .cf32")

    def write(self, samples: Samples) -> None:
        """Returns once a sound card has played them."""
        try:
            if (device := sound_card_in(self._place)) is not None:
                with sound_stream(device, self._sample_rate, 1, is_input=False) as stream:
                    stream.write(samples)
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
        channels = 1 + self._layout.is_iq
        is_new = self._replaces or not Path(self._place).exists()
        form = {"mode": "w", "samplerate": self._sample_rate, "channels": channels, "subtype": "PCM_16"}
        with soundfile.SoundFile(self._place, **(form if is_new else {"mode": "r+"})) as sound:
            if (sound.samplerate, sound.channels) != (self._sample_rate, channels):
                raise StationError(f"{self._place} has another rate or number of channels; move it away")
            sound.seek(0, soundfile.SEEK_END)
            sound.write(samples.view(np.float32).reshape(-1, channels))

    def _write_raw(self, data: memoryview) -> None:
        if self._descriptor is None and self._place == STANDARD_OUTPUT:
            self._descriptor = os.dup(sys.stdout.fileno())
        elif self._descriptor is None:
            # A live frame must not wait for a pipe's reader to turn up, long after the gate allowed it.
            start = os.O_TRUNC if self._replaces else os.O_APPEND | os.O_NONBLOCK
            self._descriptor = os.open(self._place, os.O_WRONLY | os.O_CREAT | start, 0o666)
        if not (self._is_live and stat.S_ISFIFO(os.fstat(self._descriptor).st_mode)):
            os.set_blocking(self._descriptor, True)
            while data:
                data = data[os.write(self._descriptor, data) :]
        else:
            _write_promptly(self._descriptor, data, len(data) / self._layout.size_bytes / self._sample_rate)


def _write_promptly(pipe: int, data: memoryview, air_s: float) -> None:
    """Returns once the reader has it all. If it falls behind, the rest is taken back, so that it cannot go late."""
    os.set_blocking(pipe, False)
    size, began_s = len(data), time.monotonic()
    while left := len(data) + struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))[0]:
        if time.monotonic() > began_s + _STALLED_S + air_s * (1 - left / size):
            own_end = os.open(f"/proc/self/fd/{pipe}", os.O_RDONLY | os.O_NONBLOCK)
            with suppress(BlockingIOError):
                os.read(own_end, 1 << 20)
            os.close(own_end)
            raise OSError("its reader has stalled, so the frame was taken back")
        select.select([], [pipe] if data else [], [], 0.005)
        with suppress(BlockingIOError):
            data = data[os.write(pipe, data) :] if data else data
