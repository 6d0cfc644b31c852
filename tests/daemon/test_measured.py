"""Measured margin beside predicted. The frames come by KISS, with the Eb/N0 that the simulator's path gives them."""

import math
import random
from dataclasses import replace

import pytest

from groundstation.messages.modem import Measurement
from groundstation.messages.signal import MarginReading
from groundstation.operations.telemetry.shortfall import compass_point
from groundstation.reports.pass_page import pass_page
from groundstation.reports.pass_report import gather
from groundstation.simulator.server import Simulator
from tests.support.devices import alter_heard
from tests.support.scene import scene


@pytest.fixture(autouse=True)
def measuring(monkeypatch):
    measured, chance, radiate = {}, random.Random(0), Simulator._radiate

    async def note(simulator, frame, air_s, path):
        rate_bps = simulator._mode().waveform.baud
        measured[frame] = path and Measurement(path.ebn0_db + chance.gauss(0, 0.25), 0.0, None, False, rate_bps)
        await radiate(simulator, frame, air_s, path)

    monkeypatch.setattr(Simulator, "_radiate", note)
    alter_heard(monkeypatch, lambda frame: replace(frame, measurement=measured[frame.data]))


def report_of(s):
    settings = s.parts.context.settings
    return gather(s.archive, s.archive.log.passes()[0], settings, settings.satellites[0].mission, s.clock.now())


async def test_the_prediction_follows_the_mode_and_the_power(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass(settle_s=60)
        await s.command("set_power", dbm=31)
        await s.command("set_mode", mode="narrow")
        await s.clock.sleep(30)
        assert s.view.measured.shortfall_db == pytest.approx(0, abs=1)
        await s.past_los()
        readings = [each for each in s.events if isinstance(each, MarginReading)]
        assert readings == s.archive.signal.readings("pansat", 0, math.inf)
        # The acknowledgement of a change in power comes before the status that tells of it.
        assert sum(abs(each.shortfall_db) > 1 for each in readings) <= 1 < 20 < len(readings)
        assert (s.view.measured, report_of(s).report.shortfall_pattern) == (None, "none")
        assert "pansat/shortfall" not in s.alarms


@pytest.mark.parametrize(
    ("fault", "pattern"), [("wet-cable", "even"), ("mispointed", "by elevation"), ("building", "by direction")]
)
async def test_a_wet_cable_a_mispointed_antenna_and_a_building_look_different(tmp_path, fault, pattern):
    async with scene(tmp_path) as s:
        await s.into_pass(arm=False, settle_s=0)
        rising = compass_point(s.view.track.azimuth_deg)
        s.break_now(f"building:{rising}" if fault == "building" else fault)
        s.arm()
        await s.clock.sleep(20)
        assert "pansat/shortfall" not in s.alarms
        await s.clock.sleep(50)
        assert s.alarms["pansat/shortfall"].is_present
        await s.past_los()
        gathered = report_of(s)
        assert gathered.report.shortfall_pattern == pattern
        if fault == "building":
            assert {cell.direction for cell in gathered.report.shortfalls if cell.shortfall_db > 3} == {rising}
            assert not s.alarms["pansat/shortfall"].is_present
            page = pass_page(gathered, s.telemetry.mission, s.tracking.settings.horizon)
            assert 'alt="Measured margin"' in page and "look for a building" in page
