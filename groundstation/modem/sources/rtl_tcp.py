"""Reads IQ from an RTL-SDR through rtl_tcp."""

import socket
import struct
from collections.abc import Iterator

import numpy as np

from groundstation.base.errors import StationError
from groundstation.modem.samples.raw import Unpacker
from groundstation.modem.sources.reader import Block, WantedCentre
from groundstation.settings.modem import ModemSection

_TIMEOUT_S = 3.0
_SPIKE_SAMPLES = 100_000
"""The DC spike is averaged over this many samples."""
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _BIAS_TEE = 1, 2, 3, 4, 5, 14


def read(settings: ModemSection, centre: WantedCentre) -> Iterator[Block]:
    """Configure the dongle and yield its samples, retuning whenever the wanted centre changes."""
    with socket.create_connection(settings.input_address, timeout=_TIMEOUT_S) as connection:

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
        unpacker = Unpacker(settings.input_format)
        centre_hz = None
        spike = 0j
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
                # The DC spike is a constant in the samples, and a wide signal cannot be tuned clear of it.
                spike += (samples.mean() - spike) * min(len(samples) / _SPIKE_SAMPLES, 1)
                yield Block(samples - np.complex64(spike), centre_hz)
