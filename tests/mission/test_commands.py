"""The bytes of commands, against spacepackets, libcsp's layout and Python's own struct and hmac."""

import binascii
import hmac
import struct

import pytest
import reedsolo
from hypothesis import given
from hypothesis import strategies as st
from spacepackets.ccsds import PacketType, SpacePacketHeader
from spacepackets.ecss import PusTc

from groundstation.api import StationError
from groundstation.base.times import parse_time
from groundstation.mission.encode.encoder import encode
from groundstation.mission.primitives.checksums import named_checksum
from groundstation.operations.commanding.plan_file import read_plan
from groundstation.protocol import coding
from tests.support.missions import written

NOW = parse_time("2026-06-01T12:00:00.5Z")
KEY = b"sixteen byte key"


def mission_with(folder, commanding, command):
    return written(folder, f'format = 2\nname = "m"\n[commanding]\n{commanding}\n[commands.it]\n{command}\n')


def bytes_of(mission, count=1, **given):
    command = mission.command("it")
    return encode(mission.commanding, command, command.check(command.check(given)), count, NOW, KEY).data


@given(
    st.integers(0, 2047), st.integers(0, 255), st.integers(0, 2**32 - 1), st.binary(max_size=200), st.integers(0, 15)
)
def test_a_pus_telecommand_equals_spacepackets(tmp_path_factory, apid, service, count, data, flags):
    mission = mission_with(
        tmp_path_factory.mktemp("m"),
        f'layers = ["pus"]\nset = {{ apid = {apid}, source_id = 513 }}',
        f"set = {{ service = {service}, subservice = 7, ack_flags = {flags} }}\n"
        'arguments = [{ name = "data", type = "bytes" }]',
    )
    theirs = PusTc(service, 7, apid=apid, app_data=data, seq_count=count % 16384, source_id=513, ack_flags=flags)
    assert bytes_of(mission, count, data=data.hex()) == theirs.pack()


def test_a_space_packet_inside_csp_counts_only_its_own_length(tmp_path):
    commanding = 'layers = [{ type = "csp1", crc = true }, "ccsds"]\n'
    commanding += "set = { apid = 9, csp_source = 10, csp_destination = 1, csp_destination_port = 7 }"
    packet = bytes(SpacePacketHeader(PacketType.TC, 9, 35, 1).pack()) + b"\xab\xcd"
    header = (2 << 30 | 10 << 25 | 1 << 20 | 7 << 14 | 35 << 8 | 1).to_bytes(4)
    assert bytes_of(mission_with(tmp_path, commanding, 'opcode = "abcd"'), 35) == header + packet + named_checksum(
        "crc32c"
    )[1](packet).to_bytes(4)


def test_csp_2_with_libcsps_hmac_and_coding_outside_it(tmp_path):
    layers = '["scrambler", "reed-solomon", "csp2", { type = "hmac", hash = "sha1", tag_bytes = 4 }]'
    settings = (
        "{ csp_source = 16000, csp_destination = 1, csp_destination_port = 7, csp_source_port = 40, csp_flags = 8 }"
    )
    sent = bytes_of(mission_with(tmp_path, f"layers = {layers}\nset = {settings}", 'opcode = "01"'))
    inner = reedsolo.RSCodec(32, fcr=112, prim=0x187, generator=173).decode(
        coding.scramble(sent, coding.ccsds_sequence())
    )
    header = (2 << 46 | 1 << 32 | 16000 << 18 | 7 << 12 | 40 << 6 | 8).to_bytes(6)
    assert (inner[0], inner[2]) == (header + b"\1" + hmac.digest(KEY, b"\1", "sha1")[:4], b"")


