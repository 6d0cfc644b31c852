"""What the check of a mission file says of a misused key."""

import pytest

from groundstation.api import StationError
from tests.support.missions import heard, one_packet, written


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
