"""Telemetry, on-board records and alarms, against the simulator's truth."""

import math
from contextlib import closing

import pytest

from groundstation.archive.archive import Archive
from groundstation.ingest.redecoding import decode_batch
from groundstation.messages import requests
from groundstation.messages.passes import Track
from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.load import bundled_missions, load_mission
from groundstation.operations.telemetry.summaries import FrameSummary
from groundstation.protocol import ax25
from tests.support.data import add_frame
from tests.support.scene import START, scene


def recorded(s):
    return [each for each in s.archive.samples.between("pansat", 0, math.inf) if each.record is not None]


async def fly(s, passes):
    for _ in range(passes):
        await s.into_pass()
        await s.past_los()


async def test_live_temperatures_are_the_simulators_and_rise_with_transmission(tmp_path):
    async with scene(tmp_path, start=START) as s:
        await s.into_pass(settle_s=90)
        for sensor in ("oscillator_1", "oscillator_2", "lna_1", "lna_2", "hpa_1", "hpa_2"):
            assert s.telemetry.value(sensor) == pytest.approx(s.craft.hardware.thermal.celsius(sensor), abs=0.5)
        assert s.telemetry.value("hpa_1") > s.telemetry.value("hpa_2") + 0.3
        assert s.telemetry.value("lna_1") > s.telemetry.value("lna_2") + 1
        day = [each.values["lna_2"] for each in recorded(s)]
        assert max(day) - min(day) > 10  # sunlight and shadow


@pytest.mark.long
async def test_records_get_their_true_times_across_drift_and_resets_that_nobody_saw(tmp_path):
    faults = ["reset@27h", "reset@28h", "reset@29h", "reset@40h"]
    async with scene(tmp_path, loss=0.3, drift_ppm=300, faults=faults) as s:
        began = s.clock.now()
        await fly(s, 11)
        truth = {record.number: began + record.elapsed_s for record in s.craft.records}
        stored = recorded(s)
        assert len(s.happened("reset")) == 4
        assert [each.record for each in stored] == list(truth)[: len(stored)]
        assert len(stored) >= len(truth) - 2
        assert max(abs(each.time - truth[each.record]) for each in stored) < 3


@pytest.mark.long
async def test_a_download_that_a_pass_cuts_short_resumes_on_the_next(tmp_path):
    async with scene(tmp_path, loss=0.3) as s:
        await s.stop()
        await s.clock.sleep(3 * 86400)
        await s.start()
        await fly(s, 1)
        first = len(recorded(s))
        assert 0 < first < len(s.craft.records) - 500
        await s.restart()
        await fly(s, 6)
        assert len(recorded(s)) >= len(s.craft.records) - 3
        assert s.telemetry.records == len(recorded(s)) - first


@pytest.mark.long
async def test_an_overheat_between_passes_raises_its_alarm_on_the_next_and_outlasts_a_restart(tmp_path):
    async with scene(tmp_path, loss=0.3, faults=["hot:HPA-1@20m+15m"]) as s:
        await fly(s, 1)
        assert s.alarms == {}
        await fly(s, 1)
        assert s.telemetry.value("hpa_1") < 40
        await s.restart()
        alarm = s.alarms["pansat/recorded_limit/hpa_1"]
        assert (alarm.severity, alarm.state) == ("critical", "ended")
        assert s.daemon.status().satellites[0].telemetry["hpa_1"].value < 40
        await s.ask(requests.Acknowledge())
        await s.restart()
        await fly(s, 1)
        assert s.alarms == {}


