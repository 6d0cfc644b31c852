import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec

from groundstation.base.errors import StationError
from groundstation.base.times import iso, parse_time
from groundstation.orbit.element_files import MAX_FILE_BYTES, parse_elements, read_elements
from groundstation.orbit.elements import nearest_sets, select, sgp4_model
from groundstation.orbit.omm import to_omm
from tests.support.data import CALSPHERE, DECAYING, KANOPUS, case, real

COUNTS = {
    "active_2026-03.txt": 14_710,
    "alpha5_saramago_100000.tle": 1,
    "amateur_2001-04.txt": 32,
    "amateur_2025-06.json": 87,
    "amateur_2026-04.json": 96,
    "amateur_2026-04.tle": 96,
    "amateur_2026-09_excerpt.csv": 3,
    "analyst_2026-04.json": 589,
    "ccsds_example_goes9.kvn": 1,
    "full_catalogue_2022-01.3le": 23_939,
    "iss_1998.kvn": 1,
    "pansat_25520_history.tle": 30,
    "sample_omm.csv": 1,
    "sample_omm.json": 1,
    "sample_omm.xml": 1,
}
SAVINGS = {
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "double spaced": lambda text: text.replace("\n", "\r\r\n\n").encode(),
}
OMM = to_omm(parse_elements(KANOPUS.encode()).sets[0])
_, LINE_1, LINE_2 = KANOPUS.splitlines()


def read(text):
    return parse_elements(text.encode())


def renumbered(number):
    lines = [line[:2] + number + line[7:68] for line in (LINE_1, LINE_2)]
    return "\n".join(line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10) for line in lines)


def as_text(kind, *records):
    if kind == "json":
        return json.dumps(records, indent=1)
    if kind == "csv":
        return "\n".join(",".join(map(str, row)) for row in (records[0], *(each.values() for each in records)))
    if kind == "kvn":
        return "".join("CCSDS_OMM_VERS = 2.0\n" + "".join(f"{k} = {v}\n" for k, v in r.items()) for r in records)
    segments = ("<segment>" + "".join(f"<{k}>{v}</{k}>" for k, v in r.items()) + "</segment>\n" for r in records)
    return "<ndm>\n" + "".join(segments) + "</ndm>"


@pytest.mark.parametrize(("name", "count"), COUNTS.items())
def test_every_real_file_loads_whole_however_it_was_saved(name, count):
    clean = read_elements(real(f"elements/{name}"))
    assert (len(clean.sets), clean.problems) == (count, [])
    text = real(f"elements/{name}").read_text()
    for saving in list(SAVINGS.values())[: 2 if count > 1000 else None]:
        assert parse_elements(saving(text)) == clean


@pytest.mark.parametrize("name", ["sample_omm.csv", "amateur_2026-09_excerpt.csv", "amateur_2001-04.txt"])
def test_a_file_that_a_spreadsheet_saved_again_reads_the_same(name):
    path = real(f"elements/{name}")
    rows = list(csv.reader(path.read_text().splitlines()))
    if name.endswith(".csv"):
        rows = [["My elements"], [], [cell.lower() for cell in rows[0]], *rows[1:], [""] * 17]
        rows = [[cell if ":" in cell else cell.replace(".", ",") for cell in row] for row in rows]
    saved = io.StringIO()
    csv.writer(saved, delimiter=";", quoting=csv.QUOTE_ALL).writerows(rows)
    assert parse_elements(saved.getvalue().encode("cp1252")) == read_elements(path)


def test_our_reading_of_the_lines_gives_the_sgp4_librarys_orbit():
    path = real("elements/full_catalogue_2022-01.3le")
    lines, sets = path.read_text().splitlines(), read_elements(path).sets
    assert sum(each.norad_id > 99_999 for each in sets) == 278
    for index in range(0, len(sets), 7):
        theirs = Satrec.twoline2rv(*lines[3 * index + 1 : 3 * index + 3])
        day = (theirs.jdsatepoch + 1, theirs.jdsatepochF)
        assert sets[index].norad_id == theirs.satnum
        assert sgp4_model(sets[index]).sgp4(*day)[1] == pytest.approx(theirs.sgp4(*day)[1], abs=1e-3, nan_ok=True)


