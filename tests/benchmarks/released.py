"""Ingest, the manual's queries and the archive's size, side by side with the last released main.

That release is taken from the repository's history, and runs with the same libraries.
"""

import shutil
import sqlite3
import statistics
import subprocess
import sys
import threading
import time
from contextlib import closing
from datetime import UTC, datetime

from groundstation.base.times import DAY_S, iso
from groundstation.protocol import kiss
from tests.benchmarks.frames import status_frames
from tests.benchmarks.timing import side_by_side
from tests.support.data import ROOT, noisy_jpss_packets, real
from tests.support.programs import GROUNDSTATION, PASSWORD, eventually, need
from tests.support.station_file import write_station

RELEASED = "8b78fe0"
COUNT, TURNS, START = 50_000, 5, 1.6e9
YEAR_OF_SAMPLES = """
    WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 525600)
    INSERT INTO samples (satellite, time, frame_id, packet, boot, record, readings)
    SELECT 'pansat', ? + 60 * i, i / 12, 'history', 1, i, json_object('values', json_object(
        'oscillator_1', 20 + i % 97 / 7.0, 'oscillator_2', 20 + i % 89 / 7.0, 'lna_1', 20 + i % 83 / 7.0,
        'lna_2', 20 + i % 79 / 7.0, 'hpa_1', 20 + i % 73 / 7.0, 'hpa_2', 20 + i % 71 / 7.0
    ), 'faults', json_object(), 'text', json_object()) FROM n
"""
QUERIES = """
import sys, time
from pathlib import Path
from groundstation.archive.archive import Archive

archive, start, day_s = Archive(Path(sys.argv[1])), float(sys.argv[2]), 86400

def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began

def chart(days):
    return archive.hours.chart("pansat", "hpa_1", start, start + days * day_s, 600)

def summarise():
    while found := archive.hours.work_out():
        with archive.transaction():
            archive.hours.store(found)

archive.hours.forget()
one_day = start + 99 * day_s, start + 100 * day_s
day = min(timed(lambda: list(archive.samples.between("pansat", *one_day))) for _ in range(9))
print(day, timed(lambda: chart(9)), timed(lambda: chart(365)), timed(summarise), timed(lambda: chart(365)))
"""
QUERY_NAMES = ("a day's samples", "a chart of 9 days", "a chart of a year", "summarising it", "that chart, summarised")


class Release:
    def __init__(self, lab, name, source):
        self.lab, self.folder, self._options = lab, lab.folder / name, {"cwd": source}
        self.folder.mkdir()

    def python(self, *arguments):
        done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **self._options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def cli(self, station, *arguments):
        return self.python(*GROUNDSTATION[1:], "--config", self.folder / station / "station.toml", *arguments)

    def station(self, name, mission, **sections):
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return write_station(self.folder / name, satellites=[{"mission": str(mission)}], **sections)

    def bytes_each(self, station):
        return sum(each.stat().st_size for each in (self.folder / station).glob("state/archive.sqlite*")) / COUNT

    def import_s(self, mission, file):
        self.station("imported", mission)
        began = time.perf_counter()
        self.cli("imported", "frames", "import", file)
        return time.perf_counter() - began

    def hearing_s(self, mission, stream, is_done=lambda: True, **sections):
        tnc = self.lab.tnc()
        path = self.station("heard", mission, tnc=tnc.section, **sections)
        daemon = self.lab.run(*GROUNDSTATION, "--config", path, "run", **self._options)
        connection = tnc.accept()
        time.sleep(2)
        with closing(sqlite3.connect(path.parent / "state/archive.sqlite")) as archive:
            last, began = f"SELECT satellite FROM frames WHERE id = {COUNT}", time.perf_counter()
            threading.Thread(target=connection.sendall, args=(stream,)).start()
            eventually(lambda: archive.execute(last).fetchall()[0][0] and is_done(), 300, step_s=0.02)
            took_s = time.perf_counter() - began
            assert archive.execute("SELECT count(*) FROM samples").fetchone()[0] == COUNT, "some were stale"
        daemon.stop()
        return took_s


def publishing_s(release, stream, broker):
    """Until a subscriber has the last frame. The released main makes its messages only once a burst is over."""
    count = ("-t", "groundstation/+/+/frames", "-C", COUNT, "-F", "", "-u", "viewer", "-P", PASSWORD)
    viewer = release.lab.run(need("mosquitto_sub"), "-h", "127.0.0.1", "-p", broker.port, *count)
    return release.hearing_s("pansat", stream, lambda: viewer.process.poll() == 0, mqtt=broker.section)


