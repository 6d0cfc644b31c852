"""Each way of laying out a packet, and what the check of a mission file makes of its misuse."""

import binascii
import math
import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from spacepackets.ecss import PusTm

from groundstation.api import Decoder, StationError, load_mission
from groundstation.mission.checksums import named_checksum
from groundstation.mission.formula import FUNCTIONS, Formula
from groundstation.protocol import ax25, coding
from groundstation.serialise import to_json
from tests.mission.test_real_satellites import SATELLITES
from tests.support.missions import heard, one_packet, shown, written


@given(st.lists(st.tuples(st.integers(1, 64), st.booleans(), st.integers()), min_size=1, max_size=30), st.booleans())
def test_numbers_of_any_width_follow_one_another(tmp_path_factory, fields, is_little):
    raws = [number % 2**width for width, _, number in fields]
    digits = [f"{raw:0{width}b}" for raw, (width, _, _) in zip(raws, fields, strict=True)]
    stream = "".join(each[::-1] if is_little else each for each in digits)
    stream += "0" * (-len(stream) % 8)
    info = bytes(int(stream[at : at + 8][:: -1 if is_little else 1], 2) for at in range(0, len(stream), 8))
    text = "".join(
        f'{{ name = "v{n}", type = "{"ui"[signed]}{width}" }},\n' for n, (width, signed, _) in enumerate(fields)
    )
    mission = one_packet(tmp_path_factory.mktemp("m"), text, f'byte_order = "{"little" if is_little else "big"}"')
    expected = [
        raw - 2**width * (signed and raw >= 2 ** (width - 1))
        for raw, (width, signed, _) in zip(raws, fields, strict=True)
    ]
    assert list(heard(mission, info).values.values()) == expected
    assert "too short" in heard(mission, info[:-1]).reason


PARTS = """
{ name = "n", type = "u8", hidden = true },
{ name = "cell", type = "u16", count = "n", max_count = 3, unit = "mV" },
{ name = "note", type = "text", length = "u8" },
{ name = "word", type = "text", until = "\\u0000" },
{ name = "extra", type = "i8", when = "n == 2" },
{ name = "blob", type = "bytes", length = "n - 1" },
{ tags = "u8", length = "u8", fields = [
  { tag = 1, name = "mode", type = "u8", labels = ["safe", "normal"] },
  { tag = 2, name = "x", type = "i8" },
  { tag = 2, name = "y", type = "i8" },
  { tag = 3, name = "absent", type = "u8" },
] },
{ name = "size", formula = "sqrt(x ** 2 + y ** 2)" },
"""


def test_counted_prefixed_ended_optional_and_tagged_parts(tmp_path):
    mission = one_packet(tmp_path, PARTS)
    found = heard(mission, b"\2\0\5\0\6\2hiyo\0\xff\xab" + b"\x09\3abc\2\3\3\xfc?\1\1\1")
    assert found.values == {"cell_1": 5, "cell_2": 6, "extra": -1, "x": 3, "y": -4, "mode": 1, "size": 5}
    assert found.text == {"note": "hi", "word": "yo", "blob": "ab", "mode": "normal"}
    assert mission.units["cell_3"] == "mV"
    assert "above its max_count of 3" in heard(mission, b"\4" + bytes(40)).reason
    assert "the length of blob comes to -1" in heard(mission, b"\0\0\0").reason
    assert "the item with tag 2" in heard(mission, b"\1\0\5\0\0\2\x09").reason
    assert heard(mission, b"\1\0\5\0\0").values == {"cell_1": 5, "size": None}


SOMETIMES = """{ count = 2, fields = [
  { name = "has", type = "u8", hidden = true },
  { name = "v", type = "u8", when = "has", hidden = true },
  { name = "twice", formula = "2 * v" },
] }"""


