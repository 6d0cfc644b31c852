"""Two-line element sets, with or without name lines, Alpha-5 numbers included."""

import calendar
import re
from collections.abc import Iterator

from groundstation.errors import StationError
from groundstation.orbit.elements import ElementSet
from groundstation.text import numbered_lines
from groundstation.times import DAY_S

_ALPHA5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_CHECKSUM_VALUES = bytes(int(chr(c)) if 48 <= c <= 57 else int(c == 45) for c in range(256))
# Long enough, and with enough numbers, that a name such as "2 PATHFINDER" is not taken for one.
_ELEMENT_LINE = re.compile(r"([12]) +[0-9A-Z]?\d{1,5}[A-Za-z]?\s.{0,30}\d\.\d")
# The fields by their shapes, since mail and web pages squeeze the spaces that hold the columns.
_LINE_1 = re.compile(
    r"1\s+(\w{1,5}?)[A-Z]?\s+(?:\S{1,8}\s+(?:[A-Z]{1,3}\s+)?)?(\d\d)([ \d]{3}\.\d{8})\s+[-+]?0?\.\d{8}\s+"
    r"[-+]?\d{5}[-+ ]\d{1,2}\s*([-+]?)(\d{5})([-+ ]\d{1,2})\s+\d?\s*\d{1,5}",
    re.ASCII,
)
_LINE_2 = re.compile(
    r"2\s+(\w{1,5})\s+(\d+\.\d+)\s+(\d+\.\d+)\s+(\d{7})\s+(\d+\.\d+)\s+(\d+\.\d+)\s+(\d+\.\d{8})\s*\d{1,6}", re.ASCII
)


def read_tle(text: str) -> Iterator[ElementSet | str]:
    """Each set, or in its place what is wrong with it."""
    name = ""
    first: tuple[int, str] | None = None
    for number, raw in numbered_lines(text):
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
                yield _read_set(name, first, (number, line))
            except StationError as error:
                yield f"{error}" + (f" ({name})" if name else "")
            name, first = "", None
        else:
            name = _name(line)
    if first:
        yield f"line {first[0]}: line 1 of a set has no line 2 after it"


def _unquoted(line: str) -> str:
    """Undoes what a spreadsheet adds to a one-column file."""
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
        year = int(one[2]) + (1900 if int(one[2]) >= 57 else 2000)
        day = float(one[3])
        if not 0 <= day < 368:
            raise StationError(f"the epoch's day {day} is not in a year")
        return ElementSet(
            name=name or str(norad_id),
            norad_id=norad_id,
            epoch=calendar.timegm((year, 1, 1, 0, 0, 0)) + (day - 1) * DAY_S,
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


def _fields(shape: re.Pattern[str], number: int, line: str) -> re.Match[str]:
    match = shape.fullmatch(line) if len(line) < 100 else None
    if match is None:
        raise StationError(f"line {number}: cut short or damaged ({len(line)} characters; a line has 69)")
    total = sum(line[:-1].encode("ascii", "replace").translate(_CHECKSUM_VALUES)) % 10
    if total != int(line[-1]):
        raise StationError(f"line {number}: bad checksum: the line ends in {line[-1]} but sums to {total}")
    return match


def _catalogue_number(text: str) -> int:
    return int(text) if text.isdigit() else _ALPHA5.index(text[0]) * 10_000 + int(text[1:])
