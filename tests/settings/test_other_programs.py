"""Positions as people write them, and Gpredict's settings."""

import json
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.errors import StationError
from groundstation.base.positions import parse_angle, parse_locator
from groundstation.settings.load import load_settings
from tests.support.programs import GROUNDSTATION


def run(*arguments):
    return subprocess.run([*GROUNDSTATION, *map(str, arguments)], capture_output=True, text=True)


@pytest.mark.parametrize(
    "text",
    [
        "83.875W",
        "W83.875",
        "83,875° w",
        "−83.875",
        "83°52'30\"W",
        "83° 52′ 30″ W",
        "-83 52 30",
        "83:52.5 West",
        "83d52m30sW",
        "08352.50W",
    ],
)
def test_one_longitude_in_many_spellings(text):
    assert parse_angle(text, "longitude") == pytest.approx(-83.875)


def test_south_and_seconds_are_told_apart_and_a_minus_before_zero_degrees_counts():
    assert [parse_angle(each, "latitude") for each in ("40d52m30s", "40 52 30S", "40d52m30sS", "-0 30")] == [
        40.875,
        -40.875,
        -40.875,
        -0.5,
    ]


@pytest.mark.parametrize("text", ["-83.875W", "83.875N", "83 61 W", "83.5 30", "W83E", "nan", "", "JO5"])
def test_a_doubtful_longitude_is_refused(text):
    with pytest.raises(StationError):
        parse_angle(text, "longitude")


@given(st.text("0159NSEWdm°'\".,-: ", max_size=12))
def test_any_text_is_an_angle_or_a_clear_error(text):
    try:
        assert abs(parse_angle(text, "latitude")) < float("inf")
    except StationError as error:
        assert repr(text) in str(error)


def test_a_locator_is_the_middle_of_its_square():
    assert parse_locator("JO51DS") == pytest.approx((51.770833, 10.291667))
    assert parse_locator("fn31pr") == pytest.approx((41.7147, -72.7272), abs=0.03)  # W1AW


def test_options_and_the_station_file_take_them(tmp_path):
    def passes(*options, config=()):
        return json.loads(run(*config, "passes", "--start", "2026-06-01", "--json", *options).stdout)

    path = tmp_path / "station.toml"
    for place, expected in (
        ('latitude_deg = "40.875N"\nlongitude_deg = "83°52.5′W"', (40.875, -83.875)),
        ('locator = "JO51DS"', (51.770833, 10.291667)),
    ):
        path.write_text(f'[station]\nname = "a"\nhorizon_deg = "10"\n{place}\n')
        settings = load_settings(path)
        assert (settings.site.latitude_deg, settings.site.longitude_deg, settings.horizon.points) == (
            *expected,
            ((0, 10),),
        )
    assert passes("--lat", "40.875N", "--lon", "83.875W") == passes("--lat", 40.875, "--lon", -83.875) != []
    assert passes("--locator", "jo51ds") == passes("--lat", 51.770833, "--lon", 10.291667) != []


def test_init_takes_over_gpredicts_station_rotator_and_two_radios(tmp_path):
    (folder := tmp_path / "Gpredict" / "hwconf").mkdir(parents=True)
    files = {
        "../gpredict.cfg": "[GLOBAL]\nDEFAULT_QTH=Uni Roof.qth\n",
        "../Home.qth": "[QTH]\nLAT=1\nLON=2\n",
        "../Uni Roof.qth": "[QTH]\nLOCATION=Findlay, Ohio\nLAT=40,875\nLON=-83.875\nALT=240\nQTH_TYPE=0\n",
        "G5500.rot": "[Rotator]\nHost=localhost\nPort=4540\nMinAz=0\nMaxAz=360\nMaxEl=180\nAzStopPos=180\n",
        "gqrx.rig": "[Radio]\nHost=localhost\nPort=7356\nLO=400000000\nLO_UP=0\nType=0\nPTT=0\n",
        "ft817.rig": "[Radio]\nHost=127.0.0.1\nPort=4532\nLO=0\nLO_UP=0\nType=1\nPTT=1\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    done = run("init", tmp_path / "new", "--gpredict", folder.parent)
    assert ("Home.qth is left out" in done.stderr, done.returncode) == (True, 0)
    file = load_settings(tmp_path / "new/station.toml").file
    station, rotator, radio = file.station, file.rotator, file.radio
    assert (station.name, station.latitude_deg, station.longitude_deg, station.altitude_m) == (
        "Uni-Roof",
        40.875,
        -83.875,
        240,
    )
    assert (rotator.url, rotator.azimuth_range_deg, rotator.elevation_range_deg) == (
        "tcp://127.0.0.1:4540",
        (-180, 180),
        (0, 180),
    )
    assert (radio.url, radio.transmit_url, radio.downlink_offset_hz) == (
        "tcp://127.0.0.1:7356",
        "tcp://127.0.0.1:4532",
        -4e8,
    )

    (folder / "../Home.qth").write_text("[QTH]\nLAT=209\nLON=2\n")
    done = run("init", tmp_path / "other", "--gpredict", folder / "../Home.qth")
    assert ("latitude_deg" in done.stderr, done.returncode, (tmp_path / "other").exists()) == (True, 1, False)
