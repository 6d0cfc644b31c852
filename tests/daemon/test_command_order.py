"""The order in which commands go: plans, set times, and the precedence of the transmitter's switch."""

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.messages.commands import Order
from tests.support.scene import scene

SPARE = {"amplifier": 2, "oscillator": 2, "controller": "B"}


async def test_stale_telemetry_holds_a_command_but_transmitter_off_jumps_the_queue(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        s.break_now("dead:HPA-1")
        s.break_now("dead:HPA-2")
        await s.clock.sleep(70)
        held, behind = await s.submit("set_power", dbm=20), await s.submit("status")
        assert held.detail.startswith("telemetry hpa_1: no reading")
        assert behind.detail == f"its turn: behind command {held.id}"
        await s.command("transmitter_off")
        assert not s.craft.is_transmitter_on
        assert s.record(held).stage == "waiting"


async def test_transmitter_off_overtakes_a_command_on_the_air_and_on_brings_it_back(tmp_path):
    async with scene(tmp_path, faults=["dead:HPA-2"]) as s:
        await s.into_pass()
        slow = await s.submit("set_tx_path", **SPARE)
        await s.clock.sleep(5)
        await s.submit("transmitter_off")
        await s.until(lambda: not s.craft.is_transmitter_on, 4)
        assert "overtaken" in s.record(slow).detail
        await s.clock.sleep(40)
        assert (await s.command("transmitter_on")).stage == "confirmed"
        assert (await s.command("transmitter_off")).outcome == "succeeded"


async def test_a_plan_stops_at_its_first_failure(tmp_path):
    async with scene(tmp_path, faults=["dead:LNA-2"]) as s:
        orders = [Order("set_power", {"dbm": 35}), Order("set_rx_path", SPARE), Order("reset", {}), Order("status", {})]
        records = await s.submit_plan(*orders)
        await s.into_pass()
        assert [(await s.finish(each)).stage for each in records] == ["confirmed", "rejected", "cancelled", "cancelled"]
        assert s.happened("reset") == []


async def test_commands_wait_for_their_time_or_the_next_pass_and_can_be_cancelled(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        began = s.clock.now()
        [timed] = await s.ask(requests.Submit([("set_power", {"dbm": 36})], at="60s"))
        [later] = await s.ask(requests.Submit([("set_power", {"dbm": 35})], next_pass=True))
        [brief] = await s.ask(requests.Submit([("set_power", {"dbm": 34})], at="20m", expires="1m"))
        [withdrawn] = await s.ask(requests.Submit([("set_power", {"dbm": 33})], at="30s"))
        assert (await s.ask(requests.Cancel(withdrawn.id), "other")).history[-1].operator == "other"
        assert (await s.finish(timed)).history[-1].time == pytest.approx(began + 61, abs=1.5)
        with pytest.raises(StationError, match="already confirmed"):
            await s.ask(requests.Cancel(timed.id))
        await s.past_los()
        await s.into_pass()
        assert (s.record(later).stage, s.record(brief).stage) == ("confirmed", "expired")
        assert [each.payload[1] for each in s.executed(0x12)] == [36, 35]


async def test_of_off_and_on_the_last_given_holds(tmp_path):
    async with scene(tmp_path) as s:
        _, off = await s.submit_plan(Order("status", {}), Order("transmitter_off", {}))
        await s.submit("transmitter_on")
        await s.into_pass()
        assert (s.craft.is_transmitter_on, s.record(off).stage) == (True, "cancelled")
        s.break_now("lost-acks")
        await s.submit("transmitter_on")
        await s.clock.sleep(1)
        await s.submit("transmitter_off")
        await s.until(lambda: not s.craft.is_transmitter_on, 3)


async def test_transmitter_off_goes_before_a_command_that_is_waiting_for_a_quiet_channel(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        s.parts.channels.by_name["main"].note_carrier()
        await s.submit("reset")
        await s.clock.sleep(0.1)
        await s.submit("transmitter_off")
        await s.clock.sleep(5)
        assert [each.payload for each in s.happened("executed") if each.payload[0] > 3] == [b"\x20", b"\x30"]


@pytest.mark.parametrize(
    ("first", "second", "ends_on"),
    [
        (("transmitter_on", "60s"), ("transmitter_off", None), False),
        (("transmitter_on", "60s"), ("transmitter_off", "30s"), False),
        (("transmitter_on", "30s"), ("transmitter_off", "60s"), False),
        (("transmitter_off", "60s"), ("transmitter_on", None), True),
        (("transmitter_off", None), ("transmitter_on", "60s"), True),
    ],
)
async def test_the_last_word_holds_whatever_the_times(tmp_path, first, second, ends_on):
    async with scene(tmp_path) as s:
        await s.into_pass()
        for name, at in (first, second):
            await s.ask(requests.Submit([(name, {})], at=at, accept_hazards=True))
        await s.clock.sleep(100)
        assert (s.craft.is_transmitter_on, dict(s.under_way)) == (ends_on, {})
        if first[1] is None:
            assert len(s.executed(0x20)) == 1
