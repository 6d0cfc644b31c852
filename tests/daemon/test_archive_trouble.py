"""Commanding with an archive that is restored, full, locked or taken away."""

import asyncio
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from groundstation.archive.database import Database
from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.protocol import ax25
from tests.support.scene import START, scene
from tests.support.station_file import write_elements

RESET, SET_POWER = 0x30, 0x12
NOISE = [ax25.encode("CQ", "OTHER1", bytes([number]) * 200) for number in range(50)]


async def take_copy(s, how, copy):
    state = s.path.parent / "state"
    if how == "backup":
        return s.archive.backup(copy)
    await s.stop()
    shutil.copytree(state, copy) if "folder" in how else shutil.copy(state / "archive.sqlite", copy)
    await s.start()


def put_back(state, how, copy):
    if how == "changed files of the folder":  # as rsync does it
        return [shutil.copy2(path, state) for path in copy.iterdir() if path.name != "daemon.lock"]
    if how == "folder":
        shutil.rmtree(state)
        return shutil.copytree(copy, state)
    for path in state.glob("archive.sqlite*" if how == "file" else "*"):
        path.unlink()
    shutil.copy(copy, state / "archive.sqlite")


@pytest.mark.parametrize("how", ["backup", "file", "folder", "changed files of the folder"])
async def test_what_was_under_way_in_a_restored_archive_waits_for_an_operators_word(tmp_path, how):
    async with scene(tmp_path) as s:
        reset, power = await s.submit("reset"), await s.submit("set_power", dbm=33)
        await take_copy(s, how, tmp_path / "copy")
        await s.ask(requests.Cancel(power.id))
        await s.into_pass()
        await s.stop()
        put_back(tmp_path / "state", how, tmp_path / "copy")
        await s.start()
        await s.restart()
        s.arm()
        assert (await s.command("set_power", dbm=35)).stage == "confirmed"
        assert [s.record(each).cause for each in (reset, power)] == ["restored", "restored"]
        assert (len(s.executed(RESET)), len(s.executed(SET_POWER))) == (1, 1)
        assert s.alarms["restored_commands"].is_present

        await s.ask(requests.Cancel(reset.id))
        await s.ask(requests.Release(power.id))
        assert (await s.finish(power)).stage == "confirmed"
        assert (len(s.executed(RESET)), s.alarms["restored_commands"].is_present) == (1, False)
        later = (await s.ask(requests.Submit([("status", {})], at="30s")))[0]
        await s.restart()
        assert s.record(later).cause == "its time"


async def test_on_a_full_disk_the_gate_says_so_and_only_transmitter_off_goes(tmp_path):
    async with scene(tmp_path, station={"idle_interval_s": 10}) as s:
        await s.into_pass()
        await s.fill_the_disk()
        s.inject(*NOISE)
        await s.clock.sleep(15)
        assert [check.name for check in s.view.gate if not check.ok] == ["archive"]
        sent = len(s.uplinks)
        record = await s.command("transmitter_off")
        await s.clock.sleep(30)
        assert (record.stage, s.craft.is_transmitter_on, len(s.uplinks)) == ("acknowledged", False, sent + 1)
        assert "tester" in s.alarms["pansat/gate_override/archive"].message
        await s.free_the_disk()
        await s.clock.sleep(5)
        stored = s.archive.commands.get(record.id)
        assert [entry.stage for entry in stored.history] == ["queued", "sent", "acknowledged"]
        assert "overrides the check archive" in stored.history[1].detail
        assert (await s.command("transmitter_on")).stage == "confirmed"


async def test_transmitter_off_goes_on_stale_elements_but_never_disarmed(tmp_path, caplog):
    write_elements(tmp_path / "e.json", START)
    async with scene(tmp_path, satellites=[{"mission": "pansat", "elements": "e.json"}], start=START + 8 * 86400) as s:
        await s.into_pass(arm=False)
        record = await s.submit("transmitter_off")
        await s.clock.sleep(5)
        assert (s.record(record).cause, s.uplinks) == ("armed", [])
        s.arm()
        assert (await s.finish(record)).stage == "acknowledged"
        assert (await s.submit("transmitter_on")).cause == "elements"
        await s.clock.sleep(30)
        assert (len(s.uplinks), "overrode the check elements" in caplog.text) == (1, True)


async def test_stopping_with_frames_that_could_not_be_stored_is_an_error(tmp_path):
    async with scene(tmp_path) as s:
        await s.clock.sleep(1)
        await s.fill_the_disk()
        s.inject(*NOISE)
        await s.clock.sleep(1)
        with pytest.raises(StationError, match=r"50 frames.*LOST.*full"):
            await s.stop()


