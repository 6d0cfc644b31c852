"""How the antenna and the time of a pass are shared out."""

from groundstation.base.times import parse_time
from groundstation.messages import requests
from groundstation.protocol import ax25, kiss
from tests.support.data import TIANTONG, add_frame
from tests.support.scene import START, scene
from tests.support.station_file import write_elements


async def test_satellites_share_the_antenna_and_an_operator_can_overrule(tmp_path):
    write_elements(tmp_path / "a.json", START)
    write_elements(tmp_path / "b.json", START + 20, norad_id=7)
    other = {"name": "AO-7", "elements": "b.json", "downlink_hz": 145.97e6, "callsign": "AO7", "priority": 5}
    async with scene(tmp_path, satellites=[{"mission": "pansat", "elements": "a.json"}, other], start=START - 9) as s:
        first = (await s.ask(requests.GetSchedule()))[0]
        assert (first.satellite, first.slots, first.reason) == ("pansat", (), "AO-7 has priority")
        s.arm(30)
        await s.clock.sleep(60)
        assert (await s.submit("status")).detail.startswith("schedule:")
        assert (s.uplinks, s.tracking.on_antenna()) == ([], "AO-7")
        for client in s.simulator.clients:
            client.write(b"".join(kiss.encode(ax25.encode("CQ", call, b"hi")) for call in ("AO7", "W1AW")))
        await s.clock.sleep(1)
        heard = [(frame.satellite, frame.antenna_on) for frame in s.archive.frames.between(0, 2e9)]
        assert heard == [("AO-7", "AO-7"), ("unknown", "AO-7")]
        await s.ask(requests.ChoosePass("pansat", "force"))
        await s.restart()
        await s.into_pass()
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        assert (await s.ask(requests.ChoosePass("pansat", "skip")))[0].reason == "skipped by tester"
        await s.clock.sleep(2)
        assert s.tracking.on_antenna() == "AO-7"


async def test_a_satellite_that_is_always_up_leaves_room_for_others_and_for_upkeep(tmp_path):
    (tmp_path / "geo.tle").write_text(TIANTONG)
    geo = {"name": "geo", "elements": "geo.tle", "downlink_hz": 2.2e9, "callsign": "GE0", "beacons": True}
    sections = {
        "station": {"latitude_deg": 13, "longitude_deg": 77.6},
        "archive": {"retention_days": 0.01, "html_reports": False},
    }
    async with scene(
        tmp_path, satellites=[{"mission": "pansat"}, geo], start=parse_time("2021-02-13"), **sections
    ) as s:
        assert all(each.slots and not each.reason for each in s.tracking.schedule if each.satellite == "pansat")
        add_frame(s.archive, s.clock.now(), b"old")
        await s.clock.sleep(3700)
        assert s.alarms["geo/silent_pass"].state == "active"
        assert list(s.archive.frames.between(0, 2e9)) == []


async def test_records_that_never_come_do_not_fill_the_pass_with_requests(tmp_path):
    async with scene(tmp_path) as s:
        s.craft._history = lambda *_: []
        await s.into_pass()
        await s.past_los()
        assert 5 < len(s.executed(0x02)) <= 24
