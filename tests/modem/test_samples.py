import json
import os
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.errors import StationError
from groundstation.modem.sample_clock import SampleClock
from groundstation.modem.samples.raw import Unpacker, packed
from groundstation.modem.samples.recorder import PassRecorder
from groundstation.modem.samples.sink import Sink
from groundstation.modem.waterfall import Waterfall
from groundstation.protocol.sample_format import SAMPLE_FORMATS


@given(st.sampled_from(sorted(SAMPLE_FORMATS)), st.lists(st.floats(-1, 1, width=32), max_size=40), st.integers(1, 20))
def test_samples_survive_packing_wherever_the_bytes_are_cut(name, numbers, step):
    layout, samples = SAMPLE_FORMATS[name], np.array(numbers * 2, np.float32)
    samples = samples.view(np.complex64) if layout.is_iq else samples
    data, unpacker = packed(samples, layout), Unpacker(layout)
    back = np.concatenate([unpacker.feed(data[at : at + step]) for at in range(0, len(data) + 1, step)])
    assert back == pytest.approx(samples, abs=0.012)


def run_clock(seconds, *, rate=48_000, lost=(), held=()):
    """Blocks of 0.1 s with some jitter. Those `lost` never come, and those `held` come together after the last."""
    clock, random = SampleClock(48_000), np.random.default_rng(0)
    for block in (each for each in range(1, 10 * seconds) if each not in lost):
        clock.note(rate // 10, 500 + (held[-1] if block in held else block) / 10 + random.uniform(0, 0.02))
    return clock


def test_samples_that_come_late_are_not_lost_and_keep_their_time():
    clock = run_clock(20, held=range(50, 65))
    assert (clock.dropped, clock.rate_problem()) == (0, None)
    assert clock.origin_s == pytest.approx(500, abs=0.01)


def test_samples_that_never_come_are_counted():
    clock = run_clock(20, lost=range(150, 160))
    assert clock.dropped == pytest.approx(48_000, rel=0.03)
    assert clock.origin_s == pytest.approx(501, abs=0.02)
    assert clock.rate_problem() is None


@pytest.mark.parametrize("rate", [44_100, 96_000])
def test_a_wrong_rate_is_named(rate):
    told = run_clock(10, rate=rate).rate_problem()
    assert int(told.split()[0].replace(",", "")) == pytest.approx(rate, rel=0.02)


def keep_pass(recorder, name, seconds):
    for _ in range(seconds):
        recorder.record(name, np.full(50_000, 0.5, np.float32), None)
    problem = recorder.problem
    recorder.record(None, np.zeros(1, np.float32), None)
    return problem


def test_the_oldest_passes_make_room_within_the_budget(tmp_path):
    recorder = PassRecorder(tmp_path, 1e6, 50_000, is_iq=False)
    (tmp_path / "notes.txt").write_text("not ours")
    assert [keep_pass(recorder, name, 4) for name in "abc"] == [None] * 3
    assert sorted(path.name[0] + path.suffix for path in tmp_path.iterdir()) == [
        *("b.sigmf-data", "b.sigmf-meta", "c.sigmf-data", "c.sigmf-meta", "n.txt")
    ]
    assert "keep_samples_mb" in keep_pass(recorder, "d", 12)
    assert [path.stat().st_size for path in tmp_path.glob("*-data")] == [1e6]
    assert json.loads(next(tmp_path.glob("*-meta")).read_text())["global"]["core:datatype"] == "ri16_le"


def test_samples_leave_the_last_of_the_disk_to_the_archive(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=150e6))
    assert "nearly full" in keep_pass(PassRecorder(tmp_path, 1e9, 50_000, is_iq=False), "a", 2)
    assert [path.stat().st_size for path in tmp_path.glob("*-data")] == [0]


@pytest.mark.parametrize("count", [1000, 1_000_000])
def test_a_frame_that_a_pipes_reader_does_not_take_is_taken_back(tmp_path, monkeypatch, count):
    monkeypatch.setattr("groundstation.modem.samples.sink._STALLED_S", 0.1)
    os.mkfifo(tmp_path / "out")
    with open(os.open(tmp_path / "out", os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        with pytest.raises(StationError, match="taken back"):
            Sink(str(tmp_path / "out"), 48_000, SAMPLE_FORMATS["s16"]).write(np.ones(count, np.float32))
        assert not reader.read(99)


@pytest.mark.parametrize("is_iq", [True, False])
def test_a_waterfall_shows_a_short_burst_at_its_frequency(is_iq):
    rate, random = 256_000, np.random.default_rng(0)
    samples = random.standard_normal(4 * rate, np.float32).view(np.complex64)
    samples[300_000:320_000] += 3 * np.exp(2j * np.pi * 40_000 / rate * np.arange(20_000))
    waterfall = Waterfall(rate, is_iq=is_iq)
    rows = [waterfall.feed(block if is_iq else block.real) for block in np.split(samples, 100)]
    quiet, loud = (np.array(list(each)) for each in rows if each)
    assert np.linspace(*waterfall.span_hz, 128, endpoint=False)[loud.argmax()] == 40_000
    assert (quiet.max() < 108, loud.max() > 130) == (True, True)
