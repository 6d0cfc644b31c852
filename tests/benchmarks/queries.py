import json
from contextlib import closing

from groundstation.archive.archive import Archive
from groundstation.base.times import DAY_S
from groundstation.simulator.faults import SENSORS
from tests.benchmarks.timing import side_by_side

START = 1.5e9
FILL = """
    WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
    INSERT INTO samples (satellite, time, frame_id, packet, boot, record, readings)
    SELECT 'pansat', ? + 60 * i, i / 12, 'history', 1, i, ? FROM n
"""


def fill(archive, years, start):
    readings = json.dumps({"values": dict.fromkeys(SENSORS, 21.123456789), "faults": {}, "text": {}})
    archive.run(FILL, [years * 525_600, start, readings])


def measure(lab):
    queries = {}
    for years in (1, 10):
        archive = lab.enter_context(closing(Archive(lab.folder / str(years))))
        fill(archive, years, START)
        day = START + years * 180 * DAY_S
        queries[f"{years}"] = lambda archive=archive, day=day: list(archive.samples.between("pansat", day, day + DAY_S))
    for years, seconds in side_by_side(21, **queries).items():
        size_mb = (lab.folder / years / "archive.sqlite").stat().st_size / 1e6
        print(f"a day's samples among {years} years of one a minute ({size_mb:,.0f} MB): {seconds * 1000:.1f} ms")
