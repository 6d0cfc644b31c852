import tracemalloc

import numpy as np
import pytest

from groundstation.modem.demodulate import frames_in
from groundstation.modem.front_end import FrontEnd
from groundstation.modem.modulator import modulate
from groundstation.modem.receiver import SampleReceiver
from groundstation.protocol.waveform import Waveform
from tests.support.signals import (
    BELL,
    G3RUH,
    RATE,
    bursts,
    catalogue,
    entry_for,
    hear,
    real_9600_in_noise,
    recorded,
    some_frames,
    waveform_of,
)

BPSK = Waveform("bpsk", 1200, "ax25")
WAVEFORMS = [
    BELL,
    G3RUH,
    BPSK,
    Waveform("afsk", 2400, "ax25-g3ruh"),
    Waveform("fsk", 1200, "ax100-golay"),
    Waveform("gmsk", 4800, "ax100-rs"),
    Waveform("fsk", 2400, "ax25"),
    Waveform("fsk", 19200, "ax25-g3ruh"),
    Waveform("bpsk", 9600, "ax25-g3ruh"),
]


def test_every_frame_of_every_off_air_recording():
    missed = {}
    for entry in catalogue():
        heard = {frame.hex.hex() for frame in hear(waveform_of(entry), *recorded(entry["file"]))}
        if not heard >= set(entry["frames"]):
            missed[entry["file"]] = len(set(entry["frames"]) - heard)
    assert len(catalogue()) >= 32
    assert missed == {}


def test_a_frames_time_is_where_the_catalogue_has_it():
    spans = entry_for("koyo.wav")["frame_spans_s"]
    found = [(frame.offset_s, frame.end_s) for frame in hear(G3RUH, *recorded("koyo.wav"))]
    assert np.array(found) == pytest.approx(np.array(spans), abs=0.01)


def test_real_audio_under_noise_that_leaves_dire_wolf_a_third():
    audio, count = real_9600_in_noise(10, copies=2)
    assert len(hear(G3RUH, audio)) >= 0.8 * count


def test_a_receivers_de_emphasis_costs_no_frames():
    audio, count = real_9600_in_noise(14, copies=1)
    frequencies = np.fft.rfftfreq(len(audio), 1 / RATE)
    dull = np.fft.irfft(np.fft.rfft(audio) / (1 + 2j * np.pi * 75e-6 * frequencies))
    assert len(hear(G3RUH, dull.astype(np.float32))) == count


@pytest.mark.parametrize("name", ["irazu.wav", "ty_2.wav", "tw_1b.wav", "swiatowid-ax25.wav", "zhou_enlai.wav"])
def test_polarity_level_and_a_crystal_that_is_off_do_not_matter(name):
    entry, (audio, rate) = entry_for(name), recorded(name)
    heard = hear(waveform_of(entry), audio * np.float32(-0.001), rate * 1.0003)
    assert {frame.hex.hex() for frame in heard} >= set(entry["frames"])


@pytest.mark.parametrize("waveform", WAVEFORMS, ids=str)
def test_each_mode_comes_back_from_audio_and_from_iq_with_its_measurements(waveform):
    frames = some_frames(3)
    heard = hear(waveform, bursts(waveform, frames, 44_100, ebn0_db=16), 44_100)
    assert [(each.hex, each.frequency_offset_hz, each.repaired) for each in heard] == [
        (each, None, False) for each in frames
    ]
    assert np.mean([each.ebn0_db for each in heard]) == pytest.approx(16, abs=3)
    heard = hear(waveform, bursts(waveform, frames, 96_000, is_iq=True, ebn0_db=20, offset_hz=-7300), 96_000)
    assert [each.hex for each in heard] == frames
    assert np.mean([each.ebn0_db for each in heard]) == pytest.approx(20, abs=2)
    assert np.mean([each.frequency_offset_hz for each in heard]) == pytest.approx(-7300, abs=60)


