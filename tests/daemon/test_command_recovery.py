"""Commands through restarts, reloads, clock steps and failures of the archive."""

import itertools
import shutil

import pytest

from groundstation.archive.commands import CommandStore
from groundstation.archive.database import ArchiveError
from groundstation.messages import requests
from groundstation.mission.load import bundled_missions
from tests.support.scene import scene


def stages(record):
    return [entry.stage for entry in record.history]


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


@pytest.mark.parametrize("step_s", [3 * 3600, -3600])
async def test_a_clock_step_neither_bursts_nor_stalls(tmp_path, step_s):
    async with scene(tmp_path, station={"idle_interval_s": 10}) as s:
        s.arm(600)
        record = await s.submit("set_power", dbm=30)
        await s.clock.sleep(5)
        s.clock.step(step_s)
        await s.clock.sleep(15)
        assert s.record(record).stage == ("expired" if step_s > 0 else "waiting")
        assert s.tracking.schedule[0].los > s.clock.now()
        await s.into_pass(settle_s=60)
        assert s.record(record).stage == ("expired" if step_s > 0 else "confirmed")
        assert min(b.time - a.time for a, b in itertools.pairwise(s.uplinks)) > 0.3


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


def fail_after_first(function):
    calls = itertools.count()

    def failing(*arguments):
        if next(calls):
            raise ArchiveError("database or disk is full")
        function(*arguments)

    return failing


async def test_a_command_that_is_stored_is_never_reported_as_failed(tmp_path, monkeypatch):
    async with scene(tmp_path) as s:
        with monkeypatch.context() as patch:
            patch.setattr(CommandStore, "add_stage", fail_after_first(CommandStore.add_stage))
            record = await s.submit("status")
            assert (record.outcome, s.archive.commands.get(record.id).stage) == (None, "queued")
        assert "archive" in s.alarms
