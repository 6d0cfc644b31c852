"""Each check of the gate, alone, keeps a command off the air; and what must be on disk is there before it leaves."""

import re
import sqlite3
from contextlib import closing

import pytest

from groundstation.archive.commands import CommandStore
from groundstation.archive.database import ArchiveError
from groundstation.archive.frames import FrameStore
from groundstation.base.errors import StationError
from groundstation.devices.air.streams import StreamTnc
from groundstation.messages import requests
from groundstation.protocol import ax25
from tests.support.data import ROOT
from tests.support.peers import serving
from tests.support.programs import free_port
from tests.support.scene import START, scene
from tests.support.station_file import write_elements

ON_FILE = {"satellites": [{"mission": "pansat", "elements": "e.json"}]}
RIVAL = {"name": "rival", "elements": "rival.json", "downlink_hz": 145.9e6, "priority": 5}


async def as_it_is(s):
    """The station file alone shuts the gate."""


async def disarm(s):
    s.disarm()


async def expose_the_key(s):
    (s.path.parent / "pansat.key").chmod(0o640)


async def unplug_the_tnc(s):
    s.tnc_server.close()
    s.simulator.hang_up()
    await s.clock.sleep(1)


async def go_to_the_last_seconds(s):
    await s.clock.sleep(s.daemon.status().satellites[0].current_pass.los - s.clock.now() - 2.5)


async def jam_the_rotator(s):
    s.rotator.jammed_axes = {0, 1}
    await s.until(lambda: s.daemon.status().satellites[0].track.pointing_error_deg > 15.1, step_s=0.5)


async def go_past_los(s):
    await s.past_los()


async def let_the_readings_age(s):
    s.disarm()
    await s.clock.sleep(70)
    s.craft.is_transmitter_on = False
    s.arm()


async def stop_the_rotator(s):
    await s.ask(requests.SteerAntenna("stop"))


async def fail_a_write(s):
    """Commands can still be queued afterwards, as on a disk with a little room left."""

    async def never_recovers():
        pass

    worker = s.daemon._worker
    worker.recover = never_recovers
    with pytest.raises(ArchiveError):
        await worker.write(lambda archive: archive.run("INSERT INTO nowhere VALUES (1)"))


async def use_up_the_counter(s):
    await s.ask(requests.UseCounter(set_to=0xFFFF_FFFE))
    await s.clock.sleep(11)


async def promise_to_keep_quiet(s):
    s.disarm()
    await s.clock.sleep(10)
    s.arm()


SHARED = {"satellites": [{"mission": "pansat", "shared_with": ["second"]}], "partners": {"stations": ["second"]}}
STATUS, QUIETER = ("status", {}), ("set_power", {"dbm": 30})
CHECKS = {
    "armed": ({}, disarm, STATUS),
    "callsign": ({"station": {"callsign": "N0CALL"}}, as_it_is, STATUS),
    "key": ({}, expose_the_key, STATUS),
    "power": ({"transmitter": {"power_w": 11}}, as_it_is, STATUS),
    "elements": ({**ON_FILE, "start": START + 8 * 86400}, as_it_is, STATUS),
    "archive": ({}, fail_a_write, STATUS),
    "antenna": ({"rotator": {}}, stop_the_rotator, STATUS),
    "counter": ({}, use_up_the_counter, STATUS),
    "partners": (SHARED, promise_to_keep_quiet, STATUS),
    "tnc": ({}, unplug_the_tnc, STATUS),
    "horizon": ({}, go_past_los, STATUS),
    "schedule": ({"satellites": [*ON_FILE["satellites"], RIVAL], "start": START - 9}, as_it_is, STATUS),
    "time left": ({}, go_to_the_last_seconds, STATUS),
    "uplink margin": ({"transmitter": {"min_uplink_margin_db": 30}}, as_it_is, STATUS),
    "pointing": ({"rotator": {}}, jam_the_rotator, STATUS),
    "radio": ({"radio": {}}, as_it_is, STATUS),
    "new mode": ({"transmitter": {"power_w": 60, "spread_power_w": 10}}, as_it_is, ("set_mode", {"mode": "narrow"})),
    "new power": ({}, as_it_is, ("set_power", {"dbm": 5})),
    "telemetry NAME": ({}, let_the_readings_age, QUIETER),
}


def test_every_documented_check_is_tried_here():
    table = (ROOT / "docs/operating.md").read_text().partition("## The gate")[2].partition("\n#")[0]
    assert set(re.findall(r"^\| `([^`]+)`", table, re.MULTILINE)) == {*CHECKS, "wired"}


