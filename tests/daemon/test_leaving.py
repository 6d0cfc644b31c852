"""A command succeeds as `sent` only if it left, a radio is not left keyed, and a link that stays down is an alarm."""

import asyncio

import pytest

from groundstation.devices import hamlib
from groundstation.devices.air.streams import StreamTnc
from tests.support.own_satellite import OWN, flying
from tests.support.programs import free_port
from tests.support.scene import scene

MUTE = OWN[: OWN.index("replies = [{")] + '[commands.note]\nopcode = "07"\n'


async def is_keyed(rig):
    return (await rig.ask("get_ptt")).number("PTT") != 0


async def test_a_frame_that_the_device_drops_is_no_success_and_is_not_logged_as_transmitted(tmp_path, monkeypatch):
    async def drop(*_):
        return "it was too late"

    async with flying(tmp_path, MUTE, lambda _: []) as s:
        assert (await s.command("note")).outcome == "succeeded"
        monkeypatch.setattr(StreamTnc, "send", drop)
        record = await s.command("note")
        assert (record.stage, record.detail) == ("rejected", "not carried out: the gate shut: it was too late")
        assert (s.archive.commands.count_transmissions("own", 0, 1e12), s.counts.frames_sent) == (1, 1)


async def test_a_frame_given_to_a_tnc_that_then_goes_away_is_unknown(tmp_path):
    def hang_up(_frame):
        s.parts.channels.named("main")._device._writer.transport.abort()
        return []

    async with flying(tmp_path, MUTE, hang_up) as s:
        record = await s.command("note")
        assert (record.stage, record.detail) == ("unknown", "it may not have left: the connection to the TNC was lost")


async def test_a_radio_that_is_not_keyed_gives_no_success_and_then_shuts_the_gate(lab, tmp_path):
    url = f"tcp://127.0.0.1:{lab.rigctld().port}"
    async with flying(tmp_path, MUTE, lambda _: [], {"radio": {"url": url}}) as s, hamlib.connect(url) as rig:
        await s.really_until(lambda: s.daemon.status().links["radio"].up)
        s.clock.speed = 20
        assert {(await s.command("note")).detail for _ in range(3)} == {
            "it may not have left: the radio was not keyed for it"
        }
        record = await s.submit("note")
        await s.until(lambda: "no_ptt/radio" in s.alarms, 30)
        assert (s.record(record).cause, len(s.sent)) == ("radio", 3)
        s.arm()
        await s.until(lambda: len(s.sent) == 4, step_s=0.01)
        async with s.frozen():
            await rig.ask("set_ptt", 1)
        await s.until(lambda: not s.alarms["no_ptt/radio"].is_present, 2)
        await rig.ask("set_ptt", 0)
        assert (await s.finish(record)).outcome == "succeeded"


@pytest.mark.parametrize("is_ours", [False, True])
async def test_a_radio_that_stays_keyed_is_a_critical_alarm_and_after_our_burst_is_unkeyed(lab, tmp_path, is_ours):
    url = f"tcp://127.0.0.1:{lab.rigctld().port}"
    async with flying(tmp_path, MUTE, lambda _: [], {"radio": {"url": url}}) as s, hamlib.connect(url) as rig:
        await s.really_until(lambda: s.daemon.status().links["radio"].up)
        s.clock.speed = 20
        await s.clock.sleep(2)
        if is_ours:
            await s.submit("note")
            await s.until(lambda: s.sent, step_s=0.01)
        async with s.frozen():
            await rig.ask("set_ptt", 1)
        await s.clock.sleep(10)
        assert "stuck_ptt/main" not in s.alarms
        await s.until(lambda: "stuck_ptt/main" in s.alarms, 30)
        await s.clock.sleep(10)
        alarm = s.alarms["stuck_ptt/main"]
        assert (alarm.severity, alarm.is_present, await is_keyed(rig)) == ("critical", not is_ours, not is_ours)


async def test_a_radio_that_a_tnc_left_keyed_is_unkeyed_at_the_start(lab, tmp_path):
    url = f"tcp://127.0.0.1:{lab.rigctld().port}"
    async with hamlib.connect(url) as rig:
        await rig.ask("set_ptt", 1)
        async with scene(tmp_path, radio={"url": url}) as s, s.frozen(), asyncio.timeout(30):
            while await is_keyed(rig):
                await asyncio.sleep(0.05)
            assert "stuck_ptt/main" not in s.alarms


async def test_a_link_that_stays_down_is_a_warning_and_before_a_pass_critical(tmp_path):
    sections = {"radio": {"url": f"tcp://127.0.0.1:{free_port()}"}, "station": {"idle_interval_s": 5}}
    async with scene(tmp_path, **sections) as s:
        await s.clock.sleep(5)
        s.simulator.hang_up()
        await s.clock.sleep(20)
        assert [(each.id, each.severity) for each in s.alarms.values()] == [("link_down/radio", "critical")]
        await s.into_pass(arm=False)
        await s.past_los()
        await s.clock.sleep(30)
        assert s.alarms["link_down/radio"].severity == "warning"
        s.path.write_text(s.path.read_text().replace("[radio]\nurl", "# url"))
        await s.daemon.reload()
        await s.until(lambda: not s.alarms["link_down/radio"].is_present, 30)


async def test_so_is_a_broker_that_stays_down(tmp_path, monkeypatch):
    monkeypatch.setattr("groundstation.daemon.link_watch.LASTING_NEAR_A_PASS_S", 0)
    async with scene(tmp_path, mqtt={"url": f"mqtt://127.0.0.1:{free_port()}"}) as s:
        await s.until(lambda: "link_down/mqtt" in s.alarms)
        assert s.alarms["link_down/mqtt"].severity == "warning"