@pytest.mark.parametrize(
    ("fields", "packet", "info", "expected"),
    [
        ('{ name = "v", type = "decimal", length = 4, count = 3 }', "", b"  12-3.5 1e2", [12, -3.5, 100]),
        ('{ name = "v", type = "hex", length = 2, count = 2, formula = "signed(raw, 8)" }', "", b"7fFE", [127, -2]),
        ('{ name = "v", type = "decimal", count = 3 }', 'separator = " "', b"1   -2  +3.\r\n", [1, -2, 3]),
        ('{ name = "v", type = "decimal", count = 4 }', 'separator = ","', b"1,,nan,", [1, None, None, None]),
        ('{ name = "v", type = "decimal", count = 3 }', 'separator = ","', b"1,2", "too short"),
        ('{ name = "v", type = "decimal", count = 2 }', 'separator = ","', b"1,2x", "'2x', which is no decimal number"),
        ('{ name = "v", type = "decimal" }', "", b"1e999", [None]),
        ('{ name = "v", type = "decimal" }', "", b"9" * 99, "no decimal number"),
        (
            '{ name = "v", key = "T1", type = "decimal" }, { name = "w", key = "U", type = "decimal" }',
            "",
            b"XT1=5 T1 : 7.5C",
            [7.5],
        ),
        ('{ name = "v", key = "t", type = "decimal" }', "", b'{"a":1,"t":-2}', [-2]),
        ('{ name = "v", key = "I", type = "decimal" }', "", b"I=1O0", "no decimal number"),
        ('{ name = "v", key = "U", type = "decimal" }', "", b"U= I=3", [None]),
        (
            '{ name = "v", type = "decimal", length = 2 }, { name = "w", type = "decimal" }',
            'separator = ","',
            b"12,34",
            [12, 34],
        ),
        (
            '{ name = "v", key = "U", type = "decimal" }, { key = "CS", type = "hex", checksum = "xor8" }',
            "",
            b"U=9 CR=00",
            "checksum is missing",
        ),
        (SOMETIMES, "", b"\1\5\0", [10, None]),
        ('{ name = "v", key = "T1", type = "decimal" }', "", b"hello", "none of the keys"),
        ('{ name = "v", after = "V", type = "decimal" }', "", b"hello", "has no 'V'"),
        ('{ name = "v", offset = -2, type = "f16" }', "", b"abc\x3e\0", [1.5]),
        ('{ name = "v", type = "u8" }', 'match = { hex = ["10", "20"], mask = "f0" }', b"\x2f", [47]),
        ('{ name = "v", type = "u8" }', 'match = { hex = ["10", "20"], mask = "f0" }', b"\x3f", "10 or 20 at byte 0"),
        ('{ name = "v", type = "u8", when = "bytes_left > 1" }', "match.values.v = 0", b"\0", "no packet matches"),
    ],
)
def test_text_and_matching(tmp_path, fields, packet, info, expected):
    found = heard(one_packet(tmp_path, fields, packet), info)
    if isinstance(expected, str):
        assert (found.values, expected in found.reason) == ({}, True), found.reason
    else:
        assert list(found.values.values()) == expected, found.reason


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


@pytest.mark.parametrize(
    ("field", "frame"),
    [
        ('type = "u16", checksum = "CRC-16/XMODEM"', b"\7ab" + binascii.crc_hqx(b"\7ab", 0).to_bytes(2)),
        (
            'type = "u16", checksum = { width = 16, polynomial = 0x1021, initial = 0xFFFF }',
            b"\7ab" + binascii.crc_hqx(b"\7ab", 0xFFFF).to_bytes(2),
        ),
        ('type = "u32", byte_order = "little", checksum = "crc32"', b"\7ab" + struct.pack("<I", zlib.crc32(b"\7ab"))),
        ('type = "u8", checksum = { name = "sum8", end = "bytes_total" }', b"\7ab\xcc\2"),
        ('type = "hex", checksum = { name = "xor8", first = 0, end = "bytes_before - 1" }', b"\7a*66"),
    ],
)
def test_a_packet_that_fails_its_checksum_gives_no_values_even_by_a_looser_layout(tmp_path, field, frame):
    text = f'{{ name = "v", type = "u8" }}, {{ offset = 3, {field} }}]\n'
    text += '[[packets]]\nname = "loose"\nfields = [{ name = "w", type = "u8" }'
    mission = one_packet(tmp_path, text)
    assert heard(mission, frame).values == {"v": 7}
    found = heard(mission, b"\6" + frame[1:])
    assert (found.values, "checksum is wrong" in found.reason) == ({}, True)


