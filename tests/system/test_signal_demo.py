"""`demo --signal`: PANSAT's own signal both ways, through our modem, in real time."""

import json
import re
import subprocess

import pytest

from tests.support.data import ROOT
from tests.support.programs import GROUNDSTATION, eventually, free_port, http_get


@pytest.mark.long
def test_commands_are_confirmed_in_both_modes_and_the_margin_is_measured_within_a_decibel(lab, tmp_path):
    http_port, mqtt_port, folder = free_port(), free_port(), tmp_path / "demo"
    prometheus = lab.prometheus(http_port)
    lab.run(
        *GROUNDSTATION, "demo", "--signal", "--state-dir", folder, "--http-port", http_port, "--mqtt-port", mqtt_port
    )

    def get(route):
        return json.loads(http_get(f"http://127.0.0.1:{http_port}/{route}"))

    def ask(*arguments):
        line = [*GROUNDSTATION, "--config", folder / "station.toml", *arguments]
        return subprocess.run(list(map(str, line)), capture_output=True, text=True, check=True).stdout

    eventually(lambda: get("status.json")["links"]["modem"]["up"], 300)
    viewer = lab.subscriber(mqtt_port)
    eventually(lambda: get("status.json")["satellites"][0]["measured"], 120)
    path = ("rf", "set", "rx", "--amplifier", 2, "--oscillator", 1, "--controller", "B", "--wait", "--json")
    assert json.loads(ask(*path))["stage"] == "confirmed"
    assert json.loads(ask("rf", "mode", "narrow", "--wait", "--json"))["stage"] == "confirmed"
    frames = json.loads(ask("frames", "list", "--json"))
    assert {round(each["rate_bps"]) for each in frames} == {9843, 78125}
    assert max(abs(each["frequency_offset_hz"]) for each in frames) < 150

    signal = get("signal.json?satellite=pansat")
    assert len(signal["readings"]) > 5
    assert [each["measured_db"] for each in signal["readings"]] == pytest.approx(
        [each["predicted_db"] for each in signal["readings"]], abs=1
    )
    assert eventually(lambda: viewer.on("demo/pansat/margin"))[0] == signal["readings"][0]
    assert max(max(bytes.fromhex(each["levels"])) for each in signal["waterfall"]) > 115
    assert re.search(r"Measured +\+\d+\.\d dB", ask("status"))
    board = (ROOT / "services/grafana/dashboards/pass-operations.json").read_text()
    targets = [target["expr"] for panel in json.loads(board)["panels"] for target in panel["targets"]]
    queries = [each.replace("$station", "demo").replace("$satellite", "pansat") for each in targets]
    measured = [each for each in queries if re.search("measured_margin|shortfall", each)]
    assert [bool(eventually(lambda each=each: prometheus.query(each))) for each in measured] == [True, True]
    eventually(lambda: len(get("signal.json?satellite=pansat")["waterfall"]) > 16)
    ask("report", "--html", tmp_path / "report.html")
    assert re.findall(r'alt="(Measured margin|Waterfall)"', (tmp_path / "report.html").read_text()) == [
        "Measured margin",
        "Waterfall",
    ]

    assert "offset of -2.5 s" in ask("elements", "offset", -2.5)
    assert "WAIVED" in ask("waive", "pointing")
    assert re.findall("TIME OFFSET|WAIVED", ask("status")) == ["TIME OFFSET", "WAIVED"]
