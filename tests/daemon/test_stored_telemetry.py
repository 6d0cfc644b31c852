"""Stored telemetry and events in the running daemon: filed once, never the present, and judged."""

import math

import pytest

from groundstation.archive.samples import Sample
from groundstation.base.times import in_zone
from groundstation.messages.events import FlightEvent
from groundstation.messages.procedures import GetEventsHeard
from groundstation.protocol import ax25
from groundstation.reports.pass_report import gather, tables
from tests.support.flight_software import (
    CUBESAT,
    FRAMED,
    beacon,
    from_cubesat,
    log,
    numbered,
    orbit,
    payload,
    tm_frames,
)
from tests.support.listening import hearing
from tests.support.own_satellite import flying


@pytest.fixture
def station(tmp_path):
    return hearing(tmp_path, CUBESAT)


def filed(s, name="vbat"):
    return [
        (each.time, each.values[name], each.stored)
        for each in s.archive.samples.between("cubesat", 0, math.inf)
        if name in each.values
    ]


def alarms(s):
    return {each.id: (each.severity, each.message) for each in s.alarms.values() if each.satellite == "cubesat"}


async def test_whole_orbit_data_is_filed_once_at_its_own_times_and_raises_an_alarm_that_says_when(station):
    async with station as s:
        await s.into_pass(arm=False)
        now = int(s.clock.now())
        records = [(now - 7200 + 60 * n, 6500 if n == 2 else 7800 + n) for n in range(6)]
        await s.hear(beacon(now, 8000), orbit(*records[:4]), orbit(*records[:4]), orbit(*records[2:]))
        await s.restart()
        await s.hear(orbit(*records[1:5]))
        assert filed(s) == [*((time, mv / 1000, True) for time, mv in records), (now, 8.0, False)]
        assert s.telemetry.values() == {"utc": now, "vbat": 8.0}
        assert s.view.telemetry["vbat"].description == "The battery, at its terminals"
        when = in_zone(records[2][0])
        assert alarms(s) == {
            "cubesat/recorded_limit/vbat": ("critical", f"at {when}, vbat is 6.5 V; the lower critical limit is 6.6")
        }
        assert [each.low for each in s.archive.hours.chart("cubesat", "vbat", now - 9000, now + 1, 2)] == [6.5, 8]
        settings = s.parts.context.settings
        report = gather(s.archive, s.archive.log.passes("cubesat")[0], settings, s.telemetry.mission, now).report
        assert (report.values[0].lowest, report.records_downloaded) == (6.5, 6)


async def test_a_second_dip_raises_its_alarm_though_the_record_before_it_was_as_bad(station):
    async with station as s:
        await s.hear(orbit((s.clock.now() - 900, 6500)))
        s.parts.alarms.acknowledge("cubesat/recorded_limit/vbat", "tester")
        assert alarms(s) == {}
        await s.hear(orbit((s.clock.now() - 600, 6400)))
        assert "6.4 V" in alarms(s)["cubesat/recorded_limit/vbat"][1]


async def test_two_records_of_one_time_that_differ_are_both_kept(station):
    async with station as s:
        time = int(s.clock.now()) - 600
        await s.hear(orbit((time, 7100), (time, 7200)), orbit((time, 7200)))
        assert filed(s) == [(time, 7.1, True), (time, 7.2, True)]


async def test_a_live_packet_that_is_played_back_later_does_not_pass_for_the_present(station):
    async with station as s:
        now = int(s.clock.now())
        await s.hear(beacon(now, 8000), beacon(now - 3600, 6900), beacon(now - 10, 7500))
        assert (s.telemetry.value("vbat"), list(alarms(s))) == (8.0, ["cubesat/recorded_limit/vbat"])
        assert filed(s) == [(now - 3600, 6.9, True), (now - 10, 7.5, False), (now, 8.0, False)]
        assert [each.stored for each in s.events if isinstance(each, Sample)] == [False, True, False]