def test_an_hmac_outside_or_inside_a_pus_packet(tmp_path):
    ping, rest = "set = { service = 17, subservice = 1 }", "\nset.apid = 1"
    outside = mission_with(tmp_path, 'layers = [{ type = "hmac", count_bytes = 4, at = "start" }, "pus"]' + rest, ping)
    signed = struct.pack(">I", 70_000) + PusTc(17, 1, apid=1, seq_count=70_000 % 16384).pack()
    assert bytes_of(outside, 70_000) == hmac.digest(KEY, signed, "sha256") + signed
    inside = mission_with(tmp_path, 'layers = ["pus", { type = "hmac", tag_bytes = 8, first = 0 }]' + rest, ping)
    sent = bytes_of(inside)
    assert PusTc.unpack(sent).app_data == hmac.digest(KEY, sent[:11], "sha256")[:8]


OWN = """
byte_order = "little"
header = [
  { type = "text", value = "He" },
  { name = "kind", type = "u8", default = 0x10 },
  { type = "u16", fill = "bytes_left - 2" },
  { name = "number", type = "u8", fill = "command_count" },
  { type = "u32", fill = "unix_time", epoch = 2000-01-01 },
]
trailer = [{ type = "u16", byte_order = "big", checksum = { name = "crc16-xmodem", first = 2 } }]
"""
EVERY_ARGUMENT = """
set.kind = 0x20
arguments = [
  { name = "on", type = "u1", choices = { no = 0, yes = 1 }, default = "yes" },
  { name = "level", type = "i3", default = -1 },
  { type = "u4", value = 0xA },
  { name = "gain", type = "f32" },
  { name = "volts", type = "u16", calibration = { scale = 0.001 }, default = 3.3, max = 5 },
  { name = "at", type = "u32", epoch = 1970-01-01 },
  { name = "file", type = "text", length = 6 },
  { name = "note", type = "text", length = "u8", default = "" },
  { type = "u8", fill = "len(key)" },
  { name = "key", type = "bytes", max_length = 4 },
]
"""
GIVEN = {"gain": "1.5", "at": "2026-06-02 00:00", "file": "a b", "note": "é", "key": "0xBEEF"}


def test_every_sort_of_argument_with_a_teams_own_header(tmp_path):
    body = b"\xaf" + struct.pack("<fHI", 1.5, 3300, 1780358400) + b"a b\0\0\0" + b"\2\xc3\xa9" + b"\2\xbe\xef"
    summed = struct.pack("<BHBI", 0x20, len(body) + 5, 300 % 256, int(NOW) - 946684800) + body
    assert bytes_of(mission_with(tmp_path, OWN, EVERY_ARGUMENT), 300, **GIVEN) == b"He" + summed + binascii.crc_hqx(
        summed, 0
    ).to_bytes(2)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"file": "seven!!"}, "at most 6"),
        ({"key": "abc"}, "give bytes in hex"),
        ({"key": "00" * 5}, "at most 4"),
        ({"level": 4}, "give a whole number"),
        ({"volts": 5.1}, "outside its range"),
        ({"volts": -1}, "give a number"),
        ({"gain": "1e39"}, "give a number"),
        ({"at": "1960-01-01"}, "does not fit"),
        ({"kind": 1}, "no argument 'kind'"),
    ],
)
def test_an_argument_that_does_not_fit_is_refused_and_never_cut(tmp_path, wrong, message):
    with pytest.raises(StationError, match=message):
        mission_with(tmp_path, OWN, EVERY_ARGUMENT).check_command("it", GIVEN | wrong)


TEXT = """
arguments = [
  { type = "text", value = "SET " },
  { name = "n", type = "decimal", until = "," },
  { name = "name", type = "text", until = "*", default = "x" },
  { type = "hex", length = 2, checksum = { name = "xor8", end = 3 } },
]
"""


