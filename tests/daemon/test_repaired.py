"""A frame that was mended by guessing bits is shown and marked, and nothing is staked on it."""

import math
from dataclasses import replace

import pytest

from groundstation.messages.modem import Measurement
from tests.support.devices import alter_heard
from tests.support.scene import scene


@pytest.fixture
def hear_as(monkeypatch):
    """From then on the simulator's frames come as our modem's would."""

    def change(*, repaired):
        marks["measured"] = Measurement(6.0, None, None, repaired)

    marks = {}
    alter_heard(monkeypatch, lambda frame: replace(frame, measurement=marks["measured"]))
    change(repaired=False)
    return change


@pytest.mark.parametrize(("repaired", "outcome"), [(False, "confirmed"), (True, "unknown")])
async def test_a_guess_confirms_no_command(tmp_path, hear_as, repaired, outcome):
    async with scene(tmp_path) as s:
        await s.into_pass()
        hear_as(repaired=repaired)
        record = await s.command("set_rx_path", amplifier=2, oscillator=2, controller="B")
        await s.clock.sleep(30)
        record = s.record(record)
        assert s.executed(0x10)
        assert record.stage == outcome
        assert ("acknowledged" in [each.stage for each in record.history]) != repaired
        [last] = s.archive.frames.between(0, math.inf, last=1)
        assert (last.measurement.repaired, last.measurement.ebn0_db) == (repaired, 6.0)


async def test_a_guess_satisfies_no_interlock_even_after_a_restart(tmp_path, hear_as):
    hear_as(repaired=True)
    async with scene(tmp_path) as s:
        await s.into_pass(settle_s=30)
        await s.restart()
        s.arm()
        record = await s.submit("set_power", dbm=33)
        await s.clock.sleep(40)
        assert (s.view.frames_received > 0, s.view.telemetry) == (True, {})
        assert s.record(record).stage == "waiting"
        assert "no reading" in s.record(record).detail
        hear_as(repaired=False)
        assert (await s.finish(record)).stage == "confirmed"