@pytest.mark.parametrize("check", CHECKS)
async def test_each_check_keeps_a_command_off_the_air(tmp_path, lab, check):
    sections, shut, (name, arguments) = CHECKS[check]
    write_elements(tmp_path / "e.json", START)
    write_elements(tmp_path / "rival.json", START, norad_id=7)
    if "radio" in sections:
        sections = {"radio": lab.tnc().section}  # It listens, and never answers.
    if "partners" in sections:
        sections = sections | {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}}
    async with scene(tmp_path, **sections) as s:
        await s.into_pass()
        await shut(s)
        shut_at = s.clock.now()
        record = await s.submit(name, **arguments)
        if check == "new power":
            assert (record.stage, "margin would be -14" in record.detail) == ("rejected", True)
        else:
            assert record.detail.startswith(check.removesuffix("NAME"))
        await s.clock.sleep(15)
        assert "sent" not in [entry.stage for entry in s.record(record).history]
        if name == "status":  # Then the station's own calls are held too.
            assert [each for each in s.uplinks if each.time > shut_at] == []


async def test_arming_is_limited_by_the_station_file(tmp_path):
    async with scene(tmp_path, transmitter={"max_armed_minutes": 45}) as s:
        for minutes in (45.1, 0, -1):
            with pytest.raises(StationError, match="at most 45 minutes"):
                s.arm(minutes)
        assert not s.daemon.status().armed
        s.arm(45)
        assert s.daemon.status().armed


async def test_the_gate_is_asked_again_after_tuning(tmp_path):
    tunings = []

    async def slow_rig(reader, writer):
        while line := await reader.readline():
            command = line.decode().strip("+\\\n").split()[0]
            if command == "set_split_freq" and s.under_way:
                tunings.append(command)
                s.disarm()
            body = {"get_freq": "Frequency: 436500000\n", "get_ptt": "PTT: 0\n"}.get(command, "")
            writer.write(b"0\n" if command == "chk_vfo" else f"{command}:\n{body}RPRT 0\n".encode())

    async with serving(slow_rig) as url, scene(tmp_path, radio={"url": url, "split": True}) as s:
        await s.into_pass(arm=False)
        record = await s.submit("reset")
        s.arm()
        await s.clock.sleep(10)
        assert (len(tunings), s.uplinks, s.record(record).stage) == (1, [], "waiting")


async def test_a_frame_leaves_only_once_its_stage_its_counter_and_its_log_entry_are_committed(tmp_path, monkeypatch):
    seen, send = {}, StreamTnc.send

    async def look_then_send(tnc, frames, mode):
        [frame] = frames
        with closing(sqlite3.connect(tmp_path / "state/archive.sqlite")) as other:
            seen[frame] = [
                other.execute(query).fetchone()
                for query in (
                    "SELECT stage FROM command_stages ORDER BY id DESC",
                    "SELECT CAST(value AS INTEGER) FROM state WHERE key = 'counter/pansat'",
                    "SELECT data FROM transmissions ORDER BY rowid DESC",
                )
            ]
        return await send(tnc, frames, mode)

    monkeypatch.setattr(StreamTnc, "send", look_then_send)
    async with scene(tmp_path) as s:
        await s.into_pass()
        record = await s.command("reset")
    [frame] = [frame for frame in seen if ax25.decode(frame).info[5] == 0x30]
    assert seen[frame] == [("sent",), (record.counter,), (frame,)]


async def test_commands_and_raw_frames_are_synced_to_outlast_a_power_cut(tmp_path, monkeypatch):
    full, levels = 2, {}

    def watch(store, method):
        original = getattr(store, method)

        def noting(self, *arguments):
            levels.setdefault(method, set()).add(self._database.one("PRAGMA synchronous"))
            return original(self, *arguments)

        monkeypatch.setattr(store, method, noting)

    watch(CommandStore, "add_stage")
    watch(CommandStore, "log_transmission")
    watch(FrameStore, "add_many")
    async with scene(tmp_path) as s:
        await s.submit("reset")
        await s.into_pass()
        await s.command("set_power", dbm=30)
    assert levels == {"add_stage": {full}, "log_transmission": {full}, "add_many": {full}}


async def test_telemetry_from_before_the_command_confirms_nothing(tmp_path):
    """The satellite acknowledges, but its status names an earlier counter."""
    async with scene(tmp_path) as s:
        await s.into_pass()
        status, counter = s.craft._status, s.craft._last_counter.to_bytes(4)
        s.craft._status = lambda: status()[:7] + counter + status()[11:]
        record = await s.command("set_power", dbm=30)
        assert [entry.stage for entry in record.history][-2:] == ["acknowledged", "unknown"]


async def test_the_last_counter_is_never_passed(tmp_path):
    async with scene(tmp_path) as s:
        await s.stop()
        with closing(sqlite3.connect(tmp_path / "state/archive.sqlite")) as archive, archive:
            archive.execute("INSERT OR REPLACE INTO state VALUES ('counter/pansat', ?)", [str(0xFFFF_FFFF)])
        await s.start()
        await s.into_pass()
        assert (s.uplinks, s.alarms["pansat/counter"].is_present) == ([], True)