@pytest.mark.parametrize("fault", ["open", "shorted"])
async def test_a_broken_sensor_is_a_fault_and_never_a_temperature(tmp_path, fault):
    async with scene(tmp_path, faults=[f"{fault}:lna_1@110s+100s"]) as s:
        await s.into_pass(settle_s=40)
        reading = s.daemon.status().satellites[0].telemetry["lna_1"]
        assert (reading.value, reading.fault) == (None, fault)
        assert {alarm.kind for alarm in s.alarms.values()} <= {"sensor_fault", "recorded_sensor_fault"}
        await s.ask(requests.Shelve("pansat/sensor_fault/lna_1", "20m"))
        await s.past_los()
        assert s.alarms["pansat/sensor_fault/lna_1"].state == "shelved"
        await s.clock.sleep(1500)
        assert s.alarms["pansat/sensor_fault/lna_1"].state == "ended"


@pytest.mark.parametrize(("beacons", "is_alarm"), [(False, False), (True, True)])
async def test_silence_is_an_alarm_only_if_the_satellite_should_have_been_heard(tmp_path, beacons, is_alarm):
    async with scene(tmp_path, satellites=[{"mission": "pansat", "beacons": beacons}]) as s:
        await s.into_pass(arm=False)
        await s.past_los()
        assert ("pansat/silent_pass" in s.alarms) == is_alarm


async def test_a_corrected_calibration_applies_to_old_frames_and_keeps_their_times(tmp_path):
    async with scene(tmp_path, start=START) as s:
        await fly(s, 1)
        before = list(s.archive.samples.between("pansat", 0, math.inf))
        text = bundled_missions()["pansat"].read_text().replace("series_ohm = 10000", "series_ohm = 9000")
        (tmp_path / "corrected.toml").write_text(text)
        decode_batch(s.archive, [Decoder(load_mission(tmp_path / "corrected.toml"))], 0, 0, math.inf)
        after = list(s.archive.samples.between("pansat", 0, math.inf))
        assert [(each.time, each.record) for each in after] == [(each.time, each.record) for each in before]
        assert all(1.5 < new.values["lna_1"] - old.values["lna_1"] < 3 for old, new in zip(before, after, strict=True))


async def test_a_full_disk_raises_an_alarm_stops_commands_and_loses_no_frame(tmp_path):
    async with scene(tmp_path, station={"idle_interval_s": 10}) as s:
        await s.into_pass()
        await s.fill_the_disk()
        frames = [ax25.encode("CQ", "OTHER1", bytes([number]) * 200) for number in range(150)]
        s.inject(*frames)
        s.events.clear()
        await s.clock.sleep(60)
        assert s.alarms["archive"].state == "active"
        assert sum(isinstance(event, Track) for event in s.events) >= 59
        assert not any(isinstance(event, FrameSummary) for event in s.events)
        await s.free_the_disk()
        await s.clock.sleep(30)
        assert [frame.data for frame in s.archive.frames.between(0, math.inf, "unknown")] == frames
        assert s.alarms["archive"].state == "ended"
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"


async def test_a_frame_stored_just_before_a_crash_is_decoded_at_the_next_start(tmp_path):
    async with scene(tmp_path) as s:
        await s.stop()
        with closing(Archive(tmp_path / "state")) as archive:
            add_frame(archive, s.clock.now(), b"not even AX.25")
        await s.start()
        await s.clock.sleep(1)
        assert [event.hex for event in s.events if isinstance(event, FrameSummary)] == [b"not even AX.25"]
        assert s.daemon.status().unknown_frames == 1


@pytest.mark.long
async def test_retention_deletes_old_data_which_is_not_downloaded_again(tmp_path):
    async with scene(tmp_path, archive={"retention_days": 0.25, "html_reports": False}) as s:
        await s.into_pass()
        await s.command("set_power", dbm=36)
        await s.past_los()
        await fly(s, 4)
        await s.clock.sleep(400)
        await s.really_until(lambda: recorded(s)[0].time > s.clock.now() - 0.26 * 86400)
        assert next(s.archive.frames.between(0, math.inf)).time > s.clock.now() - 0.26 * 86400
        assert s.telemetry.records <= len(s.craft.records)
        assert len(s.archive.commands.newest()) == 1
