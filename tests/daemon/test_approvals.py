"""With a second person asked for, nothing hazardous goes on one person's word."""

import shutil

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.messages.commands import Order
from groundstation.messages.procedures import BeginProcedure, EndProcedure, SteerProcedure
from groundstation.mission.load import bundled_missions
from tests.support.scene import scene

TWO = {"second_person": True}
RESET, OFF = 0x30, 0x20


async def test_a_hazardous_command_waits_for_someone_else_and_others_go_past_it(tmp_path):
    async with scene(tmp_path, operators=TWO) as s:
        await s.into_pass()
        reset, after = await s.submit_plan(Order("reset", {}), Order("status", {}))
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"
        with pytest.raises(StationError, match="someone else"):
            await s.ask(requests.Approve(str(reset.id)), "tester")
        await s.daemon.reload()
        await s.restart()
        s.arm()
        await s.clock.sleep(30)
        assert (s.executed(RESET), s.record(reset).cause, s.record(after).stage) == ([], "approval", "waiting")
        await s.ask(requests.Approve(str(reset.id)), "bob")
        assert ((await s.finish(after)).outcome, len(s.executed(RESET))) == ("succeeded", 1)
        assert s.archive.commands.get(reset.id).approved_by == "bob"
        again = await s.submit("reset")
        await s.clock.sleep(30)
        assert (len(s.executed(RESET)), [each.id for each in s.daemon.status().approvals]) == (1, [str(again.id)])
        record = [
            (e.operator, e.action, bool(e.refusal)) for e in s.archive.audit.between(0, 1e12) if "approve" in e.action
        ]
        assert record == [("tester", "approve", True), ("bob", "approved", False), ("bob", "approve", False)]


async def test_an_approval_is_void_once_the_mission_file_gives_the_command_other_bytes(tmp_path):
    shutil.copy(bundled_missions()["pansat"], path := tmp_path / "m.toml")
    async with scene(tmp_path, satellites=[{"mission": "m.toml"}], operators=TWO) as s:
        record = await s.submit("reset")
        await s.ask(requests.Approve(str(record.id)), "bob")
        path.write_text(path.read_text().replace('opcode = "30"', 'opcode = "31"'))
        await s.daemon.reload()
        await s.into_pass()
        assert s.record(record).cause == "approval"


@pytest.mark.parametrize("silence_alone", [False, True])
async def test_rf_off_waits_too_and_overrules_nothing_meanwhile_unless_it_may_go_alone(tmp_path, silence_alone):
    async with scene(tmp_path, operators=TWO | {"silence_alone": silence_alone}) as s:
        await s.into_pass(arm=False)
        on, _ = await s.submit("transmitter_on"), await s.submit("transmitter_off")
        s.arm()
        await s.clock.sleep(30)
        assert (bool(s.executed(OFF)), s.record(on).stage) == (
            silence_alone,
            "cancelled" if silence_alone else "confirmed",
        )


async def test_a_waiver_waits_and_only_that_very_request_is_approved(tmp_path):
    async with scene(tmp_path, operators=TWO) as s:
        [first] = (await s.ask(requests.Waive("horizon"))).approvals
        [second] = (await s.ask(requests.Waive("horizon"), "carol")).approvals
        for asked, by in ((first, "bob"), (second, "carol")):
            with pytest.raises(StationError):
                await s.ask(requests.Approve(asked.id), by)
        assert s.view.waivers == []
        await s.ask(requests.Approve(second.id), "bob")
        assert ([each.operator for each in s.view.waivers], s.daemon.status().approvals) == (["carol"], [])


async def test_a_paused_procedure_sends_nothing_and_one_cut_off_by_a_restart_leaves_nothing_queued(tmp_path):
    async with scene(tmp_path) as s:
        run = await s.ask(BeginProcedure("a.py", ""))
        [record] = await s.ask(requests.Submit([("set_power", {"dbm": 30})], procedure=run.id))
        with pytest.raises(StationError, match="no procedure"):
            await s.ask(requests.Submit([("status", {})], procedure=run.id), "someone else")
        await s.ask(SteerProcedure("pause"), "bob")
        await s.into_pass(settle_s=30)
        assert s.record(record).cause == "paused"
        await s.ask(SteerProcedure("resume"), "bob")
        assert (await s.finish(record)).stage == "confirmed"
        s.disarm()
        [left] = await s.ask(requests.Submit([("status", {})], procedure=run.id))
        good = await s.ask(BeginProcedure("b.py", ""))
        [kept] = await s.ask(requests.Submit([("status", {})], procedure=good.id))
        await s.ask(EndProcedure(good.id, "succeeded"))
        await s.restart()
        assert (s.record(left).stage, s.record(kept).stage, s.archive.procedures.get(run.id).state) == (
            "cancelled",
            "waiting",
            "died",
        )
