"""Two daemons, as real processes, command one satellite while everything goes wrong."""

import asyncio
import itertools
import json
import math
import os
import random
import shutil
import signal
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace

import pytest

from groundstation import client
from groundstation.archive.archive import Archive
from groundstation.errors import StationError
from groundstation.messages import requests
from groundstation.mission.load import load_mission
from groundstation.orbit.elements import design_orbit
from groundstation.orbit.look import Orbit
from groundstation.orbit.omm import to_omm
from groundstation.protocol.envelope import Envelope
from groundstation.settings.keys import generate_key, read_key
from tests.support.air import Air, CountingCraft, numbered_mission
from tests.support.station_file import MONTEREY, write_station

COMMANDS = int(os.environ.get("CAMPAIGN_COMMANDS", 16))
UPSETS = ("kill", "stop", "restore", "disarm")
COMMANDS_TO_AN_UPSET = 4


def write_pass_that_never_ends(path):
    high = replace(design_orbit("HIGH", 25520, 35_786, 0), epoch=time.time(), is_design=False)
    places = (replace(high, mean_anomaly_deg=angle) for angle in range(0, 360, 10))
    path.write_text(json.dumps([to_omm(max(places, key=lambda e: Orbit(e).look(MONTEREY, e.epoch).elevation_deg))]))


def random_step(chance, serial):
    path = {"amplifier": chance.choice([1, 2]), "oscillator": chance.choice([1, 2]), "controller": chance.choice("AB")}
    name, arguments = chance.choice(
        [
            *[("set_power", {"dbm": chance.randint(30, 37)})] * 4,
            ("set_rx_path", path),
            ("set_tx_path", path),
            ("reset", {}),
            ("transmitter_on", {}),
        ]
    )
    return name, arguments | {"serial": serial}


class Site:
    """One daemon, and its operator's own book of what was asked for and when the station was armed."""

    def __init__(self, lab, folder, callsign, port):
        satellite = {"mission": "../mission.toml", "elements": "../e.json", "key_file": "../pansat.key"}
        self.callsign, self.state = callsign, folder / "state"
        self.path = write_station(
            folder,
            station={"name": callsign, "callsign": callsign},
            satellites=[satellite],
            ground={"antenna_gain_db": 50},
            tnc={"url": f"tcp://127.0.0.1:{port}", "reply_allowance_s": 0.15},
        )
        self.daemon = lab.daemon(self.path)
        self.accepted, self.armed, self.overwritten = [], [], {}

    async def ask(self, request):
        return await asyncio.to_thread(client.ask, self.path, request, 60)

    async def arm(self):
        if not self.armed or self.armed[-1][1] < math.inf:
            self.armed.append([time.time(), math.inf])
            await self.ask(requests.Arm(600))

    async def disarm(self):
        await self.ask(requests.Disarm())
        self._note_disarmed()

    def _note_disarmed(self):
        if self.armed:
            self.armed[-1][1] = min(self.armed[-1][1], time.time())

    async def submit(self, *steps):
        records = await self.ask(requests.Submit(list(steps), expires="40s", accept_hazards=True))
        self.accepted += [record.arguments["serial"] for record in records]

    def records(self):
        """By serial number. Where a restore wiped out a command's fate, as it stood just before."""
        with closing(Archive(self.state, create=False)) as archive:
            return {record.arguments["serial"]: record for record in archive.commands.newest()} | self.overwritten

    async def wait_for_fewer_than(self, count):
        while sum(not record.outcome for record in (await self.ask(requests.GetStatus())).commands) >= count:
            await asyncio.sleep(0.05)

    async def kill(self):
        await asyncio.to_thread(self.daemon.stop, signal.SIGKILL)
        self._note_disarmed()

    async def start(self):
        await asyncio.to_thread(self.daemon.start)

    async def restore(self, backup):
        """As the manual says; then the station is armed for a while before the operator looks at what is held."""
        await self.kill()
        await self.start()  # so that what was on the air gets its ending
        await self.kill()
        before = self.records()
        for path in self.state.glob("archive.sqlite*"):
            path.unlink()
        shutil.move(backup, self.state / "archive.sqlite")
        restored = self.records()
        self.overwritten |= {serial: r for serial, r in before.items() if r.outcome or serial not in restored}
        await self.start()
        await self.arm()
        await asyncio.sleep(2)
        for serial, record in restored.items():
            if record.is_unsent and not record.outcome:
                word = requests.Cancel if serial in self.overwritten else requests.Release
                with suppress(StationError):  # It has expired, or its plan has stopped.
                    await self.ask(word(record.id))


