"""Commands from the queue to the simulator and back, judged by what the simulator saw."""

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.mission.load import bundled_missions
from groundstation.rf.boards.states import Path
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


async def test_hazards_need_confirming_and_a_dry_run_neither_sends_nor_leaks_a_usable_frame(tmp_path):
    async with scene(tmp_path) as s:
        with pytest.raises(StationError, match="hazardous"):
            await s.ask(requests.Submit([("reset", {})]))
        [trial] = await s.ask(requests.TryCommands([("reset", {})]))
        assert not trial.would_send
        assert {"armed", "horizon"} <= {check.name for check in trial.checks if not check.ok}
        assert s.craft.envelope.decode_command(trial.hex[16:]) is None
        assert s.archive.commands.newest() == []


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


async def test_the_station_never_talks_over_the_satellite(tmp_path):
    async with scene(tmp_path, loss=0.3, start=START) as s:
        await s.into_pass()
        for mode in ("narrow", "spread") * 3:
            await s.submit("set_mode", mode=mode)
        await s.past_los()
        assert len(s.uplinks) > 50
        assert "collided" not in {each.fate for each in s.uplinks}
