"""Supervision, reloading, the schedule, elements and the rotator."""

import asyncio
import json
import logging
from collections import Counter
from dataclasses import replace

import pytest
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from groundstation.daemon.base.supervisor import Service, Supervisor
from groundstation.daemon.control.roles import Caller
from groundstation.errors import StationError
from groundstation.messages import requests
from groundstation.messages.passes import Track
from groundstation.orbit.omm import to_omm
from groundstation.protocol import ax25, kiss
from groundstation.times import parse_time
from tests.support.data import TIANTONG, add_frame
from tests.support.programs import free_port
from tests.support.scene import START, scene
from tests.support.station_file import write_elements, write_station


async def test_a_failing_service_is_logged_once_and_restarted_while_the_others_run(caplog):
    starts, recovered = Counter(), asyncio.Event()

    async def flaky():
        starts["flaky"] += 1
        if starts["flaky"] < 3:
            raise KeyError("oops")
        recovered.set()
        await asyncio.Event().wait()

    async def steady():
        starts["steady"] += 1
        await asyncio.Event().wait()

    supervisor = Supervisor()
    await supervisor.keep({"flaky": Service(lambda: flaky), "steady": Service(lambda: steady)})
    await asyncio.wait_for(recovered.wait(), 20)
    await supervisor.keep({})
    assert (starts, +supervisor.restarts) == ({"flaky": 3, "steady": 1}, {"flaky": 2})
    assert [record.levelno for record in caplog.records] == [logging.ERROR]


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
            assert list(s.sky.satellites) == ["pansat"]
            s.path.write_text(good.replace("TEST1", "TEST2") + '\n[[satellites]]\nmission = "quetzal1"\n')
            await s.daemon.reload()
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        assert ax25.decode(s.uplinks[-1].frame).source == "TEST2"
        assert (list(s.sky.satellites), s.parts.supervisor.links["tnc"].connections) == (["pansat", "quetzal1"], 1)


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
        assert (s.uplinks, s.sky.on_antenna()) == ([], "AO-7")
        for client in s.simulator.clients:
            client.write(b"".join(kiss.encode(ax25.encode("CQ", call, b"hi")) for call in ("AO7", "W1AW")))
        await s.clock.sleep(1)
        heard = [(frame.satellite, frame.antenna_on) for frame in s.archive.frames.between(0, 2e9)]
        assert heard == [("AO-7", "AO-7"), ("unknown", "AO-7")]
        (await s.ask(requests.ChoosePass("pansat", "force")))
        await s.restart()
        await s.into_pass()
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        assert (await s.ask(requests.ChoosePass("pansat", "skip")))[0].reason == "skipped by tester"
        await s.clock.sleep(2)
        assert s.sky.on_antenna() == "AO-7"


async def test_an_element_file_is_followed_but_never_backward_or_into_damage(tmp_path):
    first = write_elements(tmp_path / "e.json", START)
    satellites = [{"mission": "pansat", "elements": "e.json"}]
    async with scene(tmp_path, satellites=satellites, station={"idle_interval_s": 10}, start=START - 3000) as s:

        async def offer(text):
            (tmp_path / "e.json").write_text(text)
            for _ in range(4):
                async with s.frozen():
                    await asyncio.sleep(0.1)
                await s.clock.sleep(11)
            return s.tracked.orbit.elements.epoch - first.epoch

        assert await offer(json.dumps(to_omm(replace(first, epoch=first.epoch + 60)))) == pytest.approx(60, abs=0.01)
        assert await offer(json.dumps(to_omm(first))) == pytest.approx(60, abs=0.01)
        assert await offer("<html>Not found</html>") == pytest.approx(60, abs=0.01)
        assert s.alarms["pansat/element_refresh"].state == "active"
        await s.restart()
        assert s.tracked.orbit.elements.epoch - first.epoch == pytest.approx(60, abs=0.01)


async def test_a_url_is_asked_conditionally_seldom_and_not_again_after_a_refusal(tmp_path):
    write_elements(tmp_path / "served.json", START, norad_id=7)
    asked, status, port = [], 200, free_port()

    async def handle(request):
        asked.append(request.headers.get("If-None-Match"))
        code = 304 if asked[-1] and status == 200 else status
        return web.Response(status=code, text=(tmp_path / "served.json").read_text(), headers={"ETag": '"v1"'})

    runner = web.ServerRunner(web.Server(handle))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    listened = {"name": "seven", "elements_url": f"http://127.0.0.1:{port}/gp", "downlink_hz": 437e6}
    async with scene(tmp_path, satellites=[{"mission": "pansat"}, listened], elements={"refresh_hours": 2}) as s:

        async def hours(count):
            for _ in range(count * 4):
                await s.clock.sleep(900)
                async with s.frozen():
                    await asyncio.sleep(0.03)

        await s.really_until(lambda: s.sky.satellites["seven"].elements.sets)
        await hours(1)
        await s.restart()
        await hours(2)
        assert asked == [None, '"v1"']
        status = 403
        await hours(6)
        assert len(asked) == 3
        assert "HTTP 403" in s.alarms["seven/element_refresh"].message
        assert s.sky.satellites["seven"].orbit.elements.norad_id == 7
    await runner.cleanup()


