"""Reloading the station file while the daemon runs."""

import pytest

from groundstation.base.errors import StationError
from groundstation.protocol import ax25
from tests.support.scene import scene
from tests.support.station_file import write_station


async def test_a_reload_in_mid_pass_applies_a_good_file_and_refuses_a_bad_one(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        good = s.path.read_text()
        async with s.frozen():
            s.path.write_text(good.replace("callsign", "calsign"))
            with pytest.raises(StationError, match="did you mean 'callsign'"):
                await s.daemon.reload()
            s.path.write_text(good + '\n[[satellites]]\nmission = "pansat"\nname = "two"\nelements = "none.tle"\n')
            with pytest.raises(StationError, match=r"none\.tle"):
                await s.daemon.reload()
            assert list(s.tracking.satellites) == ["pansat"]
            s.path.write_text(good.replace("TEST1", "TEST2") + '\n[[satellites]]\nmission = "quetzal1"\n')
            await s.daemon.reload()
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        assert ax25.decode(s.uplinks[-1].frame).source == "TEST2"
        assert (list(s.tracking.satellites), s.parts.supervisor.links["tnc"].connections) == (["pansat", "quetzal1"], 1)


async def test_an_alarm_ends_when_a_reload_removes_its_source(tmp_path):
    async with scene(tmp_path, rotator={}, faults=["open:lna_1"]) as s:
        s.rotator.jammed_axes = {0, 1}
        await s.into_pass(arm=False)
        assert s.alarms["rotator_stalled"].is_present
        async with s.frozen():
            write_station(tmp_path)
            await s.daemon.reload()
        assert s.alarms["rotator_stalled"].state == "ended"
