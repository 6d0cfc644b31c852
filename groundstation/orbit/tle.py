"""Reads two-line element sets, with or without name lines, including those with Alpha-5 numbers."""

import calendar
import re
from collections.abc import Iterable, Iterator, Mapping

from groundstation.base.errors import StationError
from groundstation.base.json_records import Record
from groundstation.base.text import numbered_lines
from groundstation.base.times import DAY_S, Instant
from groundstation.orbit.elements import ElementSet

_ALPHA5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_CHECKSUM_VALUES = bytes(int(chr(c)) if 48 <= c <= 57 else int(c == 45) for c in range(256))
# Long enough, and with enough numbers, that a name such as "2 PATHFINDER" is not taken for one.
_ELEMENT_LINE = re.compile(r"([12]) +[0-9A-Z]?\d{1,5}[A-Za-z]?\s.{0,30}\d\.\d")
# The fields are matched by their shapes, since mail and web pages squeeze the spaces that hold the columns.
_LINE_1 = re.compile(
    r"1\s+(\w{1,5}?)[A-Z]?\s+(?:\S{1,8}\s+(?:[A-Z]{1,3}\s+)?)?(\d\d)([ \d]{3}\.\d{8})\s+[-+]?0?\.\d{8}\s+"
    r"[-+]?\d{5}[-+ ]\d{1,2}\s*([-+]?)(\d{5})([-+ ]\d{1,2})\s+\d?\s*\d{1,5}",
    re.ASCII,
)
_LINE_2 = re.compile(
    r"2\s+(\w{1,5})\s+(\d+\.\d+)\s+(\d+\.\d+)\s+(\d{7})\s+(\d+\.\d+)\s+(\d+\.\d+)\s+(\d+\.\d{8})"
    # A lost 0 would pass the checksum, and pull a digit of the orbit's number into the mean motion.
    r"(?:\s+\d{1,5}|\d{6})",
    re.ASCII,
)
# Old archives leave off the checksums. With every point in its column, no other character is missing.
_UNCHECKED = (
    re.compile(r"1 .{21}\..{8} .\..{8} .{8} .{8} . .{4}"),
    re.compile(r"2 .{9}\..{8}\..{16}\..{8}\..{7}\..{13}"),
)
_RECORD_KEY = re.compile(r"(?:tle_?|line_?|tle_?line_?)([012])", re.IGNORECASE)


def read_tle(text: str) -> Iterator[ElementSet | str]:
    """Yield each element set, or a message in place of a damaged one."""
    return _sets(numbered_lines(text))


def is_tle_record(record: Mapping[str, object]) -> bool:
    """Return whether a JSON object has a key for a line of a TLE."""
    return any(_RECORD_KEY.fullmatch(key) for key in record)


def read_tle_records(records: Iterable[Record | str]) -> Iterator[ElementSet | str]:
    """Yield the sets in JSON records that hold TLE lines, as SatNOGS's do, or a message for a damaged one.

    A record's own catalogue number is ignored, since it may be a temporary one.
    """
    for record in records:
        if isinstance(record, str):
            yield record
            continue
        number, keys = record
        lines = {match[1]: str(text) for key, text in keys.items() if text and (match := _RECORD_KEY.fullmatch(key))}
        name = lines.get("0") or str(keys.get("name") or "")
        found = list(_sets((number, line) for line in (name, lines.get("1", ""), lines.get("2", ""))))
        yield from found or [f"line {number}: this record's lines are no element set"]


