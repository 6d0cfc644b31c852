"""The manual's examples run, and its tables say what the code does."""

import dataclasses
import hmac
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import typing

import pytest
from pydantic import BaseModel

from groundstation.daemon.base.publisher import HISTORY_TOPIC
from groundstation.messages.commands import MOVES
from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.encode.encoder import encode
from groundstation.mission.layers.registry import LAYERS
from groundstation.mission.load import load_mission
from groundstation.mission.model import Mission
from groundstation.protocol import ax25, kiss
from groundstation.protocol.envelope import Envelope
from groundstation.protocol.frame_files import read_frames
from groundstation.rf.boards.power import BoardPower
from groundstation.rf.link import Stage
from groundstation.settings.air_devices import AIR_DEVICES
from groundstation.settings.sections import StationFile
from groundstation.simulator.pansat.spacecraft import PansatSpacecraft
from tests.support.data import ROOT
from tests.support.names import METRICS, TOPICS
from tests.support.programs import GROUNDSTATION, eventually, free_port, http_get
from tests.support.station_file import write_station

PAGES = {path.name: path for path in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")


def rows(page):
    """The table rows whose first cell is one word of code."""
    found = re.findall(r"^\| `([^`]+)` \|(.*)\|$", PAGES[page].read_text(), re.MULTILINE)
    return [(name, [cell.strip() for cell in rest.split("|")]) for name, rest in found]


def tables_in(annotation):
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from tables_in(inner)


def run_examples(page, folder):
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    count = 0
    for mark, language, text in BLOCK.findall(PAGES[page].read_text()):
        if mark.startswith("file: "):
            (folder / mark.removeprefix("file: ")).write_text(text)
        elif language == "python":
            subprocess.run([sys.executable, "-c", text], cwd=folder, check=True)
        elif mark.startswith(("not run", "vm: ")):
            named = re.findall(r"(?<![\w/])(?:deploy|services|config)/(?!local)[\w./-]+", text)
            assert [name for name in named if not (ROOT / name).exists()] == []
        else:
            for line in (line for line in text.splitlines() if line.startswith("groundstation")):
                done = subprocess.run(
                    line, shell=True, cwd=folder, env=environment, capture_output=True, text=True, timeout=120
                )
                assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
                assert line.partition("prints: ")[2] in done.stdout, f"{line}\n{done.stdout}"
                count += 1
    assert count


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "planning.md",
        "link-budget.md",
        "station.md",
        "modem.md",
        "procedures.md",
        "packets.md",
        "bench.md",
        "simulator.md",
    ],
)
@pytest.mark.long
def test_the_examples_that_need_no_daemon(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.long
def test_the_examples_of_operating_a_pass(lab, tmp_path):
    port = free_port()
    lab.run(*GROUNDSTATION, "demo", "--speed", 4, "--http-port", port, "--mqtt-port", 0)
    eventually(lambda: '"is_up": true' in http_get(f"http://127.0.0.1:{port}/status.json"))
    run_examples("operating.md", tmp_path)


@pytest.mark.long
def test_the_how_to_leads_from_a_packet_description_to_a_live_metric(lab, tmp_path):
    run_examples("missions.md", tmp_path)
    tnc, port = lab.tnc(), free_port()
    path = write_station(tmp_path, tnc=tnc.section, http={"listen": f"127.0.0.1:{port}"})
    daemon = lab.daemon(path)
    path.write_text(path.read_text() + (tmp_path / "entry.toml").read_text())
    daemon.cli("reload")
    tnc.accept().sendall(kiss.encode(read_frames(tmp_path / "heard.txt").frames[0].data))
    [promised] = re.findall(r"`(groundstation_temperature.*?)`", PAGES["missions.md"].read_text())
    eventually(lambda: promised in http_get(f"http://127.0.0.1:{port}/metrics"))


def test_the_settings_and_their_defaults():
    fields = {
        f"{section}.{key}": field
        for section, outer in StationFile.model_fields.items()
        for table in tables_in(outer.annotation)
        for key, field in table.model_fields.items()
    }
    documented = dict(rows("settings.md"))
    assert documented.keys() == fields.keys()
    for name, (default, _) in documented.items():
        if default.startswith("`"):
            written = tomllib.loads(f"value = {default.strip('`')}")["value"]
            assert (tuple(written) if isinstance(written, list) else written) == fields[name].default, name
        elif not name.startswith("ground.") and name != "station.horizon_deg":
            assert fields[name].is_required() if default == "required" else fields[name].default is None, name


def test_every_key_of_a_mission_file_is_explained():
    def keys(table):
        for key, field in table.model_fields.items():
            yield key
            for inner in set(tables_in(field.annotation)) - {table}:
                yield from keys(inner)

    text = PAGES["missions.md"].read_text() + PAGES["packets.md"].read_text()
    explained_elsewhere = {*Stage.model_fields, *BoardPower.model_fields}
    assert {key for key in keys(Mission) if f"`{key}`" not in text} <= explained_elsewhere


def test_the_topics_and_metrics():
    documented = rows("mqtt-and-metrics.md")
    assert {name: cells[1] for name, cells in documented if name in METRICS} == METRICS
    topics = {
        name: (cells[0] == "yes", re.findall(r"`(\w+)`", cells[1]))
        for name, cells in documented
        if name not in METRICS and name[0] != "/"
    }
    real = {
        topic: (retain, [field.name for field in dataclasses.fields(event)])
        for event, (topic, retain) in TOPICS.items()
    }
    assert topics == real | {HISTORY_TOPIC: (False, real["telemetry"][1])}


def test_the_table_of_stages():
    documented = {name: set(re.findall(r"`(\w+)`", cells[1])) for name, cells in rows("operating.md") if name in MOVES}
    assert documented == MOVES


def test_the_wire_formats_vectors():
    found = re.findall(r"^\| (\w+) \| `([0-9a-f]{32,})` \|", PAGES["wire-format.md"].read_text(), re.MULTILINE)
    vectors, key, mission = (
        {name: bytes.fromhex(digits) for name, digits in found},
        bytes(range(32)),
        load_mission("pansat"),
    )
    command, envelope = vectors["Command"], Envelope("PANSAT", key)
    assert command[-16:] == hmac.digest(key, b"PANSAT\0" + command[:-16], "sha256")[:16]
    payload = encode(
        mission.commanding, mission.command("set_rx_path"), {"amplifier": 2, "oscillator": 2, "controller": "B"}
    ).data
    assert ax25.encode("PANSAT", "TEST1", envelope.encode_command(7, payload)) == vectors["Header"] + command
    assert PansatSpacecraft(mission, envelope).hear(command, -90)[0]() == vectors["Acknowledgement"]
    values = Decoder(mission).decode(ax25.encode("TEST1", "PANSAT", vectors["Status"])).readings.values
    assert [
        values[name] for name in ("boot", "clock", "rx_amplifier", "mode", "provisional", "hpa_2")
    ] == pytest.approx([1, 100, 2, 1, 1, 25], abs=0.02)


def test_every_layer_and_every_kind_of_tnc_is_explained():
    layers = (ROOT / "docs/missions.md").read_text().split("| Layer | Options |")[1].split("\n\n")[0]
    assert {name for row in layers.splitlines()[2:] for name in re.findall(r"`(.+?)`", row.split("|")[1])} == set(
        LAYERS
    )
    [row] = [line for line in (ROOT / "docs/settings.md").read_text().splitlines() if line.startswith("| `tnc.url`")]
    assert set(re.findall(r"`([\w-]+)://", row)) == set(AIR_DEVICES)


def test_the_table_of_imports_is_the_one_that_lint_enforces():
    table = (ROOT / "docs/architecture.md").read_text().split("| Folders | Job |")[1].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines()[2:]]
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]
    assert rows == [layer.split(" | ") for layer in contract["layers"]]


def test_links_and_named_source_files_exist():
    for path in PAGES.values():
        text = path.read_text()
        targets = [path.parent / target for target in re.findall(r"\]\((?!http)([^)#]+)", text)]
        targets += [
            ROOT / "groundstation" / name for name in re.findall(r"`((?!tests|groundstation)[\w/]+/\w+\.py)`", text)
        ]
        assert [target for target in targets if not target.exists()] == []
