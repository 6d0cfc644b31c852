"""Sources that do not wait: rtl_tcp, UDP audio, a sound card, and a pipe."""

import socket
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from groundstation.errors import StationError
from groundstation.modem.compiled import Samples
from groundstation.modem.samples.raw import Unpacker
from groundstation.modem.samples.recording import open_recording
from groundstation.modem.samples.sound_card import sound_stream
from groundstation.settings.modem import ModemSection, sound_card_in

_GONE_S = 3.0
_SPIKE_SAMPLES = 100_000
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _BIAS_TEE = 1, 2, 3, 4, 5, 14


class Block(NamedTuple):
    """Samples as they came."""

    samples: Samples
    centre_hz: float | None = None
    """Where the receiver is tuned, if we tune it."""


Frequency = Callable[[], float | None]


def live_blocks(settings: ModemSection, centre: Frequency) -> Iterator[Block]:
    """One connection's samples. It raises `OSError` or `StationError` when the source fails, and a pipe may end."""
    readers = {"rtl_tcp": _rtl_tcp, "udp": _udp, "soundcard": _sound_card, "pipe": _pipe}
    return readers[settings.input_kind](settings, centre)


def _rtl_tcp(settings: ModemSection, centre: Frequency) -> Iterator[Block]:
    with socket.create_connection(settings.input_address, timeout=_GONE_S) as connection:

        def command(code: int, value: float) -> None:
            connection.sendall(struct.pack(">BI", code, round(value) & 0xFFFF_FFFF))

        greeting = b""
        try:
            while len(greeting) < 12 and (data := connection.recv(12 - len(greeting))):
                greeting += data
        except TimeoutError:
            raise StationError("it does not greet; rtl_tcp serves one program at a time") from None
        if not greeting.startswith(b"RTL0"):
            raise StationError("this is no rtl_tcp: it does not greet with RTL0")
        command(_RATE, settings.input_rate)
        command(_PPM, settings.ppm)
        command(_MANUAL_GAIN, settings.gain_db is not None)
        if settings.gain_db is not None:
            command(_GAIN, 10 * settings.gain_db)
        command(_BIAS_TEE, settings.bias_tee)
        unpacker, centre_hz, spike = Unpacker(settings.input_format), None, 0j
        while True:
            # Only a new satellite retunes it. Doppler is taken off afterwards, as retuning would break the phase.
            if (wanted_hz := centre()) and wanted_hz != centre_hz:
                centre_hz = wanted_hz
                command(_FREQUENCY, centre_hz)
            try:
                chunk = connection.recv(1 << 16)
            except TimeoutError:
                raise StationError("it has stopped sending samples; is the dongle still plugged in?") from None
            if not chunk:
                raise StationError("closed by the other end")
            if len(samples := unpacker.feed(chunk)):
                # The spike is a constant in the samples, and a wide signal cannot be tuned clear of it.
                spike += (samples.mean() - spike) * min(len(samples) / _SPIKE_SAMPLES, 1)
                yield Block(samples - np.complex64(spike), centre_hz)


def _udp(settings: ModemSection, _centre: Frequency) -> Iterator[Block]:
    host, port = settings.input_address
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        listener.bind((host, port))
        while True:
            yield Block(Unpacker(settings.input_format).feed(listener.recv(1 << 16)))


def _sound_card(settings: ModemSection, _centre: Frequency) -> Iterator[Block]:
    layout, device = settings.input_format, sound_card_in(settings.input) or ""
    with sound_stream(device, settings.input_rate, layout.channels, is_input=True) as stream:
        while True:
            block, _ = stream.read(settings.input_rate // 25)
            yield Block(block.view(np.complex64).ravel() if layout.is_iq else block.mean(axis=1))


def _pipe(settings: ModemSection, _centre: Frequency) -> Iterator[Block]:
    with open_recording(settings.input, settings.input_rate, settings.format) as recording:
        if recording.is_iq != settings.input_format.is_iq or recording.problems:
            raise StationError("its header does not agree with the sample rate and the format that were given")
        yield from map(Block, recording.blocks)
