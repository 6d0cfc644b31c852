"""Signals for the modem's tests and benchmarks, and a stand-in for an SDR dongle."""

import json
import select
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np
import soundfile

from groundstation.modem.demodulate import frames_in
from groundstation.modem.modulator import modulate
from groundstation.modem.samples.raw import packed
from groundstation.protocol import ax25
from groundstation.protocol.sample_format import SAMPLE_FORMATS
from groundstation.protocol.waveform import Waveform
from tests.support.data import real
from tests.support.programs import free_port

RATE = 48_000
G3RUH, BELL = Waveform("fsk", 9600, "ax25-g3ruh"), Waveform("afsk", 1200, "ax25")


def options(waveform):
    return "--modulation", waveform.modulation, "--baud", waveform.baud, "--framing", waveform.framing


def catalogue():
    return json.loads(real("recordings/index.json").read_text())


def entry_for(name):
    return next(each for each in catalogue() if each["file"] == name)


def waveform_of(entry):
    return Waveform(entry["modulation"], entry["baud"], entry["framing"])


def recorded(name):
    return soundfile.read(real(f"recordings/{name}"), dtype="float32")


def hear(waveform, samples, rate=RATE, **given):
    return list(frames_in([samples], [waveform], rate, is_iq=np.iscomplexobj(samples), **given))


def some_frames(count, size=60, seed=0):
    random = np.random.default_rng(seed)
    return [ax25.encode("CQ", "TEST1", random.bytes(size - 16)) for _ in range(count)]


def bursts(waveform, frames, rate=RATE, *, is_iq=False, ebn0_db=None, offset_hz=0, seed=0):
    """One burst for each frame, 0.1 s apart. The noise is white, and as strong as theory says for `ebn0_db`."""
    each = [modulate(waveform, frame, rate, is_iq=is_iq) for frame in frames]
    samples = np.concatenate([np.pad(burst, rate // 20) for burst in each])
    if offset_hz:
        samples = samples * np.exp(2j * np.pi * offset_hz * np.arange(len(samples)) / rate)
    if ebn0_db is not None:
        deviation = np.sqrt(np.mean(np.abs(each[0]) ** 2) * rate / waveform.baud / 10 ** (ebn0_db / 10) / 2)
        noise = np.random.default_rng(seed).normal(0, deviation, (2, len(samples)))
        samples = samples + noise[0] + (1j * noise[1] if is_iq else 0)
    return samples.astype(np.complex64 if is_iq else np.float32)


def send_udp(port, audio):
    data = packed(audio, SAMPLE_FORMATS["s16"])
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for at in range(0, len(data), 1024):
            sender.sendto(data[at : at + 1024], ("127.0.0.1", port))
            time.sleep(512 / RATE)


def real_9600_in_noise(ebn0_db, copies, seed=0):
    """Off-air G3RUH frames, each scaled to one power, under white noise. Gives the audio, and how many frames."""
    random, pieces, count = np.random.default_rng(seed), [], 0
    for entry in (each for each in catalogue() if waveform_of(each) == G3RUH):
        audio, rate = recorded(entry["file"])
        assert rate == RATE
        groups = []
        for span in entry["frame_spans_s"]:
            if groups and span[0] - groups[-1][-1][1] < 0.3:
                groups[-1].append(span)
            else:
                groups.append([span])
        for spans in groups:
            power = np.mean([audio[int(start * rate) : int(end * rate)].var() for start, end in spans])
            piece = audio[max(int((spans[0][0] - 0.2) * rate), 0) : int((spans[-1][1] + 0.1) * rate)] / np.sqrt(power)
            deviation = np.sqrt(rate / 2 / G3RUH.baud / 10 ** (ebn0_db / 10))
            pieces += [piece + random.normal(0, deviation, len(piece)) for _ in range(copies)]
            count += copies * len(spans)
    return (0.03 * np.concatenate(pieces)).astype(np.float32), count


class RtlTcp:
    """Answers as rtl_tcp does: one client at a time, a greeting, commands of five bytes, and 256 KiB at a time.

    `air(began, rate, centre_hz, count)` gives the IQ that a receiver tuned there would have from that Unix time.
    """

    BUFFER_SAMPLES = 131_072

    def __init__(self, air):
        self.port, self.commands, self.connections, self.is_unplugged = free_port(), [], 0, False
        self.url, self._air = f"rtl_tcp://127.0.0.1:{self.port}", air
        self._listener, self._client = socket.create_server(("127.0.0.1", self.port)), None
        threading.Thread(target=self._accept, daemon=True).start()

    def setting(self, code, default=None):
        return next((value for given, value in reversed(self.commands) if given == code), default)

    def hang_up(self):
        with suppress(OSError):
            self._client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        if self._client:
            self.hang_up()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._client, _ = self._listener.accept()
                self.connections += 1
                with self._client, suppress(OSError, struct.error):
                    self._serve(self._client)

    def _serve(self, client):
        client.sendall(b"RTL0" + struct.pack(">II", 5, 29))  # an R820T, with 29 steps of gain
        random, began = np.random.default_rng(0), time.time()
        while True:
            rate = self.setting(2, 2_048_000)
            ends = began + self.BUFFER_SAMPLES / rate
            while select.select([client], [], [], max(ends - time.time(), 0))[0]:
                self.commands.append(struct.unpack(">BI", client.recv(5, socket.MSG_WAITALL)))
            if not self.is_unplugged:
                signal = self._air(began, rate, self.setting(1, 100_000_000), self.BUFFER_SAMPLES)
                # With a dongle's noise, and its spike in the middle of the band.
                numbers = 127.4 + 3 + 40 * signal.astype(np.complex64).view(np.float32)
                numbers += 12 * random.standard_normal(len(numbers), np.float32)
                client.sendall(np.clip(np.rint(numbers), 0, 255).astype(np.uint8).tobytes())
            began = ends
