"""Many commands over real passes, on the simulated clock, under loss, restarts and clock steps."""

import os
import random
from collections import Counter

import pytest

from groundstation.messages import requests
from groundstation.messages.commands import CommandRecord, Order
from groundstation.mission.encode.encoder import encode
from groundstation.orbit.look import Orbit
from groundstation.protocol import ax25
from groundstation.rf.boards.names import path_in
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


class Operator:
    """Gives random commands, upsets the station, and notes what it sees go wrong."""

    def __init__(self, s, seed):
        self.scene = s
        self.mission = s.telemetry.mission
        self.submitted = []
        self.upsets = Counter()
        self.falsely_confirmed = []
        self.sent_disarmed = []
        self._chance = random.Random(seed)
        self._armed_until_s = 0.0
        """The test's own record of arming, independent of the daemon's."""

    def watch_confirmation(self, event):
        is_confirmed = isinstance(event, CommandRecord) and event.stage == "confirmed"
        if is_confirmed and not is_in_effect(event, self.mission, self.scene.craft):
            self.falsely_confirmed.append(event)

    async def arm_if_disarmed(self):
        s = self.scene
        if s.clock.monotonic() >= self._armed_until_s:
            await self._wait(3)
            minutes = self._chance.uniform(0.5, 4)
            s.arm(minutes)
            self._armed_until_s = s.clock.monotonic() + minutes * 60

    async def top_up_the_queue(self):
        if len(self.submitted) < COMMANDS and len(self.scene.under_way) < 3:
            orders = [random_order(self._chance) for _ in range(self._chance.choice([1, 1, 1, 3]))]
            self.submitted += await self.scene.submit_plan(*orders)

    async def wait_a_while(self):
        await self._wait(self._chance.uniform(0.05, 6))

    async def perhaps_upset(self):
        s, chance = self.scene, self._chance
        upset = chance.choices(["none", "kill", "tnc", "step", "disarm", "cancel"], [90, 3, 3, 1, 1, 2])[0]
        self.upsets[upset] += 1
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
        if upset in ("kill", "disarm"):
            self._armed_until_s = 0.0

    async def _wait(self, seconds):
        """Wait, and note any frame that is sent while the station should be disarmed."""
        s = self.scene
        if s.clock.monotonic() < self._armed_until_s:
            await s.clock.sleep(min(seconds, self._armed_until_s - s.clock.monotonic()))
            return
        await s.clock.sleep(2)  # A frame may be on the air already.
        before = len(s.uplinks)
        await s.clock.sleep(seconds)
        self.sent_disarmed.extend(s.uplinks[before:])


@pytest.mark.long
async def test_no_command_is_lost_repeated_sent_past_the_gate_or_falsely_confirmed(tmp_path):
    seed = int(os.environ.get("CAMPAIGN_SEED", 1997))
    async with scene(tmp_path, loss=0.3, seed=seed, station={"idle_interval_s": 60}) as s:
        operator = Operator(s, seed)
        s.listeners[:] = [operator.watch_confirmation]
        await s.restart()
        while len(operator.submitted) < COMMANDS or s.under_way:
            if not s.tracked.contact:
                await s.into_pass(arm=False, settle_s=0)
            await operator.arm_if_disarmed()
            await operator.top_up_the_queue()
            await operator.wait_a_while()
            await operator.perhaps_upset()

        records, upsets = s.archive.commands.newest(), operator.upsets
        outcomes = Counter(record.stage.value for record in records)
        print(f"\n{len(records)} commands: {dict(outcomes)}; {len(s.uplinks)} uplink frames; upsets: {dict(upsets)}")

        check_none_was_lost(operator, records)
        check_each_ran_at_most_once_and_as_recorded(s, operator.mission, records)
        check_none_was_falsely_confirmed(operator, records)
        check_none_went_past_the_gate(s, operator)
        assert outcomes["confirmed"] > 0.6 * len(records)
        assert all(upsets[kind] for kind in ("kill", "tnc", "step"))


def executed_commands(s):
    """Return the commands that the satellite carried out, without the station's routine requests."""
    return [each for each in s.happened("executed") if each.payload[0] >= 0x10]


def check_none_was_lost(operator, records):
    assert [record.id for record in records] == [record.id for record in operator.submitted]
    assert all(record.outcome for record in records)


def check_each_ran_at_most_once_and_as_recorded(s, mission, records):
    executed = executed_commands(s)
    kept = {each.counter for each in s.happened("kept")}
    by_counter = {record.counter: record for record in records if record.counter}
    assert set(Counter(each.counter for each in executed).values()) == {1}
    for each in executed:
        record = by_counter[each.counter]
        assert each.payload == encode(mission.commanding, mission.command(record.name), record.arguments).data
        assert record.stage in ("confirmed", "unknown") or (record.stage == "rejected" and each.counter not in kept)


def check_none_was_falsely_confirmed(operator, records):
    assert operator.falsely_confirmed == []
    executed = {each.counter for each in executed_commands(operator.scene)}
    assert all(record.counter in executed for record in records if record.stage == "confirmed")


def check_none_went_past_the_gate(s, operator):
    assert operator.sent_disarmed == []
    orbit = Orbit(s.tracked.elements.sets[0])
    assert orbit.track(s.tracking.settings.site, [each.time for each in s.uplinks]).elevation_deg.min() > 10
    assert {ax25.decode(each.frame).source for each in s.uplinks} == {"TEST1"}
