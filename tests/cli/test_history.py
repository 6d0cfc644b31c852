"""The commands that read the archive, on what one demo left behind."""

import asyncio
import csv
import json
import os
import shutil
import subprocess

import pytest

from tests.support.data import real
from tests.support.programs import GROUNDSTATION, need
from tests.support.scene import scene
from tests.support.station_file import write_station

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / ("a folder with a name too long for a socket " * 3).strip()
    options = ["--state-dir", folder, "--speed", "5000", "--passes", "2", "--http-port", "0", "--mqtt-port", "0"]
    done = subprocess.run(
        [*GROUNDSTATION, "demo", *options, "--fault", "open:lna_2", "--json"],
        env=os.environ | {"XDG_STATE_HOME": str(folder.parent)},
        capture_output=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return ("--config", folder / "station.toml"), json.loads(done.stdout)


def test_the_demos_summary_is_what_its_archive_holds(cli, demo):
    station, summary = demo
    frames, commands = cli(*station, "frames", "list", "--json").json, cli(*station, "commands", "list", "--json").json
    samples = [row for row in cli(*station, "telemetry", "--json").json if row["unit"] == "°C"]
    assert summary == {
        "passes": 2,
        "frames_received": len(frames),
        "commands_confirmed": 2,
        "temperature_samples": len(samples),
        "mail_sent": 1,
        "mail_received": 1,
    }
    assert [(each["name"], each["stage"], each["operator"]) for each in commands] == [
        ("set_rx_path", "confirmed", "demo")
    ] * 2
    assert "rotator_stalled" not in (station[1].parent / "demo.log").read_text()
    assert (frames[1]["source"], frames[1]["destination"], frames[1]["values"]["lna_2"]) == ("PANSAT", "DEMO1", None)


def test_telemetry_is_chosen_by_sensor_and_time_and_exported(cli, demo, tmp_path):
    telemetry = (*demo[0], "telemetry", "--sensor", "hpa_1")
    rows = cli(*telemetry, "--json").json
    window = ("--since", rows[10]["time"], "--until", rows[20]["time"])
    chosen = list(csv.DictReader(cli(*telemetry, *window, "--format", "csv").out.splitlines()))
    assert [float(row["value"]) for row in chosen] == [row["value"] for row in rows[10:21]]
    assert "open" in cli(*demo[0], "telemetry").out
    assert "did you mean 'hpa_1'" in cli(*demo[0], "telemetry", "--sensor", "hpa1").err
    assert cli(*telemetry, "--plot", tmp_path / "t.png").code == 0
    assert (tmp_path / "t.png").stat().st_size > 10_000


def test_prometheus_takes_the_openmetrics_export(cli, demo, tmp_path):
    text = cli(*demo[0], "telemetry", "--format", "openmetrics").out
    (tmp_path / "t.om").write_text(text)
    made = subprocess.run(
        [need("promtool"), "tsdb", "create-blocks-from", "openmetrics", tmp_path / "t.om", tmp_path / "db"],
        capture_output=True,
        text=True,
    )
    assert sum(int(line.split()[4]) for line in made.stdout.splitlines()[1:]) == text.count("{") > 1000


def test_a_pass_report_in_three_forms(cli, demo, tmp_path):
    report = cli(*demo[0], "report", 1, "--html", tmp_path / "r.html", "--json").json
    assert sum(each["frames_heard"] for each in report["stretches"]) == report["frames_heard"] > 50
    assert report["stretches"][2]["downlink_margin_db"] > report["stretches"][0]["downlink_margin_db"] + 3
    assert ([c["stage"] for c in report["commands"]], len(report["temperatures"])) == (["confirmed"], 5)
    page = (tmp_path / "r.html").read_text()
    assert page.count("src=") == page.count('src="data:image/png') == 2
    assert "the sensor lna_2 is open" in page
    assert "the sensor lna_2 is open" in cli(*demo[0], "report", 1).out


def test_a_report_gives_the_margin_of_the_mode_and_power_in_force(cli, tmp_path):
    async def fly():
        async with scene(tmp_path) as s:
            await s.into_pass(settle_s=190)
            await s.command("set_mode", mode="narrow")
            await s.command("set_power", dbm=34)
            await s.past_los()

    asyncio.run(fly())
    first, *_, last = cli("--config", tmp_path, "report", "--json").json["stretches"]
    assert (first["mode"], last["mode"]) == ("spread", "narrow")
    assert first["downlink_margin_db"] - last["downlink_margin_db"] == pytest.approx(9 + 3, abs=0.3)


def test_the_key_is_in_no_file_but_its_own(demo):
    folder = demo[0][1].parent
    key = (folder / "pansat.key").read_text().strip()
    others = [path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".key"]
    assert len(others) > 3
    assert not any(key.encode() in content or bytes.fromhex(key) in content for content in others)


def test_a_backup_restores_and_an_export_imports_into_another_station(cli, demo, tmp_path):
    frames = cli(*demo[0], "frames", "list", "--json").json
    restored, other = (("--config", write_station(tmp_path / name)) for name in ("restored", "other"))
    assert cli(*demo[0], "archive", "backup", tmp_path / "copy").code == 0
    (tmp_path / "restored/state").mkdir()
    shutil.copy(tmp_path / "copy", tmp_path / "restored/state/archive.sqlite")
    assert cli(*restored, "frames", "list", "--json").json == frames
    assert cli(*restored, "archive", "check", "--json").json["problems"] == []
    (tmp_path / "export").write_text("".join(f"{each['time']}|{each['hex']}\n" for each in reversed(frames)))
    assert [cli(*other, "frames", "import", tmp_path / "export", "--json").json["added"] for _ in "12"] == [
        len(frames),
        0,
    ]
    ours, theirs = (cli(*each, "telemetry", "--sensor", "hpa_1", "--json").json for each in (demo[0], other))
    assert [(row["record"], row["value"]) for row in theirs] == [(row["record"], row["value"]) for row in ours]


def test_frames_heard_before_their_mission_was_known_can_be_decoded_later(cli, tmp_path):
    station = ("--config", write_station(tmp_path))
    assert cli(*station, "frames", "import", real("frames/quetzal1.kiss"), "--json").json["decoded"] == 0
    write_station(tmp_path, satellites=[{"mission": "quetzal1"}])
    counts = cli(*station, "frames", "redecode", "--json").json
    assert counts == {"frames": 4, "decoded": 4, "samples": 4, "gaps": 0, "frames_with_warnings": 0, "samples_lost": 0}
    decoded = cli("frames", "decode", real("frames/quetzal1.kiss"), "--mission", "quetzal1", "--json").json
    assert [each["values"] for each in cli(*station, "frames", "list", "--json").json] == [
        each["values"] for each in decoded
    ]


def test_neither_init_nor_the_demo_overwrites_a_station_file(cli, tmp_path):
    assert cli("init", tmp_path).code == 0
    (tmp_path / "station.toml").write_text("mine")
    assert "exists already" in cli("init", tmp_path).err
    assert "real station's file" in cli("demo", "--state-dir", tmp_path).err
    assert (tmp_path / "station.toml").read_text() == "mine"
