"""Commands from the queue to the simulator and back, judged by what the simulator saw."""

import itertools
import shutil

import pytest

from groundstation.archive.commands import CommandStore
from groundstation.archive.database import ArchiveError
from groundstation.errors import StationError
from groundstation.messages import requests
from groundstation.messages.commands import Order
from groundstation.messages.passes import PassEvent, Track
from groundstation.mission.load import bundled_missions
from groundstation.pansat.boards.states import Path
from tests.support.scene import START, scene

SPARE = {"amplifier": 2, "oscillator": 2, "controller": "B"}


def stages(record):
    return [entry.stage for entry in record.history]


async def test_a_command_waits_for_arming_and_the_horizon_and_is_then_confirmed(tmp_path):
    async with scene(tmp_path) as s:
        record = await s.submit("set_rx_path", **SPARE)
        assert record.detail.startswith("armed:")
        s.arm(10)
        await s.clock.sleep(50)
        assert s.record(record).detail.startswith("horizon:")
        assert s.uplinks == []
        record = await s.finish(record)
        assert stages(record)[-3:] == ["sent", "acknowledged", "confirmed"]
        assert s.craft.radio.rx == Path(**SPARE)
        assert len(s.happened("kept")) == 1
        state = s.view.rf
        assert state.commanded.rx == state.reported.rx


async def test_the_satellite_is_silent_until_called_and_arming_runs_out(tmp_path):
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
        booking = s.sky.schedule[0]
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


async def test_retries_reuse_the_commands_identity_so_the_satellite_acts_once(tmp_path):
    async with scene(tmp_path, faults=["lost-acks@0s+120s"]) as s:
        await s.into_pass(settle_s=18)
        record = await s.command("set_power", dbm=30)
        assert record.stage == "confirmed"
        assert stages(record).count("sent") > 1
        assert [each.counter for each in s.executed(0x12)] == [record.counter]


async def test_retries_are_bounded_and_end_as_unknown(tmp_path):
    async with scene(tmp_path, faults=["lost-acks"]) as s:
        await s.into_pass()
        record = await s.command("set_power", dbm=30)
        assert (record.stage, stages(record).count("sent")) == ("unknown", 8)
        assert len(s.executed(0x12)) == 1


@pytest.mark.parametrize(("name", "fault"), [("set_rx_path", "dead:LNA-2"), ("set_tx_path", "dead:HPA-2")])
async def test_a_change_to_a_dead_path_is_undone_and_the_station_follows(tmp_path, name, fault):
    async with scene(tmp_path, faults=[fault]) as s:
        await s.into_pass()
        record = await s.command(name, **SPARE)
        assert (record.stage, len(s.happened("reverted"))) == ("rejected", 1)
        assert "went back" in record.detail
        reported = s.view.rf.reported
        assert (reported.rx.amplifier, reported.tx.amplifier) == (1, 1)
        assert (await s.command("set_power", dbm=33)).stage == "confirmed"


