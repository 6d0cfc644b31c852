"""`frames import` and `frames redecode` with packets that span frames, stored telemetry and a changed mission."""

import io
import struct

import pytest

from groundstation.base.times import iso
from groundstation.ingest import importing, redecoding
from tests.support.flight_software import (
    CUBESAT,
    FIRST,
    FRAMED,
    MIDDLE,
    beacon,
    frames_file,
    from_cubesat,
    log,
    numbered,
    orbit,
    payload,
    space_packet,
    tm_frames,
)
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


def test_redecode_with_a_corrected_epoch_keeps_every_sample_of_a_steady_value(cubesat, monkeypatch):
    monkeypatch.setattr(redecoding, "BATCH", 10)
    cubesat.take([(NOW + n, orbit((NOW - 9000 + n, 7800))) for n in range(60)])
    cubesat.change("1970-01-01T00:00:00Z", "1970-01-01T00:00:18Z")
    cubesat.json("frames", "redecode")
    assert len(cubesat.values("vbat")) == 60


def test_redecode_leaves_the_samples_of_a_file_without_times_as_they_were(cubesat):
    cubesat.take([beacon(NOW - 86_400, 8000)])
    before = cubesat.json("telemetry")
    cubesat.json("frames", "redecode")
    assert cubesat.json("telemetry") == before != []


def test_a_formula_takes_the_newest_stored_value_in_whatever_order_the_records_came(cubesat):
    cubesat.change('match.hex = "06"', 'match.hex = "06"\nstored = true\ntime = "at"')
    cubesat.change('[{ name = "amps"', '[{ name = "at", kind = "utc" }, { name = "amps"')
    load = from_cubesat(struct.pack(">BIH", 6, int(NOW - 600), 1))
    cubesat.take([(NOW, orbit((NOW - 610, 7200), (NOW - 650, 7100))), (NOW + 1, load)])
    assert cubesat.values("watts") == [7.2]


def test_a_live_packet_from_the_recorder_is_read_by_the_layout_that_held_when_it_was_made(cubesat):
    update = iso(NOW - 3600)
    cubesat.change('match.hex = "01"', f'match.hex = "01"\nvalid_until = {update}')
    new = f"""[[packets]]
name = "beacon"
match.hex = "01"
valid_from = {update}
start = 1
time = "utc"
fields = [{{ name = "utc", kind = "utc" }}, {{ name = "vbat", type = "u16", calibration.scale = 0.002 }}]
[limits]"""
    cubesat.change("[limits]", new)
    cubesat.take([(NOW, beacon(NOW - 7200, 6300)), (NOW + 1, beacon(NOW, 4000))])
    assert cubesat.values("vbat") == [6.3, 8]


HEAD = 'format = 3\nname = "x"\ncallsign = "CUBE1"\n'
AT = '{ name = "at", type = "u32", epoch = 1970-01-01T00:00:00Z, hidden = true }'


def test_records_of_one_time_and_bytes_are_kept_apart_by_the_fields_that_the_mission_names(cli, tmp_path):
    mission = f"""{HEAD}[[packets]]
name = "wod"
stored = true
fields = [{{ name = "panel", type = "u8" }}, {{ name = "dump", type = "u8" }}]
records = {{ size = 5, time = "at", distinct_by = ["panel"], fields = [{AT}, {{ name = "amps", type = "u8" }}] }}"""
    station = Station(cli, tmp_path, mission)
    sent = [(1, 0), (2, 1), (3, 2), (1, 3)]
    station.take([(NOW + dump, from_cubesat(struct.pack(">BBIB", p, dump, int(NOW - 600), 0))) for p, dump in sent])
    assert station.values("panel") == [1, 2, 3]


def test_two_units_that_report_one_fault_in_the_same_second_give_two_events(cli, tmp_path):
    mission = f"""{HEAD}layers = ["ccsds"]
[[packets]]
name = "fault"
time = "at"
event.text = "unit {{apid}}"
fields = [{AT}]"""
    station = Station(cli, tmp_path, mission)
    station.take([(NOW, from_cubesat(b"".join(space_packet(apid, 1, int(NOW).to_bytes(4)) for apid in (10, 11))))])
    assert [each["text"] for each in station.json("events")] == ["unit 10", "unit 11"]


def test_records_by_the_on_board_clock_are_filed_once_though_the_estimate_of_their_time_moves(cli, tmp_path):
    mission = f"""{HEAD}freshness = {{ boot = "boot", clock = "up" }}
[[packets]]
name = "beacon"
match.length = 3
fields = [{{ name = "boot", type = "u8" }}, {{ name = "up", type = "u16" }}]
[[packets]]
name = "wod"
stored = true
fields = [{{ name = "boot", type = "u8", hidden = true }}]
records = {{ size = 2, time.clock = "at", fields = [{{ name = "at", type = "u16" }}] }}"""
    station = Station(cli, tmp_path, mission)
    sent = [(0.2, [10_000]), (1, [9000, 9100]), (5700.6, [15_700]), (5701, [9000, 9100, 9200])]
    station.take([(NOW + s, from_cubesat(struct.pack(f">B{len(words)}H", 1, *words))) for s, words in sent])
    assert station.values("at") == [9000, 9100, 9200]


def test_records_by_an_interval_are_filed_once_from_dumps_that_overlap(cli, tmp_path):
    mission = f"""{HEAD}[[packets]]
name = "wod"
stored = true
time = "at"
fields = [{{ name = "at", type = "u64", calibration.scale = 0.001, epoch = 1970-01-01T00:00:00Z, hidden = true }}]
records = {{ size = 1, interval_s = 0.1, fields = [{{ name = "n", type = "u8" }}] }}"""
    station = Station(cli, tmp_path, mission)
    dumps = [(int(NOW - 600) * 1000 + 100 * n).to_bytes(8) + bytes(range(n, n + 20)) for n in (0, 3)]
    station.take([(NOW + n, from_cubesat(each)) for n, each in enumerate(dumps)])
    assert station.values("n") == list(range(23))


def test_one_stray_first_segment_does_not_silence_a_format_2_satellite_that_leaves_its_flags_at_zero(cli, tmp_path):
    mission = HEAD.replace("3", "2") + 'layers = ["ccsds"]\n[[packets]]\nname = "hk"\nmatch.values.apid = 5\n'
    station = Station(cli, tmp_path, mission + 'fields = [{ name = "a", type = "u8" }]')
    sent = [(0, FIRST), (6000, MIDDLE), (6001, MIDDLE)]
    station.take([(NOW + s, from_cubesat(space_packet(5, n, bytes([n]), flags))) for n, (s, flags) in enumerate(sent)])
    assert station.values("a") == [1, 2]
