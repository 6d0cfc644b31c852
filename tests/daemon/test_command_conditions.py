"""What holds or refuses a command: arming, the horizon, telemetry and the link's margin."""

import pytest

from groundstation.messages.passes import PassEvent, Track
from tests.support.scene import scene


async def test_the_satellite_is_silent_until_polled_and_arming_runs_out(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass(arm=False)
        assert (s.uplinks, s.telemetry.frames) == ([], 0)
        s.arm(0.5)
        until = s.clock.now() + 30
        await s.past_los()
        assert s.telemetry.frames > 0
        assert max(each.time for each in s.uplinks) <= until


async def test_one_horizon_serves_the_pass_list_the_events_and_the_gate(tmp_path):
    async with scene(tmp_path, station={"horizon_deg": [[0, 25], [180, 15]]}) as s:
        booking = s.tracking.schedule[0]
        s.arm(60)
        await s.into_pass()
        await s.past_los()
        marks = {e.event: e.time for e in s.events if isinstance(e, PassEvent)}
        assert (marks["aos"], marks["los"]) == pytest.approx((booking.aos, booking.los), abs=0.1)
        assert booking.aos < s.uplinks[0].time < booking.aos + 0.2
        assert {each.fate for each in s.uplinks} == {"heard"}
        tracks = [e for e in s.events if isinstance(e, Track) and e.is_up]
        assert len(tracks) == pytest.approx(booking.los - booking.aos, abs=2)
        assert min(track.elevation_deg for track in tracks) > 15


async def test_raising_power_is_refused_when_hot_but_lowering_is_not(tmp_path):
    async with scene(tmp_path, faults=["hot:HPA-1"]) as s:
        await s.into_pass(settle_s=150)
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        record = await s.command("set_power", dbm=31)
        assert (record.stage, record.counter) == ("rejected", None)
        assert "hpa_1" in record.detail


async def test_the_satellite_refuses_too_when_a_stuck_sensor_fools_the_station(tmp_path):
    async with scene(tmp_path, faults=["hot:HPA-1@101s", "stuck:hpa_1"]) as s:
        await s.into_pass(settle_s=240)
        await s.command("set_power", dbm=30)
        assert (await s.command("set_power", dbm=37)).detail == "by the satellite: amplifier hot"


async def test_conditions_are_judged_after_the_command_ahead(tmp_path):
    async with scene(tmp_path, faults=["hot:HPA-1"]) as s:
        await s.into_pass(settle_s=150)
        first = await s.submit("set_power", dbm=30)
        await s.until(lambda: s.record(first).stage == "sent", step_s=0.01)
        second = await s.submit("set_power", dbm=35)
        assert second.detail == f"its turn: behind command {first.id}"
        assert (await s.finish(second)).detail.startswith("not sent: hpa_1")


async def test_power_is_not_cut_to_where_the_satellite_could_not_be_heard(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        record = await s.command("set_power", dbm=5)
        assert (record.stage, record.counter, "margin would be -14" in record.detail) == ("rejected", None, True)


async def test_the_satellite_is_not_sent_into_a_mode_that_the_gate_bars(tmp_path):
    async with scene(tmp_path, transmitter={"power_w": 60, "spread_power_w": 10}) as s:
        await s.into_pass()
        assert (await s.submit("set_mode", mode="narrow")).detail.startswith("new mode: in narrow mode: 60 W")
