"""The latest values, and how far a doubtful packet may be trusted."""

from unittest.mock import Mock

import pytest

from groundstation.api import Readings, load_mission
from groundstation.archive.samples import Sample
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.ingest.samples import IngestedFrame, IngestedPacket
from groundstation.mission.decode.decoded import Decoded, Entry
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.freshness import FreshnessResult
from groundstation.operations.telemetry.identify import IdentifiedFrame
from groundstation.operations.telemetry.limits import LimitWatch
from groundstation.operations.telemetry.summaries import summary
from groundstation.protocol.framing import Frame

MISSION, FRAME = Mission(name="m"), Frame(b"")


def heard(second, freshness, values):
    identified, sample = IdentifiedFrame(FRAME, None, MISSION), Sample(second, "m", second, "p", None, values, {}, {})
    decoded = Decoded("p", sample.readings, entries=[Entry(sample.readings)])
    packet = IngestedPacket(decoded, FreshnessResult(freshness, second), [], [sample])
    return Reception(FRAME, second, second, "main", 0, None), IngestedFrame(
        summary(identified, second, []), [packet], identified
    )


def latest_after(*frames):
    live = LiveValues(Mock(present=lambda _: {}))
    live.apply({"m": Telemetry(MISSION)})
    for each in frames:
        live.take([each])
    return live.of("m").latest


def test_a_doubtful_packet_keeps_a_value_fresh_only_while_none_has_contradicted_it():
    fresh, other, same = heard(1, "fresh", {"a": 0}), heard(2, "doubtful", {"a": 1}), heard(3, "doubtful", {"a": 0})
    assert latest_after(fresh, same)["a"].fresh_s == 1
    assert latest_after(fresh, other, same)["a"].fresh_s < 0


@pytest.mark.parametrize(("upset", "severities"), [([61], []), ([61, 61], ["warning", None, "warning", None])])
def test_readings_within_the_limits_end_a_streak_and_an_alarm(upset, severities):
    watch, readings = LimitWatch(load_mission("pansat")), [*upset, *[50] * 9] * 2
    found = [finding for each in readings for finding in watch.judge(0, Readings({"hpa_1": each}))]
    assert [each.severity for each in found] == severities
