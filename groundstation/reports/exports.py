"""Writers of CSV, iCalendar and OpenMetrics."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import TextIO

from groundstation.base.text import printable, spreadsheet_text
from groundstation.base.times import Instant, iso
from groundstation.operations.telemetry.series import Labels
from groundstation.orbit.passes import Pass


def write_csv(out: TextIO, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table as CSV, quoting any text that a spreadsheet would run as a formula."""
    writer = csv.writer(out, lineterminator="\n")
    for row in itertools.chain([headings], rows):
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row)


def calendar(passes: Iterable[Pass], station: str, start: Instant, end: Instant, now: Instant) -> str:
    """Return an iCalendar file with one event for each pass, cut to the window from `start` to `end`."""
    import icalendar  # Here, as it is slow to load.

    def utc(time: Instant) -> datetime:
        return datetime.fromtimestamp(round(time), UTC)

    document = icalendar.Calendar(version="2.0", prodid="-//groundstation//passes//EN")
    for each in passes:
        aos, los = each.within(start, end)
        event = icalendar.Event()
        event.add("uid", f"{each.norad_id}-{utc(aos):%Y%m%dT%H%M%SZ}@{printable(station)}")
        event.add("dtstamp", utc(now))
        event.add("dtstart", utc(aos))
        event.add("dtend", utc(max(los, aos + 1)))
        event.add("summary", printable(f"{each.satellite}, {each.max_elevation_deg:.0f}°"))
        event.add("description", f"Highest at {iso(each.tca)}; nearest {each.min_range_km:.0f} km")
        document.add_component(event)
    text: str = document.to_ical(sorted=False).decode()
    return text


def open_metrics(series: dict[Labels, dict[int, float]]) -> Iterator[str]:
    """Yield the series as lines of OpenMetrics, for `promtool tsdb create-blocks-from openmetrics`."""
    for family, members in itertools.groupby(sorted(series), key=lambda labels: labels[0][1]):
        yield f"# TYPE {family} gauge\n"
        for labels in members:
            quoted = (name + '="' + re.sub(r'["\\]', r"\\\g<0>", printable(value)) + '"' for name, value in labels[1:])
            selector = family + "{" + ",".join(quoted) + "}"
            for millisecond, value in sorted(series[labels].items()):
                yield f"{selector} {value} {millisecond / 1000:.3f}\n"
    yield "# EOF\n"
