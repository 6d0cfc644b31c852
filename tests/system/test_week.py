import math
import time

import pytest

from groundstation.base.times import DAY_S
from tests.support.samples import add_sample
from tests.support.scene import scene
from tests.support.station_file import write_elements

SENSORS = ("oscillator_1", "oscillator_2", "lna_1", "lna_2", "hpa_1", "hpa_2")


@pytest.mark.endurance
async def test_after_a_lossy_week_archive_and_prometheus_hold_exactly_the_satellites_samples(lab, tmp_path):
    prometheus, start = lab.prometheus(), time.time() - 8 * DAY_S
    write_elements(tmp_path / "e.json", start + 100)
    sections = {"elements": {"max_age_days": 30}, "prometheus": {"remote_write_url": prometheus.write_url}}
    satellites = [{"mission": "pansat", "elements": "e.json"}]
    async with scene(
        tmp_path, loss=0.3, faults=["reset@50h", "hot:HPA-1@100h+15m"], start=start, satellites=satellites, **sections
    ) as s:
        passes = 0
        while s.clock.now() < start + 7 * DAY_S or s.daemon.status().satellites[0].records_missing:
            await s.into_pass()
            await s.past_los()
            passes += 1
            if passes == 10:
                prometheus.stop()
            elif passes == 13:
                await s.restart()
            elif passes == 16:
                prometheus.start()
        last_listed = s.telemetry.value("next_record")
        truth = [record for record in s.craft.records if record.number < last_listed]
        stored = [each for each in s.archive.samples.between("pansat", 0, math.inf) if each.record is not None]
        curve = s.telemetry.mission.kinds["thermistor"].calibration

        assert len(truth) > 10_000
        assert [each.record for each in stored] == [record.number for record in truth]
        assert [[each.values[name] for name in SENSORS] for each in stored] == [
            list(map(curve.apply, r.counts)) for r in truth
        ]
        error_s = max(abs(each.time - start - record.elapsed_s) for each, record in zip(stored, truth, strict=True))
        print(f"{passes} passes, {len(stored)} records, at worst {error_s:.2f} s from their true times")
        assert error_s < 1.5
        assert s.alarms["pansat/recorded_limit/hpa_1"].severity == "critical"

        def held():
            found = prometheus.query(
                'groundstation_recorded_temperature_celsius{station="nps", satellite="pansat"}[9d]'
            )
            return {each["metric"]["sensor"]: each["values"] for each in found}

        await s.really_until(lambda: s.archive.recall("remote_write/cursor") >= max(e.id for e in stored), 120)
        for sensor, series in held().items():
            assert [float(value) for _, value in series] == [each.values[sensor] for each in stored]
            assert [stamp for stamp, _ in series] == pytest.approx([each.time for each in stored], abs=0.002)
        assert (set(held()), s.daemon.refusals.count) == (set(SENSORS), 0)


async def test_samples_too_old_for_prometheus_are_counted_and_hold_up_nothing(lab, tmp_path):
    prometheus, start = lab.prometheus(), time.time() - 20 * DAY_S
    async with scene(tmp_path, start=start, prometheus={"remote_write_url": prometheus.write_url}) as s:
        for number, days in enumerate((0.1, 19, 2, 18, 1)):
            add_sample(s.archive, "pansat", time.time() - days * DAY_S, {"hpa_1": number}, number)
            if number == 0:
                await s.really_until(lambda: s.archive.recall("remote_write/cursor") == 1)
        await s.really_until(lambda: s.archive.recall("remote_write/cursor") == 5)
        [series] = prometheus.query("groundstation_recorded_temperature_celsius[30d]")
        assert ([value for _, value in series["values"]], s.daemon.refusals.count) == (["2", "4", "0"], 2)
