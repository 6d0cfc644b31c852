"""Two daemons, as real processes, command one satellite while everything goes wrong."""

import asyncio
import itertools
import json
import math
import os
import re
import shutil
import signal
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace

from groundstation.archive.archive import Archive
from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.orbit.elements import design_orbit
from groundstation.orbit.look import Orbit
from groundstation.orbit.omm import to_omm
from groundstation.scripting import client
from tests.support.station_file import MONTEREY

COMMANDS = int(os.environ.get("CAMPAIGN_COMMANDS", 16))
SEED = int(os.environ.get("CAMPAIGN_SEED", 1997))
UPSETS = ("kill", "stop", "restore", "disarm")
COMMANDS_TO_AN_UPSET = 4


def write_pass_that_never_ends(path):
    high = replace(design_orbit("HIGH", 25520, 35_786, 0), epoch=time.time(), is_design=False)
    places = (replace(high, mean_anomaly_deg=angle) for angle in range(0, 360, 10))
    path.write_text(json.dumps([to_omm(max(places, key=lambda e: Orbit(e).look(MONTEREY, e.epoch).elevation_deg))]))


class Site:
    """One daemon, and its operator's own book of what was asked for and when the station was armed."""

    def __init__(self, daemon, path, callsign, expires):
        self.daemon, self.path, self.callsign, self._expires = daemon, path, callsign, expires
        self.state = path.parent / "state"
        self.accepted, self.armed, self.overwritten = [], [], {}

    async def ask(self, request):
        return await asyncio.to_thread(client.ask, self.path, request, 60)

    async def arm(self):
        if not self.armed or self.armed[-1][1] < math.inf:
            self.armed.append([time.time(), math.inf])
            await self.ask(requests.Arm(720))

    async def disarm(self):
        await self.ask(requests.Disarm())
        self._note_disarmed()

    def _note_disarmed(self):
        if self.armed:
            self.armed[-1][1] = min(self.armed[-1][1], time.time())

    async def submit(self, *steps):
        records = await self.ask(requests.Submit(list(steps), expires=self._expires, accept_hazards=True))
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


async def fly(sites, command, chance, backup, between_rounds=lambda: None):
    """Gives each station commands in turn, and upsets it just after the last. Returns a count of the upsets."""
    upsets = Counter()
    for upset in itertools.cycle(UPSETS):
        if sum(len(site.accepted) for site in sites) >= COMMANDS and len(upsets) == len(UPSETS):
            break
        await asyncio.to_thread(between_rounds)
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
                    archive.backup(backup)
        upsets[upset] += 1
        if upset == "kill":
            await site.kill()
            await site.start()
        elif upset == "stop":
            site.daemon.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(chance.uniform(0.2, 4))
            site.daemon.process.send_signal(signal.SIGCONT)
        elif upset == "restore":
            await site.restore(backup)
        else:
            await site.disarm()
            await asyncio.sleep(1.5)
    for site in sites:
        await site.arm()
        await site.wait_for_fewer_than(1)
        assert site.daemon.stop() == 0
    return upsets


def report(title, records, upsets, air):
    """Prints the figures, and returns how many commands came to each ending."""
    endings = Counter(r.stage.value if r.outcome else "wiped out by a restore" for r in records.values())
    unknown = [record for record in records.values() if record.stage == "unknown"]
    print(f"\n{title}: {len(records)} commands: {dict(endings)}; unknown: {len(unknown) / len(records):.1%}")
    print(f"settled later: {dict(Counter(record.settled for record in unknown))}")
    print(f"upsets: {dict(upsets)}; frames: {dict(air.mishaps)}")
    reasons = (next(each.detail for each in record.history if each.stage == "unknown") for record in unknown)
    for reason, count in Counter(re.sub(r"\d+", "N", each.partition(";")[0]) for each in reasons).most_common():
        print(f"{count:5}  {reason}")
    return endings


def check_what_holds_for_any_mission(sites, records, air):
    assert sorted(records) == sorted(serial for site in sites for serial in site.accepted)
    for serial, record in records.items():
        assert record.outcome or any(serial in site.overwritten for site in sites), record
    for site in sites:
        assert "Traceback" not in site.daemon.output
        for given_at in (moment for moment, source in air.given if source == site.callsign):
            # The frame may have been on its way to this process, which is busy with more than listening.
            assert any(start <= given_at <= end + 0.5 for start, end in site.armed)
