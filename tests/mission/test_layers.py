"""Layers on the downlink, and how a mission file names them. test_commands.py covers the uplink."""

import pytest
from spacepackets.ecss import PusTm

from groundstation.api import StationError
from groundstation.protocol import ax25
from tests.support.missions import heard, one_packet, shown, written


def test_aprs_in_both_its_forms(tmp_path):
    names = ("sequence", "1", "5", "bits")
    mission = one_packet(tmp_path, ",".join(f'{{ name = "aprs_{each}" }}' for each in names), top='layers = ["aprs"]')
    assert list(heard(mission, b"T#005,199,000,255,073,-1.5,01101001").values.values()) == [5, 199, -1.5, 0b01101001]
    assert list(heard(mission, b"T#MIC199,000,255,073,123,01101001").values.values()) == [None, 199, 123, 0b01101001]
    # The example in the description of APRS's base-91 comment telemetry.
    assert list(heard(mission, b'!4903.50N/07201.75W-x|ss1122334455!"|').values.values()) == [
        7544,
        1472,
        1840,
        0b10000000,
    ]
    assert "no APRS" in heard(mission, b">hello").reason


def test_csp_2_and_a_little_endian_csp_1(tmp_path):
    fields = '{ name = "csp_source" }, { name = "csp_destination" }, '
    fields += '{ name = "csp_destination_port" }, { name = "v", type = "u8" }'
    two = (2 << 46 | 9000 << 32 | 300 << 18 | 17 << 12 | 33 << 6).to_bytes(6) + b"\7"
    assert list(heard(one_packet(tmp_path, fields, top='layers = ["csp2"]'), two).values.values()) == [300, 9000, 17, 7]
    one = (2 << 30 | 5 << 25 | 10 << 20 | 31 << 14).to_bytes(4, "little") + b"\7"
    mission = one_packet(tmp_path, fields, top='layers = [{ type = "csp1", byte_order = "little" }]')
    assert list(heard(mission, one).values.values()) == [5, 10, 31, 7]
    assert "CSP checksum" in heard(mission, b"\1" + one[1:] + bytes(4)).reason


PUS = """
format = 2
name = "pus"
layers = [{ type = "pus", time_bytes = 7 }]
[[packets]]
name = "a"
match.values = { service = 3, apid = [1, 2] }
fields = [{ name = "a", type = "u8" }]
[[packets]]
name = "b"
match.values.service = 5
fields = [{ name = "b", type = "u8" }]
"""


def test_a_wrong_pus_checksum_does_not_fall_through_to_a_packet_that_takes_anything(tmp_path):
    text = 'callsign = "DE1MO"' + PUS + '[[packets]]\nname = "c"\nlayers = []\nfields = [{ name = "c", type = "u8" }]'
    good = bytes(PusTm(service=3, message_subtype=25, timestamp=bytes(7), source_data=b"\1", apid=1).pack())
    assert [heard(written(tmp_path, text), each).values for each in (good, good[:-1] + b"?", b"hi")] == [
        {"a": 1},
        {},
        {"c": 104},
    ]


def test_pus_packets_decode_with_or_without_ax25_and_several_to_a_frame(tmp_path):
    mission = written(tmp_path, PUS)
    a, b = (
        bytes(PusTm(service=service, message_subtype=25, timestamp=bytes(7), source_data=data, apid=1).pack())
        for service, data in ((3, b"\1"), (5, b"\2"))
    )
    assert shown([mission], a).values == shown([mission], ax25.encode("CQ", "ANY", a)).values == {"a": 1}
    assert shown([mission], a + b + bytes(20)).values == {"a": 1, "b": 2}
    assert shown([mission], a[:-1] + b"?" + b).values == {"b": 2}


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ('"csp"', "layers[1].type: no layer 'csp'; give csp1 or csp2"),
        ("{ crc = true }", "layers[1].type: missing"),
        ("3", "layers[1]: should be a table"),
        ('{ type = "pus", time_byte = 7 }', "layers[1].time_byte: unknown key; did you mean"),
        ('{ type = "pus", time_bytes = 17 }', "layers[1].time_bytes: should be less than or equal to 16"),
        ('{ type = "TRIM", crc = true }', "layers[1]: crc is no option of trim, which has head_bytes, tail_bytes"),
        ('{ type = "scrambler", sequence = "zz" }', "layers[1]: give the sequence as"),
        ('"hmac"', "layers[1]: hmac is for commands"),
        ('{ type = "csp1", crc_covers_header = true }', "layers[1]: crc_covers_header is for commands"),
    ],
)
def test_a_mistake_in_a_layer_is_named_with_its_place(tmp_path, layer, message):
    with pytest.raises(StationError) as refusal:
        one_packet(tmp_path, '{ name = "v", type = "u8" }', top=f"layers = [{layer}]")
    assert f"line 4: {message}" in str(refusal.value)
