"""Launch week, on a real launch, against Doppler that Skyfield computes."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.exporter import export_tle
from skyfield.api import EarthSatellite, load, wgs84

from groundstation.archive.archive import Archive
from groundstation.base.errors import StationError
from groundstation.messages.modem import Measurement
from groundstation.orbit.observation_files import read_observations
from tests.support.data import add_frame, real
from tests.support.station_file import write_station

TIMESCALE, SITE = load.timescale(), wgs84.latlon(36.595, -121.875, 20)
PLACE = ("--lat", 36.595, "--lon", -121.875, "--alt-m", 20)
TRUE_HZ, LIGHT_KM_S = 437_201_850.0, 299_792.458


@pytest.fixture(scope="module")
def launch():
    """Return the objects of launch 2025-276, each as its three lines."""
    lines = real("elements/active_2026-03.txt").read_text().splitlines()
    return [lines[at - 1 : at + 2] for at, line in enumerate(lines) if line[:2] == "1 " and line[9:14] == "25276"]


def model(lines):
    return EarthSatellite(lines[1], lines[2], ts=TIMESCALE)


def heard(lines, passes=2, step_s=10, seed=0):
    """Return the Doppler of the first passes after the set's epoch that reach 20°, with 40 Hz of noise."""
    satellite, moments = model(lines), []
    times, events = satellite.find_events(SITE, satellite.epoch, satellite.epoch + 3, 20)
    for peak in times[events == 1][:passes].utc_datetime():
        moments += [peak + timedelta(seconds=each) for each in range(-240, 240, step_s)]
    seen = (satellite - SITE).at(TIMESCALE.from_datetimes(moments))
    rates_km_s = seen.frame_latlon_and_rates(SITE)[5].km_per_s
    noise_hz = np.random.default_rng(seed).normal(0, 40, len(moments))
    return list(zip(moments, TRUE_HZ * (1 - rates_km_s / LIGHT_KM_S) + noise_hz, strict=True))


def as_csv(path, rows):
    path.write_text("time,frequency_hz\n" + "".join(f"{time.isoformat()},{hertz:.1f}\n" for time, hertz in rows))
    return path


def as_file(path, objects):
    path.write_text("".join(f"{line}\n" for lines in objects for line in lines))
    return path


def changed(lines, *, early_s=0.0, period_s=0.0, number=None):
    """Return a set that has the object come earlier, or gives it a longer period."""
    old = model(lines).model
    new = type(old)()
    motion = 2 * np.pi / (2 * np.pi / old.no_kozai + period_s / 60)
    anomaly = (old.mo + old.no_kozai * early_s / 60) % (2 * np.pi)
    elements = old.bstar, 0, 0, old.ecco, old.argpo, old.inclo, anomaly, motion, old.nodeo
    new.sgp4init(1, "i", number or old.satnum, old.jdsatepoch + old.jdsatepochF - 2_433_281.5, *elements)
    return [lines[0], *export_tle(new)]


def seconds_apart(one, other, moment):
    a, b = (model(each).at(TIMESCALE.from_datetime(moment)) for each in (one, other))
    return np.linalg.norm(a.position.km - b.position.km) / np.linalg.norm(a.velocity.km_per_s)


@pytest.fixture
def identify(cli, tmp_path, launch):
    def run(rows, *options, objects=launch):
        files = as_csv(tmp_path / "heard.csv", rows), "--elements", as_file(tmp_path / "launch.tle", objects)
        return cli("elements", "identify", *files, *PLACE, *options)

    return run


@pytest.mark.parametrize("index", range(3, 116, 16))
def test_two_passes_pick_the_object_among_a_hundred(identify, launch, index):
    assert len(launch) > 100
    best, *others = identify(heard(launch[index], seed=index), "--json").json
    assert (best["norad_id"], best["name"]) == (int(launch[index][1][2:7]), launch[index][0].strip())
    assert best["rms_hz"] == pytest.approx(40, abs=8)
    assert best["rest_frequency_hz"] == pytest.approx(TRUE_HZ, abs=30)
    assert best["time_offset_s"] == pytest.approx(0, abs=0.5)
    assert all(each["rms_hz"] > best["rms_hz"] for each in others if each["is_up"] and not each["is_possible"])


def test_a_stale_set_is_still_found_and_the_fit_is_drawn(identify, launch, tmp_path):
    objects = [changed(launch[0], early_s=20), *launch[1:]]
    best = identify(heard(launch[0]), "--json", "--plot", tmp_path / "fit.png", objects=objects).json[0]
    assert (best["norad_id"], best["time_offset_s"]) == (int(launch[0][1][2:7]), pytest.approx(20, abs=1))
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("number", ["66669", "66701", "66766"])
def test_it_is_not_confident_of_a_neighbour(identify, launch, number):
    [true] = [each for each in launch if each[1][2:7] == number]
    others = [each for each in launch if each is not true]
    assert "no other of these" not in identify(heard(true), objects=others).err
    stale = identify(heard(true, passes=1), "--json", objects=[changed(true, early_s=90), *others])
    assert int(number) in [each["norad_id"] for each in stale.json if each["is_possible"]]
    assert "no other of these" not in stale.err
    assert "no other of these" in identify(heard(true), objects=[true, *others[:9]]).err


def test_it_says_when_two_objects_cannot_be_told_apart(identify, launch):
    twin = changed(launch[0], early_s=8, number=99_999)
    result = identify(heard(launch[0]), "--json", objects=[*launch, twin])
    assert {each["norad_id"] for each in result.json if each["is_possible"]} >= {int(launch[0][1][2:7]), 99_999}
    assert "cannot tell these" in result.err


