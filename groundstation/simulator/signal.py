"""The simulated satellite with a real signal each way, in real time. It needs the extra `modem`."""

import asyncio
import math
import os
import select
import time
from pathlib import Path

import numpy as np

from groundstation.modem.compiled import Samples
from groundstation.modem.demodulate import frames_in, warm_up
from groundstation.modem.front_end import derotate
from groundstation.modem.modulator import LEVEL, modulate
from groundstation.modem.samples.raw import Unpacker
from groundstation.protocol.kiss import KissFrame
from groundstation.protocol.sample_format import SAMPLE_FORMATS
from groundstation.protocol.waveform import Waveform
from groundstation.simulator.dongle import NOISE_COUNTS, SimulatedDongle
from groundstation.simulator.server import RadioPath, Simulator, UplinkFrame

SAMPLE_RATE = 2_400_000
UPLINK_FORMAT = "cs16"
_UPLINK_ENDS_S, _BETWEEN_BURSTS_S = 0.15, 0.004
_MAX_UPLINK_BYTES = 64 << 20


class SignalSimulator(Simulator):
    """Modulates what the satellite sends, for a dongle; and demodulates the IQ that the station writes to a pipe.

    Nothing is lost by chance here. A frame gets through if the receiver finds it in the budget's noise.
    """

    async def serve_signal(self, dongle: SimulatedDongle, uplink: Path) -> None:
        """Send the downlink to the dongle, and receive the uplink from a pipe. Run this beside `run`."""
        self._dongle = dongle
        self._quiet_from_s = 0.0
        self._noise = np.random.default_rng(self._random.getrandbits(32))
        pipe = os.open(uplink, os.O_RDWR | os.O_NONBLOCK)
        try:
            while True:
                if data := await asyncio.to_thread(_read_burst, pipe):
                    await self._receive(Unpacker(SAMPLE_FORMATS[UPLINK_FORMAT]).feed(data))
        finally:
            os.close(pipe)

    def warm_up(self) -> None:
        """Compile the demodulator for each of the mission's waveforms."""
        for waveform in (each.waveform for each in self._mission.modes if each.waveform):
            warm_up(waveform, SAMPLE_RATE, is_iq=True)

    def _survives(self, frame: bytes, ebn0_db: float) -> bool:
        return True

    async def _receive(self, sent: Samples) -> None:
        self._catch_up()
        began, began_s = self._clock.now(), self._clock.monotonic()
        path = self._path("uplink")
        waveform = self._mode().upward.waveform
        frames = await asyncio.to_thread(self._demodulate, sent, waveform, path) if path and waveform else []
        if not frames:
            self._on_event(UplinkFrame(began, b"", "lost" if path else "below the horizon"))
        for frame in frames:
            self._queue_uplink(began, began_s, KissFrame(self._port(), 0, frame))

    def _demodulate(self, sent: Samples, waveform: Waveform, path: RadioPath) -> list[bytes]:
        samples = _as_heard(sent, waveform, path, SAMPLE_RATE, path.doppler_hz)
        samples += NOISE_COUNTS * self._noise.standard_normal(2 * len(samples), np.float32).view(np.complex64)
        # Doppler shortens the chips. Telling the receiver of a higher sample rate has the same effect.
        rate = SAMPLE_RATE * (1 + path.doppler_hz / path.frequency_hz)
        return [each.hex for each in frames_in([samples], [waveform], rate, is_iq=True)]

    async def _radiate(self, frame: bytes, air_s: float, path: RadioPath | None) -> None:
        waveform, dongle = self._mode().waveform, self._dongle
        if path is None or waveform is None or waveform.sampling_problem(dongle.sample_rate, is_iq=True):
            return await self._clock.sleep(air_s)
        samples = await asyncio.to_thread(_downlink, frame, waveform, path, dongle)
        self._quiet_from_s = dongle.add(samples, self._quiet_from_s + _BETWEEN_BURSTS_S)
        await self._clock.sleep(self._quiet_from_s - time.monotonic())


def _downlink(frame: bytes, waveform: Waveform, path: RadioPath, dongle: SimulatedDongle) -> Samples:
    # Doppler stretches the chips as it shifts the carrier.
    sent = modulate(waveform, frame, dongle.sample_rate, is_iq=True, stretch=-path.doppler_hz / path.frequency_hz)
    return _as_heard(sent, waveform, path, dongle.sample_rate, path.frequency_hz + path.doppler_hz - dongle.centre_hz)


def _as_heard(sent: Samples, waveform: Waveform, path: RadioPath, sample_rate: float, offset_hz: float) -> Samples:
    """Shift a signal by `offset_hz`, and scale it to have the path's Eb/N0 against the receiver's noise."""
    power = 2 * NOISE_COUNTS**2 * 10 ** (path.ebn0_db / 10) * waveform.baud / sample_rate
    samples = sent * np.float32(math.sqrt(power) / LEVEL)
    step = -2 * math.pi * offset_hz / sample_rate
    derotate(samples, 0.0, step, step)
    return samples


def _read_burst(pipe: int) -> bytes:
    """Read from the pipe until the next pause."""
    data = bytearray()
    while len(data) < _MAX_UPLINK_BYTES and select.select([pipe], [], [], _UPLINK_ENDS_S)[0]:
        data += os.read(pipe, 1 << 20)
    return bytes(data)
