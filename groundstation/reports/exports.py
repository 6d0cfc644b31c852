"""CSV, iCalendar and OpenMetrics."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from groundstation.operations.series import Labels
from groundstation.orbit.passes import Pass
from groundstation.text import printable, spreadsheet_text
from groundstation.times import Instant, iso

_CALENDAR_LINE_BYTES = 75


def write_csv(out: TextIO, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    for row in itertools.chain([headings], rows):
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row)


def calendar(passes: Iterable[Pass], station: str, start: Instant, end: Instant, now: Instant) -> str:
    def stamp(time: Instant) -> str:
        return re.sub(r"[-:]|\.\d+", "", iso(round(time)))

    def text(value: str) -> str:
        return re.sub(r"[\\;,]", r"\\\g<0>", printable(value))

    lines = ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//groundstation//passes//EN"]
    for each in passes:
        aos, los = each.within(start, end)
        lines += [
            "BEGIN:VEVENT",
            f"UID:{each.norad_id}-{stamp(aos)}@{text(station)}",
            f"DTSTAMP:{stamp(now)}",
            f"DTSTART:{stamp(aos)}",
            f"DTEND:{stamp(max(los, aos + 1))}",
            f"SUMMARY:{text(f'{each.satellite}, {each.max_elevation_deg:.0f}°')}",
            f"DESCRIPTION:{text(f'Highest at {iso(each.tca)}; nearest {each.min_range_km:.0f} km')}",
            "END:VEVENT",
        ]
    return "".join(_folded(line) + "\r\n" for line in [*lines, "END:VCALENDAR"])


def _folded(line: str) -> str:
    parts = [""]
    for character in line:
        if len((parts[-1] + character).encode()) > _CALENDAR_LINE_BYTES:
            parts.append(" ")
        parts[-1] += character
    return "\r\n".join(parts)


def open_metrics(series: dict[Labels, dict[int, float]]) -> Iterator[str]:
    """As `promtool tsdb create-blocks-from openmetrics` reads it."""
    for family, members in itertools.groupby(sorted(series), key=lambda labels: labels[0][1]):
        yield f"# TYPE {family} gauge\n"
        for labels in members:
            quoted = (name + '="' + re.sub(r'["\\]', r"\\\g<0>", printable(value)) + '"' for name, value in labels[1:])
            selector = family + "{" + ",".join(quoted) + "}"
            for millisecond, value in sorted(series[labels].items()):
                yield f"{selector} {value} {millisecond / 1000:.3f}\n"
    yield "# EOF\n"
