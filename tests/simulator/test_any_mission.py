"""The spacecraft that is made from a mission file."""

import json
import subprocess

import pytest

from groundstation.base.errors import StationError
from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.encode.encoder import encode
from groundstation.mission.importers.fprime.importer import import_fprime
from groundstation.mission.load import bundled_missions
from groundstation.operations.telemetry.identify import PacketReader
from groundstation.operations.telemetry.limits import LimitWatch
from groundstation.protocol.framing import Frame
from groundstation.settings.load import settings_on_a_wire
from groundstation.settings.sections import SatelliteEntry
from groundstation.simulator.faults import parse_all
from groundstation.simulator.generic.spacecraft import GenericSpacecraft
from groundstation.simulator.interface import as_downlink, has_addresses
from tests.support.data import ROOT, case
from tests.support.flight_software import CUBESAT, FRAMED
from tests.support.fprime_board import write_dictionary
from tests.support.missions import NOW
from tests.support.own_satellite import CSP, OWN
from tests.support.programs import GROUNDSTATION
from tests.support.pus_satellite import KEY, MISSION

REAL = [path for name, path in bundled_missions().items() if name != "pansat"]
REAL += sorted((ROOT / "tests/mission/satellites").glob("*.toml"))
SCRIPT = """
import json, sys
from groundstation.api import connect
with connect() as station:
    name, arguments, wanted = sys.argv[1], json.loads(sys.argv[2]), sys.argv[3]
    record = station.send(name, **arguments)
    assert record.stage == wanted, record
"""


class Flown:
    """The spacecraft, and all that the station would make of what it sends."""

    def __init__(self, path, faults=(), values=(), behaviour=None):
        self.mission = mission = settings_on_a_wire(SatelliteEntry(mission=str(path))).satellites[0].mission
        self.events, self._reader = [], PacketReader([Decoder(mission)])
        self.craft = GenericSpacecraft(
            mission, KEY, NOW, parse_all(mission, faults, values), behaviour, 10, self.events.append
        )

    def read(self, replies):
        is_addressed = has_addresses(self.mission, self.craft.mode)
        frames = (Frame(as_downlink(each()).as_frame(self.mission, is_addressed)) for each in replies)
        read = [self._reader.read(each, NOW + self.craft.now_s) for each in frames]
        assert [
            (each.reason, each.warnings, each.gaps)
            for each in read
            if not each.is_understood or each.warnings or each.gaps
        ] == []
        return [packet for each in read for packet in each.packets]

    def at(self, elapsed_s):
        self.craft.advance(elapsed_s + 0.2, True)
        return self.read(self.craft.unasked())

    def values_at(self, elapsed_s):
        return {name: value for each in self.at(elapsed_s) for name, value in each.readings.values.items()}

    def encoded(self, name, **arguments):
        return encode(
            self.mission.commanding, self.mission.command(name), self.mission.check_command(name, arguments), key=KEY
        ).data


@pytest.fixture
def written(tmp_path):
    def write(text, name="m.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("path", REAL, ids=lambda path: path.stem)
def test_a_real_satellites_packets_all_decode_with_a_reading_of_every_value(path):
    flown = Flown(path)
    packets = [each for elapsed_s in range(0, 100, 10) for each in flown.at(elapsed_s)]
    assert {each.packet for each in packets} == {each.name for each in flown.mission.packets}
    assert None not in [value for each in packets for value in each.readings.values.values()]


def test_values_stay_within_their_limits_and_drift_and_stored_records_lie_in_the_past(written):
    flown = Flown(written(CUBESAT))
    watch, volts, stored = LimitWatch(flown.mission), set(), []
    for elapsed_s in range(0, 6000, 60):
        for entry in (entry for packet in flown.at(elapsed_s) for entry in packet.entries):
            assert watch.judge(NOW + elapsed_s, entry.readings) == []
            volts.add(entry.readings.values.get("vbat"))
            stored += [NOW + elapsed_s - entry.time.seconds] if entry.is_stored else []
    assert len(volts) > 20 and 0 < min(stored) < max(stored) < 600


@pytest.mark.parametrize(
    "layer", ['type = "tm", frame_bytes = 16', 'type = "aos", ocf = true, frame_bytes = 21', 'type = "tm"']
)
def test_packets_go_in_transfer_frames_of_any_length_without_a_gap(written, layer):
    flown = Flown(written(FRAMED.replace('type = "tm"', layer)))
    assert [len(flown.at(elapsed_s)) for elapsed_s in (0, 10, 20)] == [1, 1, 1]


def test_a_value_holds_for_its_time_and_an_event_comes_once(written):
    flown = Flown(written(CUBESAT), ["event:log@15s"], ["vbat=6.4@10s+10s"])
    assert [flown.values_at(elapsed_s)["vbat"] == 6.4 for elapsed_s in (0, 10)] == [False, True]
    assert [each.packet for each in flown.at(15)] == ["log"]
    assert flown.values_at(20)["vbat"] > 7


def test_a_command_with_any_bit_wrong_is_not_carried_out(written):
    flown = Flown(written(MISSION))
    data = flown.encoded(next(name for name, each in flown.mission.commands.items() if not each.asked))
    for bit in range(8 * len(data)):
        flown.craft.hear((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)), -90)
    assert {each.what for each in flown.events} == {"unknown"}
    assert flown.read(flown.craft.hear(data, -90)) and flown.events[-1].what == "executed"


