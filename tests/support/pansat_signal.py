"""PANSAT's signal straight from its description, with nothing of the modem's own."""

import math

import numpy as np

from groundstation.protocol.waveform import Waveform

CHIP_RATE, NARROW_BPS, CARRIER_HZ = 1.25e6, 78_125, 436.5e6
SPREAD, NARROW = Waveform("dsss", 9842.5, "ax25"), Waveform("bpsk", NARROW_BPS, "ax25")
CODE = [1] * 7
while len(CODE) < 127:
    CODE.append(CODE[-1] ^ CODE[-7])
_FINER = 4


def line_bits(frame):
    crc = 0xFFFF
    for bit in np.unpackbits(np.frombuffer(frame, np.uint8), bitorder="little").tolist():
        crc = crc >> 1 ^ (0x8408 if (crc ^ bit) & 1 else 0)
    body = "".join(f"{byte:08b}"[::-1] for byte in frame + (crc ^ 0xFFFF).to_bytes(2, "little"))
    text = "01111110" * 32 + body.replace("11111", "111110") + "01111110" * 2
    return np.cumsum([each == "0" for each in text]) % 2


def burst(frame, is_spread, rate, doppler_hz=0.0, drift_hz_s=0.0, delay=0.0):
    """Of unit power on the air. A receiver's filter then takes off what lies beyond the sample rate."""
    bits = line_bits(frame)
    chips = 1.0 - 2 * ((bits[:, None] ^ np.array(CODE)).ravel() if is_spread else bits)
    chip_rate = (CHIP_RATE if is_spread else NARROW_BPS) * (1 + doppler_hz / CARRIER_HZ)
    count = 4096 * math.ceil((len(chips) / chip_rate * rate + 200) / 4096)
    edges = (np.arange(_FINER * count + 1) / _FINER - 50 - delay) * chip_rate / rate
    fine = np.diff(np.interp(edges, np.arange(len(chips) + 1), np.append(0, np.cumsum(chips)))) / (edges[1] - edges[0])
    samples = np.fft.irfft(np.fft.rfft(fine.astype(np.float32), norm="forward")[: count // 2 + 1], norm="forward")
    times = np.arange(count) / rate
    return (samples * np.exp(2j * np.pi * (doppler_hz * times + drift_hz_s * times**2 / 2))).astype(np.complex64)


def with_doppler(frames, is_spread, rate, seed=0):
    """Each burst has a Doppler shift within ±12 kHz, with its stretch, and a drift of 180 Hz a second.

    Gives the samples without noise, and the shifts.
    """
    random, pieces = np.random.default_rng(seed), []
    shifts_hz = random.permutation(np.linspace(-12_000, 12_000, len(frames)))
    for frame, shift_hz in zip(frames, shifts_hz, strict=True):
        pieces.append(np.zeros(int(random.uniform(0.005, 0.02) * rate), np.complex64))
        turn = np.complex64(np.exp(2j * np.pi * random.random()))
        pieces.append(turn * burst(frame, is_spread, rate, shift_hz, -180, random.random()))
    return np.concatenate(pieces), shifts_hz


def in_noise(samples, is_spread, rate, ebn0_db, seed=0, carrier_hz=None):
    """`carrier_hz` adds a steady carrier there, 10 dB above the signal."""
    deviation = math.sqrt(rate / (CHIP_RATE / 127 if is_spread else NARROW_BPS) / 10 ** (ebn0_db / 10) / 2)
    noisy = np.random.default_rng(seed).standard_normal(2 * len(samples), np.float32).view(np.complex64)
    noisy *= np.float32(deviation)
    noisy += samples
    if carrier_hz is not None:
        turns = (carrier_hz / rate * np.arange(len(samples)) % 1).astype(np.float32)
        noisy += np.float32(math.sqrt(10)) * np.exp(np.complex64(2j * np.pi) * turns)
    return noisy


def share_in_theory(ebn0_db, frame_bytes):
    """Of frames that a perfect coherent receiver gets: every bit, with the checksum and two flags."""
    return (1 - math.erfc(10 ** (ebn0_db / 20)) / 2) ** (8 * (frame_bytes + 4))