async def test_a_clock_that_is_ahead_makes_no_packet_look_newer_than_it_is(station):
    async with station as s:
        await s.hear(beacon(s.clock.now() + 50, 8000))
        assert s.telemetry.value("vbat") == 8
        assert s.telemetry.value_since("vbat", s.clock.monotonic()) is None


@pytest.mark.parametrize(("error_s", "words", "value"), [(-300, "old by its own time", None), (9999, "future", 8)])
async def test_a_clock_that_is_wrong_is_an_alarm_until_it_is_set_and_the_values_are_kept(
    station, error_s, words, value
):
    async with station as s:
        await s.hear(beacon(s.clock.now() + error_s, 8000))
        assert (words in alarms(s)["cubesat/clock"][1], [each[1] for each in filed(s)]) == (True, [8])
        assert (s.telemetry.value("vbat"), s.telemetry.value_since("vbat", 0)) == (value, None)
        await s.clock.sleep(2)
        await s.hear(beacon(s.clock.now(), 8100))
        assert (s.alarms["cubesat/clock"].is_present, s.telemetry.value_since("vbat", 0)) == (False, 8.1)


async def test_records_of_a_clock_that_was_never_set_are_kept_judged_and_marked(station):
    async with station as s:
        await s.hear(orbit((60, 6500), (120, 7500)))
        samples = list(s.archive.samples.between("cubesat", s.clock.now() - 60, math.inf))
        assert [(each.values["vbat"], each.stored, "never set" in each.time_problem) for each in samples] == [
            (6.5, True, True),
            (7.5, True, True),
        ]
        assert "2 of the 2 records" in alarms(s)["cubesat/recorded_time/orbit"][1]
        assert alarms(s)["cubesat/recorded_limit/vbat"][1].startswith("at an unknown time")
        assert s.telemetry.values() == {}


async def test_an_event_is_in_the_log_the_status_the_alarm_the_count_and_the_report(tmp_path):
    async with hearing(tmp_path, CUBESAT + "severity = { critical_values = [2] }") as s:
        await s.into_pass(arm=False)
        now = int(s.clock.now())
        await s.hear(
            log(now - 5000, 0, "started"), log(now, 2, "overspeed"), log(now, 2, "overspeed"), log(now, 1, "slow")
        )
        told = [("info", "wheel 2 started"), ("error", "wheel 2 overspeed"), ("warning", "wheel 2 slow")]
        assert [(each.severity, each.text) for each in s.events if isinstance(each, FlightEvent)] == told
        assert alarms(s)["cubesat/event/log"] == ("critical", f"at {in_zone(now)}, wheel 2 overspeed; and 1 more")
        assert alarms(s)["cubesat/limit/severity"] == ("critical", "severity is error: wheel 2 overspeed")
        assert s.counts.events == {"info": 1, "warning": 1, "error": 1}
        assert [each.stored for each in await s.ask(GetEventsHeard("cubesat", 0))] == [True, False, False]
        flown = s.archive.log.passes("cubesat")[0]
        report = gather(s.archive, flown, s.parts.context.settings, s.telemetry.mission, now).report
        assert [(row[1], row[3]) for row in tables(report)["Events"][1:]] == told
        await s.restart()
        assert [(each.severity, each.text) for each in s.view.events] == told


async def test_an_event_without_a_time_counts_each_time_however_long_its_text(tmp_path):
    async with hearing(tmp_path, CUBESAT.replace('time = "utc"\nevent', "event")) as s:
        await s.hear(*(log(0, 1, text * 20) for text in ("stuck", "freed", "stuck")))
        assert s.counts.events == {"warning": 3}


async def test_a_formula_takes_another_packets_value_across_a_restart_but_none_from_a_replay(station):
    async with station as s:
        old = beacon(s.clock.now(), 7000)
        await s.hear(old)
        await s.clock.sleep(5)
        await s.hear(beacon(s.clock.now(), 8000), payload(1))
        await s.restart(20)
        await s.hear(old, orbit((s.clock.now() - 1, 7100)), payload(2))
        await s.clock.sleep(60)
        await s.hear(payload(3))
        assert [watts for _, watts, _ in filed(s, "watts")] == [8, 16, None]