@pytest.mark.parametrize("reloads", [False, True])
async def test_a_url_that_cannot_be_reached_is_asked_again_within_minutes_or_on_a_reload(tmp_path, reloads):
    write_elements(tmp_path / "served.json", START, norad_id=7)
    listened = {"name": "seven", "elements_url": f"http://127.0.0.1:{(port := free_port())}/gp", "downlink_hz": 437e6}

    async def handle(_request):
        return web.Response(text=(tmp_path / "served.json").read_text())

    async with scene(tmp_path, satellites=[{"mission": "pansat"}, listened], station={"idle_interval_s": 10}) as s:
        await s.really_until(lambda: "seven/element_refresh" in s.alarms)
        runner = web.ServerRunner(web.Server(handle))
        async with s.frozen():
            await runner.setup()
            await web.TCPSite(runner, "127.0.0.1", port).start()
        await (s.daemon.reload() if reloads else s.clock.sleep(180))
        await s.clock.sleep(11)
        await s.really_until(lambda: s.sky.satellites["seven"].elements.sets, 10)
    await runner.cleanup()


async def test_the_rotator_is_ready_at_aos_keeps_up_and_parks(tmp_path):
    async with scene(tmp_path, rotator={"elevation_range_deg": [25, 180], "park_deg": [90, 0]}) as s:
        await s.into_pass(arm=False)
        await s.past_los()
        tracks = [e for e in s.events if isinstance(e, Track) and e.is_up]
        assert max(track.pointing_error_deg for track in tracks if track.elevation_deg > 25) < 2
        assert tracks[0].pointing_error_deg == pytest.approx(15, abs=0.5)
        await s.clock.sleep(400)
        assert s.alarms == {}
        assert (s.sky.antenna.activity, s.sky.antenna.position) == ("parked", (90, 25))


async def test_a_jammed_rotator_costs_margin_shuts_the_gate_and_raises_an_alarm(tmp_path):
    async with scene(tmp_path, rotator={}) as s:
        await s.into_pass(settle_s=100)
        s.rotator.jammed_axes = {0}
        await s.until(lambda: s.tracked.track.pointing_error_deg > 16)
        track = s.tracked.track
        aligned = s.sky.budget("pansat", track.slant_range_km, s.telemetry.link).downlink.margin_db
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
        assert s.sky.antenna.position == (120, 30)
        await s.ask(requests.SteerAntenna("park"))
        await s.clock.sleep(3)
        await s.ask(requests.SteerAntenna("stop"))
        await s.clock.sleep(30)
        assert 90 < s.sky.antenna.position[0] < 110
        await s.ask(requests.SteerAntenna("resume"))
        await s.until(lambda: s.tracked.track.pointing_error_deg < 2, 60)


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8) | st.sampled_from(["pansat", "1h"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=6,
)
KEYS = [
    "minutes",
    "steps",
    "satellite",
    "at",
    "expires",
    "id",
    "until",
    "choice",
    "position",
    "set_to",
    "operator",
    "self",
]


async def test_any_request_gets_an_answer_and_none_breaks_the_daemon(tmp_path, caplog):
    async with scene(tmp_path) as s, s.frozen():
        handlers, lines = s.daemon.router.routes, [b"[" * 100_000, b"", b"\xff", b'{"action": []}', b"7"]
        steps = st.lists(
            st.tuples(
                st.sampled_from(["set_power", "set_mode"]), st.dictionaries(st.sampled_from(["dbm", "mode"]), JSON)
            ),
            max_size=2,
        )

        @given(st.sampled_from(sorted(handlers)), st.dictionaries(st.sampled_from(KEYS), JSON | steps, max_size=2))
        def collect(action, arguments):
            lines.append(json.dumps({"action": action, **arguments}).encode())

        @given(steps)
        def collect_commands(found):
            lines.append(json.dumps({"action": "submit", "steps": found}).encode())

        collect()
        collect_commands()
        for line in lines:
            assert json.loads(await s.daemon.router.answer(line, Caller("tester", 0))).keys() & {"result", "error"}
        assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []


async def test_an_alarm_ends_when_a_reload_removes_its_source(tmp_path):
    async with scene(tmp_path, rotator={}, faults=["open:lna_1"]) as s:
        s.rotator.jammed_axes = {0, 1}
        await s.into_pass(arm=False)
        assert s.alarms["rotator_stalled"].is_present
        async with s.frozen():
            write_station(tmp_path)
            await s.daemon.reload()
        assert s.alarms["rotator_stalled"].state == "ended"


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
        assert all(each.slots and not each.reason for each in s.sky.schedule if each.satellite == "pansat")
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
