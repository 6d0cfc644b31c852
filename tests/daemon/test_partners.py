"""What a partner's messages can do, and what they cannot. They are handed to the listener as the broker would."""

import itertools
import json
import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.archive.listing import summaries
from groundstation.base.serialise import to_json
from groundstation.base.times import iso
from groundstation.messages.partners import UplinkNotice
from groundstation.mission.load import bundled_missions
from groundstation.operations.commanding.turns import GUARD_S, PROMISE_S, blocking_partner, own_counter
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Acknowledgement, Envelope
from tests.support.programs import free_port
from tests.support.scene import scene

SHARED = [{"mission": "pansat", "shared_with": ["second"]}]
_ids = itertools.count(1)


def with_partners(tmp_path, **more):
    """No broker is there."""
    mqtt = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    return scene(tmp_path, mqtt=mqtt, partners={"stations": ["second", "third"]}, **more)


def publish(s, data, station="second", **more):
    message = {"id": next(_ids), "time": iso(s.clock.now()), "hex": data.hex(), "channel": "main"} | more
    s.parts.partners.take(f"groundstation/{station}/pansat/frames", json.dumps(message).encode())


def only_the_partner_hears(s):
    heard, radiate = [], s.simulator._radiate

    async def elsewhere(frame, air_s, path):
        await radiate(frame, air_s, None)
        heard.append(frame)
        s.relays and publish(s, frame)

    s.simulator._radiate, s.relays = elsewhere, True
    return heard


async def test_each_transmission_counts_once_with_who_heard_it(tmp_path):
    beacon, other = (ax25.encode("CQ", "OTHER1", text) for text in (b"again and again", b"once"))
    async with with_partners(tmp_path) as s:
        await s.clock.sleep(1)
        for _ in range(2):
            publish(s, beacon, id=(number := next(_ids)))
            publish(s, beacon, id=number)
            await s.clock.sleep(0.5)
            s.inject(beacon)
            await s.clock.sleep(1)
        publish(s, other, "third")
        publish(s, other)
        for left_out in (
            {"station": "stranger"},
            {"repaired": True},
            {"partners": ["nps"]},
            {"time": "2190-01-01"},
            {"id": None},
        ):
            publish(s, b"left out", **left_out)
        await s.clock.sleep(5)
        listed = summaries(s.archive, [], s.archive.frames.between(0, 1e12))
        assert [(each.hex, each.channel, each.partners) for each in listed] == [
            *[(beacon, "main", ("second",))] * 2,
            (other, None, ("second", "third")),
        ]


async def test_a_signed_acknowledgement_settles_a_command_and_telemetry_satisfies_nothing(tmp_path):
    async with with_partners(tmp_path) as s:
        only_the_partner_hears(s)
        await s.into_pass()
        record = await s.command("transmitter_on")
        assert (record.stage, record.outcome, "heard by second" in record.detail) == ("acknowledged", "succeeded", True)
        raising = await s.submit("set_power", dbm=37)
        await s.clock.sleep(30)
        assert (s.record(raising).cause, s.view.telemetry) == ("telemetry hpa_1", {})
        assert (s.view.partner_frames > 5, s.view.frames_received, bool(s.archive.samples.newest("pansat", 1))) == (
            True,
            0,
            True,
        )
        assert {each.payload[0] for each in s.happened("executed")} == {0x01, 0x21}


async def test_one_that_comes_after_the_command_was_given_up_settles_its_record(tmp_path):
    async with with_partners(tmp_path) as s:
        heard = only_the_partner_hears(s)
        s.relays = False
        await s.into_pass()
        record = await s.command("reset")
        assert (record.stage, record.settled) == ("unknown", None)
        for frame in heard:
            publish(s, frame)
        assert s.record(record).settled == "in effect"


@pytest.mark.parametrize("envelope", ["signed", "counted"])
async def test_one_that_anybody_could_have_made_settles_nothing(tmp_path, envelope):
    (tmp_path / "m.toml").write_text(bundled_missions()["pansat"].read_text().replace('"signed"', f'"{envelope}"'))
    async with with_partners(tmp_path, satellites=[{"mission": "m.toml"}], loss=1.0) as s:
        await s.into_pass()
        record = await s.submit("reset")
        await s.until(lambda: s.record(record).stage == "sent")
        await s.clock.sleep(1)
        counter, forger = s.record(record).counter, Envelope("PANSAT", bytes(32) if envelope == "signed" else None)
        answer = forger.encode_acknowledgement(
            Acknowledgement(counter, 0, counter), ax25.decode(s.uplinks[-1].frame).info
        )
        publish(s, ax25.encode("TEST1", "PANSAT", answer))
        assert ((await s.finish(record)).stage, s.record(record).settled) == ("unknown", None)


