"""Many commands over real passes, on the simulated clock, under loss, restarts and clock steps."""

import os
import random
from collections import Counter

import pytest

from groundstation.messages import requests
from groundstation.messages.commands import CommandRecord, Order
from groundstation.mission.encode import encode
from groundstation.orbit.look import Orbit
from groundstation.pansat.boards.names import path_in
from groundstation.protocol import ax25
from tests.support.scene import scene

COMMANDS = int(os.environ.get("CAMPAIGN_COMMANDS", 100))


def random_order(chance):
    path = {"amplifier": chance.choice([1, 2]), "oscillator": chance.choice([1, 2]), "controller": chance.choice("AB")}
    return chance.choice(
        [
            *[Order("set_power", {"dbm": chance.randint(33, 37)})] * 3,
            Order("set_rx_path", path),
            Order("set_tx_path", path),
            Order("set_mode", {"mode": chance.choice(["spread", "narrow"])}),
            Order("transmitter_on", {}),
        ]
    )


def is_in_effect(record, mission, craft):
    wanted = mission.command(record.name).expected(record.arguments)
    truth = {"power_dbm": craft.power_dbm, "mode": craft.radio.mode, "transmitter": craft.is_transmitter_on}
    for side in ("rx", "tx"):
        if path := path_in(wanted, side):
            return path == getattr(craft.radio, side)
    return all(truth[name] == value for name, value in wanted.items())


@pytest.mark.long
async def test_no_command_is_lost_repeated_sent_past_the_gate_or_falsely_confirmed(tmp_path):
    seed = int(os.environ.get("CAMPAIGN_SEED", 1997))
    chance, upsets = random.Random(seed), Counter()
    submitted, falsely_confirmed, sent_disarmed = [], [], []
    async with scene(tmp_path, loss=0.3, seed=seed, station={"idle_interval_s": 60}) as s:
        mission, armed_until_s = s.telemetry.mission, 0.0

        def check_confirmation(event):
            is_confirmed = isinstance(event, CommandRecord) and event.stage == "confirmed"
            if is_confirmed and not is_in_effect(event, mission, s.craft):
                falsely_confirmed.append(event)

        async def wait(seconds):
            """The test keeps its own book of arming. Half a second covers a frame already on the air."""
            if s.clock.monotonic() < armed_until_s:
                return await s.clock.sleep(min(seconds, armed_until_s - s.clock.monotonic()))
            await s.clock.sleep(2)
            before = len(s.uplinks)
            await s.clock.sleep(seconds)
            sent_disarmed.extend(s.uplinks[before:])

        s.listeners[:] = [check_confirmation]
        await s.restart()
        while len(submitted) < COMMANDS or s.under_way:
            if not s.tracked.contact:
                await s.into_pass(arm=False, settle_s=0)
            if s.clock.monotonic() >= armed_until_s:
                await wait(3)
                minutes = chance.uniform(0.5, 4)
                s.arm(minutes)
                armed_until_s = s.clock.monotonic() + minutes * 60
            if len(submitted) < COMMANDS and len(s.under_way) < 3:
                orders = [random_order(chance) for _ in range(chance.choice([1, 1, 1, 3]))]
                submitted += await s.submit_plan(*orders)
            await wait(chance.uniform(0.05, 6))
            upset = chance.choices(["none", "kill", "tnc", "step", "disarm", "cancel"], [90, 3, 3, 1, 1, 2])[0]
            upsets[upset] += 1
            if upset == "kill":
                await s.restart(after_s=chance.uniform(0, 5))
            elif upset == "disarm":
                s.disarm()
            elif upset == "tnc":
                s.simulator.hang_up()
            elif upset == "step":
                s.clock.step(chance.choice([3 * 3600, -3600, 20, -20]))
                await s.clock.sleep(1.5)
            elif upset == "cancel" and (unsent := [r for r in s.under_way.values() if r.is_unsent]):
                await s.ask(requests.Cancel(chance.choice(unsent).id))
            armed_until_s = 0.0 if upset in ("kill", "disarm") else armed_until_s

        records = s.archive.commands.newest()
        executed = [each for each in s.happened("executed") if each.payload[0] >= 0x10]
        times_executed, kept = Counter(each.counter for each in executed), {e.counter for e in s.happened("kept")}
        by_counter = {record.counter: record for record in records if record.counter}
        outcomes = Counter(record.stage.value for record in records)
        print(f"\n{len(records)} commands: {dict(outcomes)}; {len(s.uplinks)} uplink frames; upsets: {dict(upsets)}")

        assert [record.id for record in records] == [record.id for record in submitted]
        assert all(record.outcome for record in records)
        assert set(times_executed.values()) == {1}
        for each in executed:
            record = by_counter[each.counter]
            assert each.payload == encode(mission.commanding, mission.command(record.name), record.arguments).data
            assert record.stage in ("confirmed", "unknown") or (record.stage == "rejected" and each.counter not in kept)
        assert falsely_confirmed == []
        assert all(times_executed[record.counter] for record in records if record.stage == "confirmed")
        assert sent_disarmed == []
        orbit = Orbit(s.tracked.elements.sets[0])
        assert orbit.track(s.sky.settings.site, [each.time for each in s.uplinks]).elevation_deg.min() > 10
        assert {ax25.decode(each.frame).source for each in s.uplinks} == {"TEST1"}
        assert outcomes["confirmed"] > 0.6 * len(records)
        assert all(upsets[kind] for kind in ("kill", "tnc", "step"))