def test_a_command_in_text_and_a_plan_that_quotes_it(tmp_path):
    mission = mission_with(tmp_path, 'envelope = "plain"', TEXT)
    assert [bytes_of(mission, n=n) for n in (-12, 0.25)] == [b"SET -12,x*42", b"SET 0.25,x*42"]
    with pytest.raises(StationError, match="must not contain"):
        bytes_of(mission, n=1, name="a*b")
    (tmp_path / "plan").write_text(
        'it name="a, #b" n=1 # name="c"\n"it","n=2","name=""d e"""\nit n=3 name=\'"\'\nit n=4 name=""'
    )
    assert [each.arguments["name"] for each in read_plan(mission, tmp_path / "plan")] == ["a, #b", "d e", '"', ""]


@pytest.mark.parametrize(
    ("commanding", "command", "message"),
    [
        ('layers = ["pus"]', "set = { service = 1, subservice = 1 }", "nothing gives apid a value"),
        ('layers = ["ccsds"]', 'opcode = "01"\nset = { apid = 1, servce = 1 }', "has a 'servce'"),
        ('layers = ["ccsds"]', 'opcode = "01"\nset.apid = 2048', "give a whole number"),
        ('envelope = "signed"\nlayers = ["hmac"]', 'opcode = "01"', 'give "plain"'),
        ('layers = ["csp1", "scrambler"]', 'opcode = "01"', "must come before"),
        ("", 'arguments = [{ name = "a", type = "u3" }]', "pad them"),
        ("", 'arguments = [{ type = "u8", fill = "size" }]', "names size"),
        ("", 'arguments = [{ name = "a", type = "u8", default = 256 }]', "do not fit"),
        ("", 'arguments = [{ name = "a", type = "text", max = 3 }]', "max: has no effect"),
        ('poll_command = "it"', 'opcode = "01"\nrepeatable = false', "must be repeatable"),
        ('envelope = "plain"\nattempts = 3', 'opcode = "01"', "attempts: has no effect"),
        ('replies = [{ packet = "ack" }]', 'opcode = "01"', "no packet 'ack'"),
    ],
)
def test_a_mistake_in_a_command_is_found_by_the_check(tmp_path, commanding, command, message):
    with pytest.raises(StationError, match=message):
        mission_with(tmp_path, commanding, command)


def test_numbers_as_text_are_written_cleanly_and_a_count_wraps(tmp_path):
    parts = '{ name = "v", type = "decimal", calibration = { scale = 0.1 } },'
    parts += '{ type = "hex", length = 2, fill = "command_count" }'
    mission = mission_with(tmp_path, 'envelope = "plain"', f"arguments = [{parts}]")
    assert bytes_of(mission, 266, v=8.2) == b"820A"
    with pytest.raises(StationError):
        bytes_of(mission, v=1e308)


@pytest.mark.parametrize(
    ("commanding", "argument", "given", "expected"),
    [
        ("", 'type = "bytes"', 0x10, "hex in quotes"),
        ("", 'type = "text", length = "u8", until = ";"', "a" * 255, "254"),
        ("", 'type = "u32", min = 0, max = 1048575', "1048576", "1048576, outside its range of 0..1048575"),
        ("", 'type = "i64", max = 9223372036854775807', "09007199254740993", (2**53 + 1).to_bytes(8)),
        ('trailer = [{ name = "c", type = "u8", checksum = "sum8" }]\nset = { c = 7 }', 'type = "u8"', 1, b"\1\7"),
        (
            'header = [{ name = "c", type = "u32", epoch = 1970-01-01T00:00:00Z }]\nset = { c = "1970-01-02" }',
            'type = "u8"',
            1,
            (86_400).to_bytes(4) + b"\1",
        ),
    ],
    ids=range(6),
)
def test_a_value_that_could_be_taken_for_another_is_exact_or_refused(tmp_path, commanding, argument, given, expected):
    mission = mission_with(tmp_path, f'envelope = "plain"\n{commanding}', f'arguments = [{{ name = "d", {argument} }}]')
    if isinstance(expected, bytes):
        assert bytes_of(mission, d=given) == expected
    else:
        with pytest.raises(StationError, match=expected):
            bytes_of(mission, d=given)
