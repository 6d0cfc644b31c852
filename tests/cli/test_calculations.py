import csv
import json
import os
import subprocess
import xml.etree.ElementTree as ElementTree

import icalendar
import pytest
import typer.main
from skyfield.api import load, wgs84

from groundstation.base.times import parse_time
from groundstation.cli.main import build_app
from groundstation.mission.load import bundled_missions
from groundstation.orbit.omm import to_omm
from tests.support.data import DECAYING, KANOPUS, TIANTONG, real
from tests.support.programs import GROUNDSTATION
from tests.support.station_file import write_elements, write_station

NASTY = "=1+1,\x1b[2J$\\frac$;" + "é" * 50


@pytest.fixture
def elements(tmp_path):
    (tmp_path / "e.tle").write_text(KANOPUS + TIANTONG + DECAYING)
    return ("--elements", tmp_path / "e.tle")


def command_lines(command=None, path=()):
    command = command or typer.main.get_command(build_app())
    yield path
    for name, each in getattr(command, "commands", {}).items():
        yield from command_lines(each, (*path, name))


def test_pansats_passes_of_april_2001_are_skyfields(cli):
    path = real("elements/amateur_2001-04.txt")
    found = cli("passes", "--elements", path, "--sat", "25520", "--start", "2001-04-11", "--hours", 168, "--json").json
    [satellite] = [each for each in load.tle_file(str(path)) if each.model.satnum == 25520]
    window = (load.timescale().utc(2001, 4, day) for day in (11, 18))
    times, _ = satellite.find_events(wgs84.latlon(36.595, -121.875, 20), *window, altitude_degrees=10)
    ours = [parse_time(each[key]) for each in found for key in ("aos", "tca", "los")]
    assert ours == pytest.approx([time.timestamp() for time in times.utc_datetime()], abs=1)
    assert 25 < max(each["max_elevation_deg"] for each in found) < 27


def test_what_a_pass_is_worth(cli):
    [first, *_] = cli("passes", "--start", "2026-06-01", "--min-elevation", 0, "--json").json
    narrow, spread = first["modes"]
    length_s = parse_time(first["los"]) - parse_time(first["aos"])
    assert first["worst_margin_db"] == pytest.approx(4.4, abs=0.15)  # 2317 km at the horizon
    assert (spread["closed_s"], spread["bytes"]) == pytest.approx((length_s, length_s * 9842.5 / 8), abs=2)
    assert narrow["bytes"] == pytest.approx(narrow["closed_s"] * 78_125 / 8, abs=1)
    far = cli("passes", "--start", "2026-06-01", "--min-elevation", -10, "--json").json[0]
    assert far["best_margin_db"] > far["worst_margin_db"] == pytest.approx(0.4, abs=0.2)


def test_always_up_no_passes_and_decay_are_said_in_words(cli, elements):
    day = (*elements, "--start", "2021-02-13", "--sat", "tiantong")
    assert "always up" in cli("passes", *day, "--lat", 13, "--lon", 77.6).out
    assert "No passes" in cli("passes", *day, "--lat", 40, "--lon", -100).out
    decayed = cli("passes", *elements, "--start", "2024-11-10", "--sat", 60955, "--json")
    assert (decayed.json, "DECAYING (60955): decayed" in decayed.err) == ([], True)


def test_times_name_their_zone_across_a_change_and_ignore_the_hosts(cli):
    window = ("passes", "--start", "2026-10-31T00:00Z", "--hours", 72)
    zones = [line.split()[4] for line in cli(*window, "--timezone", "America/Los_Angeles").out.splitlines()[1:-1]]
    assert (zones[0], zones[-1]) == ("PDT", "PST")
    shanghai = subprocess.run(
        [*GROUNDSTATION, "passes", "--start", "2026-10-31 00:00", "--hours", "72"],
        env=os.environ | {"TZ": "Asia/Shanghai"},
        capture_output=True,
        text=True,
    )
    assert shanghai.stdout == cli(*window).out


def test_a_hostile_name_stays_text_in_every_output(cli, tmp_path):
    made_up = write_elements(tmp_path / "e.json", parse_time("2026-06-01 00:10"))
    (tmp_path / "e.json").write_text(json.dumps([to_omm(made_up) | {"OBJECT_NAME": NASTY}]))
    passes = ("passes", "--elements", tmp_path / "e.json", "--start", "2026-06-01", "--hours", 0.5)
    assert "\x1b" not in cli(*passes).out
    [row] = csv.DictReader(cli(*passes, "--format", "csv").out.splitlines())
    assert (row["satellite"][:5], float(row["min_range_km"]) > 408) == ("'=1+1", True)
    text = cli(*passes, "--format", "ics").out
    [event] = icalendar.Calendar.from_ical(text).walk("VEVENT")
    assert event["DTSTART"].dt.isoformat() == "2026-06-01T00:10:00+00:00"
    assert event["SUMMARY"].startswith(NASTY.replace("\x1b", "\\x1b"))
    assert max(len(line.encode()) for line in text.splitlines()) <= 75
    assert cli(*passes, "--plot", tmp_path / "p.svg").code == 0
    assert ElementTree.parse(tmp_path / "p.svg").getroot().tag.endswith("svg")


