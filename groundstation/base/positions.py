"""Parses latitudes and longitudes as people write them, and Maidenhead locators."""

import math
import re
from contextlib import suppress
from typing import Literal

from groundstation.base.errors import StationError

Axis = Literal["latitude", "longitude"]

_SIGNS = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
_LOCATOR = re.compile(r"[A-R]{2}\d\d(?:[A-X]{2}(?:\d\d(?:[A-X]{2})?)?)?", re.IGNORECASE | re.ASCII)
_STEPS = (18, 10, 24, 10, 24)
_NUMBER = r"(\d{1,5}(?:\.\d{1,15})?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?) ?{_NUMBER}(?:[°:\- ]+{_NUMBER}(?:[':\- ]+{_NUMBER})?)?[°'\" ]*([NSEW]?)", re.ASCII
)
_PLAIN_MARKS = str.maketrans("−–º˚′’‘´″”“,", "--°°''''\"\"\".")


def parse_angle(text: str, axis: Axis) -> float:
    """Parse a latitude or longitude into degrees, or take that coordinate from a locator.

    Examples: -83.875, 83.875W, W 83°52.5', 83 52 30 W, 83d52m30sW and 08352.50W.
    """
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    if _LOCATOR.fullmatch(text.strip()):
        return parse_locator(text)[axis == "longitude"]
    normalised = " ".join(text[:60].translate(_PLAIN_MARKS).upper().split())
    normalised = re.sub(r"(N)ORTH|(S)OUTH|(E)AST|(W)EST", lambda word: word[0][0], normalised)
    # After the letters for degrees and minutes, an S straight after a number means seconds.
    normalised = re.sub(r"(M ?[\d.]+)S", r'\1"', normalised)
    normalised = re.sub(r"DEGREES|DEG|D", "°", normalised).replace("M", "'")
    example = "36.595, 36.595N or 36°35'42\"N" if axis == "latitude" else "-121.875, 121.875W or 121°52'30\"W"
    if (match := _ANGLE.fullmatch(normalised)) is None or (match[1] and match[6]):
        raise StationError(f"{text[:40]!r} is no {axis}; write it as {example}")
    letter, parts = match[1] or match[6], [each for each in match.group(3, 4, 5) if each]
    if letter and letter not in _SIGNS[axis]:
        raise StationError(f"{text[:40]!r} is no {axis}; are latitude and longitude the wrong way round?")
    if letter and match[2] == "-":
        raise StationError(f"{text[:40]!r} has both a minus and a letter, so it could be either way; give one")
    if letter and len(parts) == 1 and (digits := parts[0].find(".")) == (4 if axis == "latitude" else 5):
        parts = [parts[0][: digits - 2], parts[0][digits - 2 :]]  # As APRS and GPS receivers write it.
    if any("." in each for each in parts[:-1]) or any(float(each) >= 60 for each in parts[1:]):
        raise StationError(f"{text[:40]!r} is no {axis}: its minutes and seconds must be under 60, after whole degrees")
    sign = _SIGNS[axis][letter] if letter else -1 if match[2] == "-" else 1
    return float(sign * sum(float(each) / 60**index for index, each in enumerate(parts)))


def parse_locator(text: str) -> tuple[float, float]:
    """Return the latitude and longitude of the middle of a Maidenhead locator's square."""
    locator = "".join(text.split()).upper()
    if not _LOCATOR.fullmatch(locator):
        raise StationError(f"{text[:20]!r} is no Maidenhead locator, such as CM96bo")
    east = north = 0.0
    size = 1.0
    for index in range(0, len(locator), 2):
        size /= _STEPS[index // 2]
        across, up = (int(each) if each.isdigit() else ord(each) - ord("A") for each in locator[index : index + 2])
        east, north = east + across * size, north + up * size
    return round(180 * (north + size / 2) - 90, 6), round(360 * (east + size / 2) - 180, 6)
