"""Off-air frames of other people's satellites, against the values that other programs find in them."""

import binascii
import json
from pathlib import Path

import pytest

from groundstation.api import load_mission, read_frames
from groundstation.protocol import ax25
from tests.support.data import case, real
from tests.support.missions import heard, one_packet, shown, written

SATELLITES = Path(__file__).parent / "satellites"
FRAMES = {
    "aeneas": ["AeneasBeacon-telemetry"],
    "amical1": ["Amical1BeaconCpu", "Amical1BeaconM1log"],
    "astrocast": ["AstrocastBeacon"],
    "bdsat2": ["BdSat2BeaconObc"],
    "falconsat3": ["Falconsat3BeaconBcr", "Falconsat3BeaconTime", "Falconsat3BeaconTelemetry"],
    "geoscan": ["GeoscanBeaconAx25"],
    "grbalpha": ["GRBAlphaBeacon-ax25"],
    "iris-a": ["IrisABeacon"],
    "nexus": ["NexusBeaconHistorical"],
    "pwsat2": ["PwSat2Beacon-Telemetry"],
    "uvsqsat": ["UvsqsatBeacon-TrxvurxHk", "UvsqsatBeacon-TrxvutxHk"],
}


def leaves(tree, name="", suffix=""):
    """By their innermost names, with a list's items numbered as ours are."""
    if isinstance(tree, dict):
        return {k: v for key, each in tree.items() for k, v in leaves(each, key, suffix).items()}
    if isinstance(tree, list):
        return {k: v for n, each in enumerate(tree, 1) for k, v in leaves(each, name, f"{suffix}_{n}").items()}
    return {name + suffix: tree}


def jradio():
    return {each["name"]: each for each in json.loads(real("packets/jradio_ax25_frames.json").read_text())}


@pytest.mark.parametrize(("satellite", "frame"), [(name, each) for name, listed in FRAMES.items() for each in listed])
def test_each_style_gives_the_values_that_jradio_finds(satellite, frame):
    mission, given = load_mission(SATELLITES / f"{satellite}.toml"), jradio()[frame]
    found, expected = shown([mission], bytes.fromhex(given["hex"])), leaves(given["expected"])
    [packet] = [each for each in mission.packets if each.name == found.packet] or pytest.fail(found.reason)
    assert len(found.values) >= sum(
        each.name is not None and each.is_number and not each.hidden for each in packet.fields
    )
    assert found.values
    for name, value in (found.values | found.text).items():
        if name in found.values and found.text.get(name, "").endswith("Z"):
            assert 1000 * found.values[name] == pytest.approx(expected[name], abs=1), name
        else:
            # jradio works in 32-bit floats.
            assert value == (
                expected[name] if isinstance(value, str | int) else pytest.approx(float(expected[name]), rel=3e-6)
            ), name


def test_no_satellite_decodes_anothers_frames():
    missions = [load_mission(path) for path in SATELLITES.glob("*.toml")]
    for name, given in jradio().items():
        found = shown(missions, bytes.fromhex(given["hex"]))
        assert found.packet is None or name.lower()[:4] == found.satellite[:4], name
        assert (found.packet is None) == bool(found.reason)


def test_aprs_telemetry_gives_what_je9pel_worked_out():
    for given in json.loads(real("packets/no44_aprs.json").read_text()):
        found = shown([load_mission(SATELLITES / "no44.toml")], bytes.fromhex(given["hex"]))
        assert found.values == pytest.approx(given["expected"], abs=0.05)


@pytest.mark.parametrize(("name", "key"), [("irazu", "irazu"), ("opssat", "opssat1")])
def test_the_bundled_missions_agree_with_satnogs(name, key):
    given, mission = json.loads(real("packets/irazu_opssat.json").read_text())[key], load_mission(name)
    found = shown([mission], bytes.fromhex(given["hex"]))
    assert found.values.keys() == mission.units.keys()
    # SatNOGS leaves the radio's temperatures in tenths.
    tenths = {"com_temp_pa", "com_temp_mcu", "board_temperature", "pa_temperature"}
    expected = {name: each / 10 if name in tenths else each for name, each in given["expected"].items()}
    expected["timestamp"] = 5717.134
    assert found.values == pytest.approx({name: expected[name] for name in found.values})


def test_a_coded_payload_is_mended_up_to_the_codes_limit():
    frame = bytearray.fromhex(json.loads(real("packets/irazu_opssat.json").read_text())["opssat1"]["hex"])
    frame[20:36] = bytes(each ^ 0x55 for each in frame[20:36])
    assert shown([load_mission("opssat")], bytes(frame)).values["board_temperature"] == 29.0
    frame[40] ^= 1
    found = shown([load_mission("opssat")], bytes(frame))
    assert (found.satellite, found.values, "Reed-Solomon" in found.reason) == ("opssat", {}, True)


@pytest.mark.parametrize(("name", "sensor", "celsius"), [("irazu", "obc_temp1", 12.8), ("entrysat", "batt_temp", 23)])
def test_a_recording_goes_to_temperatures_in_one_command(cli, name, sensor, celsius):
    [frame] = cli("demodulate", real(f"recordings/{name}.wav"), "--mission", name, "--json").json
    assert frame["values"][sensor] == celsius


