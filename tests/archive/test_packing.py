"""Samples are packed exactly and small, and the archives of earlier releases are packed without loss."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from tests.support.data import ROOT, noisy_jpss_packets, real
from tests.support.programs import GROUNDSTATION
from tests.support.samples import add_sample
from tests.support.station_file import write_station

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
NUMBERS = st.none() | st.integers(-(2**63), 2**64 - 1) | st.integers(-300, 300) | FLOATS | st.floats(-9, 9, width=32)


@given(st.lists(st.dictionaries(st.sampled_from("abc"), NUMBERS), max_size=12))
def test_every_value_comes_back_exactly_and_of_its_type(tmp_path_factory, samples):
    folder = tmp_path_factory.mktemp("archive")
    with closing(Archive(folder)) as archive, archive.unsynced():
        for time, values in enumerate(samples):
            add_sample(archive, "m", time, values)
    with closing(Archive(folder)) as archive:
        assert repr([each.values for each in archive.samples.between("m", 0, 99)]) == repr(samples)
        for name in "abc":
            known = [each[name] for each in samples if each.get(name) is not None]
            assert [(b.low, b.high) for b in archive.hours.chart("m", name, 0, 99, 1)] == [
                (min(known), max(known)) for _ in known[:1]
            ]


def test_a_packing_of_a_transaction_that_failed_is_not_taken_for_the_next(tmp_path):
    with closing(Archive(tmp_path)) as archive:
        with suppress(ArchiveError), archive.transaction():
            add_sample(archive, "m", 1, {"a": 1})
            assert archive.samples.newest("m", 1)[0].values == {"a": 1}
            raise ArchiveError("disk full")
        add_sample(archive, "m", 2, {"b": 0.1})
        add_sample(archive, "m", 3, {"a": 3})
        assert [each.values for each in archive.samples.newest("m", 9)] == [{"b": 0.1}, {"a": 3}]


def test_a_jpss_1_packet_takes_at_most_350_bytes_as_soon_as_it_is_imported(cli, tmp_path):
    assert (
        cli("mission", "import", real("xtce/jpss1.xml"), "--name", "jpss1", "--output", tmp_path / "m.toml").code == 0
    )
    path, count = write_station(tmp_path, satellites=[{"mission": "m.toml"}]), 10_000
    (tmp_path / "packets").write_bytes(b"".join(noisy_jpss_packets(count)))
    assert cli("--config", path, "frames", "import", tmp_path / "packets", "--json").json["samples"] == count
    assert sum(each.stat().st_size for each in tmp_path.glob("state/archive.sqlite*")) / count <= 350
    listed = cli("--config", path, "frames", "list", "--json").json
    decoded = cli("frames", "decode", tmp_path / "packets", "--mission", tmp_path / "m.toml", "--json").json
    assert repr([each["values"] for each in listed]) == repr([each["values"] for each in decoded])


KILLED = """
import os, signal, sys
from pathlib import Path
from groundstation.archive import backup, migration
from groundstation.archive.archive import Archive
from groundstation.archive.samples import SampleStore

folder, stage = Path(sys.argv[1]), sys.argv[2]
migration._BATCH, backup._PAGES_AT_ONCE, pack = 20, 5, SampleStore.pack_old_rows

def pack_and_die(store, after_id, most):
    done = pack(store, after_id, most)
    if stage == "in a transaction" and after_id >= 60:
        store._database.run("PRAGMA shrink_memory")
        os.kill(os.getpid(), signal.SIGKILL)
    return done

def die(name, done, total):
    if name == stage and (done >= total / 2 or total == 1):
        os.kill(os.getpid(), signal.SIGKILL)

SampleStore.pack_old_rows = pack_and_die
Archive(folder, is_owner=True, on_progress=die)
"""


@pytest.fixture(params=["19b9f6c", "8b78fe0"])
def released(request, tmp_path):
    folder = shutil.copytree(ROOT / "tests/released" / request.param, tmp_path / "release")
    (folder / "station.toml").write_text((folder / "station.toml").read_text().partition("[tnc]")[0])
    return folder


def all_samples(folder):
    with closing(Archive(folder)) as archive:
        return repr(archive.samples.added_after(0, 10**6))


@pytest.mark.parametrize("stage", ["Backing up", "Packing samples", "in a transaction", "Compacting"])
def test_a_kill_in_mid_migration_loses_nothing_and_the_next_start_finishes_it(released, cli, stage):
    before, path = all_samples(released), released / "station.toml"
    assert subprocess.run([sys.executable, "-c", KILLED, released, stage], cwd=ROOT).returncode == -9
    assert all_samples(released) == before
    assert [cli("--config", path, "archive", "migrate", "--json").json["migrated"] for _ in range(2)] == [True, False]
    assert all_samples(released) == before
    assert cli("--config", path, "archive", "check", "--json").json == {"schema_version": 3, "problems": []}
    with closing(sqlite3.connect(released / "archive.sqlite")) as database:
        assert database.execute("SELECT DISTINCT typeof(readings) FROM samples").fetchall() == [("blob",)]


def test_the_migration_shows_bars_on_a_terminal(released):
    command = [*GROUNDSTATION, "--config", str(released / "station.toml"), "archive", "migrate"]
    script = "import pty, sys; pty.spawn(sys.argv[1:])"
    done = subprocess.run(
        [sys.executable, "-c", script, *command],
        capture_output=True,
        stdin=subprocess.DEVNULL,
        text=True,
        env={"TERM": "xterm", "PYTHONUTF8": "1"},
        cwd=ROOT,
    )
    assert [word in done.stdout for word in ("Backing up", "Packing samples", "━", "100%", "now has schema 3")] == [
        True
    ] * 5


def test_decoding_an_earlier_releases_archive_again_migrates_it_and_changes_no_sample(released, cli):
    before = all_samples(released)
    assert (
        json.loads(cli("--config", released / "station.toml", "frames", "redecode", "--json").out)["samples_lost"] == 0
    )
    assert all_samples(released) == before
