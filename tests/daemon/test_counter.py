"""The command counter, when it is behind, shared with another station, or driven wild."""

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.mission.load import bundled_missions
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Acknowledgement, Result
from tests.support.scene import scene

STATUS, OFF, ON, RESET = 0x01, 0x20, 0x21, 0x30


def other_station_polls(s, counter):
    s.craft.hear(s.craft.envelope.encode_command(counter, bytes([STATUS])), -90)


@pytest.mark.parametrize(("name", "opcode"), [("transmitter_off", OFF), ("reset", RESET)])
async def test_a_first_try_refused_for_its_counter_is_sealed_afresh(tmp_path, name, opcode):
    async with scene(tmp_path) as s:
        other_station_polls(s, 500)
        record = await s.submit(name)
        await s.into_pass()
        record = await s.finish(record)
        assert (record.stage, record.counter) == ("acknowledged", 501)
        assert [each.counter for each in s.executed(opcode)] == [501]


async def test_a_retry_refused_after_another_stations_call_is_unknown_and_not_sent_again(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        s.break_now("lost-acks")
        record = await s.submit("reset")
        await s.until(lambda: s.executed(RESET), step_s=0.01)
        other_station_polls(s, s.executed(RESET)[0].counter + 1)
        record = await s.finish(record)
        assert (record.stage, "another station" in record.detail) == ("unknown", True)
        assert (await s.command("transmitter_off")).outcome
        assert len(s.executed(RESET)) == 1


async def test_transmitter_off_goes_on_until_it_is_obeyed_even_if_its_first_try_was_lost(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        other_station_polls(s, 500)
        s.simulator.extra_loss = 1
        record = await s.submit("transmitter_off")
        await s.clock.sleep(1)
        s.simulator.extra_loss = 0
        assert ((await s.finish(record)).stage, s.craft.is_transmitter_on) == ("acknowledged", False)


@pytest.mark.parametrize("is_queued_before_aos", [True, False])
async def test_a_silenced_satellite_whose_counter_is_ahead_is_switched_on_at_the_first_try(
    tmp_path, is_queued_before_aos
):
    async with scene(tmp_path) as s:
        s.craft.hear(s.craft.envelope.encode_command(500, bytes([OFF])), -90)
        if not is_queued_before_aos:
            await s.into_pass()
        record = await s.submit("transmitter_on")
        await s.into_pass()
        assert ((await s.finish(record)).stage, len(s.executed(ON))) == ("confirmed", 1)


async def test_an_operator_can_set_the_counter_and_it_outlasts_a_restart(tmp_path):
    async with scene(tmp_path) as s:
        other_station_polls(s, 3_000_000_000)
        s.craft.is_transmitter_on = False
        with pytest.raises(StationError, match="from 0 to"):
            await s.ask(requests.UseCounter(set_to=1 << 32))
        await s.ask(requests.UseCounter(set_to=3_000_000_000))
        await s.restart()
        assert (await s.ask(requests.UseCounter())).counter == 3_000_000_000
        await s.into_pass()
        assert (await s.command("transmitter_on")).stage == "confirmed"


@pytest.mark.parametrize("envelope", ["counted", "signed"])
async def test_a_wild_counter_is_not_followed_and_raises_an_alarm(tmp_path, envelope):
    (tmp_path / "m.toml").write_text(bundled_missions()["pansat"].read_text().replace('"signed"', f'"{envelope}"'))
    async with scene(tmp_path, satellites=[{"mission": "m.toml"}]) as s:
        await s.into_pass()
        s.simulator.extra_loss, before = 1, len(s.uplinks)
        await s.until(lambda: len(s.uplinks) > before)
        info = ax25.decode(s.uplinks[-1].frame).info
        wild = Acknowledgement(s.craft.envelope.decode_command(info)[0], Result.OLD_COUNTER, 0xFFFF_FFFE)
        s.inject(ax25.encode("TEST1", "PANSAT", s.craft.envelope.encode_acknowledgement(wild, info)))
        s.simulator.extra_loss = 0
        record = await s.command("set_power", dbm=30)
        assert (record.stage, record.counter < 100) == ("confirmed", True)
        assert "4294967294" in s.alarms["pansat/counter"].message


async def test_a_counter_that_is_used_up_says_so_until_it_is_set(tmp_path):
    async with scene(tmp_path) as s:
        await s.ask(requests.UseCounter(set_to=0xFFFF_FFFE))
        s.simulator.extra_loss = 1
        await s.into_pass()
        assert (len(s.uplinks), s.alarms["pansat/counter"].is_present) == (1, True)
        s.simulator.extra_loss = 0
        await s.ask(requests.UseCounter(set_to=0))
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        assert not s.alarms["pansat/counter"].is_present
