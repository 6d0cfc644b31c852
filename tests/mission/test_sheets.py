"""Spreadsheets as teams keep them."""

import json
import struct

import pytest

from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.load import load_mission
from tests.support.data import real
from tests.support.flight_software import space_packet

HEALTH = "Name,Type,Unit,Scale\nmode,uint8,,\nvbat,uint16,V,0.001\ntbat,int16,C,0.1\n"
PACKET, VALUES = struct.pack(">BHh", 1, 8200, -55), {"mode": 1, "vbat": 8.2, "tbat": -5.5}


@pytest.fixture
def take(cli, tmp_path):
    def run(text, *options, name="health.csv"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        done = cli("mission", "import", tmp_path / name, "--output", tmp_path / "m.toml", "--force", *options)
        run.err, run.mission = done.err, None if done.code else load_mission(tmp_path / "m.toml")
        return lambda frame: Decoder(run.mission).decode(frame).readings.values

    return run


def test_cygnss_imports_with_no_options_and_gives_the_values_of_ccsdspy(cli, tmp_path):
    assert cli("mission", "import", real("cygnss/ENG_PVT.csv"), "--output", tmp_path / "m.toml").code == 0
    frames = cli(
        "frames", "decode", real("cygnss/first_101_packets.tlm"), "--mission", tmp_path / "m.toml", "--json"
    ).json
    own = [each["values"] for each in frames if each["packet"]]
    expected = json.loads(real("cygnss/ENG_PVT.expected.json").read_text())
    assert {name: [each[name] for each in own] for name in expected} == expected


def test_all_of_cygnss_sheets_import_together_and_read_every_packet_to_its_end(cli, tmp_path):
    found = cli("mission", "import", real("cygnss"), "--output", tmp_path / "m.toml", "--json").json
    assert [each["file"].rpartition("/")[2] for each in found["not_carried_over"] if each["is_left_out"]] == [
        "Conventions.csv"
    ]
    frames = cli(
        "frames", "decode", real("cygnss/first_101_packets.tlm"), "--mission", tmp_path / "m.toml", "--json"
    ).json
    assert [(bool(each["packet"]), each["warnings"]) for each in frames] == [(True, [])] * 101


@pytest.mark.parametrize(
    "text",
    [
        HEALTH,
        "\ufeffOur beacon, rev 3\r\n\r\n" + HEALTH.replace("\n", "\r\n,,,\r\n"),
        ("sep=;\n" + HEALTH.replace(",", ";").replace("0.", "0,").replace(";C", ";°C")).encode("cp1252"),
        HEALTH.replace(",", "\t")
        .upper()
        .replace("MODE", "mode")
        .replace("VBAT", "vbat")
        .replace("TBAT", "tbat")
        .encode("utf-16"),
        "Parameter,Offset,Size,Data Type,Conversion\nvbat,1,2,U16,x/1000\nmode,0,1,U8,\ntbat,3,2,S16,=0.1*X\n",
        "Field,Bit offset,Bits,Signed,Gain,Offset\nmode,0,8,no,1,0\nvbat,8,16,no,1/1000,0\ntbat,24,16,yes,0.1,0\n",
        "name,data_type,bit_length,C0,C1,C2\nmode,uint,8,,,\nvbat,uint,16,0,1e-3,0\ntbat,int,16,0,0.1,0\n",
        "Mnemonic,Type,Byte,Bit,Size,Formula\nmode,U1,0,0,8,\nvbat,U12,1,0,16,0 0.001\ntbat,I12,3,0,16,0.1x\n",
    ],
)
def test_one_packet_reads_the_same_however_its_sheet_is_laid_out_and_saved(take, text):
    assert take(text)(PACKET) == pytest.approx(VALUES)


def test_types_give_byte_order_arrays_text_and_bits_and_spares_are_skipped(take):
    decode = take("Name,Type,Bits\na,u16le,\nb,F4321,\nc,int8[2],\nspare,uint8,3\nd,uint8,5\ne,char[4],\nf,double,\n")
    frame = struct.pack("<Hfbb", 513, 1.5, -1, 2) + b"\xff" + b"ab\0\0" + struct.pack(">d", 0.25)
    assert decode(frame) == {"a": 513, "b": 1.5, "c_1": -1, "c_2": 2, "d": 31, "f": 0.25}


def test_bits_within_a_byte_count_from_its_highest_unless_told_otherwise(take):
    text = "Name,Byte,Bit,Bits\nfirst,0,0,1\nrest,0,1,7\nword,1,0,16\n"
    assert take(text)(b"\x81\1\2") == {"first": 1, "rest": 1, "word": 0x0102}
    assert take(text, "--bit-zero", "lsb", "--byte-order", "little")(b"\x81\1\2") == {
        "first": 1,
        "rest": 64,
        "word": 0x0201,
    }


def test_labels_limits_units_and_descriptions_are_kept(take):
    take('Name,Type,Units,States,Red Low,Yellow High,Notes\nmode,u8,,"0=safe, 1=fine",,,Which\nt,i8,degC,,-10,45.5,\n')
    assert take.mission.packets[0].fields[0].labels == {0: "safe", 1: "fine"}
    assert take.mission.limits["t"].model_dump(exclude_defaults=True) == {"critical_low": -10, "warning_high": 45.5}
    assert (take.mission.units["t"], take.mission.descriptions) == ("°C", {"mode": "Which"})


def test_a_column_names_the_packets_and_their_apids_in_its_first_rows_alone(take):
    decode = take("Packet,APID,Name,Type\npower,0x10,volts,u8\n,,amps,u8\nthermal,17,celsius,i8\n")
    assert decode(space_packet(16, 0, b"\1\2")) == {"volts": 1, "amps": 2}
    assert decode(space_packet(17, 0, b"\xff")) == {"celsius": -1}


@pytest.mark.parametrize(
    "row", ["odd,u8,8,log(x)", "odd,u8,8,x*other", "odd,U2143,8,", "odd,quaternion,8,", 'odd,u8,8,"1,000"']
)
def test_a_value_that_would_be_in_doubt_is_left_out_and_said_first_and_the_next_is_still_right(take, row):
    assert take(f"Name,Type,Bits,Conversion,Owner\n{row},us\nnext,u8,8,,us\n")(b"\1\2") == {"next": 2}
    assert take.err.startswith("warning: ") and "line 2: odd is left out" in take.err.splitlines()[0]


def test_what_follows_a_row_of_unknown_width_is_left_out_unless_it_has_an_offset(take):
    assert take("Name,Type\nfirst,u8\nodd,long\nnext,u8\n")(bytes(range(1, 7))) == {"first": 1}
    assert take("Name,Type,Byte\nodd,long,0\nnext,u8,4\n")(bytes(range(1, 6))) == {"next": 5}


@pytest.mark.parametrize(
    ("text", "option", "given"),
    [
        ("Name,Size\na,2\nb,1\n", "--size-unit", "bytes"),
        ("Name,Type,Byte\na,u16,1\nb,u8,3\n", "--count-from", "1"),
        ("Name,Type,Offset\na,u16,0\nb,u8,4\n", "--offset-unit", "bytes"),
        ("Name,Type,Scale,Offset\na,u16,1,0\nb,u8,1,4\n", "--column", "offset=Offset --offset-unit bytes"),
        ("Bezeichnung,Type\na,u16\nb,u8\n", "--column", "name=Bezeichnung"),
    ],
)
def test_what_cannot_be_guessed_is_asked_for_by_the_option_that_says_it(take, text, option, given):
    take(text)
    assert take.mission is None and option in take.err
    assert take(text, option, *given.split())(b"\0\1\2\0\2") == {"a": 1, "b": 2}


def test_two_packets_that_nothing_tells_apart_are_refused_until_they_have_ids(take):
    text = "Packet,Name,Type\none,id1,u8\none,a,u8\ntwo,id2,u8\ntwo,b,u8\n"
    take(text)
    assert "nothing tells two from one" in take.err
    assert take(text, "--id", "one=01", "--id", "two=02")(b"\2\7") == {"id2": 2, "b": 7}


@pytest.mark.parametrize(
    ("text", "options", "frame", "wanted"),
    [
        ("Byte,Bit,Name,Type\n0,0,a,bool\n,7,b,bool\n1,0,c,bool\n", [], "8102", {"a": 1, "b": 1, "c": 2}),
        ("Packet,Packet ID,Name,Type\nA,0x10,v,uint16\n", [], "1001f4", {"v": 500}),
        ("Name,Type\ngyro[2],int8\nq[0],u8\nq[1],u8\n", [], "01020304", {"gyro_1": 1, "gyro_2": 2, "q_0": 3, "q_1": 4}),
        ("Name,Type,Divisor,Scale\nv,u16,1000,\nt,u8,,2^-4\n", [], "200820", {"v": 8.2, "t": 2}),
        ("Name,Type,Endianness\na,u16,little\nb,u16,\n", [], "01000200", {"a": 1, "b": 2}),
        ("Name,Bits\na,4\nb,12\n", ["--byte-order", "little", "--bit-zero", "lsb"], "2143", {"a": 1, "b": 0x432}),
        ("Name,Bits\na,1\nb,3\nc,4\n", ["--bit-zero", "lsb"], "35", {"a": 1, "b": 2, "c": 3}),
        ("Name,Type,Bit mask\na,u8,0x0f\nb,u8,\n", [], "ff02", {"b": 2}),
        ("Name,Type,Byte\na,u16,0\nb,u16,1\nc,u8,3\n", [], "01020304", {"c": 4}),
        ("Name,Type,Signed\n# of resets,u8,no\nt,int8,n/a\n", [], "01ff", {"__of_resets": 1, "t": -1}),
        ("Name,Type\na,U12\nb,U4\n", [], "0012", {"a": 1, "b": 2}),
        ("Name,Type,Scale,Offset\na,u16,2,0\nb,u16,2,2\nc,u8,2,4\n", [], "0001000203", {"a": 2, "b": 4, "c": 6}),
        ("Name,Type,Scale,Offset\na,u8,2,-40\nb,u8,2,\n", [], "0102", {"a": -38, "b": 4}),
        ('Name,Type,Byte,Formula,Count\na,u8,0,"x/1,000",\nb,u8[2],1,,3\nc,u8,7,,\n', [], "00" * 7 + "09", {"c": 9}),
        ("Packet,Packet ID,Name,Type\nA,0x0102,id,u16le\nA,,v,u8\n", [], "020107", {"id": 258, "v": 7}),
        ("Name;Type;Scale\na;u8;0,5\nb;u8;1,500\nc;u8;1.500\n", [], "020202", {"a": 1, "b": 3}),
    ],
)
def test_what_teams_write_is_read_as_they_mean_it_or_left_out(take, text, options, frame, wanted):
    assert take(text, *options)(bytes.fromhex(frame)) == wanted


def test_a_convention_that_is_assumed_is_a_warning_and_one_that_the_sheet_contradicts_is_asked_for(take):
    take("Name,Bits\na,4\nb,4\nc,16\n")
    assert [line.split()[0] for line in take.err.splitlines()] == ["warning:", "warning:", "note:"]
    assert "--bit-zero" in take.err and "--byte-order" in take.err
    take("All numbers are LITTLE ENDIAN\nName,Type\na,u16\n")
    assert take.mission is None and "--byte-order" in take.err


def test_a_workbook_is_refused_with_what_to_do(take):
    take(b"PK\3\4" + bytes(99), name="health.xlsx")
    assert "save each of its sheets as CSV" in take.err
