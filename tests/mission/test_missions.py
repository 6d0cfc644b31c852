import csv
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.api import Decoder, StationError, load_mission, read_frames
from groundstation.base.serialise import plain
from groundstation.mission.load import bundled_missions
from groundstation.operations.telemetry.identify import PacketReader
from groundstation.protocol import ax25
from groundstation.protocol.framing import Frame
from tests.support.data import real

BUNDLED = [Decoder(load_mission(name)) for name in bundled_missions()]
EVERYTHING = """
name = "demo"
callsign = "DE1MO"
[[packets]]
name = "all"
match = { hex = "01" }
start = 1
byte_order = "little"
fields = [
  { name = "a", offset = 0, type = "i16", calibration = { polynomial = [1, 0, 2] } },
  { name = "b", offset = 2, type = "f32", byte_order = "big" },
  { name = "c", offset = 6, type = "i8", bit = 4, bits = 4 },
  { name = "d", offset = 6, type = "u8", bit = 0, bits = 4, calibration = { table = [[0, 10], [4, 30]] } },
  { name = "e", offset = 7, type = "text", length = 4 },
]
records = { offset = 11, size = 3, count = 2, fields = [{ name = "cell", offset = 0, type = "u24", unit = "degC" }] }
"""


def mission(tmp_path, text):
    (tmp_path / "m.toml").write_text(text)
    return load_mission(tmp_path / "m.toml")


def test_quetzal_1_gives_its_teams_values():
    decoder = Decoder(load_mission("quetzal1"))
    found = [decoder.decode(frame.data).readings.values for frame in read_frames(real("frames/quetzal1.kiss")).frames]
    columns = {name: [values[name] for values in found[:3]] for name in found[0]}
    assert columns["battery_voltage"] == pytest.approx([3.9502, 3.9502, 3.9422], abs=5e-5)
    assert columns["battery_current"] == pytest.approx([-0.434989, -0.437433, -0.438655], abs=5e-7)
    assert (columns["reset_count"], columns["battery_temperature"]) == ([16278] * 3, [None] * 3)
    assert (columns["imu_temperature"], columns["adcs_temperature"]) == ([20] * 3, [19] * 3)
    assert columns["beacon_count"] == [1, 2, 3]


def test_of_the_real_frames_only_those_of_bundled_missions_are_credited():
    identified = [
        PacketReader(BUNDLED).read(Frame(frame.data)).mission
        for frame in read_frames(real("frames/real_frames.kiss")).frames
    ]
    assert [mission.name for mission in identified if mission] == ["irazu", "opssat", "quetzal1"]


def test_the_thermistor_follows_the_makers_table():
    curve = load_mission("pansat").kinds["thermistor"].calibration
    rows = list(csv.reader(real("thermistor/ysi44006_rt.csv").read_text().splitlines()))[1:]
    points = [(float(celsius), float(ohm)) for celsius, ohm in rows if -40 <= float(celsius) <= 100]
    assert len(points) > 70
    for celsius, ohm in points:
        assert curve.apply(4096 * ohm / (ohm + 10_000)) == pytest.approx(celsius, abs=0.02)


def test_every_kind_of_field(tmp_path):
    described = mission(tmp_path, EVERYTHING)
    info = b"\1" + struct.pack("<h", -3) + struct.pack(">f", 1.5) + b"\xe1a\x1b\0\0" + b"\1\0\1\2\0\0\3\0\0"
    decoded = Decoder(described).decode(ax25.encode("CQ", "DE1MO", info))
    assert decoded.readings.values == {"a": 19, "b": 1.5, "c": -2, "d": 15, "cell_1": 65_537, "cell_2": 2}
    assert (decoded.readings.text, described.units["cell_2"]) == ({"e": "a\\x1b"}, "°C")
    odd = Decoder(described).decode(ax25.encode("CQ", "DE1MO", info[:3] + b"\x7f\xc0\0\0\x0f" + info[8:]))
    assert (odd.readings.values["b"], odd.readings.values["d"]) == (None, None)
    assert Decoder(described).decode(ax25.encode("CQ", "DE1MO", info[:9])) is None
    assert Decoder(described).decode(ax25.encode("CQ", "DE1MO-1", info)) is None


@given(
    st.sampled_from([b"S", b"H", b"A", b"\0\0\0\0QUETZAL1"]),
    st.binary(max_size=200) | st.binary(min_size=140, max_size=150),
)
def test_any_packet_decodes_to_named_finite_values_or_to_nothing(start, rest):
    identified = PacketReader(BUNDLED).read(Frame(ax25.encode("CQ", "PANSAT", start + rest)), None, "pansat")
    assert identified.mission.name == "pansat"
    assert all(plain(each.readings)["values"].keys() <= identified.mission.units.keys() for each in identified.packets)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (
            'offset = 13, type = "u8"',
            'ofset = 13, type = "u8"',
            "packets[1].fields[13].ofset: unknown key; did you mean 'offset'",
        ),
        ('26, kind = "thermistor"', '26, kind = "termistor"', "did you mean 'thermistor'"),
        ("offset = 12, bit = 2", "offset = 12, bit = 8", "do not lie within"),
        ("offset = 18, kind", "offset = 19, kind", "runs past the end"),
        ('{ power_dbm = "dbm" }', '{ power_dbm = "dmb" }', "commands.set_power.confirm: no argument 'dmb'"),
        ('value = "hpa_2", below', 'value = "hpa2", below', "did you mean 'hpa_2'"),
        ("min = 0, max = 37", "min = 0, max = 370", "do not fit"),
        ('opcode = "30"', "opcode = 30", "hex in quotes"),
        ("hpa_2 = { critical_low = -30", "hpa_2 = { critical_low = 30", "limits must rise"),
        ("batch = 96", "batch = 200", "cannot carry what the station will send"),
        ("format = 3", "format = 4", "upgrade groundstation"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, right, wrong, message):
    text = bundled_missions()["pansat"].read_text()
    line = text[: text.index(right)].count("\n") + 1
    with pytest.raises(StationError) as refusal:
        mission(tmp_path, text.replace(right, wrong, 1))
    assert message in str(refusal.value)
    assert f"line {line}:" in str(refusal.value)


def test_a_satnogs_decoder_gives_raw_values_under_our_calibration(tmp_path):
    pytest.importorskip("satnogsdecoders", reason="needs the satnogs extra")
    text = """
    name = "q"
    [[packets]]
    name = "beacon"
    match = { offset = 4, text = "QUETZAL1" }
    satnogs_decoder = "quetzal1"
    fields = [{ name = "volts", source = "bq1_bat_volt", calibration = { scale = 0.0079681, offset = 2.4920319 } }]
    """
    frame = read_frames(real("frames/quetzal1.kiss")).frames[0].data
    decoder = Decoder(mission(tmp_path, text))
    values = decoder.decode(frame).readings.values
    assert (values["volts"], values["cdhs_reset_counter"]) == (pytest.approx(3.9502, abs=1e-4), 16278)
    assert decoder.decode(frame[:40]) is None
    with pytest.raises(StationError, match="did you mean 'quetzal1'"):
        mission(tmp_path, text.replace('"quetzal1"', '"quetzal"'))
