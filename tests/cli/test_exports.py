import csv
import io

import pytest

from groundstation.base.times import parse_time
from groundstation.orbit.passes import Pass
from groundstation.reports.exports import calendar, write_csv


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "  =1+1"])
def test_text_that_a_spreadsheet_would_run_is_quoted_and_numbers_are_not(text):
    out = io.StringIO()
    write_csv(out, ["name", "value"], [[text, -1.5]])
    assert list(csv.reader(io.StringIO(out.getvalue())))[1] == [f"'{text}", "-1.5"]


def exported(name="PANSAT", aos_s=60.4, los_s=599.6):
    start = parse_time("2026-06-01T00:00Z")
    aos, los = (None if each is None else start + each for each in (aos_s, los_s))
    return calendar([Pass(name, 25520, aos, start + 300, los, 45.2, 561.7)], "nps", start, start + 3600, start - 1)


def test_a_calendar_has_the_lines_of_rfc_5545_with_times_in_utc():
    assert exported().split("\r\n") == [
        "BEGIN:VCALENDAR",
        "VERSION:2.0",
        "PRODID:-//groundstation//passes//EN",
        "BEGIN:VEVENT",
        "UID:25520-20260601T000100Z@nps",
        "DTSTAMP:20260531T235959Z",
        "DTSTART:20260601T000100Z",
        "DTEND:20260601T001000Z",
        r"SUMMARY:PANSAT\, 45°",
        r"DESCRIPTION:Highest at 2026-06-01T00:05:00.000Z\; nearest 562 km",
        "END:VEVENT",
        "END:VCALENDAR",
        "",
    ]


def test_an_event_always_has_two_different_ends():
    assert "DTSTART:20260601T000000Z\r\nDTEND:20260601T010000Z\r\n" in exported(aos_s=None, los_s=None)
    assert "DTSTART:20260601T000100Z\r\nDTEND:20260601T000101Z\r\n" in exported(aos_s=60, los_s=60.2)


@pytest.mark.parametrize(("name", "escaped"), [("a,b;c\\d", r"a\,b\;c\\d"), ("a\r\nEND:VEVENT", r"a\\r\\nEND:VEVENT")])
def test_a_calendars_text_is_escaped(name, escaped):
    assert f"\r\nSUMMARY:{escaped}\\, 45°\r\n" in exported(name)


def test_a_long_line_is_folded_at_75_octets():
    text = exported("Спутник" * 11)
    assert 70 < max(len(line) for line in text.encode().split(b"\r\n")) <= 75
    assert f"\r\nSUMMARY:{'Спутник' * 11}\\, 45°\r\n" in text.replace("\r\n ", "")
