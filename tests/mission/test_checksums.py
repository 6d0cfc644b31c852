"""Checksums in a packet's fields, and published check values."""

import binascii
import struct
import zlib

import pytest

from groundstation.mission.primitives.checksums import named_checksum
from groundstation.protocol import coding
from tests.support.missions import heard, one_packet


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
