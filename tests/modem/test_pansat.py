"""PANSAT's two modes, against a generator that shares nothing with the modem."""

import numpy as np
import pytest

from groundstation.modem.chips import spreading_code
from groundstation.modem.demodulate import frames_in
from groundstation.modem.modulator import LEVEL, modulate
from tests.support.pansat_signal import NARROW, SPREAD, burst, in_noise, share_in_theory, with_doppler
from tests.support.signals import hear, some_frames


def test_the_code_is_the_published_one():
    text = "".join("1" if chip < 0 else "0" for chip in spreading_code())
    assert (text[:40], len(text), text.count("1")) == ("1111111010101001100111011101001011000110", 127, 64)


@pytest.mark.parametrize(("waveform", "rate"), [(SPREAD, 2_500_000), (NARROW, 312_500)], ids=str)
def test_what_we_transmit_is_the_signal_described(waveform, rate):
    [frame] = some_frames(1)
    ours = modulate(waveform, frame, rate, is_iq=True) / LEVEL
    # The generator's sample n stands at n + 1/8, and begins 50 early; ours begins 8 early.
    described = burst(frame, waveform == SPREAD, rate, delay=0.125)[42:][: len(ours)]
    assert abs(np.vdot(ours, described)) / np.linalg.norm(ours) / np.linalg.norm(described) > 0.995
    assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(described), rel=0.02)


@pytest.mark.parametrize(
    ("waveform", "rate", "ebn0_db"),
    [
        (SPREAD, 2_400_000, 11),
        (SPREAD, 2_400_000, 38),
        (SPREAD, 3_141_593, 20),
        (SPREAD, 6_000_000, 14),
        (NARROW, 250_000, 12),
        (NARROW, 250_000, 28),
        (NARROW, 1_000_001, 20),
    ],
    ids=str,
)
def test_the_shortest_frames_are_found_and_measured_anywhere_in_12_khz(waveform, rate, ebn0_db):
    frames = some_frames(5, 18) + some_frames(2, 100)
    samples, shifts_hz = with_doppler(frames, waveform == SPREAD, rate)
    heard = hear(waveform, in_noise(samples, waveform == SPREAD, rate, ebn0_db), rate)
    assert [each.hex for each in heard] == frames
    assert [each.frequency_offset_hz for each in heard] == pytest.approx(shifts_hz, abs=25)
    assert [each.ebn0_db for each in heard[5:]] == pytest.approx([ebn0_db] * 2, abs=1)
    assert np.mean([each.ebn0_db for each in heard]) == pytest.approx(ebn0_db, abs=0.7)


@pytest.mark.parametrize(("waveform", "rate", "count"), [(SPREAD, 2_400_000, 24), (NARROW, 250_000, 150)], ids=str)
def test_within_a_decibel_of_theory(waveform, rate, count):
    samples, _ = with_doppler(some_frames(count, 100), waveform == SPREAD, rate)
    least = count * share_in_theory(7, 100)
    assert len(hear(waveform, in_noise(samples, waveform == SPREAD, rate, 8), rate)) > least
    if waveform == SPREAD:
        assert len(hear(waveform, in_noise(samples, True, rate, 8, carrier_hz=23_456), rate)) > least


@pytest.mark.parametrize(("waveform", "rate", "size"), [(SPREAD, 2_400_000, 1200), (NARROW, 250_000, 4096)], ids=str)
def test_a_long_frame_is_followed_through_drift_stretch_and_a_crystal_that_is_off(waveform, rate, size):
    [frame] = some_frames(1, size)
    samples = in_noise(burst(frame, waveform == SPREAD, rate * (1 + 60e-6), -10_000, 180), waveform == SPREAD, rate, 12)
    blocks = np.split(samples, np.sort(np.random.default_rng(0).integers(len(samples), size=200)))
    assert [each.hex for each in frames_in(blocks, [waveform], rate, is_iq=True)] == [frame]


def test_it_follows_the_satellite_from_one_mode_to_the_other_and_back():
    frames, rate = some_frames(6), 2_400_000
    modes = [SPREAD, SPREAD, NARROW, NARROW, SPREAD, NARROW]
    samples = np.concatenate([burst(f, mode == SPREAD, rate, 7000) for f, mode in zip(frames, modes, strict=True)])
    heard = sorted(
        frames_in([in_noise(samples, True, rate, 25)], [SPREAD, NARROW], rate, is_iq=True), key=lambda f: f.end_s
    )
    assert [(each.hex, each.rate_bps) for each in heard] == [(f, m.baud) for f, m in zip(frames, modes, strict=True)]