def test_large_catalogue_numbers_are_kept_whole():
    assert read(renumbered("T0000")).sets[0].norad_id == 270_000
    for kind in ("json", "csv", "kvn", "xml"):
        numbers = [100_083, 340_000, 999_999_999]
        found = read(as_text(kind, *(OMM | {"NORAD_CAT_ID": number} for number in numbers)))
        assert [each.norad_id for each in found.sets] == numbers


@pytest.mark.parametrize(
    "epoch",
    [
        "2024-09-03T19:45:22Z",
        "2024-09-03 19:45:22",
        "2024-247T19:45:22.000",
        "45538.82317130",
        "03.09.2024 19:45:22",
        "3 Sep 2024 19:45:22",
    ],
)
def test_spellings_of_an_epoch_and_numbers_as_strings(epoch):
    [found] = read(json.dumps({key: str(value) for key, value in (OMM | {"EPOCH": epoch}).items()})).sets
    assert (iso(found.epoch), found.eccentricity) == ("2024-09-03T19:45:22.000Z", 0.000705)


@pytest.mark.parametrize(
    ("before", "name"),
    [
        ("0 ISS (ZARYA)", "ISS (ZARYA)"),
        ("2 PATHFINDER", "2 PATHFINDER"),
        ("1998-067WV", "1998-067WV"),
        ("", "38707"),
        (
            "SB KEPS @ AMSAT\nDECODE 2-LINE ELSETS WITH THE FOLLOWING KEY:\n1 AAAAAU 00  0  0 BBBBB.BBBBBBBB\n\nAO-07",
            "AO-07",
        ),
        ("Here are the elements that you asked for:", "38707"),
    ],
)
def test_each_set_loads_under_its_right_name(before, name):
    found = read(f"{before}\n{LINE_1}\n{LINE_2}\n/EX\n")
    assert ([each.name for each in found.sets], found.problems) == ([name], [])


@pytest.mark.parametrize(
    ("damaged", "problem"),
    [
        (f"{LINE_1[:-1]}0\n{LINE_2}", "line 4: bad checksum"),
        (f"{LINE_1}\n{DECAYING.splitlines()[2]}", "line 5: the two lines are of different satellites"),
        (f"{LINE_1}\n{LINE_2[:50]}", "line 5: cut short"),
        (LINE_1, "line 4: line 1 of a set has no line 2"),
        (LINE_2, "line 4: line 2 of a set has no line 1"),
    ],
)
def test_a_damaged_set_is_reported_with_its_line_and_the_rest_load(damaged, problem):
    found = read(f"{CALSPHERE}{damaged}\n{DECAYING}")
    assert [each.name for each in found.sets] == ["CALSPHERE", "DECAYING"]
    assert len(found.problems) == 1
    assert problem in found.problems[0]


@pytest.mark.parametrize(("kind", "line"), [("json", 14), ("csv", 3), ("kvn", 12), ("xml", 3)])
@pytest.mark.parametrize(
    "damage",
    [{"MEAN_MOTION": "fast"}, {"ECCENTRICITY": "nan"}, {"EPOCH": "2024-09-03 19:45"}, {"EPOCH": "9/3/2024 19:45:22"}],
)
def test_a_damaged_omm_is_reported_with_its_line_and_the_rest_load(kind, line, damage):
    found = read(as_text(kind, OMM, OMM | damage, OMM))
    assert (len(found.sets), len(found.problems)) == (2, 1)
    assert f"line {line}:" in found.problems[0]


def test_one_stray_byte_does_not_spoil_the_other_names(caplog):
    data = KANOPUS.replace("KANOPUS", "Канопус").encode() + CALSPHERE.replace("CALSPHERE", "Café").encode("cp1252")
    assert [each.name for each in parse_elements(data, "f").sets] == ["Канопус", "Café"]
    assert "f, line 4: not UTF-8" in caplog.text


def test_a_download_cut_short_keeps_its_whole_records():
    found = read(as_text("json", OMM, OMM, OMM)[:-40])
    assert (len(found.sets), len(found.problems)) == (2, 1)


