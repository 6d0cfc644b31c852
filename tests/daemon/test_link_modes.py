"""How the station follows and chooses the satellite's data mode and power."""

import pytest

from groundstation.messages.passes import Track
from tests.support.scene import scene


async def test_the_station_follows_a_change_of_mode_and_a_reset_that_undoes_it(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        assert (await s.command("set_mode", mode="narrow")).stage == "confirmed"
        await s.clock.sleep(2)
        assert s.tracked.track.rate_bps == 78125
        s.break_now(f"reset@{s.clock.monotonic() + 1:.1f}s")
        await s.until(lambda: s.telemetry.link.mode.name == "spread", 40)
        assert "wrong mode" in {each.fate for each in s.uplinks}


async def test_the_policy_keeps_its_margin_with_less_power_and_a_faster_rate(tmp_path):
    async with scene(tmp_path, policy={"margin_db": 6}) as s:
        await s.into_pass()
        await s.past_los()
        tracks = [e for e in s.events if isinstance(e, Track) and e.is_up]
        assert min(track.downlink_margin_db for track in tracks) > 5.9
        assert sum(track.mode == "narrow" for track in tracks) > 0.9 * len(tracks)
        assert min(each.payload[1] for each in s.executed(0x12)) <= 30
        assert s.craft.power_dbm >= 35


@pytest.mark.parametrize("ports", [{"spread": 0, "narrow": 1}, {}])
async def test_a_satellite_last_heard_in_a_mode_that_no_longer_closes_is_found_again(tmp_path, ports):
    async with scene(tmp_path, tnc={"mode_ports": ports}) as s:
        await s.into_pass()
        await s.command("set_mode", mode="narrow")
        await s.stop()
        s.path.write_text(
            s.path.read_text() + "\n[transmitter]\nmin_uplink_margin_db = 10\npower_w = 1\nspread_power_w = 10\n"
        )
        await s.clock.sleep(49 * 3600)  # The satellite gives up, and goes back to spread mode.
        await s.start()
        await s.into_pass(settle_s=30)
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