async def test_a_byte_too_many_is_an_alarm_until_the_packet_fits_again(station):
    async with station as s:
        await s.hear(from_cubesat(b"\6\0\1\0"))
        assert "payload has 1 byte left over" in alarms(s)["cubesat/layout/payload"][1]
        await s.hear(payload(1))
        assert not s.alarms["cubesat/layout/payload"].is_present


async def test_a_live_packet_that_another_has_overtaken_is_still_judged_by_the_limits(station):
    async with station as s:
        await s.hear(beacon(s.clock.now(), 8000), beacon(s.clock.now() - 10, 6000))
        assert s.telemetry.value("vbat") == 8
        assert alarms(s)["cubesat/recorded_limit/vbat"][0] == "critical"


async def test_a_formula_makes_no_fresh_value_from_a_doubtful_one(station):
    async with station as s:
        await s.hear(beacon(100, 8000), payload(2))
        await s.hear(payload(3))
        assert [value for _, value, _ in filed(s, "watts")] == [None, None]


async def test_the_alarm_of_an_event_keeps_the_worst_and_counts_what_follows_until_it_is_acknowledged(station):
    async with station as s:
        now = int(s.clock.now())
        for age_s, severity, text in ((2, 1, "warm"), (1, 2, "stopped"), (4000, 2, "slow"), (0, 1, "noisy")):
            await s.hear(log(now - age_s, severity, text))
        message = f"at {in_zone(now - 1)}, wheel 2 stopped; and 3 more, the last at {in_zone(now)}, wheel 2 noisy"
        assert alarms(s)["cubesat/event/log"] == ("critical", message)
        s.parts.alarms.acknowledge("cubesat/event/log", "tester")
        await s.hear(log(now, 1, "warm again"))
        assert alarms(s)["cubesat/event/log"] == ("warning", f"at {in_zone(now)}, wheel 2 warm again")


async def test_a_frame_that_comes_seconds_late_fills_its_gap_and_does_not_displace_a_newer_value(tmp_path):
    frames, _ = tm_frames([numbered(n, 70) for n in range(4)], 40)
    async with hearing(tmp_path, FRAMED) as s:
        for index in (0, 1, 2, 4, 5, 6, 3):
            await s.hear(frames[index])
            await s.clock.sleep(5)
        assert sorted(each.values["number"] for each in s.archive.samples.between("framed", 0, math.inf)) == [
            0,
            1,
            2,
            3,
        ]
        assert (s.view.gaps, s.view.frames_missing, s.telemetry.value("number")) == (1, 1, 3)


ANSWERING = """
format = 3
name = "own"
callsign = "DE1MO"
downlink_hz = 437e6
modes = [{ name = "fsk", rate_bps = 9600 }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
commanding = { envelope = "plain", replies = [{ packet = "answer", means = "completed" }] }
commands.deploy.opcode = "07"
[[packets]]
name = "answer"
time = "at"
fields = [{ name = "at", type = "u32", epoch = 1970-01-01T00:00:00Z }]
"""
RECORDS = 'records = { size = 1, interval_s = 1, fields = [{ name = "amps", type = "u8" }] }'


@pytest.mark.parametrize(
    ("records", "age_s", "stage"), [("", 0, "confirmed"), ("", 900, "unknown"), (RECORDS, 900, "unknown")]
)
async def test_a_reply_from_the_recorder_confirms_no_command(tmp_path, records, age_s, stage):
    def answer(_):
        return [ax25.encode("CQ", "DE1MO", int(s.clock.now() - age_s).to_bytes(4) + (b"\1\2" if records else b""))]

    async with flying(tmp_path, ANSWERING + records, answer) as s:
        assert (await s.command("deploy")).stage == stage
