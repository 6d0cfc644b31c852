"""Reads CCSDS Orbit Mean-elements Messages (OMM) in JSON, CSV, XML and KVN."""

import csv
import re
from collections.abc import Iterator, Mapping
from xml.parsers import expat

from groundstation.base.errors import StationError
from groundstation.base.json_records import MAX_DEPTH, Record
from groundstation.base.text import numbered_lines
from groundstation.base.times import Instant, iso, parse_cell_time
from groundstation.orbit.elements import ElementSet

_NUMBER_KEYS = {
    "MEAN_MOTION": "mean_motion_rev_day",
    "ECCENTRICITY": "eccentricity",
    "INCLINATION": "inclination_deg",
    "RA_OF_ASC_NODE": "ascending_node_deg",
    "ARG_OF_PERICENTER": "argument_of_perigee_deg",
    "MEAN_ANOMALY": "mean_anomaly_deg",
    "BSTAR": "bstar",
}


def to_omm(elements: ElementSet) -> dict[str, object]:
    return {
        "OBJECT_NAME": elements.name,
        "NORAD_CAT_ID": elements.norad_id,
        "EPOCH": iso(elements.epoch),
        **{key: getattr(elements, field) for key, field in _NUMBER_KEYS.items()},
    }


def read_records(records: Iterator[Record | str]) -> Iterator[ElementSet | str]:
    """Yield each record's element set, or a message in place of a damaged one."""
    for record in records:
        if isinstance(record, str):
            yield record
            continue
        keys = {_key(key): str(value).strip().strip("\0") for key, value in record[1].items() if value is not None}
        try:
            yield _element_set(keys)
        except StationError as error:
            name = keys.get("OBJECT_NAME")
            yield f"line {record[0]}: {error}" + (f" ({name[:48]})" if name else "")


def _key(text: str) -> str:
    return text.strip().upper().replace(" ", "_").replace("-", "_")


def _element_set(keys: Mapping[str, str]) -> ElementSet:
    for key, usable in (("TIME_SYSTEM", "UTC"), ("REF_FRAME", "TEME"), ("MEAN_ELEMENT_THEORY", "SGP4")):
        if keys.get(key) and not keys[key].upper().endswith(usable):
            raise StationError(f"{key} is {keys[key][:20]}; only {usable} can be used")
    # A spreadsheet may group the digits of a large number.
    number = re.sub(r"(?<=\d)[ ,.'\u202f](?=\d{3}(?!\d))", "", keys.get("NORAD_CAT_ID", ""))
    norad_id = _number("NORAD_CAT_ID", number)
    if not norad_id.is_integer():
        raise StationError(f"NORAD_CAT_ID {number[:20]} is not a whole number")
    numbers = {field: _number(key, keys.get(key, "")) for key, field in _NUMBER_KEYS.items()}
    name = keys.get("OBJECT_NAME", "")[:80] or str(int(norad_id))
    return ElementSet(name, int(norad_id), _epoch(keys.get("EPOCH", "")), is_design=False, **numbers)


def _number(key: str, text: str) -> float:
    if not text:
        raise StationError(f"{key} is missing")
    try:
        # KVN may put a unit in brackets after the value.
        return float(text.partition("[")[0].replace(",", ".").replace("−", "-"))
    except ValueError:
        raise StationError(f"{key} {text[:30]!r} is not a number") from None


def _epoch(text: str) -> Instant:
    if not text:
        raise StationError("EPOCH is missing")
    if (":" in text and not re.search(r"\d:\d\d:\d\d", text)) or re.fullmatch(r"[\d/-]+|\d+\.\d+\.\d+", text):
        # A minute of error is 450 km along the track.
        raise StationError(f"EPOCH {text[:40]!r} lacks its seconds; have the spreadsheet keep it as text")
    try:
        return parse_cell_time(text)
    except StationError as error:
        raise StationError(f"EPOCH {error}") from None


def is_omm_record(record: Mapping[str, object]) -> bool:
    """Return whether a JSON object has any of an OMM's elements, or its epoch."""
    return any(_key(key) == "EPOCH" or _key(key) in _NUMBER_KEYS for key in record)


def csv_records(text: str) -> Iterator[Record | str]:
    header: list[str] = []
    separator = ","
    for number, line in numbered_lines(text):
        is_header = "ECCENTRICITY" in line.upper() and "EPOCH" in line.upper()
        if is_header:
            separator = max(",;\t|", key=line.count)
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            yield f"line {number}: {error}"
            continue
        if is_header:
            header = cells
        elif header and "".join(cells).strip() and not line.startswith("#"):
            if "".join(cells[len(header) :]).strip():
                yield f"line {number}: {len(cells)} cells under {len(header)} headings"
            else:
                yield number, dict(zip(header, cells, strict=False))


def kvn_records(text: str) -> Iterator[Record | str]:
    first_line, keys = 0, dict[str, str]()
    for number, line in numbered_lines(text):
        name, equals, value = line.partition("=")
        key = _key(name)
        if not equals or key.startswith(("COMMENT", "#")):
            continue
        if keys and (key in keys or key == "CCSDS_OMM_VERS"):
            yield first_line, keys
            keys = {}
        first_line = first_line if keys else number
        keys[key] = value
    if keys:
        yield first_line, keys


def xml_records(text: str) -> Iterator[Record | str]:
    # Expat itself, since ElementTree keeps no line numbers.
    parser = expat.ParserCreate()
    found: list[Record | str] = []
    keys: dict[str, str] = {}
    content: list[str] = []
    segment_line = depth = 0

    def start(tag: str, _attributes: object) -> None:
        nonlocal segment_line, keys, depth
        depth += 1
        if depth > MAX_DEPTH:
            raise StationError(f"XML nested more than {MAX_DEPTH} deep")
        content.clear()
        if tag.rpartition(":")[2].lower() == "segment":
            segment_line, keys = parser.CurrentLineNumber + blank_lines, {}

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        name = tag.rpartition(":")[2]
        if name.lower() == "segment":
            found.append((segment_line, keys))
        else:
            keys[name] = "".join(content)
        content.clear()

    def refuse_entity(*_declaration: object) -> None:
        raise StationError("XML entity declarations are not read")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = content.append, refuse_entity
    body = text.lstrip()
    blank_lines = text.count("\n", 0, len(text) - len(body))
    try:
        for at in range(0, len(body), 1 << 16):
            parser.Parse(body[at : at + (1 << 16)])
        parser.Parse("", True)
    except (expat.ExpatError, StationError, ValueError) as error:
        found.append(f"line {parser.CurrentLineNumber + blank_lines}: {error}; the rest was not read")
    return iter(found)
