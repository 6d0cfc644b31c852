"""Keeping a satellite's elements up to date from a file or a URL."""

import asyncio
import json
from dataclasses import replace

import pytest
from aiohttp import web

from groundstation.orbit.omm import to_omm
from tests.support.programs import free_port
from tests.support.scene import START, scene
from tests.support.station_file import write_elements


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

        await s.really_until(lambda: s.tracking.satellites["seven"].elements.sets)
        await hours(1)
        await s.restart()
        await hours(2)
        assert asked == [None, '"v1"']
        status = 403
        await hours(6)
        assert len(asked) == 3
        assert "HTTP 403" in s.alarms["seven/element_refresh"].message
        assert s.tracking.satellites["seven"].orbit.elements.norad_id == 7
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
        await s.really_until(lambda: s.tracking.satellites["seven"].elements.sets, 10)
    await runner.cleanup()
