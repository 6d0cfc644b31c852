"""A simulated RTL-SDR dongle that speaks rtl_tcp."""

import select
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from groundstation.modem.compiled import Samples

NOISE_COUNTS = 5.0
"""The noise's standard deviation in each of I and Q, out of 255. It leaves room for a satellite overhead."""
_BUFFER_SAMPLES = 131_072
_NOISE_SAMPLES = 1 << 21
_SET_FREQUENCY, _SET_SAMPLE_RATE = 1, 2


@dataclass(frozen=True)
class _Burst:
    """Samples that begin at a moment of the host's monotonic clock."""

    start_s: float
    samples: Samples


class SimulatedDongle:
    """Serves noise to one client at a time, from a thread of its own, with the bursts that it is given."""

    def __init__(self, host: str, port: int) -> None:
        self.centre_hz, self.sample_rate = 100e6, 2_048_000.0
        self._listener = socket.create_server((host, port))
        self._is_closed = False
        self._bursts: list[_Burst] = []
        self._lock = threading.Lock()
        self._random = np.random.default_rng(0)
        # The offset gives the DC spike that a dongle has in the middle of its band, plus a half for rounding.
        self._noise = 129.5 + NOISE_COUNTS * self._random.standard_normal(2 * _NOISE_SAMPLES, np.float32)
        threading.Thread(target=self._accept, daemon=True).start()

    def add(self, samples: Samples, not_before_s: float) -> float:
        """Schedule a burst, and return the moment that it ends. It is in counts, at the present rate and tuning."""
        with self._lock:
            start_s = max(time.monotonic(), not_before_s)
            self._bursts = [each for each in self._bursts if each.start_s > start_s - 10] + [_Burst(start_s, samples)]
        return start_s + len(samples) / self.sample_rate

    def close(self) -> None:
        self._is_closed = True
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                with client, suppress(OSError, struct.error):
                    self._serve(client)

    def _serve(self, client: socket.socket) -> None:
        client.sendall(b"RTL0" + struct.pack(">II", 5, 29))  # an R820T, with 29 steps of gain
        began_s = time.monotonic()
        while not self._is_closed:
            ends_s = began_s + _BUFFER_SAMPLES / self.sample_rate
            while select.select([client], [], [], max(ends_s - time.monotonic(), 0))[0]:
                code, value = struct.unpack(">BI", client.recv(5, socket.MSG_WAITALL))
                if code == _SET_FREQUENCY:
                    self.centre_hz = value
                elif code == _SET_SAMPLE_RATE and value:
                    self.sample_rate = value
            client.sendall(self._buffer(began_s))
            began_s = ends_s

    def _buffer(self, began_s: float) -> bytes:
        at = 2 * self._random.integers(_NOISE_SAMPLES - _BUFFER_SAMPLES)
        numbers = self._noise[at : at + 2 * _BUFFER_SAMPLES].copy()
        with self._lock:
            bursts = self._bursts
        for burst in bursts:
            first = round((burst.start_s - began_s) * self.sample_rate)
            part = burst.samples[max(-first, 0) : max(_BUFFER_SAMPLES - first, 0)]
            numbers.view(np.complex64)[max(first, 0) :][: len(part)] += part
        return bytes(np.clip(numbers, 0, 255).astype(np.uint8).tobytes())
