"""What an operator sees of made-up orbits, upgrades, damaged archives and odd units, through the real commands."""

import json
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from groundstation.archive.archive import Archive
from groundstation.archive.ownership import sole_owner
from groundstation.archive.schema import SCHEMA_VERSION
from tests.support.data import ROOT
from tests.support.programs import eventually
from tests.support.samples import add_sample
from tests.support.station_file import write_elements, write_station


@pytest.mark.long
def test_real_elements_replace_a_rehearsals_and_each_is_named(lab, cli, tmp_path):
    elements, made_up = tmp_path / "e.json", cli("elements", "rehearsal").out
    elements.write_text(made_up)
    path = write_station(tmp_path, satellites=[{"mission": "pansat", "elements": "e.json"}])
    daemon = lab.daemon(path)

    def said(word):
        return [word in "".join(cli("--config", path, each)[1:]).lower() for each in ("arm", "status", "doctor")]

    assert said("rehearsal") == [True] * 3
    write_elements(elements, time.time() - 3 * 3600)
    daemon.cli("reload")
    assert (said("rehearsal"), said("passed over")) == ([False] * 3, [False] * 3)
    daemon.restart()
    assert daemon.json("status")["satellites"][0]["element_age_s"] == pytest.approx(3 * 3600, abs=200)
    for write in (lambda: elements.write_text(made_up), lambda: write_elements(elements, time.time() - 9 * 3600)):
        write()
        daemon.cli("reload")
        eventually(lambda: said("passed over") == [True] * 3)
        assert not daemon.json("status")["satellites"][0]["is_made_up_orbit"]


@pytest.fixture
def old_station(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(ROOT / "tests/released/19b9f6c/archive.sqlite", tmp_path / "state")
    return write_station(tmp_path)


def version(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def test_nothing_migrates_under_an_older_daemon_and_the_new_one_takes_a_backup_first(lab, cli, old_station):
    state = old_station.parent / "state"
    with sole_owner(state):  # as an older daemon does
        assert len(cli("--config", old_station, "frames", "list", "--json").json) == 197
        assert cli("--config", old_station, "frames", "redecode", "--dry-run").code == 0
        assert "must first be migrated" in cli("--config", old_station, "frames", "redecode").err
        assert "already running" in cli("--config", old_station, "run").err
    assert version(state / "archive.sqlite") == 1
    lab.daemon(old_station)
    assert (version(state / "archive.sqlite"), version(state / "archive-schema-1.sqlite")) == (SCHEMA_VERSION, 1)


def test_a_backup_of_a_damaged_archive_fails_and_says_so(cli, old_station, tmp_path):
    with (tmp_path / "state/archive.sqlite").open("r+b") as file:
        file.seek(4096 * 40)
        file.write(b"\xff" * 4096)
    done = cli("--config", old_station, "archive", "backup", tmp_path / "copy")
    assert (done.code, "damaged" in done.err, done.out, (tmp_path / "copy").exists()) == (1, True, "", False)


def test_the_counter_can_be_set_with_the_daemon_stopped(lab, cli, old_station):
    assert cli("--config", old_station, "commands", "counter", "--set", 500).code == 0
    assert lab.daemon(old_station).json("commands", "counter") == {"satellite": "pansat", "counter": 500}


@pytest.mark.filterwarnings("always")
def test_an_escape_in_a_unit_or_a_title_never_reaches_the_terminal(cli, tmp_path):
    (tmp_path / "m.toml").write_text(
        f'name = "m"\ntitle = {json.dumps(chr(27) + "[2J")}\ncallsign = "M1"\n'
        'packets = [{ name = "p", fields = [{ name = "v", offset = 0, type = "u8", unit = "\\u001b[2J" }] }]'
    )
    path = write_station(tmp_path, satellites=[{"mission": "m.toml"}])
    with closing(Archive(tmp_path / "state")) as archive:
        add_sample(archive, "m", time.time(), {"v": 1})
    for options in (("--plot", tmp_path / "p.png"), (), ("--format", "csv")):
        done = cli("--config", path, "telemetry", *options)
        assert (done.code, "\x1b" in done.out + done.err) == (0, False)


def test_a_pass_that_ended_without_its_report_gets_it_at_the_next_start(lab, old_station):
    reports = old_station.parent / "state/reports"
    write_station(old_station.parent, archive={"html_reports": True})
    with closing(sqlite3.connect(reports.with_name("archive.sqlite"))) as database, database:
        database.execute("UPDATE passes SET los = min(los, ?)", [time.time() - 60])
        first, last = database.execute("SELECT min(id), max(id) FROM passes").fetchone()
    reports.mkdir()
    for number in range(first, last):
        (reports / f"pass-{number}.html").write_text("as it was")
    daemon = lab.daemon(old_station)
    assert "</html>" in eventually(lambda: (reports / f"pass-{last}.html").read_text())
    assert daemon.output.count("has no report") == 1