def test_a_reset_undoes_what_commands_have_set(written):
    flown = Flown(written(OWN), ["reset@15s"])
    flown.craft.hear(flown.encoded("heat", level=77), -90)
    assert [flown.values_at(elapsed_s)["level"] for elapsed_s in (10, 20)] == [77, 0]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("1 / 0", "line 2: ZeroDivisionError"),
        ("sat.values['levl'] = 1", "did you mean 'level'"),
        ("sat.send('nothing')", "cannot send"),
    ],
)
def test_a_mistake_in_a_behaviour_is_named(written, body, words):
    with pytest.raises(StationError, match=words):
        Flown(written(OWN), behaviour=written(f"def on_second(sat):\n    {body}\n", "b.py")).at(2)


@pytest.mark.parametrize(
    "given",
    [
        (["hot:HPA-1"], []),
        (["refuse:fly"], []),
        ([], ["vbat"]),
        ([], ["vbat=low"]),
        ([], ["watts=3"]),
        ([], ["vbat=99"]),
    ],
)
def test_a_fault_or_a_value_that_the_mission_cannot_have_is_refused(written, given):
    with pytest.raises(StationError):
        Flown(written(CUBESAT), *given)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mission", "command", "arguments", "options", "stage"),
    [
        (OWN, "heat", '{"level": 9}', [], "confirmed"),
        (OWN, "heat_quietly", '{"level": 9}', [], "confirmed"),
        (OWN, "deploy", "{}", ["--fault", "refuse:deploy"], "rejected"),
        (OWN, "deploy", "{}", ["--fault", "lost-acks"], "unknown"),
        (CSP, "do", '{"code": 3}', [], "acknowledged"),
        (MISSION, "ping", "{}", [], "confirmed"),
        (MISSION, "ping", "{}", ["--fault", "refuse"], "rejected"),
        ("fprime", "cmdDisp.CMD_NO_OP", "{}", [], "confirmed"),
        ("fprime", "cmdDisp.CMD_NO_OP", "{}", ["--fault", "refuse"], "rejected"),
        ("unisat", "set_mode", '{"mode": "imaging"}', [], "confirmed"),
        ("pansat", "set_power", '{"dbm": 27}', ["--value", "hpa_1=30"], "confirmed"),
    ],
    ids=lambda each: str(each)[-20:],
)
def test_a_rehearsal_ends_each_kind_of_command_as_its_mission_says(
    written, tmp_path, mission, command, arguments, options, stage
):
    if mission == "fprime":
        mission = import_fprime(write_dictionary(tmp_path), None, tmp_path).text
    path = case("unisat.toml") if mission == "unisat" else mission if mission == "pansat" else written(mission)
    rehearse = ["procedure", "run", written(SCRIPT, "p.py"), "--rehearse", "--mission", path, *options]
    done = subprocess.run(
        [*GROUNDSTATION, *rehearse, command, arguments, stage], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_the_demo_flies_another_mission(written):
    ports = ["--http-port", "0", "--mqtt-port", "0"]
    demo = [*GROUNDSTATION, "demo", "--mission", written(OWN), "--passes", "1", "--speed", "200", "--json", *ports]
    summary = json.loads(subprocess.run(demo, capture_output=True, check=True, timeout=100).stdout)
    assert summary["passes"] == 1 and summary["frames_received"] > 20
