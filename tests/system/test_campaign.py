"""Two daemons, as real processes, command one satellite of each kind while everything goes wrong."""

import asyncio
import itertools
import random
import sys
import time
from collections import defaultdict
from contextlib import closing

import pytest

from groundstation.archive.archive import Archive
from groundstation.mission.load import load_mission
from groundstation.protocol.envelope import Envelope
from groundstation.settings.keys import generate_key, read_key
from tests.support import campaign, pus_satellite
from tests.support.air import Air, CountingCraft, numbered_mission
from tests.support.campaign import SEED, Site
from tests.support.data import ROOT
from tests.support.fast_daemon import START_VARIABLE, fast
from tests.support.own_satellite import OWN, OwnSatellite
from tests.support.peers import background, serving
from tests.support.programs import Station
from tests.support.station_file import write_station

pytestmark = pytest.mark.long
SATELLITE = {"mission": "../mission.toml", "elements": "../e.json", "key_file": "../satellite.key"}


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


def pansat_site(lab, folder, callsign, url):
    path = write_station(
        folder / callsign,
        station={"name": callsign, "callsign": callsign},
        satellites=[SATELLITE],
        ground={"antenna_gain_db": 50},
        tnc={"url": url, "reply_allowance_s": 0.15},
    )
    return Site(lab.daemon(path), path, callsign, "40s")


def check_pansats_endings(records, craft, mission):
    assert {serial: times for serial, times in craft.executions.items() if len(times) > 1} == {}
    for serial, record in records.items():
        done_at = craft.executions.get(serial)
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


async def test_two_stations_that_know_nothing_of_each_other_command_pansat(lab, tmp_path):
    chance, serials = random.Random(SEED), itertools.count(1)
    (tmp_path / "mission.toml").write_text(numbered_mission())
    campaign.write_pass_that_never_ends(tmp_path / "e.json")
    generate_key(tmp_path / "satellite.key")
    craft = CountingCraft(load_mission("pansat"), Envelope("PANSAT", read_key(tmp_path / "satellite.key")))
    air = Air(craft.answer, SEED)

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

    async with serving(air.serve) as url:
        sites = [pansat_site(lab, tmp_path, callsign, url) for callsign in ("TEST1", "TEST2")]
        upsets = await campaign.fly(sites, command, chance, tmp_path / "backup.sqlite")
    records = sites[0].records() | sites[1].records()
    endings = campaign.report("PANSAT", records, upsets, air)
    campaign.check_what_holds_for_any_mission(sites, records, air)
    check_pansats_endings(records, craft, load_mission(tmp_path / "mission.toml"))
    for site in sites:
        with closing(Archive(site.state, create=False)) as archive:
            live = [each.values for each in archive.samples.added_after(0, 10**6) if each.record is None]
        stamps = [(each["boot"], each["clock"]) for each in live]
        assert stamps == sorted(stamps), "an old packet was taken for the present"
    assert endings["confirmed"] > 0.25 * len(records)


class Pus:
    """It has a key, and takes only a count above the last. So the partners have to tell each other theirs."""

    mission = pus_satellite.MISSION.replace(
        "default = 20 }]", 'default = 20 }, { name = "serial", type = "u16" }]'
    ).replace('length = "u8" }]', 'length = "u8" }, { name = "serial", type = "u16" }]')
    mission = mission.replace("repeatable = true", 'repeatable = true\narguments = [{ name = "serial", type = "u16" }]')

    def __init__(self):
        self.satellite = pus_satellite.PusSatellite(serial_bytes=2)
        self.executed, self.beacon = self.satellite.serials, self.satellite.housekeeping
        self.hear = self.satellite.hear

    def random_step(self, chance, serial):
        celsius = chance.choice([self.satellite.setpoint, serial, serial])
        what = chance.choice(["antenna"] * 5 + ["boom"])
        return chance.choice([("ping", {}), ("heat", {"celsius": celsius}), ("deploy", {"what": what})])


class Own(OwnSatellite):
    """It has no key, so the partners keep strictly to their turns. One of its commands has no reply."""

    mission = OWN

    def random_step(self, chance, serial):
        level = {"level": chance.choice([self.level, serial, serial])}
        return chance.choice([("ping", {}), ("deploy", {}), ("heat", level), ("heat_quietly", level)])


def partner_site(lab, folder, names, callsign, url, broker):
    name, other = names
    path = write_station(
        folder / name,
        station={"name": name, "callsign": callsign},
        satellites=[SATELLITE | {"shared_with": [other]}],
        tnc={"url": url},
        mqtt=broker.section | {"username": name},
        partners={"stations": [other]},
    )
    daemon = lab.run(sys.executable, "-m", "tests.support.fast_daemon", "--config", path, "run", kind=Station, cwd=ROOT)
    return Site(daemon, path, callsign, "400s")


@pytest.mark.parametrize("kind", [Pus, Own])
async def test_two_partners_command_a_satellite_with_commands_of_its_own(lab, tmp_path, monkeypatch, kind):
    """Their clocks run ten times as fast as life, so that the missions and the turns can keep their real times."""
    monkeypatch.setenv(START_VARIABLE, str(time.time()))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    chance, serials, craft, done_at = random.Random(SEED), itertools.count(1), kind(), defaultdict(list)
    (tmp_path / "mission.toml").write_text(craft.mission)
    campaign.write_pass_that_never_ends(tmp_path / "e.json")
    (tmp_path / "satellite.key").write_text(pus_satellite.KEY.hex())
    (tmp_path / "satellite.key").chmod(0o600)
    broker = lab.mosquitto()

    def answer(frame):
        replies = craft.hear(frame)
        while craft.executed:
            done_at[craft.executed.pop()].append(fast(time.time()))
        return replies

    async def beacon():
        while True:
            air.send_down(craft.beacon())
            await asyncio.sleep(0.5)

    async def command(site):
        await site.arm()
        await site.wait_for_fewer_than(2)
        air.replay()
        name, arguments = craft.random_step(chance, serial := next(serials))
        await site.submit((name, arguments | {"serial": serial}))
        await asyncio.sleep(chance.uniform(0, 0.3))

    def upset_the_broker():
        """It is down in a quarter of the rounds."""
        is_up, should_be_up = broker.process.poll() is None, chance.random() > 0.25
        if is_up != should_be_up:
            broker.start() if should_be_up else broker.stop()

    air = Air(answer, SEED)
    async with serving(air.serve) as url, background(beacon()):
        pairs = {"TEST1": ("nps", "second"), "TEST2": ("second", "nps")}
        sites = [partner_site(lab, tmp_path, names, callsign, url, broker) for callsign, names in pairs.items()]
        upsets = await campaign.fly(sites, command, chance, tmp_path / "backup.sqlite", upset_the_broker)
    records = sites[0].records() | sites[1].records()
    endings = campaign.report(kind.__name__, records, upsets, air)
    campaign.check_what_holds_for_any_mission(sites, records, air)
    for serial, record in records.items():
        assert len(done_at[serial]) <= 1 or record.name == "ping", record
        is_done_by_then = any(each <= record.history[-1].time for each in done_at[serial])
        is_claimed = record.outcome == "succeeded" or "late reply says that it was" in record.detail
        assert is_done_by_then or not is_claimed or record.settled == "not in effect", record
        assert not done_at[serial] or record.stage in ("acknowledged", "confirmed", "unknown"), record
    assert endings["confirmed"] + endings["acknowledged"] > 0.15 * len(records)
