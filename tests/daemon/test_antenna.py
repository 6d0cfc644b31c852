"""The antenna through a pass: following the plan, jammed, and under manual control."""

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.messages.passes import Track
from tests.support.scene import scene


async def test_the_rotator_is_ready_at_aos_keeps_up_and_parks(tmp_path):
    async with scene(tmp_path, rotator={"elevation_range_deg": [25, 180], "park_deg": [90, 0]}) as s:
        await s.into_pass(arm=False)
        await s.past_los()
        tracks = [e for e in s.events if isinstance(e, Track) and e.is_up]
        assert max(track.pointing_error_deg for track in tracks if track.elevation_deg > 25) < 2
        assert tracks[0].pointing_error_deg == pytest.approx(15, abs=0.5)
        await s.clock.sleep(400)
        assert s.alarms == {}
        assert (s.tracking.antenna.activity, s.tracking.antenna.position) == ("parked", (90, 25))


async def test_a_jammed_rotator_costs_margin_shuts_the_gate_and_raises_an_alarm(tmp_path):
    async with scene(tmp_path, rotator={}) as s:
        await s.into_pass(settle_s=100)
        s.rotator.jammed_axes = {0}
        await s.until(lambda: s.tracked.track.pointing_error_deg > 16)
        track = s.tracked.track
        aligned = s.tracking.budget("pansat", track.slant_range_km, s.telemetry.link).downlink.margin_db
        assert aligned - track.downlink_margin_db == pytest.approx(3.5, abs=0.3)
        record = await s.submit("status")
        assert record.detail.startswith("pointing:")
        assert s.alarms["rotator_stalled"].state == "active"
        s.rotator.jammed_axes = set()
        assert (await s.finish(record)).outcome == "succeeded"
        assert s.alarms["rotator_stalled"].state == "ended"


async def test_manual_control_holds_through_a_pass_and_a_restart_until_resumed(tmp_path):
    async with scene(tmp_path, rotator={}) as s:
        await s.clock.sleep(2)
        with pytest.raises(StationError, match="outside the rotator's limits"):
            await s.ask(requests.SteerAntenna("point", (10, 91)))
        await s.ask(requests.SteerAntenna("point", (120, 30)))
        await s.restart()
        await s.into_pass(arm=False)
        assert s.tracking.antenna.position == (120, 30)
        await s.ask(requests.SteerAntenna("park"))
        await s.clock.sleep(3)
        await s.ask(requests.SteerAntenna("stop"))
        await s.clock.sleep(30)
        assert 90 < s.tracking.antenna.position[0] < 110
        await s.ask(requests.SteerAntenna("resume"))
        await s.until(lambda: s.tracked.track.pointing_error_deg < 2, 60)