def _sets(lines: Iterable[tuple[int, str]]) -> Iterator[ElementSet | str]:
    name, has_warned = "", False
    first: tuple[int, str] | None = None
    for number, raw in lines:
        line = _unquoted(raw)
        if not line:
            continue
        kind = match[1] if (match := _ELEMENT_LINE.match(line)) else None
        if first and kind != "2":
            yield f"line {first[0]}: line 1 of a set has no line 2 after it"
            name, first = "", None
        if kind == "1":
            first = number, line
        elif kind == "2":
            try:
                if first is None:
                    raise StationError(f"line {number}: line 2 of a set has no line 1 before it")
                is_unchecked = all(
                    shape.fullmatch(each) for shape, each in zip(_UNCHECKED, (first[1], line), strict=True)
                )
                pair = ((n, _with_checksum(each) if is_unchecked else each) for n, each in (first, (number, line)))
                yield _read_set(name, *pair)
                if is_unchecked and not has_warned:
                    has_warned = True
                    yield f"line {first[0]} and on: sets without checksums are read, but damage in them would not show"
            except StationError as error:
                yield f"{error}" + (f" ({name})" if name else "")
            name, first = "", None
        else:
            name = _name(line)
    if first:
        yield f"line {first[0]}: line 1 of a set has no line 2 after it"


def _unquoted(line: str) -> str:
    """Remove the quotes and separators that a spreadsheet adds to a one-column file."""
    line = line.strip().rstrip(",;\t")
    return line[1:-1].replace('""', '"').strip() if len(line) > 1 and line[0] == line[-1] == '"' else line


def _name(line: str) -> str:
    # Prose and comments before a nameless set are not its name.
    if len(line) > 48 or line.startswith("#") or line.endswith(":") or not any(c.isalnum() for c in line):
        return ""
    return line.removeprefix("0 ").strip()


def _read_set(name: str, first: tuple[int, str], second: tuple[int, str]) -> ElementSet:
    one, two = _fields(_LINE_1, *first), _fields(_LINE_2, *second)
    try:
        norad_id = _catalogue_number(one[1])
        if norad_id != _catalogue_number(two[1]):
            raise StationError(f"the two lines are of different satellites, {one[1]} and {two[1]}")
        return ElementSet(
            name=name or str(norad_id),
            norad_id=norad_id,
            epoch=epoch_of(int(one[2]), float(one[3])),
            inclination_deg=float(two[2]),
            ascending_node_deg=float(two[3]),
            eccentricity=float("." + two[4]),
            argument_of_perigee_deg=float(two[5]),
            mean_anomaly_deg=float(two[6]),
            mean_motion_rev_day=float(two[7]),
            bstar=float(f"{one[4]}.{one[5]}e{one[6].strip()}"),
        )
    except ValueError:
        raise StationError(f"line {second[0]}: a number in this set is damaged") from None
    except StationError as error:
        raise StationError(f"line {second[0]}: {error}") from None


def epoch_of(short_year: int, day: float) -> Instant:
    """Return the time given by a TLE's two-digit year and day of the year."""
    if not 0 <= day < 368:
        raise StationError(f"the epoch's day {day:g} is not in a year")
    return calendar.timegm((short_year + (1900 if short_year >= 57 else 2000), 1, 1, 0, 0, 0)) + (day - 1) * DAY_S


def digit_sum(text: str) -> int:
    """Return the sum of the digits for a checksum, in which a minus sign counts 1."""
    return sum(text.encode("ascii", "replace").translate(_CHECKSUM_VALUES))


def _with_checksum(line: str) -> str:
    return line + str(digit_sum(line) % 10)


def _fields(shape: re.Pattern[str], number: int, line: str) -> re.Match[str]:
    match = shape.fullmatch(line) if len(line) < 100 else None
    if match is None:
        raise StationError(f"line {number}: cut short or damaged ({len(line)} characters; a line has 69)")
    if (total := digit_sum(line[:-1]) % 10) != int(line[-1]):
        if len(line) == 68:
            raise StationError(f"line {number}: its checksum or another character is missing (a line has 69)")
        raise StationError(f"line {number}: bad checksum: the line ends in {line[-1]} but sums to {total}")
    return match


def _catalogue_number(text: str) -> int:
    return int(text) if text.isdigit() else _ALPHA5.index(text[0]) * 10_000 + int(text[1:])
