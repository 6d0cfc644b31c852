"""Each way of laying out a packet's fields."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.api import Decoder, load_mission
from groundstation.base.serialise import to_json
from groundstation.protocol import ax25
from groundstation.protocol.framing import Frame
from tests.mission.test_real_satellites import SATELLITES
from tests.support.missions import heard, one_packet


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
    for decoder in DECODERS:
        verdict = decoder.read(Frame(ax25.encode(destination, decoder.mission.callsign, opening + rest)))
        if verdict.decoded:
            assert verdict.decoded.readings.values.keys() <= decoder.mission.units.keys()
            assert all(map(str.isprintable, verdict.decoded.readings.text.values()))
            assert to_json(verdict.decoded.readings)
        else:
            assert verdict.reason and verdict.reason.isprintable()