def test_published_check_values_and_sequences():
    assert named_checksum("fletcher16")[1](b"abcde") == 0xC8F0
    # A u-blox poll of MON-VER, whose checksum is of this kind.
    assert named_checksum("fletcher8")[1](bytes.fromhex("0a040000")) == 0x0E34
    assert coding.ccsds_sequence().hex().startswith("ff480ec09a0d70bc")
    assert coding.pn9_sequence().hex().startswith("ffe11d9aed853324")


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
    ("fields", "packet", "message"),
    [
        (
            '{ name = "v", type = "text", length = 3, calibration = { scale = 2 } }',
            "",
            'calibration: has no effect: text is no number; for a number that is written out, give type = "decimal"',
        ),
        ('{ name = "v", type = "i16", no_reading = [0xFFFF] }', "", "from -32768 to 32767, and never 65535"),
        ('{ name = "v", type = "u2", labels = { 4 = "x" } }', "", "never 4"),
        ('{ name = "v", type = "u8", source = "w" }', "", "source: has no effect"),
        ('{ name = "v", type = "u8", hidden = true, unit = "V" }', "", "the field is hidden"),
        ('{ name = "v", type = "u8", max_count = 3 }', "", "max_count: has no effect"),
        ('{ type = "u8", unit = "V" }', "", "without a name gives no value"),
        ('{ name = "v", type = "u8", formula = "2" }', "", "does not use raw"),
        ('{ name = "v", type = "u8" }', 'separator = ","', "separator: has no effect"),
        ('{ name = "v", type = "u8" }', "match = { offset = 3 }", "offset: has no effect"),
        ('{ name = "v", type = "u8" }', 'layers = [{ type = "ccsds", crc = true }]', "no option of ccsds"),
        ('{ name = "v", type = "u8" }', 'layers = ["pus"]', "time_bytes"),
        ('{ name = "v", type = "u8" }]\n[kinds.spare]\nopen = [1', "", "no field is of this kind"),
        ('{ name = "v", type = "u8" }', 'match.values.v = "1"', "v is a number"),
        ('{ name = "v", formula = "w + 1" }, { name = "w", type = "u8" }', "", "nothing before it is called w"),
        ('{ name = "v", type = "u8", formula = "raw ^ 2" }', "", "a ** b for a power"),
        ('{ name = "t", type = "u8", count = 2 }, { name = "t_1", type = "u8" }', "", "both give a value named t_1"),
        ('{ name = "v", type = "u8", count = "2" }', "", "needs max_count"),
        ('{ type = "u16", checksum = "crc16" }', "", "teams mean different things"),
        ('{ type = "u8", checksum = "crc32" }', "", "unsigned type of 32 bits"),
        ('{ type = "u4" }, { type = "u16", byte_order = "little" }', "", "share a byte"),
        ('{ name = "v", type = "text", time_format = "%Q" }', "", "time_format"),
        ('{ include = "a" }]\n[headers.a]\nfields = [{ include = "a" }', "", "include themselves"),
        ('{ count = 4000, fields = [{ count = 4000, name = "v", type = "u8" }] }', "", "more than 10000 values"),
    ],
)
def test_a_mistake_or_a_key_without_effect_is_refused(tmp_path, fields, packet, message):
    with pytest.raises(StationError, match=r"m\.toml, line \d+") as refusal:
        one_packet(tmp_path, fields, packet)
    assert message in str(refusal.value)


