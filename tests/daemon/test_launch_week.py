"""What an operator can do in mid-pass about elements that have gone stale."""

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.orbit.look import Orbit
from tests.support.scene import scene

STRICT = {"min_uplink_margin_db": 60}


async def test_a_time_offset_moves_the_track_the_pass_and_the_antenna_and_outlasts_a_restart(tmp_path):
    async with scene(tmp_path, rotator={"elevation_range_deg": [0, 180]}) as s:
        await s.into_pass(settle_s=120)
        plain, los, began_s = Orbit(s.tracked.orbit.elements), s.view.current_pass.los, s.tracked.contact.began_s
        await s.ask(requests.SetTimeOffset(20))
        await s.clock.sleep(15)
        earlier = plain.look(s.tracking.settings.site, s.view.track.time - 20)
        assert s.view.track.slant_range_km == pytest.approx(earlier.slant_range_km, abs=10)
        assert s.view.current_pass.los - los == pytest.approx(20, abs=2)
        assert s.view.track.pointing_error_deg < 4
        assert (s.tracked.contact.began_s, s.view.time_offset_s) == (began_s, 20)
        assert "tester set a time offset of +20 s" in s.alarms["pansat/time_offset"].message
        await s.restart()
        assert s.view.time_offset_s == 20
        with pytest.raises(StationError, match="at most 900 s"):
            await s.ask(requests.SetTimeOffset(5000))
        choice = s.tracked.elements
        s.parts.tracker.use_elements("pansat", type(choice)([choice.sets[0].delayed(19)]))
        assert s.view.time_offset_s == 0


async def test_a_waiver_lets_a_command_go_is_shown_and_ends_with_its_pass(tmp_path):
    async with scene(tmp_path, transmitter=STRICT) as s:
        await s.into_pass()
        record = await s.submit("set_power", dbm=31)
        await s.clock.sleep(20)
        assert (s.record(record).cause, s.uplinks) == ("uplink margin", [])
        await s.ask(requests.Waive("Uplink-Margin"))
        record = await s.finish(record)
        assert record.stage == "confirmed"
        assert any("overrides the check uplink margin" in each.detail for each in record.history)
        assert [(each.check, each.operator) for each in s.view.waivers] == [("uplink margin", "tester")]
        assert "pansat/gate_override/uplink margin" in s.alarms
        s.disarm()
        await s.clock.sleep(5)
        sent = len(s.uplinks)
        await s.past_los()
        await s.into_pass(settle_s=60)
        assert (s.view.waivers, len(s.uplinks)) == ([], sent)


@pytest.mark.long
async def test_a_waiver_for_the_next_pass_opens_nothing_hours_before_it(tmp_path):
    async with scene(tmp_path, station={"idle_interval_s": 20}) as s:
        await s.into_pass(arm=False)
        await s.past_los()
        await s.clock.sleep(150)
        for check in ("horizon", "schedule", "time left", "uplink margin"):
            await s.ask(requests.Waive(check))
        s.arm()
        await s.submit(s.telemetry.mission.commanding.poll_command)
        await s.clock.sleep(300)
        assert (len(s.view.waivers), s.uplinks) == (4, [])
        assert not any(check.overridden for check in s.view.gate)
        await s.clock.sleep(s.view.waivers[0].start - s.clock.now() - 600)
        s.arm()
        await s.clock.sleep(590)
        assert s.uplinks == []
        await s.clock.sleep(30)
        assert {each.fate for each in s.uplinks} == {"below the horizon"}
        await s.ask(requests.Waive("horizon", withdraw=True))
        assert len(s.view.waivers) == 3


@pytest.mark.parametrize("check", ["armed", "Arming", "callsign", "power", "key", "archive", "telemetry hpa_1"])
async def test_some_checks_are_never_waived(tmp_path, check):
    async with scene(tmp_path) as s:
        with pytest.raises(StationError, match=r"cannot be waived|no check"):
            await s.ask(requests.Waive(check))
        assert s.view.waivers == []
