"""Which packets may settle a command. Each test offers one that looks right, and fails one rule."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from spacepackets.ecss import PusTc, PusTm
from spacepackets.ecss.pus_1_verification import RequestId

from groundstation.messages import requests
from groundstation.messages.modem import Measurement
from groundstation.operations.commanding.evidence import LATE_S
from groundstation.operations.commanding.turns import own_counter
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Acknowledgement
from tests.support.devices import alter_heard
from tests.support.own_satellite import CSP, OWN, OwnSatellite, acknowledgement, csp_answer, flying, shared_with
from tests.support.pus_satellite import APID, MISSION, STAMP, PusSatellite
from tests.support.scene import scene

UNCOUNTED = OWN.replace('when = "echo == sent(number)", ', "")


def dead_uplink(_frame):
    return []


async def on_the_air(s, name, **arguments):
    """Gives the record once its frame has left."""
    before, record = len(s.sent), await s.submit(name, **arguments)
    await s.until(lambda: len(s.sent) > before)
    return s.record(record)


async def fate(s, record):
    await s.finish(record)
    await s.clock.sleep(5)
    return s.record(record).stage, s.record(record).settled


def digipeated(frame):
    relay = bytes(each << 1 for each in b"RELAY ") + b"\xe1"
    return frame[:13] + bytes([frame[13] & ~1]) + relay + frame[14:]


@pytest.mark.parametrize(
    ("reply", "why"),
    [
        (lambda number: acknowledgement(number), None),
        (lambda number: acknowledgement(number, to="TEST1"), None),
        (lambda number: acknowledgement(number, to="TEST2"), "it is addressed to TEST2"),
        (lambda number: acknowledgement(number, to="TEST1-1"), "it is addressed to TEST1-1"),
        (lambda number: digipeated(acknowledgement(number)), "a digipeater repeated it"),
    ],
)
async def test_a_reply_counts_only_if_it_comes_straight_to_us(tmp_path, reply, why):
    async with flying(tmp_path, OWN, dead_uplink) as s:
        record = await on_the_air(s, "deploy")
        s.inject(reply(record.counter))
        assert await fate(s, record) == ("unknown" if why else "acknowledged", None)
        assert (why or "") in s.record(record).detail


async def test_a_mission_can_name_the_callsign_to_which_its_satellite_sends_everything(tmp_path):
    mission = OWN.replace('hex = "05"', 'hex = "05", destination = "UN1GND"')
    async with flying(tmp_path, mission, dead_uplink) as s:
        record = await on_the_air(s, "deploy")
        s.inject(acknowledgement(record.counter, to="UN1GND"))
        assert await fate(s, record) == ("acknowledged", None)


async def test_a_reply_with_guessed_bits_does_not_count(tmp_path, monkeypatch):
    alter_heard(monkeypatch, lambda frame: replace(frame, measurement=Measurement(6, None, None, True)))
    async with flying(tmp_path, OWN, OwnSatellite().hear) as s:
        record = await s.submit("deploy")
        assert (await fate(s, record), "guessed" in s.record(record).detail) == (("unknown", None), True)


async def test_a_reply_that_was_heard_before_the_command_left_does_not_count(tmp_path, monkeypatch):
    # Our modem does this with a frame that has waited in its buffers.
    alter_heard(monkeypatch, lambda frame: replace(frame, age_s=2))
    async with flying(tmp_path, OWN, OwnSatellite().hear) as s:
        record = await s.submit("deploy")
        assert (await fate(s, record), "heard before" in s.record(record).detail) == (("unknown", None), True)


async def test_a_stale_reply_does_not_count(tmp_path):
    mission = UNCOUNTED.replace('count = "beacons"', 'count = "echo"')
    async with flying(tmp_path, mission, dead_uplink) as s:
        s.inject(acknowledgement(500))
        await s.clock.sleep(1)
        record = await on_the_air(s, "deploy")
        s.inject(acknowledgement(499))
        assert (await fate(s, record), s.telemetry.frames_stale) == (("unknown", None), 1)


@pytest.mark.parametrize(
    ("mission", "delay_s", "settled"), [(OWN, 60, "in effect"), (OWN, LATE_S + 30, None), (UNCOUNTED, 5, None)]
)
async def test_a_late_reply_settles_a_command_only_if_it_names_it_and_is_recent(tmp_path, mission, delay_s, settled):
    async with flying(tmp_path, mission, dead_uplink) as s:
        record = await s.command("deploy")
        await s.clock.sleep(delay_s)
        s.inject(acknowledgement(record.counter))
        assert await fate(s, record) == ("unknown", settled)


def pus_report(s, step, *, apid=APID, destination_id=0):
    command = PusTc.unpack(ax25.decode(s.sent[-1]).info[:-12])
    command.apid = apid
    report = PusTm(
        service=1,
        message_subtype=step,
        timestamp=STAMP,
        source_data=bytes(RequestId.from_pus_tc(command).pack()),
        apid=APID,
        destination_id=destination_id,
    )
    return ax25.encode("CQ", "PU5SAT", bytes(report.pack()))


@pytest.mark.parametrize(
    ("wrong", "stage"), [({}, "confirmed"), ({"apid": 7}, "unknown"), ({"destination_id": 7}, "unknown")]
)
async def test_a_pus_report_must_name_our_apid_and_our_id(tmp_path, wrong, stage):
    async with flying(tmp_path, MISSION, dead_uplink) as s:
        record = await on_the_air(s, "deploy", what="antenna")
        s.inject(pus_report(s, 1, **wrong), pus_report(s, 7, **wrong))
        assert await fate(s, record) == (stage, None)


async def test_an_old_report_that_is_replayed_after_the_count_has_wrapped_does_not_count(tmp_path):
    satellite, old = PusSatellite(), []

    def answer(frame):
        old.extend([] if old else satellite.hear(frame))
        return old

    async with flying(tmp_path, MISSION, answer) as s:
        assert (await s.command("deploy", what="antenna")).stage == "confirmed"
        await s.ask(requests.UseCounter(None, 1 << 14))
        assert await fate(s, await s.submit("deploy", what="antenna")) == ("unknown", None)


async def test_csp_replies_go_on_counting_when_its_ports_come_round_but_not_those_to_another_node(tmp_path):
    def answer(frame):
        reply = csp_answer(frame)
        return [reply if len(s.sent) <= 40 else reply[:1] + bytes([reply[1] ^ 0x10]) + reply[2:]]

    async with flying(tmp_path, CSP, answer) as s:
        assert {(await s.command("do", code=0)).stage for _ in range(40)} == {"acknowledged"}
        assert "addressed to csp_destination 8" in (await s.command("do", code=0)).detail


@pytest.mark.parametrize("name", ["heat", "heat_quietly"])
@pytest.mark.parametrize(
    ("before", "to", "ending"),
    [
        (15, "CQ", ("confirmed", None)),
        (20, "CQ", ("unknown", None)),
        (None, "CQ", ("unknown", "in effect")),
        (15, "TEST2", ("unknown", "in effect")),
    ],
)
async def test_without_a_reply_only_a_value_that_was_seen_to_change_confirms(tmp_path, name, before, to, ending):
    satellite = OwnSatellite()
    async with flying(tmp_path, OWN, dead_uplink) as s:
        if before:
            satellite.level = before
            s.inject(satellite.beacon())
            await s.clock.sleep(1)
        record, satellite.level = await on_the_air(s, name, level=20), 20
        for _ in range(15):
            s.inject(satellite.beacon(to))
            await s.clock.sleep(1)
        assert await fate(s, record) == ending


async def test_with_a_reply_a_value_that_did_not_change_confirms(tmp_path):
    satellite = OwnSatellite()
    async with flying(tmp_path, OWN, satellite.hear) as s:
        s.inject(satellite.beacon())
        await s.clock.sleep(1)
        assert (await s.command("heat", level=20)).stage == "confirmed"


async def test_a_value_that_has_not_been_heard_is_asked_for_first(tmp_path):
    satellite = OwnSatellite()
    mission = OWN.replace("[commanding]", '[commanding]\npoll_command = "ping"')
    async with flying(tmp_path, mission, lambda frame: [*satellite.hear(frame), satellite.beacon()]) as s:
        s.disarm()
        record = await s.submit("heat_quietly", level=25, serial=7)
        await s.restart()
        await s.clock.sleep(1)
        del satellite.executed[:]
        s.arm()
        assert ((await s.finish(record)).stage, satellite.executed[:2]) == ("confirmed", [0, 7])


async def test_a_partners_command_settles_none_of_ours_while_the_broker_is_down(tmp_path):
    satellite = OwnSatellite()
    async with flying(tmp_path, OWN, dead_uplink, **shared_with("second")) as s:
        ours = [await s.command("deploy") for _ in range(3)]
        theirs = [own_counter(least, "second", ["nps"], wraps=True) for least in range(1, 9)]
        assert not {each.counter for each in ours} & set(theirs)
        s.inject(*map(acknowledgement, theirs))
        assert [await fate(s, each) for each in ours] == [("unknown", None)] * 3
        # The partner sets the same value in its own turn.
        await s.until(lambda: 1 < s.clock.now() % 60 < 5)
        s.inject(satellite.beacon())
        await s.clock.sleep(1)
        record, satellite.level = await on_the_air(s, "heat_quietly", level=25), 25
        await s.until(lambda: s.clock.now() % 60 > 35)
        s.inject(satellite.beacon())
        assert (await s.finish(record)).stage == "unknown"


@pytest.mark.parametrize(("second", "stage"), [(24, "acknowledged"), (31, "unknown")])
async def test_a_reply_without_a_count_is_ours_only_in_our_turn(tmp_path, second, stage):
    async with flying(tmp_path, UNCOUNTED, dead_uplink, **shared_with("second")) as s:
        await s.clock.sleep(25)
        await s.until(lambda: 23 < s.clock.now() % 60 < 23.5)
        record = await on_the_air(s, "deploy")
        await s.until(lambda: s.clock.now() % 60 > second)
        s.inject(acknowledgement(0))
        assert await fate(s, record) == (stage, None)


@given(st.integers(0, 1 << 31), st.integers(0, 1 << 31), st.integers(2, 8), st.sampled_from([32, 256, 1 << 14, 1000]))
def test_partners_never_share_a_count_however_it_wraps(one, other, count, cycle):
    names = "abcdefgh"[:count]
    ours = own_counter(one, "a", names, wraps=True) % cycle
    assert ours not in {own_counter(other, name, names, wraps=True) % cycle for name in names[1:]}


@pytest.mark.parametrize(
    ("changed", "stage"),
    [
        (lambda info: ax25.encode("TEST1", "PANSAT", info), "acknowledged"),
        (lambda info: ax25.encode("TEST2", "PANSAT", info), "unknown"),
        (lambda info: digipeated(ax25.encode("TEST1", "PANSAT", info)), "unknown"),
    ],
)
async def test_an_acknowledgement_in_our_envelope_is_held_to_the_same_rules(tmp_path, changed, stage):
    async with scene(tmp_path, loss=1.0) as s:
        await s.into_pass()
        record = await s.submit("reset")
        await s.until(lambda: s.record(record).stage == "sent")
        await s.clock.sleep(1)
        counter, info = s.record(record).counter, ax25.decode(s.uplinks[-1].frame).info
        s.inject(changed(s.craft.envelope.encode_acknowledgement(Acknowledgement(counter, 0, counter), info)))
        assert (await s.finish(record)).stage == stage


async def test_rf_on_does_not_cut_short_a_command_to_a_satellite_that_is_answering(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        record = await s.submit("set_mode", mode="narrow")
        await s.until(lambda: s.record(record).stage == "sent", step_s=0.01)
        on = await s.submit("transmitter_on")
        assert [(await s.finish(each)).stage for each in (record, on)] == ["confirmed", "confirmed"]


async def test_the_counter_that_the_satellite_tells_another_station_spares_us_a_refusal(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass(arm=False)
        replies = s.craft.hear(s.craft.envelope.encode_command(500, b"\x01"), -90)
        s.inject(*(ax25.encode("TEST2", "PANSAT", build()) for build in replies))
        await s.clock.sleep(1)
        record = await s.submit("reset")
        s.arm()
        assert ((await s.finish(record)).counter, s.happened("refused")) == (501, [])