def test_a_file_of_format_1_opens_with_such_a_key_but_fails_the_check(tmp_path, cli, caplog):
    text = 'name = "m"\ncallsign = "DE1MO"\n[[packets]]\nname = "p"\n'
    mission = written(
        tmp_path, text + 'fields = [{ name = "v", offset = 0, type = "text", length = 3, calibration = { scale = 2 } }]'
    )
    assert (heard(mission, b"167").text, "has no effect" in caplog.text) == ({"v": "167"}, True)
    checked = cli("mission", "check", tmp_path / "m.toml")
    assert (checked.code, "line 5" in checked.err) == (1, True)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.b",
        "[1][0]",
        "(lambda: 1)()",
        "f'{a}'",
        "[x for x in a]",
        "'a' * 9",
        "(a := 1)",
        "1" + "+1" * 500,
        "(" * 300,
        "-" * 1500 + "1",
    ],
)
def test_a_formula_is_only_arithmetic(text):
    with pytest.raises(StationError):
        Formula(text)


@pytest.mark.parametrize(
    "text",
    [
        "9 ** 9 ** 9 ** 9",
        "1 << 10 ** 12",
        "t * 10 ** 9",
        "t % 3",
        "1 / 0",
        "ln(-1)",
        "(-1) ** 0.5",
        "n + 1",
        "signed(1, 0)",
    ],
)
def test_a_formula_without_a_sound_result_gives_no_reading(text):
    assert Formula(text)({"t": "%9999999d", "n": None}) is None


TERMS = st.recursive(
    st.sampled_from(["a", "b", "t", "0", "3", "-7", "2.5", "0xFFFFFFFFFFFFFFFF", "1e308", "'x'", "raw(a)"]),
    lambda inner: (
        st.tuples(
            inner, st.sampled_from([*"+-*/%&|<", "//", "**", "<<", ">>", "==", " and ", " if a else "]), inner
        ).map(lambda each: "(" + " ".join(each) + ")")
        | st.tuples(st.sampled_from(FUNCTIONS), st.lists(inner, max_size=2)).map(
            lambda each: f"{each[0]}({', '.join(each[1])})"
        )
    ),
)


@given(TERMS | st.text("ab01e.+-*/()<=, \n'\"\\\0é", max_size=20), st.integers(-(2**63), 2**64), st.floats())
def test_any_formula_is_refused_or_gives_a_number_that_can_be_stored(text, a, b):
    try:
        value = Formula(text)({"a": a, "b": b, "t": "text", "raw:a": 1})
    except StationError:
        return
    assert value is None or (math.isfinite(value) and (isinstance(value, float) or abs(value) <= 2**64))


DECODERS = [Decoder(load_mission(each)) for each in [*sorted(SATELLITES.glob("*.toml")), "irazu", "entrysat"]]
OPENINGS = [
    b"",
    b"OBC,",
    b"=M1;LOG;",
    b"$GPRMC,",
    b",COMd,",
    b"T#1,2,3,4,5,6,00000000,",
    b"\xa0",
    b"\xcd",
    b"uptime is",
]
PIECES = [
    b",",
    b";",
    b"1",
    b"-",
    b"e9",
    b".",
    b"0x",
    b"\0",
    b"\xff",
    b"\x1b",
    b"nan",
    b" ",
    b"si=",
    b"$HK,",
    b",U,",
    b"9" * 30,
]


@given(
    st.sampled_from(OPENINGS),
    st.lists(st.sampled_from(PIECES), max_size=60).map(b"".join) | st.binary(max_size=250),
    st.sampled_from(["BCR-1", "TIME-1", "TLMI-1"]),
)
def test_any_text_gives_named_finite_values_or_a_printable_reason(opening, rest, destination):
    from groundstation.protocol.framing import Frame

    for decoder in DECODERS:
        verdict = decoder.read(Frame(ax25.encode(destination, decoder.mission.callsign, opening + rest)))
        if verdict.decoded:
            assert verdict.decoded.readings.values.keys() <= decoder.mission.units.keys()
            assert all(map(str.isprintable, verdict.decoded.readings.text.values()))
            assert to_json(verdict.decoded.readings)
        else:
            assert verdict.reason and verdict.reason.isprintable()
