"""Parses and formats times, which are held as Unix seconds."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import TypeAlias

from groundstation.base.errors import StationError

Instant: TypeAlias = float
"""Seconds since 1970-01-01 UTC. A dataclass field of this type becomes ISO 8601 in JSON."""

DAY_S = 86_400.0
_SPREADSHEET_DAY_ZERO = -2_209_161_600.0  # 1899-12-30
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_UNIT_S = {"s": 1.0, "m": 60.0, "h": 3600.0, "d": DAY_S}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([smhd])", re.IGNORECASE)
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(?=[T ]|$)")
_LOOSE_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]+(\d\d?):)?", re.IGNORECASE)


@lru_cache(maxsize=16)  # A frame and its sample have the same time.
def iso(time: Instant) -> str:
    """Format a time as ISO 8601 in UTC, to the millisecond."""
    hour, milliseconds = divmod(round(time * 1000), 3_600_000)
    return "%s:%02d:%06.3fZ" % (_iso_hour(hour), milliseconds // 60_000, milliseconds % 60_000 / 1000)  # noqa: UP031


@lru_cache(maxsize=256)
def _iso_hour(hour: int) -> str:
    """Format the date and the hour. It is cached because a week of passes has many times in few hours."""
    return datetime.fromtimestamp(hour * 3600, UTC).isoformat()[:13]


def in_zone(time: Instant, zone: tzinfo = UTC) -> str:
    """Format a time for people: to the second, with the zone named."""
    return datetime.fromtimestamp(round(time), zone).strftime("%Y-%m-%d %H:%M:%S %Z")


def parse_time(text: str, zone: tzinfo = UTC) -> Instant:
    """Parse ISO 8601, by month or by day of the year. A time with no offset is in `zone`."""
    normalised = text.strip().upper()
    if normalised.endswith("UTC"):
        normalised = normalised[:-3].rstrip() + "Z"
    try:
        if match := _DAY_OF_YEAR.match(normalised):
            day = datetime(int(match[1]), 1, 1, tzinfo=UTC) + timedelta(days=int(match[2]) - 1)
            if day.year != int(match[1]):
                raise ValueError
            normalised = day.date().isoformat() + normalised[match.end() :]
        elif match := _LOOSE_DATE.match(normalised):
            hour = f"T{match[4]:0>2}:" if match[4] else ""
            normalised = f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}{hour}{normalised[match.end() :]}"
        moment = datetime.fromisoformat(normalised)
    except (ValueError, OverflowError):
        raise StationError(f"{text[:40]!r} is not a time; write it as 2026-04-27T14:30:00Z") from None
    if not 1957 <= moment.year <= 2200:
        raise StationError(f"{text[:40]!r} is outside the years 1957 to 2200")
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def parse_cell_time(text: str) -> Instant:
    """Parse a time in ISO 8601 or as a spreadsheet writes it. Refuse one whose day and month could be swapped."""
    if re.fullmatch(r"[2-7]\d{4}[.,]\d{5,}", text):
        return _SPREADSHEET_DAY_ZERO + float(text.replace(",", ".")) * DAY_S
    if match := re.fullmatch(r"(\d\d?)([-./ ])(\d\d?|[A-Za-z]{3})\2(\d{4}),? (.*)", text):
        day, month = int(match[1]), int(match[3]) if match[3].isdigit() else _MONTHS.find(match[3].lower()) // 4 + 1
        if match[2] != "." and match[3].isdigit() and day != month and day <= 12:
            if month <= 12:
                raise StationError(f"{text[:40]!r} could be day or month first; write dates as 2026-04-27")
            day, month = month, day
        text = f"{match[4]}-{month}-{day} {match[5]}"
    return parse_time(text)


def parse_when(text: str, now: Instant, zone: tzinfo = UTC, *, ago: bool = False) -> Instant:
    """Parse a time, "now", or a span such as 90m, which counts forward from now or, with `ago`, back."""
    if text.strip().lower() == "now":
        return now
    if match := _DURATION.fullmatch(text.strip()):
        span_s = float(match[1]) * _UNIT_S[match[2].lower()]
        if span_s > 36_500 * DAY_S:
            raise StationError(f"{text!r} is more than a century")
        return now - span_s if ago else now + span_s
    try:
        return parse_time(text, zone)
    except StationError as error:
        raise StationError(f"{error}, or give a span such as 30m, 6h or 2d") from None


def span(seconds: float) -> str:
    """Format a length of time in its two largest units."""
    whole = round(abs(seconds))
    if whole < 60:
        return f"{whole} s"
    if whole < 3600:
        return f"{whole // 60} min {whole % 60:02} s"
    if whole < 2 * DAY_S:
        return f"{whole // 3600} h {whole % 3600 // 60:02} min"
    return f"{whole / DAY_S:.1f} days"
