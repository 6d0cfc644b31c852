"""A person's word is for what goes on the air. If a reload or a restart changes that, they are asked again."""

import sqlite3
from contextlib import closing

import pytest

from groundstation.base.errors import StationError
from groundstation.daemon.channel.channel import Channel
from groundstation.daemon.control.roles import Caller
from groundstation.messages import requests
from groundstation.messages.procedures import BeginProcedure, SteerProcedure
from tests.support.own_satellite import OWN, OwnSatellite, flying
from tests.support.users import DIRECTORS, OPERATORS, ROLES

HAZARDOUS = OWN.replace('opcode = "02"', 'opcode = "02"\nhazard = "it cannot be stowed"')
TWO = {"operators": {"second_person": True}}
PLUGIN = "def seal(payload, count):\n    return payload\n"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def add_plugin(folder):
    (folder / "auth.py").write_text(PLUGIN)
    edit(folder / "station.toml", "key_file", 'plugin = "auth.py"\nkey_file')


CHANGES = {
    "its bytes": lambda folder: edit(folder / "m.toml", 'opcode = "02"', 'opcode = "22"'),
    "its address": lambda folder: edit(folder / "station.toml", "key_file", 'callsign = "OT1HER"\nkey_file'),
    "the plug-in": add_plugin,
}


async def queued(s, name="deploy", operator="alice", **more):
    s.disarm()
    [record] = await s.ask(requests.Submit([(name, {})], accept_hazards=True, **more), operator)
    return record


async def stays_home(s):
    s.arm()
    await s.clock.sleep(10)
    return s.sent == []


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("what", CHANGES)
async def test_an_approval_is_asked_for_again(tmp_path, what, restarts):
    async with flying(tmp_path, HAZARDOUS, OwnSatellite().hear, TWO) as s:
        record = await queued(s)
        [shown] = s.daemon.status().approvals
        await s.ask(requests.Approve(shown.id, shown.digest), "bob")
        CHANGES[what](tmp_path)
        await (s.restart() if restarts else s.daemon.reload())
        assert await stays_home(s)
        assert [(each.changes, each.needs_second_person) for each in s.daemon.status().approvals] == [(what, True)]
        for request, by in ((requests.Approve(shown.id), "alice"), (requests.Approve(shown.id, shown.digest), "bob")):
            with pytest.raises(StationError, match=r"someone else|since it was shown"):
                await s.ask(request, by)
        await s.ask(requests.Approve(shown.id), "bob")
        await s.finish(record)
        assert len(s.sent) == 1


async def test_a_command_that_a_reload_has_changed_waits_for_an_operator_and_others_go_past_it(tmp_path):
    async with flying(tmp_path, OWN, OwnSatellite().hear) as s:
        record, other = await queued(s), await queued(s, "ping")
        edit(tmp_path / "m.toml", 'opcode = "02"', 'opcode = "22"\nhazard = "it fires the thruster"')
        await s.daemon.reload()
        s.arm()
        await s.finish(other)
        await s.clock.sleep(10)
        assert (len(s.sent), s.record(record).cause) == (1, "changed")
        assert "its bytes and its hazard changed" in s.record(record).detail
        assert "fires the thruster" in s.record(record).detail
        await s.ask(requests.Approve(str(record.id)), "alice")
        assert ((await s.finish(record)).stage, s.sent[1][18]) == ("acknowledged", 0x22)


async def test_a_new_hazard_takes_two_people_again(tmp_path):
    async with flying(tmp_path, OWN, OwnSatellite().hear, TWO) as s:
        record = await queued(s)
        (tmp_path / "m.toml").write_text(HAZARDOUS)
        await s.daemon.reload()
        await s.ask(requests.Approve(str(record.id)), "bob")
        with pytest.raises(StationError, match="someone else"):
            await s.ask(requests.Approve(str(record.id)), "bob")
        assert await stays_home(s)
        await s.ask(requests.Approve(str(record.id)), "alice")
        assert (await s.finish(record)).stage == "acknowledged"


async def test_an_edited_plug_in_counts_as_another_and_an_untouched_one_does_not(tmp_path):
    (tmp_path / "auth.py").write_text(PLUGIN)
    async with flying(tmp_path, OWN, OwnSatellite().hear, plugin="auth.py") as s:
        await queued(s)
        await s.daemon.reload()
        assert s.daemon.status().approvals == []
        edit(tmp_path / "auth.py", "return payload", "return payload[::-1]")
        await s.daemon.reload()
        assert await stays_home(s)


async def test_a_hazard_is_accepted_only_as_it_was_shown(tmp_path):
    async with flying(tmp_path, HAZARDOUS, OwnSatellite().hear) as s:
        with pytest.raises(StationError, match="is now: it cannot be stowed"):
            await queued(s, hazards_shown=["it takes a minute"])
        assert (await queued(s, hazards_shown=["it cannot be stowed"])).stage == "waiting"


async def test_of_the_commands_that_an_earlier_release_queued_only_the_hazardous_are_asked_about(tmp_path):
    async with flying(tmp_path, HAZARDOUS, OwnSatellite().hear) as s:
        deploy, ping = await queued(s), await queued(s, "ping")
        await s.stop()
        with closing(sqlite3.connect(tmp_path / "state/archive.sqlite")) as database:
            database.executescript("DELETE FROM command_consents")  # Schema 2 has none.
        await s.start()
        s.arm()
        assert ((await s.finish(ping)).stage, s.record(deploy).cause) == ("acknowledged", "changed")


@pytest.mark.parametrize("meanwhile", ["approval", "paused"])
async def test_the_word_is_looked_at_again_just_before_the_frame_leaves(tmp_path, monkeypatch, meanwhile):
    async def wait_for_quiet(_channel, _purpose):
        monkeypatch.undo()
        if meanwhile == "paused":
            return await s.ask(SteerProcedure("pause"))
        edit(tmp_path / "station.toml", "[archive]", "[operators]\nsecond_person = true\n[archive]")
        await s.daemon.reload()

    async with flying(tmp_path, HAZARDOUS, OwnSatellite().hear) as s:
        run = await s.ask(BeginProcedure("a.py", ""), "alice")
        record = await queued(s, procedure=run.id)
        monkeypatch.setattr(Channel, "_wait_for_quiet", wait_for_quiet)
        assert (await stays_home(s), s.record(record).cause) == (True, meanwhile)


async def test_where_directors_approve_an_operator_cannot_but_may_let_a_changed_command_go(tmp_path):
    def approving(record, name, group):
        return s.daemon.router.ask(name, requests.Approve(str(record.id)), Caller(name, 61_111, frozenset([group])))

    team = {"operators": ROLES | {"second_person": True, "approver": "director"}}
    async with flying(tmp_path, HAZARDOUS, OwnSatellite().hear, team) as s:
        deploy, ping = await queued(s), await queued(s, "ping")
        edit(tmp_path / "m.toml", 'opcode = "01"', 'opcode = "11"')
        await s.daemon.reload()
        with pytest.raises(StationError, match="needs the role director"):
            await approving(deploy, "bob", OPERATORS)
        assert await stays_home(s)
        await approving(ping, "bob", OPERATORS)
        await approving(deploy, "carol", DIRECTORS)
        assert [(await s.finish(each)).stage for each in (deploy, ping)] == ["acknowledged"] * 2
