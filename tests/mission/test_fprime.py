"""F Prime dictionaries, judged by what fprime-gds makes of the same bytes."""

import json
import math
import struct

import pytest

from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.encode.encoder import encode
from groundstation.mission.importers.fprime.importer import import_fprime
from groundstation.operations.telemetry.identify import PacketReader
from groundstation.protocol.frame_files import read_frames
from groundstation.protocol.framing import Frame
from tests.support import fprime_board as board
from tests.support.data import case, real
from tests.support.flight_software import space_packet, tm_frames
from tests.support.missions import NOW

SEVERITIES = {"COMMAND": "info", "ACTIVITY_LO": "info", "ACTIVITY_HI": "info", "WARNING_HI": "error"}


def imported(path):
    return import_fprime(path, "ours", path.with_name("ours.toml"))


def packets_in(mission, *frames):
    reader = PacketReader([Decoder(mission)])
    return [packet for each in frames for packet in reader.read(Frame(each), NOW).packets]


def encoded(mission, name, **arguments):
    return encode(mission.commanding, mission.command(name), mission.check_command(name, arguments)).data


def flattened(name, value, suffix=""):
    if isinstance(value, dict):
        return {k: v for key, each in value.items() for k, v in flattened(f"{name}.{key}", each, suffix).items()}
    if isinstance(value, list):
        return {k: v for n, each in enumerate(value, 1) for k, v in flattened(name, each, f"{suffix}_{n}").items()}
    return {name + suffix: value}


def test_every_channel_event_and_command_of_the_reference_deployment_agrees_with_fprime_gds():
    expected = json.loads(real("fprime/ref-3.5.expected.json").read_text())
    mission = imported(real("fprime/ref-3.5.dictionary.json")).mission
    frames = [each.data for each in read_frames(real("fprime/ref-3.5.downlink.bin")).frames]
    entries = [(each.packet, *each.entries) for each in packets_in(mission, *frames) if each.packet != "file"]
    assert len(frames) == expected["frames"]
    channels = [(name, e.time.seconds, e.readings.values | e.readings.text) for name, e in entries if not e.event]
    assert channels == [(c["name"], c["time"], flattened(c["name"], c["value"])) for c in expected["channels"]]
    events = [(name, e.time.seconds, e.event.severity, e.event.text) for name, e in entries if e.event]
    assert events == [(e["name"], e["time"], SEVERITIES[e["severity"]], e["text"]) for e in expected["events"]]
    for command in expected["commands"]:
        assert encoded(mission, command["name"], **command["arguments"]).hex() == command["hex"]


def test_version_4_has_space_packets_in_transfer_frames_or_bare_and_tc_frames_up():
    mission = imported(real("fprime/ref-4.dictionary.json")).mission
    by_fprime_gds = "20440016001000c0000009000001000001000268697a3a"
    assert encoded(mission, "CdhCore.cmdDisp.CMD_NO_OP_STRING", arg1="hi").hex() == by_fprime_gds
    [bare] = read_frames(case("fprime-two-channels.txt")).frames
    wanted = [{"CdhCore.cmdDisp.CommandsDispatched": 7}, {"FileHandling.fileUplink.FilesReceived": 9}]
    assert [each.readings.values for each in packets_in(mission, bare.data)] == wanted
    frames, _ = tm_frames([bare.data] * 30, 1016, spacecraft=68)
    assert [each.readings.values for each in packets_in(mission, *frames)] == wanted * 30


def test_a_packet_of_the_packetizer_gives_each_of_its_channels(tmp_path):
    sets = [{"name": "all", "members": [{"name": "Health", "id": 9, "members": ["obc.Build", "obc.Ticks"]}]}]
    mission = import_fprime(board.write_dictionary(tmp_path, telemetryPacketSets=sets), None, tmp_path, "ccsds").mission
    packet = (4).to_bytes(4) + board.item(9, b"\0\2v1".ljust(10, b"\0") + (7).to_bytes(4), NOW)[2:]
    [found] = packets_in(mission, space_packet(4, 0, packet))
    assert (mission.name, found.readings.values, found.readings.text) == ("Desk", {"obc.Ticks": 7}, {"obc.Build": "v1"})


def test_structs_arrays_and_enums_go_both_ways_and_channels_keep_units_limits_and_descriptions(tmp_path):
    mission = imported(board.write_dictionary(tmp_path)).mission
    aim = struct.pack(">ihh", 1, -2, 3)
    arguments = {"aim.mode": "nominal", "aim.rates_1": -2, "aim.rates_2": 3}
    assert encoded(mission, "adcs.AIM", **arguments) == board.frame(struct.pack(">II", 0, 0x600) + aim)
    [event] = packets_in(mission, board.told(4, aim, NOW))
    assert event.entries[0].event.text == "Aimed {'mode': NOMINAL, 'rates': [-2, 3]}"
    limits = mission.limits["eps.Volts"]
    assert (mission.units["eps.Volts"], limits.warning_low, limits.critical_low) == ("V", 7, 6.5)
    assert mission.descriptions == {"obc.Ticks": "Since the last reset"}
    volts, *_ = packets_in(mission, board.telemetry(NOW, volts=-math.inf))
    assert (volts.readings.values, volts.readings.text) == ({"eps.Volts": None}, {"eps.Volts": "-inf"})


def test_a_channel_that_the_dictionary_lacks_is_said_and_those_before_it_are_kept(tmp_path):
    channels = [each for each in board.DICTIONARY["telemetryChannels"] if each["id"] != 2]
    mission = imported(board.write_dictionary(tmp_path, telemetryChannels=channels)).mission
    read = Decoder(mission).read(Frame(board.telemetry(NOW)), NOW)
    assert [each.packet for each in read.packets] == ["eps.Volts"]
    assert "a packet in it is not decoded" in read.warnings[0]


def test_what_has_a_type_that_is_not_known_is_left_out_and_said_first(cli, tmp_path):
    odd = {
        "name": "x.ODD",
        "commandKind": "async",
        "opcode": 1,
        "formalParams": board.parameters(a=board.named("Gone")),
    }
    path = board.write_dictionary(tmp_path, commands=[odd, *board.DICTIONARY["commands"]], records=[{}])
    done = cli("mission", "import", path, "--output", tmp_path / "m.toml")
    assert done.err.startswith(f"warning: {path}: the command x.ODD is left out: the type Gone is not defined")
    assert "commands=3" in done.out and "LEFT OUT" in done.out


@pytest.mark.parametrize(
    "text", ["{", "{}", '{"commands": 7}', '{"events": [], "typeDefinitions": [1]}', '{"events": [{}]}']
)
def test_a_file_that_is_no_dictionary_is_refused_plainly(cli, tmp_path, text):
    (path := tmp_path / "d.json").write_text(text)
    done = cli("mission", "import", path, "--output", tmp_path / "m.toml")
    assert done.code == 1 and done.err.startswith(f"error: {path}")