async def test_the_station_follows_a_change_of_mode_and_a_reset_that_undoes_it(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        assert (await s.command("set_mode", mode="narrow")).stage == "confirmed"
        await s.clock.sleep(2)
        assert s.tracked.track.rate_bps == 78125
        s.break_now(f"reset@{s.clock.monotonic() + 1:.1f}s")
        await s.until(lambda: s.telemetry.link.mode.name == "spread", 40)
        assert "wrong mode" in {each.fate for each in s.uplinks}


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


async def test_hazards_need_confirming_and_a_dry_run_neither_sends_nor_leaks_a_usable_frame(tmp_path):
    async with scene(tmp_path) as s:
        with pytest.raises(StationError, match="hazardous"):
            await s.ask(requests.Submit([("reset", {})]))
        [trial] = await s.ask(requests.TryCommands([("reset", {})]))
        assert not trial.would_send
        assert {"armed", "horizon"} <= {check.name for check in trial.checks if not check.ok}
        assert s.craft.envelope.open_command(trial.hex[16:]) is None
        assert s.archive.commands.newest() == []


async def test_a_restart_disarms_keeps_the_queue_and_resends_nothing(tmp_path):
    async with scene(tmp_path, faults=["lost-acks@0s+125s"]) as s:
        await s.into_pass()
        on_air, queued = await s.submit("set_power", dbm=30), await s.submit("set_power", dbm=29)
        await s.until(lambda: s.record(on_air).stage == "sent")
        await s.restart()
        await s.clock.sleep(1)
        sent = len(s.uplinks)
        await s.clock.sleep(20)
        assert (s.record(on_air).stage, s.record(queued).stage, len(s.uplinks)) == ("unknown", "waiting", sent)
        s.arm(5)
        assert (await s.finish(queued)).stage == "confirmed"
        assert len(s.executed(0x12)) == 2
        assert s.happened("refused") == []


async def test_a_station_that_lost_its_archive_catches_up_with_the_counter(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass(settle_s=60)
        await s.stop()
        shutil.rmtree(tmp_path / "state")
        await s.clock.sleep(5)
        await s.start()
        s.arm(5)
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        assert len(s.happened("refused")) == 1


async def test_a_wrong_key_gets_no_answer(tmp_path):
    async with scene(tmp_path) as s:
        (tmp_path / "pansat.key").write_text("ab" * 32)
        await s.into_pass()
        assert (await s.command("transmitter_off")).stage == "unknown"
        await s.past_los()
        assert s.happened("forged")
        assert s.happened("executed") == []
        assert s.alarms["pansat/silent_pass"].state == "active"


async def test_a_mission_can_go_without_signing(tmp_path):
    text = bundled_missions()["pansat"].read_text().replace('envelope = "signed"', 'envelope = "counted"')
    (tmp_path / "open.toml").write_text(text)
    async with scene(tmp_path, satellites=[{"mission": "open.toml"}]) as s:
        await s.into_pass()
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        assert not list(tmp_path.glob("*.key"))


@pytest.mark.parametrize("step_s", [3 * 3600, -3600])
async def test_a_clock_step_neither_bursts_nor_stalls(tmp_path, step_s):
    async with scene(tmp_path, station={"idle_interval_s": 10}) as s:
        s.arm(600)
        record = await s.submit("set_power", dbm=30)
        await s.clock.sleep(5)
        s.clock.step(step_s)
        await s.clock.sleep(15)
        assert s.record(record).stage == ("expired" if step_s > 0 else "waiting")
        assert s.sky.schedule[0].los > s.clock.now()
        await s.into_pass(settle_s=60)
        assert s.record(record).stage == ("expired" if step_s > 0 else "confirmed")
        assert min(b.time - a.time for a, b in itertools.pairwise(s.uplinks)) > 0.3


async def test_the_station_never_talks_over_the_satellite(tmp_path):
    async with scene(tmp_path, loss=0.3, start=START) as s:
        await s.into_pass()
        for mode in ("narrow", "spread") * 3:
            await s.submit("set_mode", mode=mode)
        await s.past_los()
        assert len(s.uplinks) > 50
        assert "collided" not in {each.fate for each in s.uplinks}


async def test_the_policy_keeps_its_margin_with_less_power_and_a_faster_rate(tmp_path):
    async with scene(tmp_path, policy={"margin_db": 6}) as s:
        await s.into_pass()
        await s.past_los()
        tracks = [e for e in s.events if isinstance(e, Track) and e.is_up]
        assert min(track.downlink_margin_db for track in tracks) > 5.9
        assert sum(track.mode == "narrow" for track in tracks) > 0.9 * len(tracks)
        assert min(each.payload[1] for each in s.executed(0x12)) <= 30
        assert s.craft.power_dbm >= 35


async def test_power_is_not_cut_to_where_the_satellite_could_not_be_heard(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        record = await s.command("set_power", dbm=5)
        assert (record.stage, record.counter, "margin would be -14" in record.detail) == ("rejected", None, True)


async def test_the_satellite_is_not_sent_into_a_mode_that_the_gate_bars(tmp_path):
    async with scene(tmp_path, transmitter={"power_w": 60, "spread_power_w": 10}) as s:
        await s.into_pass()
        assert (await s.submit("set_mode", mode="narrow")).detail.startswith("new mode: in narrow mode: 60 W")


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


async def test_nothing_more_goes_to_a_satellite_that_a_reload_removed(tmp_path):
    async with scene(tmp_path, faults=["lost-acks"]) as s:
        await s.into_pass()
        record = await s.submit("set_power", dbm=30)
        await s.until(lambda: s.record(record).stage == "sent")
        async with s.frozen():
            s.path.write_text(
                s.path.read_text().replace('"pansat"', '"quetzal1"').replace("spread = 0, narrow = 1", "")
            )
            await s.daemon.reload()
        assert stages(await s.finish(record)).count("sent") == 1


async def test_a_command_that_is_stored_is_never_reported_as_failed(tmp_path, monkeypatch):
    async with scene(tmp_path) as s:
        with monkeypatch.context() as patch:
            patch.setattr(CommandStore, "add_stage", fail_after_first(CommandStore.add_stage))
            record = await s.submit("status")
            assert (record.outcome, s.archive.commands.get(record.id).stage) == (None, "queued")
        assert "archive" in s.alarms


def fail_after_first(function):
    calls = itertools.count()

    def failing(*arguments):
        if next(calls):
            raise ArchiveError("database or disk is full")
        function(*arguments)

    return failing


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


async def test_conditions_are_judged_after_the_command_ahead(tmp_path):
    async with scene(tmp_path, faults=["hot:HPA-1"]) as s:
        await s.into_pass(settle_s=150)
        first = await s.submit("set_power", dbm=30)
        await s.until(lambda: s.record(first).stage == "sent", step_s=0.01)
        second = await s.submit("set_power", dbm=35)
        assert second.detail == f"its turn: behind command {first.id}"
        assert (await s.finish(second)).detail.startswith("not sent: hpa_1")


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


async def test_a_reload_that_renames_the_command_on_the_air_says_so(tmp_path):
    mission = tmp_path / "m.toml"
    mission.write_text(bundled_missions()["pansat"].read_text())
    async with scene(tmp_path, faults=["lost-acks"], satellites=[{"mission": "m.toml"}]) as s:
        await s.into_pass()
        record = await s.submit("reset")
        await s.until(lambda: s.record(record).stage == "sent")
        mission.write_text(mission.read_text().replace("commands.reset", "commands.reboot"))
        await s.ask(requests.Reload())
        record = await s.finish(record)
        assert (record.stage, record.detail) == ("unknown", "a reload changed the command in the mission file")
