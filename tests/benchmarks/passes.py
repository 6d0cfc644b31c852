import sys
from datetime import UTC, datetime, timedelta

import sgp4_predict
from skyfield.api import load, wgs84

from groundstation.api import Horizon, find_passes, read_elements
from tests.benchmarks.timing import quietly, side_by_side, weighed
from tests.support.data import real
from tests.support.programs import GROUNDSTATION
from tests.support.station_file import MONTEREY

SKYFIELD_LOOP = """
import json, sys
from skyfield.api import load, wgs84
scale, site = load.timescale(), wgs84.latlon(36.595, -121.875, 20)
start, end = scale.utc(2026, 3, 20), scale.utc(2026, 3, 27)
events = (each.find_events(site, start, end, altitude_degrees=10) for each in load.tle_file(sys.argv[1]))
print(json.dumps([times.utc_iso() for times, _ in events if len(times)]))
"""


def measure(lab):
    path, start = real("elements/amateur_2026-04.tle"), datetime(2026, 4, 27, tzinfo=UTC)
    end, lines, counts = start + timedelta(days=7), path.read_text().splitlines(), {}
    sets, satellites, scale = read_elements(path).sets, load.tle_file(str(path)), load.timescale()
    predictors = [sgp4_predict.Predictor.from_tle(sgp4_predict.Tle(*lines[i : i + 3])) for i in range(0, len(lines), 3)]

    def ours():
        counts["groundstation"] = len(
            find_passes(sets, MONTEREY, Horizon.fixed(10), start.timestamp(), end.timestamp()).passes
        )

    def skyfield():
        window = wgs84.latlon(36.595, -121.875, 20), scale.from_datetime(start), scale.from_datetime(end)
        counts["skyfield"] = sum((each.find_events(*window, 10)[1] == 0).sum() for each in satellites)

    def rust():
        window = sgp4_predict.GeodeticPoint(36.595, -121.875, 20), sgp4_predict.Interval(start, end)
        counts["sgp4_predict"] = sum(
            len(list(each.transits_iter(*window, 10, max_transit_duration=timedelta(days=2)))) for each in predictors
        )

    seconds = side_by_side(9, groundstation=ours, skyfield=skyfield, sgp4_predict=rust)
    for name, target in (("groundstation", ""), ("skyfield", " (target 15)"), ("sgp4_predict", " (target 1)")):
        ratio = seconds[name] / seconds["groundstation"]
        print(
            f"96 objects, 7 days, {name}: {seconds[name]:.3f} s, {counts[name]} passes, {ratio:.1f} times ours{target}"
        )

    active = real("elements/active_2026-03.txt")
    lines, passes = active.read_text().splitlines(), (*GROUNDSTATION, "passes", "--start", "2026-03-20", "--json")
    for name, numbers in (("the first 1,000", range(1000)), ("every 14th", range(0, 14_000, 14))):
        some = lab.folder / "some.tle"
        some.write_text("".join("\n".join(lines[3 * n : 3 * n + 3]) + "\n" for n in numbers))
        seconds = side_by_side(
            3,
            ours=lambda some=some: quietly(*passes, "--elements", some, "--hours", 168),
            loop=lambda some=some: quietly(sys.executable, "-c", SKYFIELD_LOOP, some),
        )
        ours_s, loop_s = seconds.values()
        print(
            f"whole command, {name}, 7 days: {ours_s:.2f} s; "
            f"Skyfield {loop_s:.2f} s, {loop_s / ours_s:.1f} times (target 8)"
        )
    took_s, peak_mb, error = weighed(*passes, "--elements", active)
    print(error or f"14,710 objects, 1 day: {took_s:.1f} s, {peak_mb:.0f} MB (target 500)")
