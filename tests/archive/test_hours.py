"""A chart from the hourly summaries is the chart from the samples."""

import random
from contextlib import closing

import pytest

from groundstation.archive.archive import Archive
from tests.support.samples import add_sample

DAY = 86_400


def test_no_peak_is_lost_whether_the_summaries_are_missing_behind_or_whole(tmp_path):
    chance, start = random.Random(1), 20_000 * DAY
    values = {start + 600 * n: chance.gauss(20, 3) for n in range(30 * 144)}
    with closing(Archive(tmp_path)) as archive:

        def add(time, value):
            add_sample(archive, "a", time, {"t.1": value, "broken": None})

        def check():
            chart = archive.hours.chart("a", "t.1", start, start + 30 * DAY, 30)
            days = [[value for time, value in values.items() if (time - start) // DAY == day] for day in range(30)]
            assert [(each.low, each.high) for each in chart] == [pytest.approx((min(day), max(day))) for day in days]
            assert [each.mean for each in chart] == pytest.approx([sum(day) / len(day) for day in days], abs=0.2)

        with archive.transaction():
            for time, value in values.items():
                add(time, value)
        check()
        while summaries := archive.hours.work_out(1000):
            archive.hours.store(summaries)
            check()
        values[start + 5] = 99.0  # A record that is downloaded a month late.
        add(start + 5, 99.0)
        check()
        assert archive.hours.chart("a", "broken", start, start + 30 * DAY, 30) == []
        assert archive.one("SELECT count(*) FROM hours") == 720