def test_ops_sats_mode_carries_its_frame_through_the_modem(cli, tmp_path):
    (tmp_path / "f.txt").write_text(json.loads(real("packets/irazu_opssat.json").read_text())["opssat1"]["hex"])
    assert cli("modulate", tmp_path / "f.txt", "--mission", "opssat", "--output", tmp_path / "f.wav").code == 0
    [frame] = cli("demodulate", tmp_path / "f.wav", "--mission", "opssat", "--json").json
    assert frame["values"]["pa_temperature"] == 29.1


def test_entrysat_gives_jradios_values_and_its_time():
    given = jradio()["EntrysatBeacon"]
    found, expected = shown([load_mission("entrysat")], bytes.fromhex(given["hex"])), given["expected"]
    names = {"vbatt": "epsVbatt", "ibatt": "epsBattVcurrent", "trx_temp": "trxTemp", "batt_temp": "battTemp"}
    assert {name: found.values[name] for name in names} == pytest.approx({k: expected[v] for k, v in names.items()})
    assert 1000 * found.values["clock"] == pytest.approx(expected["time2"], abs=2)
    assert found.text["clock"].startswith("2019-02-19T13:14:53")


def test_a_damaged_foreign_or_cut_packet_gives_no_values_and_says_why(cli):
    frames = cli("frames", "decode", case("entrysat-bad.txt"), "--mission", "entrysat", "--json").json
    assert [each["values"] for each in frames] == [{}] * 3
    assert [
        "checksum" in frames[0]["reason"],
        "checksum" in frames[1]["reason"],
        "cut short" in frames[2]["reason"],
    ] == [True] * 3
    assert "checksum" in cli("frames", "decode", case("entrysat-bad.txt")).out

    event = bytes.fromhex(frames[1]["hex"])[16:43]
    found = heard(load_mission("entrysat"), event + binascii.crc_hqx(event[4:], 0xFFFF).to_bytes(2))
    assert (found.values, "service is 5, not 3" in found.reason) == ({}, True)


def test_numbers_as_text_may_change_their_width(tmp_path):
    mission = one_packet(tmp_path, '{ name = "T1", key = "T1", type = "decimal" }').with_overrides(
        {"callsign": "EX1SAT"}
    )
    assert [shown([mission], f.data).values for f in read_frames(case("telemetry-text.txt")).frames] == [
        {"T1": 19.71},
        {"T1": -3.5},
    ]


def test_a_packet_without_an_ax25_header_is_decoded_and_has_no_callsigns(cli):
    [frame] = cli("frames", "decode", case("telemetry-csp.txt"), "--mission", case("telemetry-csp.toml"), "--json").json
    assert (frame["values"], frame["source"], frame["destination"]) == ({"id": 0x761A}, None, None)
    [unknown] = cli("frames", "decode", case("telemetry-csp.txt"), "--json").json
    assert (unknown["satellite"], unknown["source"]) == ("unknown", None)


def test_a_file_of_format_1_with_frozen_commands_still_opens(cli):
    assert cli("mission", "encode", case("entrysat.toml"), "ping").out == "1801c00000062f11010000161d\n"


def test_missions_that_share_a_callsign_each_get_their_own(tmp_path):
    text = 'name = "{0}"\ncallsign = "CQ"\n[[packets]]\nname = "p"\nmatch = {{ text = "{0}" }}\n'
    missions = [
        written(tmp_path, text.format(name) + 'fields = [{ name = "v", offset = 1, type = "u8" }]') for name in "ab"
    ]
    found = [shown(missions, ax25.encode("QST", "CQ", info)) for info in (b"a\1", b"b\2", b"b", b"c\3")]
    assert [(each.satellite, each.values) for each in found] == [
        ("a", {"v": 1}),
        ("b", {"v": 2}),
        ("b", {}),
        ("unknown", {}),
    ]


def test_csp_checksums_of_off_air_frames():
    """By the data's own index, 72 of its 83 AX100 frames pass."""
    from groundstation.mission.layers.csp import Csp1
    from groundstation.mission.primitives.cursor import DecodeError

    def passes(frame):
        try:
            return bool(Csp1(type="csp1", crc=True).unwrap(frame))
        except DecodeError:
            return False

    recordings = json.loads(real("recordings/index.json").read_text())
    frames = [bytes.fromhex(f) for each in recordings if each["framing"].startswith("ax100") for f in each["frames"]]
    assert sum(map(passes, frames)) == 72


def test_a_satnogs_decoder_keeps_lists_and_leaves_the_header_out(tmp_path, monkeypatch):
    pytest.importorskip("satnogsdecoders", reason="needs the satnogs extra")
    from groundstation.mission.decode import satnogs

    mission = written(tmp_path, 'name = "i"\ncallsign = "TI0IRA"\n[[packets]]\nname = "p"\nsatnogs_decoder = "irazu"')
    frame = bytes.fromhex(json.loads(real("packets/irazu_opssat.json").read_text())["irazu"]["hex"])
    found = shown([mission], frame)
    assert found.values["obc_temp1"] == 12.8
    assert not {"ctl", "pid", "src_ssid", "dest_ssid", "src_callsign"} & (found.values | found.text).keys()
    monkeypatch.setattr(satnogs._package(), "get_fields", lambda _: {"cells": [3.9, [1, 2]], "blob": b"\1"})
    found = shown([mission], frame)
    assert (found.values, found.text) == ({"cells_1": 3.9, "cells_2_1": 1, "cells_2_2": 2}, {"blob": "01"})
