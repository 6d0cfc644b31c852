"""The checksum of cFS, and the HMAC and the KISS interface of libcsp, beside their sources' own steps."""

import hashlib
import hmac
import operator
import tomllib
from functools import reduce

import pytest

from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.encode.encoder import encode
from groundstation.mission.model import Mission


def crc32c(data):
    crc = 0xFFFF_FFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return (crc ^ 0xFFFF_FFFF).to_bytes(4)


def mission_with(layer, settings):
    text = f"""format = 3
name = "x"
commanding = {{ layers = [{layer}], set = {{ {settings} }} }}
commands.go.opcode = "0102"
"""
    return Mission.model_validate(tomllib.loads(text))


def test_a_cfs_command_has_its_function_code_and_the_exclusive_or_of_all_its_bytes_is_ff():
    mission = mission_with('"cfs"', "apid = 6, function_code = 2")
    data = encode(mission.commanding, mission.command("go"), {}, count=9).data
    assert (data[:7].hex(), data[8:].hex(), reduce(operator.xor, data)) == ("1806c009000302", "0102", 0xFF)


@pytest.mark.parametrize(("has_crc", "has_kiss"), [(False, False), (True, False), (False, True), (True, True)])
def test_libcsp_signs_the_data_with_a_derived_key_and_each_crc_covers_what_came_before(has_crc, has_kiss):
    layer = f'{{ type = "csp1", hmac = true, crc = {has_crc}, kiss = {has_kiss} }}'.lower()
    mission = mission_with(layer, "csp_source = 9, csp_destination = 1, csp_destination_port = 10")
    wanted = b"\1\2" + hmac.digest(hashlib.sha1(b"secret").digest()[:16], b"\1\2", "sha1")[:4]
    for _ in range(has_crc + has_kiss):
        wanted += crc32c(wanted)
    data = encode(mission.commanding, mission.command("go"), {}, key=b"secret").data
    assert (data[3], data[4:], mission.commanding.needs_key) == (0x08 | has_crc, wanted, True)
    packet = {"name": "p", "fields": [{"name": "word", "type": "u16"}]}
    decoder = Decoder(
        Mission(format=3, name="x", layers=tomllib.loads(f"layers = [{layer}]")["layers"], packets=[packet])
    )
    assert (decoder.decode(data).readings.values, decoder.decode(data).bytes_left_over) == ({"word": 0x0102}, 0)
    assert (decoder.decode(data[:-1] + bytes([data[-1] ^ 1])) is None) == (has_crc or has_kiss)