@pytest.mark.long
async def test_no_command_is_lost_doubled_sent_disarmed_or_falsely_confirmed(lab, tmp_path):
    seed = int(os.environ.get("CAMPAIGN_SEED", 1997))
    chance, serials, upsets = random.Random(seed), itertools.count(1), Counter()
    (tmp_path / "mission.toml").write_text(numbered_mission())
    write_pass_that_never_ends(tmp_path / "e.json")
    generate_key(tmp_path / "pansat.key")
    craft = CountingCraft(load_mission("pansat"), Envelope("PANSAT", read_key(tmp_path / "pansat.key")))
    air = Air(craft, seed)
    server = await asyncio.start_server(air.serve, "127.0.0.1", 0)
    port = server.sockets[0].getsockname()[1]
    sites = [Site(lab, tmp_path / callsign, callsign, port) for callsign in ("TEST1", "TEST2")]

    async def command(site):
        await site.arm()
        await site.wait_for_fewer_than(2)
        air.replay()
        if chance.random() < 0.04:
            await site.submit(("transmitter_off", {"serial": next(serials)}))
            await site.wait_for_fewer_than(1)
            await site.submit(("transmitter_on", {"serial": next(serials)}))
        elif not craft.is_transmitter_on:
            await site.submit(("transmitter_on", {"serial": next(serials)}))
        else:
            await site.submit(*(random_step(chance, next(serials)) for _ in range(chance.choice([1, 1, 1, 1, 2]))))
        await asyncio.sleep(chance.uniform(0, 0.3))

    for upset in itertools.cycle(UPSETS):
        if sum(len(site.accepted) for site in sites) >= COMMANDS and len(upsets) == len(UPSETS):
            break
        # One station has the satellite; a quarter of the time the other is calling it too.
        site, other = chance.sample(sites, 2)
        if chance.random() < 0.25:
            await command(other)
        else:
            await other.arm()
            await other.wait_for_fewer_than(1)
            await other.disarm()
        for number in range(COMMANDS_TO_AN_UPSET):
            await command(site)
            if upset == "restore" and number == 1:
                with closing(Archive(site.state, create=False)) as archive:
                    archive.backup(tmp_path / "backup.sqlite")
        upsets[upset] += 1
        if upset == "kill":
            await site.kill()
            await site.start()
        elif upset == "stop":
            site.daemon.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(chance.uniform(0.2, 4))
            site.daemon.process.send_signal(signal.SIGCONT)
        elif upset == "restore":
            await site.restore(tmp_path / "backup.sqlite")
        else:
            await site.disarm()
            await asyncio.sleep(1.5)
    for site in sites:
        await site.arm()
        await site.wait_for_fewer_than(1)
        assert site.daemon.stop() == 0
    server.close()

    records, mission = sites[0].records() | sites[1].records(), load_mission(tmp_path / "mission.toml")
    endings = Counter(r.stage.value if r.outcome else "wiped out by a restore" for r in records.values())
    settled = Counter(record.settled for record in records.values() if record.stage == "unknown")
    print(f"\n{len(records)} commands: {dict(endings)}; unknown: {endings['unknown'] / len(records):.1%}")
    print(f"settled later: {dict(settled)}\nupsets: {dict(upsets)}; frames: {dict(air.mishaps)}")

    assert sorted(records) == sorted(serial for site in sites for serial in site.accepted)
    assert {serial: times for serial, times in craft.executions.items() if len(times) > 1} == {}
    for serial, record in records.items():
        done_at = craft.executions.get(serial)
        assert record.outcome or any(serial in site.overwritten for site in sites), record
        assert done_at or record.outcome != "succeeded", record
        assert not done_at or record.stage in ("acknowledged", "confirmed", "unknown") or record.cause == "went back", (
            record
        )
        if record.stage == "confirmed":
            wanted, is_provisional = (
                mission.effect(record.name, record.arguments),
                mission.command(record.name).provisional,
            )
            truths = (each for each in craft.truths if done_at[0] <= each.time <= record.history[-1].time)
            assert any(wanted.items() <= t.values.items() and not (t.is_pending and is_provisional) for t in truths), (
                record
            )
    for site in sites:
        assert "Traceback" not in site.daemon.output
        for given_at in (moment for moment, source in air.given if source == site.callsign):
            # The frame may have been on its way to this process, which is busy with more than listening.
            assert any(start <= given_at <= end + 0.5 for start, end in site.armed)
        with closing(Archive(site.state, create=False)) as archive:
            live = [each.values for each in archive.samples.stored_after(0, 10**6) if each.record is None]
        stamps = [(each["boot"], each["clock"]) for each in live]
        assert stamps == sorted(stamps), "an old packet was taken for the present"
    assert endings["confirmed"] > 0.25 * len(records)
