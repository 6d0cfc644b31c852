"""An old packet is kept as a frame, and is never taken for the present."""

import math

import pytest

from groundstation.archive.samples import Sample
from groundstation.ingest.redecoding import decode_batch
from groundstation.mission.decode.decoder import Decoder
from groundstation.protocol import ax25
from tests.support.data import ROOT
from tests.support.scene import scene

PLAIN = """
name = "pansat"
callsign = "PANSAT"
downlink_hz = 436.5e6
modes = [{ name = "spread", rate_bps = 9842 }, { name = "narrow", rate_bps = 78125 }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
commanding = { envelope = "plain" }
packets = [{ name = "beacon", fields = [{ name = "period_s", offset = 0, type = "u16" }] }]
[commands.set_period]
opcode = "aa"
arguments = [{ name = "seconds", type = "u16" }]
confirm = { period_s = "seconds" }
[commands.burn]
opcode = "bb"
conditions = [{ value = "period_s", equals = 300 }]
"""


def status_frame(s):
    s.simulator._catch_up()
    return ax25.encode("TEST1", "PANSAT", s.craft._status())


def digipeated(frame):
    relay = bytes(letter << 1 for letter in b"RELAY ") + b"\xe1"
    return frame[:13] + bytes([frame[13] & 0xFE]) + relay + frame[14:]


def live_samples(s):
    return [each for each in s.archive.samples.between("pansat", 0, math.inf) if each.record is None]


@pytest.mark.parametrize("how", ["replayed", "digipeated", "never heard before", "after a restart", "of another boot"])
async def test_an_old_cool_status_neither_lifts_the_interlock_nor_shows_anywhere(tmp_path, how):
    async with scene(tmp_path, faults=["hot:HPA-1@20m"]) as s:
        await s.into_pass()
        await s.command("set_power", dbm=33)
        old = status_frame(s)
        if how != "never heard before":
            s.inject(old)
        await s.past_los()
        if how == "of another boot":
            s.break_now(f"reset@{s.clock.monotonic() + 100:.0f}s")
        await s.into_pass(settle_s=60)
        await s.command("set_power", dbm=33)
        s.disarm()
        await s.clock.sleep(5)
        if how == "after a restart":
            await s.restart()
            await s.clock.sleep(1)
        hot, samples, held = s.telemetry.value("hpa_1"), live_samples(s), s.archive.reception.held("pansat")
        s.events.clear()
        s.inject(*[digipeated(old) if how == "digipeated" else old] * 5)
        await s.clock.sleep(0.5)

        assert (hot > 60, s.view.telemetry["hpa_1"].value, s.view.frames_stale) == (True, hot, 5)
        assert s.alarms["pansat/limit/hpa_1"].is_present
        assert not any(isinstance(event, Sample) for event in s.events)
        assert all(frame.stale for frame in s.archive.frames.between(0, math.inf, last=5))
        decode_batch(s.archive, [Decoder(s.telemetry.mission)], 0, 0, math.inf)
        assert [each.values for each in live_samples(s)] == [each.values for each in samples]
        assert s.archive.reception.held("pansat") == held
        s.arm()
        record = await s.command("set_power", dbm=37)
        assert (record.stage, record.counter) == ("rejected", None)


