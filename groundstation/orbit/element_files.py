"""Reads an element file of any format, which is recognised by its content."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.json_records import json_records
from groundstation.base.text import MIB, decode, read_bytes
from groundstation.orbit import omm
from groundstation.orbit.amsat import read_amsat
from groundstation.orbit.elements import ElementSet
from groundstation.orbit.tle import is_tle_record, read_tle, read_tle_records

MAX_FILE_BYTES = 64 * MIB
MAX_DAMAGED_SETS = 5000


@dataclass(frozen=True)
class ElementFile:
    """The valid element sets in a file, and what is wrong with the others."""

    sets: list[ElementSet]
    problems: list[str]
    """One message for each damaged set, with its line, and any warning about the sets that were read."""


def read_elements(path: Path | str) -> ElementFile:
    return parse_elements(read_bytes(Path(path), MAX_FILE_BYTES), str(path))


def parse_elements(data: bytes, source: str = "elements") -> ElementFile:
    """Parse every valid element set. Raise `StationError` if there is none."""
    found = ElementFile([], [])
    for entry in _with_error_as_message(_entries(decode(data, source))):
        if isinstance(entry, ElementSet):
            found.sets.append(entry)
        else:
            found.problems.append(f"{source}, {entry}")
            if len(found.problems) > MAX_DAMAGED_SETS:
                raise StationError(f"{found.problems[0]}\n{source}: over {MAX_DAMAGED_SETS} damaged sets")
    if not found.sets:
        summary = f"{source} holds no usable element set (TLE, alone or in JSON; OMM; or AMSAT's bulletin)"
        raise StationError("\n".join([summary, *found.problems[:10]]))
    return found


def _with_error_as_message(entries: Iterator[ElementSet | str]) -> Iterator[ElementSet | str]:
    """Yield the entries. If the reader gives up on the file, end with a message instead of its error."""
    try:
        yield from entries
    except StationError as error:
        yield f"{error}; the rest was not read"


def _entries(text: str) -> Iterator[ElementSet | str]:
    """Recognise the format, and yield each element set or a message in place of a damaged one."""
    head = text[:20_000].upper()
    if re.search(r'"(TLE_?)?(LINE_?)?1"\s*:\s*"1 ', head) and "ARG_OF_PERICENTER" not in head:
        return read_tle_records(json_records(text, is_tle_record, "element set"))
    if re.search(r"ARG OF PERIGEE\s*:", head):
        return read_amsat(text)
    if "ECCENTRICITY" not in head:
        return read_tle(text)
    if head.lstrip().startswith("<") and "SEGMENT" in head:
        return omm.read_records(omm.xml_records(text))
    if re.search(r'"ECCENTRICITY"\s*:', head):
        return omm.read_records(json_records(text, omm.is_omm_record, "OMM"))
    if re.search(r"^[ \t]*ECCENTRICITY[ \t]*=", head, re.MULTILINE):
        return omm.read_records(omm.kvn_records(text))
    if re.search(r'ECCENTRICITY"? ?[,;\t|]|[,;\t|] ?"?ECCENTRICITY', head) and re.search("NORAD.CAT", head):
        return omm.read_records(omm.csv_records(text))
    return read_tle(text)