@pytest.mark.parametrize(("early_s", "period_s", "passes"), [(20, 0, 1), (-20, 0, 2), (20, 1.5, 3)])
def test_a_set_that_is_off_along_its_track_is_corrected_to_within_a_second(
    cli, tmp_path, launch, early_s, period_s, passes
):
    rows, stale = heard(launch[7], passes), changed(launch[7], early_s=early_s, period_s=period_s)
    assert seconds_apart(stale, launch[7], rows[0][0]) > 5
    files = as_csv(tmp_path / "heard.csv", rows), "--elements", as_file(tmp_path / "all.tle", [stale, launch[8]])
    assert "name one with --sat" in cli("elements", "fit", *files, *PLACE).err
    options = (*files, *PLACE, "--sat", stale[1][2:7])
    assert cli("elements", "fit", *options, "--output", tmp_path / "new.tle").code == 0
    corrected = (tmp_path / "new.tle").read_text().splitlines()
    assert max(seconds_apart(corrected, launch[7], rows[at][0]) for at in (0, -1)) < 1
    assert json.loads(cli("elements", "fit", *options).out)[0]["NORAD_CAT_ID"] == int(stale[1][2:7])


def test_too_few_or_contradictory_observations_get_a_message_and_no_answer(identify, launch):
    rows, random = heard(launch[0]), np.random.default_rng(0)
    cases = {
        "too few": [rows[:5], []],
        "no object": [
            [(time, TRUE_HZ + random.uniform(-9000, 9000)) for time, _ in rows],
            [(time, 2 * TRUE_HZ - hertz) for time, hertz in rows],
            [(time, hertz + 3000 * (at % 2)) for at, (time, hertz) in enumerate(rows)],
        ],
        "hardly changes": [[(time, TRUE_HZ + random.normal(0, 40)) for time, _ in rows], rows[:8]],
    }
    for complaint, examples in cases.items():
        for example in examples:
            result = identify(example, "--json")
            assert (result.code, result.out) == (1, ""), complaint
            assert complaint in result.err or (not example and "holds no observation" in result.err)
    assert "above the horizon" in identify([(t + timedelta(hours=5), f) for t, f in rows], objects=launch[:1]).err


def test_the_archives_own_frames_are_observations(cli, tmp_path, launch):
    path, rows = write_station(tmp_path, satellites=[{"mission": "quetzal1"}]), heard(launch[0])
    options = (
        "--config",
        path,
        "elements",
        "identify",
        "--elements",
        as_file(tmp_path / "launch.tle", launch),
        "--json",
    )
    with closing(Archive(tmp_path / "state")) as archive, archive.transaction():
        for moment, hertz in rows:
            frame = add_frame(archive, moment.timestamp(), b"beacon", measurement=Measurement(9, 0, hertz))
            archive.frames.identify([frame.id], "quetzal1", None)
    assert cli(*options, "--since", "2026-03-01").json[0]["norad_id"] == int(launch[0][1][2:7])
    assert "has no frequency of quetzal1" in cli(*options, "--until", "2026-03-01").err


def test_a_few_wild_observations_are_left_out(identify, launch):
    rows = [(time, hertz + 9000 * (at in (5, 60))) for at, (time, hertz) in enumerate(heard(launch[0]))]
    result = identify(rows, "--json")
    assert result.json[0]["rms_hz"] < 50
    assert "2 observations" in result.err


MOMENT = datetime(2026, 3, 27, 6, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "61126.250000\t 437201850.500\t  12.345\t4171\n",
        "Pass of Friday\n\nSNR;Frequency (Hz);Time UTC\n;;\n7;437.201.850,5;27.03.2026 06:00:00\n",
        f'"frequency_hz","time"\n"437,201,850.5",{MOMENT}\n',
    ],
)
def test_files_as_strf_and_spreadsheets_write_them(tmp_path, text):
    (tmp_path / "heard").write_text(text, encoding="utf-16")
    found = read_observations(tmp_path / "heard")
    assert (found.rows, found.problems) == ([(pytest.approx(MOMENT, abs=0.05), 437_201_850.5)], [])


def test_a_bad_line_is_named_and_the_rest_is_read(tmp_path):
    rows = (
        "2026-03-27 06:00,437e6",
        "2026-03-27T06:00:00Z,437.2",
        "2026-03-27T06:00:00Z,4.37E+08",
        "2026-03-27T06:00:00Z,437200000",
    )
    (tmp_path / "heard").write_text("\n".join(["time,frequency_hz", *rows]))
    found = read_observations(tmp_path / "heard")
    assert found.rows == [(MOMENT, 437.2e6)]
    for problem, words in zip(
        found.problems, ("2: the time", "3: '437.2' is no frequency", "4: '4.37E+08' has been rounded"), strict=True
    ):
        assert f"heard, line {words}" in problem


@given(
    st.lists(
        st.sampled_from(["time", "frequency_hz", "61126.25", "437200000", "2026-03-27T06:00:00", "nan", *',;\t\n" #'])
    )
)
def test_any_file_is_read_or_refused_in_words(tmp_path, pieces):
    (tmp_path / "heard").write_text("".join(pieces))
    try:
        rows = read_observations(tmp_path / "heard").rows
    except StationError as error:
        assert "heard" in str(error)
    else:
        assert np.isfinite(rows).all()