async def test_without_a_broker_it_keeps_to_its_turns_and_only_a_signed_promise_gives_it_more(tmp_path):
    async with with_partners(tmp_path, satellites=SHARED) as s:

        async def share_in_their_turns(seconds, key):
            del s.log[:]
            for _ in range(seconds // 2):
                notice = UplinkNotice(
                    "pansat", "second", s.clock.now(), 5000, s.clock.now() + PROMISE_S, ["nps", "second"], 30.0
                )
                s.parts.partners.take("groundstation/second/pansat/uplink", to_json(notice.signed(key)).encode())
                s.under_way or await s.submit("status")
                await s.clock.sleep(2)
            return sum(each.time // 30 % 2 for each in s.uplinks) / len(s.uplinks)

        await s.into_pass()
        assert await share_in_their_turns(120, bytes(32)) == 0
        assert (
            "not believed" in s.alarms["pansat/partner/second"].message,
            s.parts.commander.counters.last("pansat") < 5000,
        ) == (True, True)
        assert 0.3 < await share_in_their_turns(120, s.tracked.settings.key()) < 0.7
        counters = [int.from_bytes(ax25.decode(each.frame).info[1:5]) for each in s.uplinks[1:]]
        assert all(each > 5000 and each % 2 == 0 for each in counters)


async def test_it_keeps_its_own_promise_when_it_is_armed_in_mid_pass_but_rf_off_goes(tmp_path):
    async with with_partners(tmp_path, satellites=SHARED) as s:
        await s.into_pass(arm=False, settle_s=30)
        await s.until(lambda: 0 < s.clock.now() % 60 < 1)
        promised = [each for each in s.events if isinstance(each, UplinkNotice)][-1].quiet_until
        s.arm()
        await s.until(lambda: s.uplinks)
        assert s.uplinks[0].time >= promised > s.uplinks[0].time - 3
        await s.until(lambda: 35 < s.clock.now() % 60 < 40)
        await s.submit("transmitter_off")
        await s.until(lambda: s.executed(0x20), 5)


async def test_no_message_upsets_the_listener(tmp_path):
    chance = random.Random(1)
    odd = [None, -1, 1e400, 10**30, "", "\x1b[2J", [], {}, True, "2026-06-01T00:00:00Z", "00"]
    async with with_partners(tmp_path, satellites=SHARED) as s:
        good = UplinkNotice("pansat", "second", s.clock.now(), 5, None, ["nps", "second"], 30.0)
        messages = {
            "pansat/uplink": json.loads(to_json(replace(good, tag="0"))),
            "status": {"online": True, "simulated": True},
        }
        messages["x/frames"] = {"id": 1, "time": iso(s.clock.now()), "hex": "0102"}
        for _ in range(1000):
            topic, message = chance.choice(list(messages.items()))
            payload = json.dumps(message | {chance.choice(list(message)): chance.choice(odd)}).encode()
            s.parts.partners.take(f"groundstation/second/{topic}", chance.choice([payload, payload[:-3], b"[" * 9999]))
        await s.clock.sleep(5)
        assert (s.uplinks, s.under_way, s.parts.commander.counters.last("pansat")) == ([], {}, 0)


@given(st.integers(), st.integers(2, 4))
def test_no_two_exchanges_overlap_whichever_messages_are_lost_and_however_the_clocks_differ(seed, count):
    chance, names = random.Random(seed), "abcd"[:count]
    ahead_s = {name: chance.uniform(0, GUARD_S) for name in names}
    known, quiet_until, busy_until = {name: {} for name in names}, dict.fromkeys(names, 0), dict.fromkeys(names, 0)
    wants, losses = (
        dict.fromkeys(names, True),
        {pair: chance.choice([0, 0.5, 1]) for pair in itertools.product(names, names)},
    )
    for now in range(400):
        for name in (each for each in names if now >= busy_until[each]):
            wants[name] ^= chance.random() < 0.03
            own_time, needed_s = now + ahead_s[name], chance.uniform(1, 14)
            if not wants[name]:
                quiet_until[name] = now + PROMISE_S
                for other in (each for each in names if chance.random() >= losses[name, each]):
                    known[other][name] = own_time + PROMISE_S
            elif now >= quiet_until[name] and not blocking_partner(name, names, 30, own_time, needed_s, known[name]):
                assert max(busy_until.values()) <= now
                busy_until[name] = now + needed_s
    assert len({own_counter(seed, name, names) for name in names}) == count