def test_the_nearest_epoch_is_used_and_a_vague_name_is_refused():
    history = read_elements(real("elements/pansat_25520_history.tle")).sets
    assert [iso(each.epoch)[:10] for each in nearest_sets(history, parse_time("2007-06-01"))] == ["2007-12-25"]
    amateur = read_elements(real("elements/amateur_2026-04.tle")).sets
    assert [each.norad_id for each in select(amateur, "ao-7")] == [7530]
    with pytest.raises(StationError, match="give the number"):
        select(amateur, "SAT")


def test_limits_of_size_and_nesting_are_refused(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(StationError, match="64 MiB"):
        read_elements(tmp_path / "big")
    with pytest.raises(StationError, match="nested"):
        read("<segment><ECCENTRICITY>" * 100)
    with pytest.raises(StationError, match="entity"):
        read('<!DOCTYPE a [<!ENTITY b "ECCENTRICITY">]><segment>&b;</segment>')
    with pytest.raises(StationError, match="nested"):
        read('{"ECCENTRICITY":' * 100_000)
    with pytest.raises(StationError, match="damaged sets"):
        read('{"ECCENTRICITY":x' * 100_000)


@given(
    st.sampled_from(["tle", "json", "csv", "kvn", "xml"]),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 9),
            st.binary(max_size=4) | st.sampled_from([b"{", b"[", b'"', b"e999", b"\n", b"-"]),
        ),
        max_size=4,
    ),
)
def test_any_damage_gives_sound_sets_or_a_clear_error(kind, edits):
    data = (KANOPUS + CALSPHERE if kind == "tle" else as_text(kind, OMM, OMM)).encode()
    for share, length, insert in edits:
        at = int(share * len(data))
        data = data[:at] + insert + data[at + length :]
    try:
        found = parse_elements(data)
    except StationError as error:
        assert "holds no usable element set" in str(error)
    else:
        assert all(sgp4_model(each).no_kozai > 0 for each in found.sets)


@pytest.mark.parametrize(
    "resave",
    [
        str.encode,
        lambda text: ("Keps of the week\n\n" + text).replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.upper().encode("utf-16"),
    ],
)
@pytest.mark.parametrize(
    ("name", "objects", "warnings"),
    [
        ("elements-satnogs.json", [(49398, "OBJECT D", 97.3189)], 0),
        ("elements-amsat-verbose.txt", [(7530, "AO-07", 101.4991)], 0),
        ("elements-68-columns.tle", [(58, "COURIER 1B", 28.3286), (1317, "INTELSAT 1-F1", 14.3842)], 1),
    ],
)
def test_the_files_of_satnogs_amsat_and_old_archives(name, objects, warnings, resave):
    found = parse_elements(resave(case(name).read_text()))
    assert ([(each.norad_id, each.name, each.inclination_deg) for each in found.sets], len(found.problems)) == (
        objects,
        warnings,
    )


def test_a_bulletins_checksum_is_checked_and_a_digit_lost_from_a_tle_is_not_taken_for_a_missing_checksum():
    with pytest.raises(StationError, match="line 1: bad checksum"):
        parse_elements(case("elements-amsat-verbose.txt").read_bytes().replace(b"101.4991", b"101.4891"))
    [record] = json.loads(case("elements-satnogs.json").read_text())
    with pytest.raises(StationError, match="line 2: cut short or damaged"):
        parse_elements(f"{record['tle1']}\n{record['tle2'].replace('15.306', '15.36')}".encode())


def test_a_bulletins_decay_rate_gives_the_drag_that_the_same_orbits_tle_has():
    [whole] = read_elements(case("elements-satnogs.json")).sets
    labels = {"Catalog number": 49398, "Epoch time": "26168.05377890", "Inclination": 97.3189, "RA of node": 210.2672}
    labels |= {"Eccentricity": 0.0008635, "Arg of perigee": 193.2732, "Mean anomaly": 166.8284}
    labels |= {"Mean motion": "15.30608614 rev/day", "Decay rate": "9.402e-05 rev/day^2"}
    [rebuilt] = parse_elements("\n".join(f"{label}: {value}" for label, value in labels.items()).encode()).sets
    assert (rebuilt.epoch, rebuilt.bstar) == (
        pytest.approx(whole.epoch, abs=1e-3),
        pytest.approx(whole.bstar, rel=0.03),
    )
