"""The two promises. Each folder here holds what a released commit wrote, and every name that it offered."""

import dataclasses
import inspect
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import typer.main
from prometheus_client.parser import text_string_to_metric_families

from groundstation import api
from groundstation.archive.archive import Archive
from groundstation.cli.main import build_app
from groundstation.settings.load import load_settings
from tests.support.programs import GROUNDSTATION, eventually, free_port, http_get, is_listening

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    """A copy, since opening an archive may migrate it."""
    return shutil.copytree(request.param, tmp_path / "release")


def offered(release, kind):
    lines = (release / "interface.txt").read_text().splitlines()
    names = {line.removeprefix(f"{kind} ") for line in lines if line.startswith(f"{kind} ")}
    assert names
    return names


def every_row(path):
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        tables = [row[0] for row in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {table: [dict(row) for row in database.execute(f"SELECT * FROM {table}")] for table in tables}


def without_devices(release):
    """The station file's ports were those of a demo that has ended; they may be anyone's now."""
    path = release / "station.toml"
    path.write_text(path.read_text().partition("[tnc]")[0])
    return path


@pytest.mark.parametrize("has_daemon_run", [False, True])
def test_the_archive_opens_whole(release, cli, lab, has_daemon_run):
    before, path = every_row(release / "archive.sqlite"), without_devices(release)
    if has_daemon_run:
        assert lab.daemon(path).stop() == 0
    assert cli("--config", path, "archive", "check", "--json").json["problems"] == []
    frames = cli("--config", path, "frames", "list", "--json").json
    assert [frame["hex"] for frame in frames] == [row["data"].hex() for row in before["frames"]]
    commands = cli("--config", path, "commands", "list", "--json").json
    assert [(each["name"], each["counter"]) for each in commands] == [
        (row["name"], row["counter"]) for row in before["commands"]
    ]
    assert sum(len(each["history"]) for each in commands) == len(before["command_stages"])
    values = cli("--config", path, "telemetry", "--json").json
    assert len(values) == sum(len(json.loads(row["readings"])["values"]) for row in before["samples"]) > 0
    for row in before["passes"]:
        assert cli("--config", path, "report", row["id"], "--json").json["frames_heard"] > 0
    after = every_row(release / "archive.sqlite")
    with closing(Archive(release)) as archive:
        read = [dataclasses.asdict(each) for each in archive.samples.added_after(0, 10**6)]
    # As JSON, since 1 and 1.0 are equal but for that.
    assert [json.dumps({key: each[key] for key in ("values", "faults", "text")}) for each in read] == [
        json.dumps(json.loads(row.pop("readings"))) for row in before["samples"]
    ]
    assert [each["packet"] for each in read] == [row.pop("packet") for row in before["samples"]]
    assert {isinstance(row["readings"], bytes) for row in after["samples"]} == {has_daemon_run}
    for table in ("frames", "samples", "commands", "command_stages", "transmissions", "passes", "clock_marks"):
        kept = [{key: new[key] for key in old} for old, new in zip(before[table], after[table], strict=False)]
        assert kept == before[table], table
    counters = [row for row in before["state"] if row["key"].startswith("counter/")]
    assert counters
    # This archive is a backup, so a daemon that takes it over moves its counters ahead.
    now = {row["key"]: row["value"] for row in after["state"]}
    assert all(int(now[row["key"]]) == int(row["value"]) + 1009 * has_daemon_run for row in counters)


def test_the_station_file_opens_whole(release):
    settings = load_settings(release / "station.toml")
    file = settings.file
    assert (settings.name, file.station.callsign, settings.state_dir) == ("demo", "DEMO1", release)
    assert (file.tnc.port_for("narrow"), file.rotator.elevation_range_deg) == (1, (0, 180))
    assert (file.mqtt.embedded, f'listen = "{file.http.listen}"' in settings.path.read_text()) == (True, True)
    assert [each.name for each in settings.satellites] == ["pansat"]


def test_the_mission_files_open_whole_and_decode_the_archive_as_they_did(release):
    rows, decoder = every_row(release / "archive.sqlite"), api.Decoder(api.load_mission(release / "pansat.toml"))
    frames = {row["id"]: row["data"] for row in rows["frames"]}
    live = [row for row in rows["samples"] if row["record"] is None]
    assert live
    for row in live:
        assert decoder.decode(frames[row["frame_id"]]).readings.values == json.loads(row["readings"])["values"]
    assert (len(decoder.mission.commands), len(decoder.mission.limits)) == (10, 6)
    quetzal = api.Decoder(api.load_mission(release / "quetzal1.toml"))
    beacon = b"\x40" * 13 + b"\x41\x03\xf0" + bytes(4) + b"QUETZAL1" + bytes(69) + b"\x14" + bytes(59)
    assert quetzal.decode(beacon).readings.values["imu_temperature"] == 20


def python_names(name, member):
    yield name
    if inspect.isclass(member):
        fields = [field.name for field in dataclasses.fields(member)] if dataclasses.is_dataclass(member) else []
        for attribute in {*fields, *(each for each in dir(member) if each[0] != "_")}:
            yield from python_names(f"{name}.{attribute}", getattr(member, attribute, None))
    if inspect.isroutine(member) or (inspect.isclass(member) and not issubclass(member, Exception)):
        try:
            parameters = inspect.signature(member).parameters.values()
        except (ValueError, TypeError):  # Built-in methods and cached properties have none.
            return
        for position, each in enumerate(parameters):
            yield f"{name}({each.name}@{'' if each.kind is each.KEYWORD_ONLY else position})"


def test_the_python_names_are_still_offered_with_their_arguments_in_place(release):
    present = {line for name in api.__all__ for line in python_names(name, getattr(api, name))}
    assert offered(release, "api") - present == set()


def flags(words, command):
    yield f"{words} --help"
    for parameter in command.params:
        yield from (f"{words} {option}" for option in (*parameter.opts, *parameter.secondary_opts))
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{words} {name}".strip(), inner)


def test_the_flags_are_still_offered(release):
    # The help of `init` mentions --config, which every command takes.
    present = {*flags("", typer.main.get_command(build_app())), "init --config"}
    assert offered(release, "flag") - present == set()


def key_paths(prefix, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{prefix}.{key}"
            yield from key_paths(f"{prefix}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from key_paths(f"{prefix}[]", inner)


def test_the_json_keys_are_still_offered(release, cli):
    wanted, path, present = offered(release, "json"), without_devices(release), set()
    for words in {line.rpartition(" ")[0] for line in wanted}:
        present.update(key_paths(f"{words} ", cli("--config", path, *words.split(), "--json").json))
    assert wanted - present == set()


def test_the_topics_and_metrics_are_still_offered(release, lab):
    http_port, mqtt_port = free_port(), free_port()
    ports = ("--http-port", http_port, "--mqtt-port", mqtt_port)
    lab.run(*GROUNDSTATION, "demo", "--speed", 20, "--state-dir", lab.folder / "demo", *ports)
    eventually(lambda: is_listening(mqtt_port))
    viewer, missing = lab.subscriber(mqtt_port), offered(release, "topic") | offered(release, "metric")

    def all_are_seen():
        for message in viewer.messages[:]:
            missing.difference_update(f"{message.topic} {key}" for key in json.loads(message.payload))
        for family in text_string_to_metric_families(http_get(f"http://127.0.0.1:{http_port}/metrics")):
            missing.difference_update(f"{each.name} {label}" for each in family.samples for label in each.labels)
        if missing:
            raise LookupError(sorted(missing))
        return True

    eventually(all_are_seen, 90)
    for route in ("", "status.json", "pass.json?satellite=pansat", "healthz"):
        assert http_get(f"http://127.0.0.1:{http_port}/{route}")
