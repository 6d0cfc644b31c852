"""`frames import` and `frames redecode` with packets that span frames, stored telemetry and a changed mission."""

import io

import pytest

from groundstation.base.times import iso
from groundstation.ingest import importing, redecoding
from tests.support.flight_software import CUBESAT, FRAMED, beacon, frames_file, log, numbered, orbit, payload, tm_frames
from tests.support.missions import NOW
from tests.support.station_file import write_station

SIZES = [9 + 37 * n % 150 for n in range(120)]
FRAMES, _ = tm_frames([numbered(*each) for each in enumerate(SIZES)], 40)
TIMED = [(NOW + index, frame) for index, frame in enumerate(FRAMES)]


class Station:
    def __init__(self, cli, folder, mission):
        self.mission, self._cli, self._folder = folder / "m.toml", cli, folder
        self.mission.write_text(mission)
        self._path = write_station(folder, satellites=[{"mission": "m.toml"}])

    def run(self, *arguments):
        return self._cli("--config", self._path, *arguments)

    def json(self, *arguments):
        return self.run(*arguments, "--json").json

    def take(self, frames):
        return self.json("frames", "import", frames_file(self._folder / "frames.txt", frames))

    def values(self, name):
        return [each["value"] for each in self.json("telemetry", "--sensor", name)]

    def change(self, old, new):
        assert old in self.mission.read_text()
        self.mission.write_text(self.mission.read_text().replace(old, new))


@pytest.fixture
def framed(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(importing, "BATCH", 50)
    monkeypatch.setattr(redecoding, "BATCH", 50)
    return Station(cli, tmp_path, FRAMED)


@pytest.fixture
def cubesat(cli, tmp_path):
    return Station(cli, tmp_path, CUBESAT)


@pytest.mark.parametrize("frames", [FRAMES, TIMED], ids=["untimed", "timed"])
def test_a_capture_in_two_files_gives_every_packet_once_and_again_after_decoding_again(framed, frames):
    halves = [framed.take(half) for half in (frames[:101], frames[101:])]
    assert [sum(each[key] for each in halves) for key in ("samples", "decoded", "gaps")] == [120, len(frames), 0]
    assert (framed.take(frames)["samples"], framed.values("number")) == (0, list(range(120)))
    assert (framed.json("frames", "redecode")["samples"], framed.values("number")) == (120, list(range(120)))


@pytest.mark.parametrize("frames", [FRAMES, TIMED], ids=["untimed", "timed"])
def test_a_fuller_log_of_the_same_pass_adds_the_packets_that_were_lost(framed, frames):
    first = framed.take([frame for index, frame in enumerate(frames) if index % 17 != 5])
    assert (first["gaps"], first["samples"] < 110) == (len(frames[5::17]), True)
    framed.take(frames)
    assert sorted(framed.values("number")) == list(range(120))


def test_decoding_again_joins_two_logs_that_complete_one_another(framed):
    framed.take(TIMED[::2])
    framed.take(TIMED[1::2])
    assert framed.json("frames", "redecode")["gaps"] == 0
    assert framed.values("number") == list(range(120))


def test_decoding_a_stretch_again_keeps_the_packet_that_began_before_it(framed):
    framed.take(TIMED)
    for second in (3, 4, 5, 100):
        assert (
            framed.json("frames", "redecode", "--since", iso(NOW + second), "--until", iso(NOW + 150))["samples_lost"]
            == 0
        )
    assert framed.values("number") == list(range(120))


HEARD = [
    (NOW, beacon(NOW, 8000)),
    (NOW + 1, orbit((NOW - 60, 7100))),
    (NOW + 2, orbit((NOW - 60, 7100), (NOW - 120, 7200))),
]
HEARD += [(NOW + 3, payload(2)), (NOW + 4, log(NOW - 30, 1, "=1+1 \x1b[2J"))]


def test_a_corrected_calibration_changes_each_sample_in_its_place(cubesat):
    cubesat.take(HEARD)
    before = cubesat.json("events")
    cubesat.change("0.001", "0.002")
    assert cubesat.json("frames", "redecode", "--since", iso(NOW + 2))["samples_lost"] == 0
    assert cubesat.values("vbat") == [14.4, 7.1, 8]
    cubesat.json("frames", "redecode")
    assert (cubesat.values("vbat"), cubesat.values("watts"), cubesat.json("events")) == ([14.4, 14.2, 16], [32], before)


@pytest.mark.parametrize(
    ("options", "answer", "is_done"), [((), None, False), ((), "n", False), ((), "y", True), (("--yes",), None, True)]
)
def test_decoding_again_says_what_it_would_lose_and_asks(cubesat, monkeypatch, options, answer, is_done):
    cubesat.take(HEARD)
    cubesat.change(
        '{ name = "utc", kind = "utc" }, ', '{ name = "utc", kind = "utc" }, { name = "new", type = "u8" }, '
    )
    trial = cubesat.json("frames", "redecode", "--dry-run")
    assert (trial["samples_now"], trial["lost_by_packet"], trial["values_lost"]) == (
        5,
        {"cubesat/beacon": 1},
        ["cubesat/utc"],
    )
    keyboard = io.StringIO(f"{answer}\n")
    keyboard.isatty = lambda: answer is not None
    monkeypatch.setattr("sys.stdin", keyboard)
    result = cubesat.run("frames", "redecode", *options)
    assert "1 of 5 samples would be lost" in result.err
    assert "1 of cubesat/beacon: beacon: it is too short" in result.err
    assert (result.code == 0, cubesat.values("vbat")) == (is_done, [7.2, 7.1] if is_done else [7.2, 7.1, 8])


def test_events_are_listed_by_time_and_severity_and_their_text_stays_text(cubesat):
    cubesat.take([*HEARD, (NOW + 9, log(NOW + 9, 2, "stopped")), (NOW + 9, log(NOW - 99, 0, "started"))])

    def severities(*options):
        return [each["severity"] for each in cubesat.json("events", *options)]

    assert severities() == ["info", "warning", "error"]
    assert (severities("--severity", "warning"), severities("--last", 1)) == (["warning", "error"], ["error"])
    assert severities("--since", iso(NOW - 40), "--until", iso(NOW)) == ["warning"]
    assert (
        cubesat.json("events")[2].items()
        >= {"time": iso(NOW + 9), "satellite": "cubesat", "name": "log", "text": "wheel 2 stopped"}.items()
    )
    for command in (["events"], ["frames", "list"]):
        assert r"wheel 2 =1+1 \x1b[2J" in cubesat.run(*command).out
    assert "give one of debug" in cubesat.run("events", "--severity", "bad").err
