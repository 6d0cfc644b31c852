"""Reads files of observed frequencies: a CSV with `time` and `frequency_hz`, or strf's .dat."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.text import MIB, read_bytes, read_lines
from groundstation.base.times import DAY_S, Instant, parse_cell_time

MAX_FILE_BYTES, MAX_OBSERVATIONS, _MAX_BAD_LINES = 16 * MIB, 100_000, 1000
_UNIX_EPOCH_MJD = 40_587
# A modified Julian date, hertz, a flux, and the site's number; a second site's follows for a radar's echo.
_STRF_LINE = re.compile(r"\s*(\d{5}\.\d+)\s+(\S+)(?:\s+\S+(?:\s+(\d+)(\s+\d+)?)?)?\s*")


@dataclass
class ObservationFile:
    """The valid observations in a file, as times and hertz, and what is wrong with the others."""

    rows: list[tuple[Instant, float]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def read_observations(path: Path) -> ObservationFile:
    found, sites = ObservationFile(), set[int]()
    columns: tuple[str, int, int] | None = None
    for number, line in read_lines(read_bytes(path, MAX_FILE_BYTES), path):
        try:
            if heading := _columns(line):
                columns = heading
            elif line.lstrip().startswith("#") or not line.strip(' \t,;|"'):
                continue
            elif columns:
                found.rows.append(_csv_row(line, *columns))
            elif strf := _STRF_LINE.fullmatch(line):
                if strf[4]:
                    raise StationError("it is of a radar's echo, with two sites")
                sites.add(int(strf[3] or 0))
                found.rows.append(((float(strf[1]) - _UNIX_EPOCH_MJD) * DAY_S, _hertz(strf[2])))
            elif found.rows:
                raise StationError("this is no date and frequency")
        except (StationError, csv.Error) as error:
            found.problems.append(f"{path}, line {number}: {error}")
        if len(found.rows) > MAX_OBSERVATIONS or len(found.problems) > _MAX_BAD_LINES:
            limits = f"{path}: over {MAX_OBSERVATIONS:,} observations, or {_MAX_BAD_LINES:,} bad lines"
            raise StationError("\n".join([*found.problems[:1], limits]))
    if len(sites) > 1:
        raise StationError(f"{path} has observations from {len(sites)} sites; give one site's")
    if not found.rows:
        summary = f"{path} holds no observation: give a CSV with the columns time and frequency_hz, or strf's .dat"
        raise StationError("\n".join([summary, *found.problems[:10]]))
    return found


def _cells(line: str, separator: str) -> list[str]:
    return [each.strip() for each in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _columns(line: str) -> tuple[str, int, int] | None:
    """Return the separator and the columns of the time and the frequency, or None if this is not the heading."""
    if "freq" not in line.lower():
        return None
    separator = max(",;\t|", key=line.count)
    names = [re.sub("[^a-z]", "", each.lower()).removesuffix("utc") for each in _cells(line, separator)]
    return (separator, names.index("time"), names.index("frequencyhz")) if {"time", "frequencyhz"} <= {*names} else None


def _csv_row(line: str, separator: str, time_at: int, frequency_at: int) -> tuple[Instant, float]:
    cells = _cells(line, separator)
    if len(cells) <= max(time_at, frequency_at):
        raise StationError("a cell is missing")
    if re.fullmatch(r"1\d{9}([.,]\d*)?", time := cells[time_at]):
        return float(time.replace(",", ".")), _hertz(cells[frequency_at])  # Unix time
    if not re.search(r"\d:\d\d:\d\d|T\d{6}|^\d{5}[.,]\d{5}", time):
        raise StationError(f"the time {time[:40]!r} lacks its seconds; write it as 2026-04-27T14:30:00Z")
    return parse_cell_time(time), _hertz(cells[frequency_at])


def _hertz(text: str) -> float:
    text = re.sub(r"(?i)\s*hz$", "", unicodedata.normalize("NFKC", text))
    # A spreadsheet may group the digits, and put a comma for the point.
    grouped = re.fullmatch(r"(\d{1,3}([ ,.'\u202f])\d{3}(?:\2\d{3})+)([.,]\d*)?", text)
    plain = grouped[1].replace(grouped[2], "") + (grouped[3] or "") if grouped else text
    try:
        hertz = float(plain.replace(",", "."))
    except ValueError:
        hertz = math.nan
    if not 1e6 <= hertz <= 1e11:
        raise StationError(f"{text[:30]!r} is no frequency in hertz, from 1 MHz to 100 GHz")
    if re.fullmatch(r"\d[.,]\d{0,5}E\+?\d+", plain, re.IGNORECASE):
        raise StationError(f"{text[:30]!r} has been rounded by a spreadsheet; have it show every digit")
    return hertz
