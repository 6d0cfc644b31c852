"""A flood is taken in batches, with short cuts. They must change nothing."""

import random
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.archive.intake import TakenIn
from groundstation.archive.samples import Sample
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.mission.load import load_mission
from groundstation.mission.model import Mission
from groundstation.operations.crediting import Credited, summary
from groundstation.operations.limits import LimitWatch
from groundstation.protocol.framing import Frame

MISSION, FRAME = Mission(name="m"), Frame(b"")
PACKET = st.tuples(
    st.sampled_from(["news", "doubtful"]), st.dictionaries(st.sampled_from("ab"), st.sampled_from([0, 1]), min_size=1)
)


def heard(second, standing, values):
    credited, sample = Credited(FRAME, None, MISSION), Sample(second, "m", second, "p", None, values, {}, {})
    return Reception(FRAME, second, second, "main", 0, None), TakenIn(summary(credited), [sample], standing, credited)


def latest_after(batches):
    live = LiveValues(Mock(present=lambda _: {}))
    live.apply({"m": Telemetry(MISSION)})
    for batch in batches:
        live.take(batch)
    return live.of("m").latest


@given(st.lists(PACKET, min_size=3, max_size=8), st.integers(0, 2))
def test_a_batch_leaves_the_same_values_and_the_same_trust_as_its_frames_one_by_one(packets, cut):
    frames = [heard(second, *each) for second, each in enumerate(packets)]
    assert latest_after([frames[:cut], frames[cut:]]) == latest_after([each] for each in frames)


def test_a_contradiction_in_the_middle_of_a_batch_is_not_passed_over():
    frames = [heard(1, "news", {"a": 0}), heard(2, "doubtful", {"a": 1}), heard(3, "doubtful", {"a": 0})]
    assert latest_after([frames[:1], frames[2:]])["a"].vouched_s == 1
    for batches in ([frames], [frames[:1], frames[1:]]):
        assert latest_after(batches)["a"].vouched_s < 0


def quiet_with_brief_upsets(seed):
    """Ten samples a second. Each upset breaks one rule alone, so that no other can stand in for it."""
    chance, samples, time = random.Random(seed), [], 0.0
    for level, upset, faults in [
        (57, {"hpa_1": 61}, {}),
        (-18, {"hpa_2": -21}, {}),
        (20, {"hpa_1": 35}, {}),
        (20, {"hpa_2": 5}, {}),
        (20, {"hpa_1": 32, "hpa_2": 6}, {}),
        (20, {"hpa_1": None}, {"hpa_1": "open"}),
    ]:
        time += chance.choice([-700, 700])
        for number in range(700):
            time += chance.uniform(0, 0.2)
            is_upset = number % 97 < 2
            values = {name: level + chance.random() for name in ("hpa_1", "hpa_2")} | (upset if is_upset else {})
            samples.append(Sample(0, "pansat", time, "status", None, values, faults if is_upset else {}, {}))
    return samples


@pytest.mark.parametrize("seed", range(3))
def test_limits_find_the_same_in_a_batch_as_in_its_samples_one_by_one(seed, monkeypatch):
    mission, samples, judged = load_mission("pansat"), quiet_with_brief_upsets(seed), []
    one_by_one, in_batches = LimitWatch(mission), LimitWatch(mission)
    expected = [finding for each in samples for finding in one_by_one.judge(each.time, each)]
    assert {each.kind for each in expected} == {"limit", "rate", "disagreement", "sensor_fault"}
    judge = in_batches.judge
    monkeypatch.setattr(in_batches, "judge", lambda *given: judged.append(given) or judge(*given))
    assert in_batches.judge_many(samples[:1000]) + in_batches.judge_many(samples[1000:]) == expected
    assert len(judged) < len(samples) * 0.7


@pytest.mark.parametrize(("upset", "severities"), [([61], []), ([61, 61], ["warning", None, "warning", None])])
def test_a_calm_batch_still_ends_a_streak_and_an_alarm(upset, severities):
    watch, found = LimitWatch(load_mission("pansat")), []
    for batch in [upset, [50] * 9] * 2:
        found += watch.judge_many([Sample(0, "pansat", 0, "status", None, {"hpa_1": each}, {}, {}) for each in batch])
    assert [each.severity for each in found] == severities