def compare(what, ours, theirs, unit="s"):
    print(f"{what}: {ours:.3g} {unit}, and {theirs:.3g} in {RELEASED}; {ours / theirs:.2f} times that", flush=True)


def in_turns(what, both, work):
    compare(what, *map(statistics.median, zip(*([work(each) for each in both] for _ in range(TURNS)), strict=True)))


def measure_ingest(lab, both):
    mission, file = lab.folder / "jpss1.toml", lab.folder / "jpss1.txt"
    both[1].python(
        *GROUNDSTATION[1:], "mission", "import", real("xtce/jpss1.xml"), "--name", "jpss1", "--output", mission
    )
    packets = list(noisy_jpss_packets(COUNT))
    times = (datetime.fromtimestamp(START + index / 10, UTC).isoformat() for index in range(COUNT))
    file.write_text("".join(f"{at}|{packet.hex()}\n" for at, packet in zip(times, packets, strict=True)))
    in_turns(f"importing {COUNT:,} JPSS-1 packets", both, lambda each: each.import_s(mission, file))
    compare("each of them on disk", *(each.bytes_each("imported") for each in both), "bytes")
    stream = b"".join(map(kiss.encode, packets))
    in_turns("hearing them from a TNC", both, lambda each: each.hearing_s(mission, stream))
    compare("each of them on disk", *(each.bytes_each("heard") for each in both), "bytes")
    stream, broker = b"".join(status_frames(1200 + COUNT)[1200:]), lab.mosquitto()
    in_turns("as many of PANSAT's, with limits", both, lambda each: each.hearing_s("pansat", stream))
    in_turns("the same with a broker", both, lambda each: each.hearing_s("pansat", stream, mqtt=broker.section))
    compare("the same until all is published", *(publishing_s(each, stream, broker) for each in both))


def measure_queries(both):
    ten_minutes = ("--since", iso(START + 1000), "--until", iso(START + 1600))
    for command in (
        ("telemetry",),
        ("telemetry", *ten_minutes, "--format", "csv"),
        ("telemetry", "--sensor", "ADGPSPOSX", "--json"),
        ("frames", "list", *ten_minutes),
        ("frames", "list", *ten_minutes, "--json"),
    ):
        runs = {
            str(n): lambda each=each, command=command: each.cli("imported", *command) for n, each in enumerate(both)
        }
        compare(
            " ".join(command).replace(" ".join(ten_minutes), "of ten minutes"), *side_by_side(TURNS, **runs).values()
        )
    ours, theirs = both
    theirs.station("year", "pansat")
    (theirs.folder / "none.txt").write_text("00\n")
    theirs.cli("year", "frames", "import", theirs.folder / "none.txt")
    with closing(sqlite3.connect(theirs.folder / "year/state/archive.sqlite")) as archive, archive:
        archive.execute(YEAR_OF_SAMPLES, [START - 365 * DAY_S])
    shutil.copytree(theirs.folder / "year", ours.folder / "year")
    began = time.perf_counter()
    ours.cli("year", "archive", "migrate")
    print(f"migrating a year of one sample a minute: {time.perf_counter() - began:.1f} s")
    compare("that year on disk", *(each.bytes_each("year") * COUNT / 1e6 for each in both), "MB")
    turns = [
        [each.python("-c", QUERIES, each.folder / "year/state", START - 365 * DAY_S).split() for each in both]
        for _ in range(3)
    ]
    for index, name in enumerate(QUERY_NAMES):
        compare(name, *(statistics.median(float(turn[side][index]) for turn in turns) for side in (0, 1)))


def measure(lab):
    source = lab.folder / "source"
    source.mkdir()
    files = subprocess.run(["git", "archive", RELEASED, "groundstation"], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x"], cwd=source, input=files.stdout, check=True)
    both = Release(lab, "ours", ROOT), Release(lab, "theirs", source)
    both[1].python("-m", "compileall", "-q", "groundstation")
    assert [str(source) in each.python("-c", "import groundstation as g; print(g.__file__)") for each in both] == [
        False,
        True,
    ]
    measure_ingest(lab, both)
    measure_queries(both)