@pytest.mark.parametrize(("waveform", "is_iq"), [(G3RUH, False), (BELL, False), (BPSK, True)], ids=str)
def test_the_frames_are_the_same_however_the_stream_is_cut(waveform, is_iq):
    """The level is one at which some frames are lost, so that the least difference would show."""
    rate, random = 240_000 if is_iq else RATE, np.random.default_rng(5)
    samples = bursts(waveform, some_frames(10), rate, is_iq=is_iq, ebn0_db=6.5 if waveform != BELL else 7)
    whole = hear(waveform, samples, rate, offset_hz=100.0 * is_iq)
    assert 0 < len(whole) < 10
    for pieces in (3, 3000):
        blocks = np.split(samples, np.sort(random.integers(len(samples), size=pieces)))
        assert list(frames_in(blocks, [waveform], rate, is_iq=is_iq, offset_hz=100.0 * is_iq)) == whole


@pytest.mark.parametrize("waveform", WAVEFORMS, ids=str)
def test_a_frame_is_handed_on_within_half_a_second_of_samples(waveform):
    samples = np.pad(bursts(waveform, some_frames(5), ebn0_db=20), (0, RATE))
    receiver, waits_s = SampleReceiver(waveform, RATE, is_iq=False), []
    for end in range(480, len(samples), 480):
        waits_s += [end / RATE - frame.end_s for frame in receiver.feed(samples[end - 480 : end])]
    assert len(waits_s) == 5
    assert 0 < max(waits_s) < 0.43  # The rest is for working through the window.


def test_a_pause_gives_the_last_frame_once_and_breaks_none():
    frames, receiver, heard = some_frames(4), SampleReceiver(BELL, RATE, is_iq=False), []
    for block in np.array_split(bursts(BELL, frames, ebn0_db=20), 11):
        heard += receiver.feed(block) + receiver.peek()
    assert [each.hex for each in heard] == frames
    assert receiver.finish() == []


def test_the_longest_frame_and_frames_that_repeat_back_to_back():
    [longest], [short] = some_frames(1, 4096), some_frames(1, 20)
    samples = np.concatenate([modulate(G3RUH, each, RATE, preamble_s=0.01) for each in (short, short, longest, short)])
    assert [each.hex for each in hear(G3RUH, np.pad(samples, 999))] == [short, short, longest, short]


@pytest.mark.parametrize("kind", ["noise", "tone", "flags"])
def test_memory_is_bounded_and_nothing_is_heard_in_what_is_no_frame(kind):
    random, receiver = np.random.default_rng(1), SampleReceiver(G3RUH, RATE, is_iq=False)
    steady = {"tone": np.sin(np.pi * np.arange(RATE) / 5), "flags": modulate(G3RUH, bytes(20), RATE, preamble_s=2)}
    sizes = []
    receiver.feed(random.standard_normal(RATE, np.float32))
    tracemalloc.start()
    for _ in range(16):
        assert receiver.feed(steady.get(kind, random.standard_normal(RATE))[:RATE].astype(np.float32)) == []
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # The longest frame in every lane would be 4.8 MB; keeping every symbol would be 18.
    assert max(sizes) < 6e6


def test_samples_that_are_no_numbers_cost_only_their_moment():
    frames = some_frames(3)
    samples = bursts(G3RUH, frames, ebn0_db=20)
    samples[[10, 20, 30]] = np.nan, np.inf, -np.inf
    assert [each.hex for each in hear(G3RUH, samples)] == frames


def test_guessing_is_off_by_default_and_what_it_mends_is_marked():
    frames = some_frames(40)
    samples = bursts(G3RUH, frames, ebn0_db=6.5)
    plain, guessed = hear(G3RUH, samples), hear(G3RUH, samples, repairs=True)
    assert not any(each.repaired for each in plain)
    assert [each for each in guessed if not each.repaired] == plain
    assert len({each.hex for each in guessed}) == len(guessed) > len(plain)
    assert {each.hex for each in guessed} <= set(frames)


def test_doppler_is_taken_off_without_a_break_in_phase():
    rate, start_hz, hz_a_second = 240_000, 59_000, -180
    times = np.arange(2 * rate) / rate
    carrier = np.exp(2j * np.pi * (start_hz * times + hz_a_second * times**2 / 2)).astype(np.complex64)
    front_end = FrontEnd(rate, is_iq=True, min_rate=56e3)
    left = [front_end.feed(each, lambda at: start_hz + hz_a_second * at / rate) for each in np.array_split(carrier, 77)]
    assert np.abs(np.concatenate(left)[20:] - 1).max() < 0.02