def test_link_answers_for_an_elevation_for_now_and_along_a_pass(cli, tmp_path):
    thesis = cli("link", "--json", "--plot", tmp_path / "levels.png")
    margins = [thesis.json[side]["margin_db"] for side in ("uplink", "downlink")]
    assert margins == pytest.approx([9.59, 8.35], abs=0.005)
    assert "above the station's cap" in thesis.err
    assert (tmp_path / "levels.png").read_bytes().startswith(b"\x89PNG")
    overhead = cli(
        "link", "--elevation", 90, "--altitude-km", 500, "--rate", 9842.5, "--polarisation-loss", 3, "--json"
    ).json
    assert overhead["downlink"]["margin_db"] == pytest.approx(8.35 + 9.31 + 9.0 - 3, abs=0.02)
    assert cli("link", "--sky-noise", 100, "--json").json["downlink"]["antenna_noise_k"] == pytest.approx(
        183.4, abs=0.1
    )
    along = cli("link", "--pass", "--start", "2026-06-01", "--json").json
    assert along["downlink"]["margin_db"] == pytest.approx(min(p["downlink_margin_db"] for p in along["points"]))
    middle = along["points"][6]
    at_middle = cli("link", "--now", "--start", middle["time"], "--json").json
    assert at_middle["uplink"]["margin_db"] == pytest.approx(middle["uplink_margin_db"], abs=0.01)


def test_the_fixed_json_keys(cli, elements):
    assert cli("elements", "list", elements[1], "--json").json[0].keys() >= {"name", "norad_id", "epoch"}
    states = cli("rf", "states", "--json").json
    assert states[0].keys() >= {"mode", "amplifier", "oscillator", "controller", "primary", "switches"}
    assert list(states[0]["switches"]) == ["SW1", "SW2", "SW3", "SW4", "SW5", "SW6A", "SW6B"]
    place = ("--lat", 48.6622, "--lon", 34.8862, "--min-elevation", 0, "--start", "2024-09-05T10:21Z")
    plan = cli(
        "rotator",
        "plan",
        *elements,
        "--sat",
        "KANOPUS",
        *place,
        "--az-range",
        "-180:180",
        "--el-range",
        "25:90",
        "--slew",
        6,
        "--json",
    )
    assert plan.json["points"][0].keys() >= {"time", "azimuth_deg", "elevation_deg"}
    assert (plan.json["strategy"], plan.json["max_error_deg"], "gap" in plan.err) == (
        "plain",
        pytest.approx(25, abs=0.1),
        True,
    )
    assert cli("power", "--json").json["worst_case"]["transmit"]["total_w"] == pytest.approx(12.13, abs=0.005)
    assert cli("frequencies", "--json").json["image_mhz"] == 296.5
    assert cli("trace", "stripline", "--width-mil", 24.03, "--json").json["impedance_ohm"] == pytest.approx(
        50, abs=0.01
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("passes --lat 209 --lon 0", "latitude 209"),
        ("passes --lat 20", "--lat and --lon go together"),
        ("passes --hours 0", "longer than 0"),
        ("passes --hours nan", "give a number"),
        ("passes --start yesterday", "is not a time"),
        ("passes --timezone Europe/Pariss", "did you mean 'Europe/Paris'"),
        ("passes --elements missing.tle", "cannot read missing.tle"),
        ("passes --sat pansta", "did you mean 'pansat'"),
        ("passes --timezone PST", "America/Los_Angeles"),
        ("passes --start 6", "such as 30m"),
        ("passes --plot pass.doc", ".png or .svg"),
        ("link --plot /no/such/folder.png", "No such file"),
        ("link --altitude-km -5", "altitude from 1"),
        ("rotator plan --az-range 360:0", "low to high"),
        ("rotator plan --el-range 90", "two numbers"),
        ("trace stripline --impedance-ohm 500", "no stripline"),
        ("status", "no station file"),
        ("demo --fault dead:LNA-3", "did you mean"),
    ],
)
def test_a_common_mistake_gets_a_plain_error(cli, line, message):
    result = cli(*line.split(), "--json")
    assert (result.code != 0, result.out) == (True, "")
    assert message in result.err


def test_every_command_has_help(cli):
    for path in command_lines():
        lines = cli(*path, "--help").out.splitlines()
        assert lines[0].startswith("Usage: groundstation")
        assert any(line.startswith("  ") and line.strip()[0].isupper() for line in lines[1:5]), path


def test_an_uplink_with_a_rate_of_its_own_has_the_margin_of_that_rate(cli, tmp_path):
    text = bundled_missions()["pansat"].read_text().replace("format = 1", "format = 2")
    (tmp_path / "m.toml").write_text(text.replace("78125,", "78125, uplink = { rate_bps = 7812.5 },"))
    path, usual = write_station(tmp_path, satellites=[{"mission": "m.toml"}]), cli("link", "--json").json
    own = cli("--config", path, "link", "--json").json
    gains_db = [own[each]["margin_db"] - usual[each]["margin_db"] for each in ("uplink", "downlink")]
    assert gains_db == pytest.approx([10, 0], abs=0.01)
