from contextlib import closing

from groundstation.archive.archive import Archive
from groundstation.archive.samples import FiledSample, Sample
from groundstation.base.times import DAY_S
from groundstation.simulator.faults import SENSORS
from tests.benchmarks.timing import side_by_side

START = 1.5e9


def fill(archive, years, start):
    values = dict.fromkeys(SENSORS, 21.123456789)
    for first in range(0, years * 525_600, 52_560):
        numbers = range(first, first + 52_560)
        samples = (Sample(n + 1, "pansat", start + 60 * n, "history", n, values, {}, {}, True) for n in numbers)
        with archive.transaction():
            archive.samples.add([FiledSample(each, each.id // 12, 1) for each in samples])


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