async def test_an_old_packet_does_not_end_the_alarm_of_a_silent_pass(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        old = next(s.archive.frames.between(0, math.inf)).data, status_frame(s)
        await s.past_los()
        s.simulator.extra_loss = 1
        await s.clock.sleep(
            next(each.aos for each in s.view.next_passes if each.max_elevation_deg > 20) - s.clock.now() - 9
        )
        await s.into_pass()
        s.inject(*old)
        await s.past_los()
        assert s.alarms["pansat/silent_pass"].is_present


@pytest.mark.parametrize("step_s", [20, 3 * 3600, -3600])
async def test_a_step_of_the_stations_clock_costs_no_telemetry_while_it_is_calling(tmp_path, step_s):
    async with scene(tmp_path, station={"idle_interval_s": 60}) as s:
        await s.into_pass()
        await s.past_los()
        s.clock.step(step_s)
        await s.clock.sleep(61)
        await s.into_pass()
        assert ((await s.command("set_power", dbm=35)).stage, s.telemetry.frames_stale) == ("confirmed", 0)


def beacon(period_s):
    return ax25.encode("CQ", "PANSAT", period_s.to_bytes(2))


async def use_plain_mission(s):
    await s.stop()
    (s.path.parent / "plain.toml").write_text(PLAIN)
    s.path.write_text(s.path.read_text().replace('mission = "pansat"', 'mission = "plain.toml"'))
    await s.start()
    await s.into_pass()


async def test_a_beacon_without_a_clock_heard_again_confirms_nothing_until_the_satellite_keeps_saying_it(tmp_path):
    async with scene(tmp_path) as s:
        await use_plain_mission(s)
        s.inject(beacon(300), beacon(60))
        await s.clock.sleep(5)
        record = await s.submit("set_period", seconds=300)
        await s.clock.sleep(5)
        s.inject(beacon(300))
        assert (await s.finish(record)).stage == "unknown"
        burn = await s.submit("burn")
        assert burn.cause == "telemetry period_s"
        for _ in range(2):
            s.inject(beacon(300))
            await s.clock.sleep(10)
        assert (s.record(record).settled, s.record(burn).outcome) == ("in effect", "succeeded")
        assert [entry.stage for entry in s.record(burn).history].count("sent") == 1


async def test_a_plain_command_that_was_lost_is_not_confirmed_by_a_status_from_an_hour_ago(tmp_path):
    text = (
        (ROOT / "tests/released/19b9f6c/pansat.toml")
        .read_text()
        .replace('"signed"', '"plain"')
        .replace("provisional = true", "")
    )
    lines = (line for line in text.splitlines() if not line.startswith(("counter_value", "provisional =")))
    (tmp_path / "m.toml").write_text("\n".join(lines))
    async with scene(tmp_path, satellites=[{"mission": "m.toml"}]) as s:
        await s.clock.sleep(1)
        s.craft.is_transmitter_on = True
        s.inject(status_frame(s))
        await s.clock.sleep(1)
        old = status_frame(s)
        await s.into_pass(arm=False)
        await s.past_los()
        await s.into_pass()
        record = await s.submit("transmitter_on")
        await s.until(lambda: s.record(record).stage == "sent")
        await s.clock.sleep(1)
        s.inject(old)
        assert (await s.finish(record)).stage == "unknown"


@pytest.mark.parametrize(("is_heard", "settled"), [(True, "in effect"), (False, "not in effect")])
@pytest.mark.parametrize("restarts", [False, True])
async def test_later_telemetry_settles_an_unknown_command(tmp_path, is_heard, settled, restarts):
    async with scene(tmp_path) as s:
        await s.into_pass()
        s.simulator.extra_loss = 0 if is_heard else 1
        record = await s.submit("set_power", dbm=33)
        await s.until(lambda: s.record(record).stage == "sent", step_s=0.01)
        s.disarm()
        s.break_now("lost-acks")
        assert ((await s.finish(record)).stage, s.record(record).settled) == ("unknown", None)
        await s.past_los()
        if restarts:
            await s.restart()
        s.simulator.extra_loss = 0
        await s.into_pass()
        stored = s.archive.commands.get(record.id)
        assert (stored.stage, stored.settled, settled in stored.detail) == ("unknown", settled, True)


async def test_an_unknown_command_is_not_settled_by_what_a_later_one_did(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        s.simulator.extra_loss = 1
        lost = await s.command("set_power", dbm=33)
        s.simulator.extra_loss = 0
        assert (await s.command("set_power", dbm=33)).stage == "confirmed"
        await s.clock.sleep(30)
        assert (s.record(lost).stage, s.record(lost).settled) == ("unknown", None)