async def test_while_another_program_holds_the_lock_requests_are_answered_and_frames_keep_their_times(tmp_path):
    async with scene(tmp_path, station={"idle_interval_s": 10}) as s:
        await s.into_pass()
        with closing(sqlite3.connect(s.archive.path, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            heard_at = s.clock.now()
            s.inject(NOISE[0])
            await asyncio.sleep(0.1)
            # The write is still waiting for the lock, or it would have failed.
            status = await s.ask(requests.Disarm())
            assert (status.armed, status.archive_problem) == (False, None)
            await s.clock.sleep(5)
            assert "locked" in s.alarms["archive"].message
            with pytest.raises(StationError, match="locked"):
                await s.submit("reset")
        await s.clock.sleep(5)
        assert [frame.time for frame in s.archive.frames.between(0, 2e9, "unknown")] == pytest.approx(
            [heard_at], abs=0.1
        )
        assert not s.alarms["archive"].is_present


@pytest.mark.parametrize("how", ["deleted", "log deleted", "replaced", "overwritten"])
async def test_an_archive_that_is_taken_away_raises_an_alarm_and_shuts_the_gate(tmp_path, how):
    async with scene(tmp_path, station={"idle_interval_s": 10}) as s:
        await s.clock.sleep(1)
        path, copy = s.archive.path, tmp_path / "copy"
        s.archive.backup(copy)
        if how in ("replaced", "overwritten"):
            copy.rename(path) if how == "replaced" else shutil.copyfile(copy, path)
        else:
            path.with_name(path.name + "-wal" * (how == "log deleted")).unlink()
        await s.clock.sleep(11)
        assert "deleted or replaced" in s.alarms["archive"].message
        await s.into_pass()
        assert s.uplinks == []
        with pytest.raises(StationError, match="LOST"):
            await s.stop()


async def test_once_it_runs_the_daemon_never_touches_the_archive_from_its_event_loop(tmp_path, monkeypatch, lab):
    threads, run = set(), Database.run

    def noting(self, *arguments):
        threads.add(threading.current_thread())
        return run(self, *arguments)

    async with scene(tmp_path, mqtt=lab.mosquitto().section, rotator={}, archive={"retention_days": 9}) as s:
        monkeypatch.setattr(Database, "run", noting)
        await s.into_pass()
        record = await s.command("set_mode", mode="narrow")
        for request in (requests.GetCommand(record.id), requests.SteerAntenna("park"), requests.Reload()):
            await s.ask(request)
        await s.ask(requests.ChoosePass("pansat", "skip"))
        monkeypatch.undo()
    assert len(threads) == 2
    assert threading.main_thread() not in threads


async def test_a_command_whose_gate_shuts_while_it_is_being_committed_does_not_leave(tmp_path, monkeypatch):
    async with scene(tmp_path) as s:
        await s.into_pass()
        store = s.daemon._worker._writer.commands
        log_transmission = store.log_transmission
        monkeypatch.setattr(store, "log_transmission", lambda *given: (s.disarm(), log_transmission(*given)))
        sent = len(s.uplinks)
        record = await s.command("reset")
        assert (record.stage, "not carried out" in record.detail, len(s.uplinks)) == ("rejected", True, sent)


async def test_a_command_after_a_restore_is_not_taken_for_a_repeat_of_one_from_before_it(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        for resets in (1, 2):
            s.disarm()
            await s.clock.sleep(5)
            if resets == 1:
                s.archive.backup(tmp_path / "copy")
            else:
                await s.stop()
                put_back(tmp_path / "state", "backup", tmp_path / "copy")
                await s.start()
            record = await s.submit("reset")
            s.arm()
            await s.until(lambda record=record: s.record(record).stage == "sent", step_s=0.01)
            s.disarm()
            assert ((await s.finish(record)).outcome, len(s.executed(RESET))) == ("succeeded", resets)


async def test_a_transmitter_off_that_could_not_be_stored_is_not_undone_after_a_restart(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        [on] = await s.ask(requests.Submit([("transmitter_on", {})], at="60s"))
        with closing(sqlite3.connect(s.archive.path, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert (await s.command("transmitter_off")).stage == "acknowledged"
            with pytest.raises(StationError, match="LOST"):
                await s.stop()
        await s.start()
        s.arm()
        await s.past_los()
        assert (s.record(on).cause, s.craft.is_transmitter_on) == ("restored", False)


async def test_a_faulty_write_does_not_take_a_cancellation_with_it(tmp_path):
    async with scene(tmp_path) as s:
        record = await s.submit("reset")
        s.daemon._worker.write_soon(lambda _: 1 / 0)
        await s.ask(requests.Cancel(record.id))
        await s.daemon._worker.flush()
        assert (s.archive.commands.get(record.id).stage, s.daemon._worker.writes_lost) == ("cancelled", 1)
        s.daemon._worker.writes_lost = 0


async def test_a_silencing_that_could_not_be_written_down_is_not_sent_again_after_a_restart(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        [record] = await s.ask(requests.Submit([("transmitter_off", {})], at="20s", accept_hazards=True))
        with closing(sqlite3.connect(s.archive.path, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert (await s.finish(record)).stage == "acknowledged"
            with pytest.raises(StationError):
                await s.stop()
        await s.start()
        s.arm()
        await s.clock.sleep(30)
        assert (s.record(record).stage, s.record(record).cause) == ("waiting", "restored")
