"""A flood is taken in batches, with short cuts. They must change nothing."""

from unittest.mock import Mock

from hypothesis import given
from hypothesis import strategies as st

from groundstation.archive.intake import TakenIn
from groundstation.archive.samples import Sample
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.mission.model import Mission
from groundstation.operations.crediting import Credited, summary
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
