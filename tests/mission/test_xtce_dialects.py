"""XTCE as COSMOS and Yamcs write it."""

import pytest

from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.encode.encoder import encode
from groundstation.mission.importers.xtce.importer import import_xtce
from groundstation.protocol.frame_files import read_frames
from tests.support.data import case

BYTE = '<IntegerParameterType name="byte"><IntegerDataEncoding sizeInBits="8"/></IntegerParameterType>'


def imported(path):
    return import_xtce(path, "x", path.with_name("x.toml"))


def written(folder, inside):
    (folder / "x.xml").write_text(f'<SpaceSystem name="x">{inside}</SpaceSystem>')
    return imported(folder / "x.xml")


def telemetry(folder, in_type="", in_container=""):
    return written(
        folder,
        f"""<TelemetryMetaData><ParameterTypeSet>{BYTE}<IntegerParameterType name="word">{in_type}
        <IntegerDataEncoding sizeInBits="16"/></IntegerParameterType></ParameterTypeSet>
        <ParameterSet><Parameter name="a" parameterTypeRef="word"/>
        <Parameter name="b" parameterTypeRef="byte"><ShortDescription>The second</ShortDescription></Parameter>
        </ParameterSet>
        <ContainerSet><SequenceContainer name="Long">{in_container}<EntryList><ParameterRefEntry parameterRef="a"/>
        <ParameterRefEntry parameterRef="b"/></EntryList></SequenceContainer></ContainerSet></TelemetryMetaData>
        {commands('<FixedValueEntry binaryValue="01" sizeInBits="8"/>')}""",
    )


def commands(entries):
    return f"""<CommandMetaData><MetaCommandSet><MetaCommand name="go"><CommandContainer name="go"><EntryList>
    {entries}</EntryList></CommandContainer></MetaCommand></MetaCommandSet></CommandMetaData>"""


def fixed(*parts):
    return commands("".join(f'<FixedValueEntry name="{n}" binaryValue="{v}" sizeInBits="{w}"/>' for n, v, w in parts))


@pytest.mark.parametrize(
    ("name", "index", "wanted"),
    [
        ("byte-order", 0, {"millivolts": 8200, "milliamps": -120}),
        ("fixed-size", 1, {"c": 3, "after": 6}),
        ("signed", 0, {"celsius": -10}),
        ("counted-text", 0, {"build": "v1.2", "volts": 82}),
    ],
)
def test_each_reported_file_gives_the_right_values_with_nothing_to_warn_of(name, index, wanted):
    found = imported(case(f"xtce-{name}.xml"))
    readings = Decoder(found.mission).decode(read_frames(case(f"xtce-{name}.txt")).frames[index].data).readings
    assert (readings.values | readings.text).items() >= wanted.items()
    assert found.omissions == []


def test_a_commands_container_may_have_the_name_of_a_telemetry_one():
    mission = imported(case("xtce-same-name.xml")).mission
    assert encode(mission.commanding, mission.command("Heater"), {"level": 7}).data.hex() == "a55a07"


@pytest.mark.parametrize(
    ("parts", "wanted"),
    [
        (
            [("id", "1065", 16), ("flags", "3", 2), ("n", "0", 14), ("l", "0", 16), ("op", "0001", 16)],
            "1065c00500010001",
        ),
        ([("CCSDS_STREAMID", "1806", 16), ("SEQ", "c000", 16), ("LENGTH", "0", 16), ("fc", "02", 8)], "1806c005000002"),
        ([("sync", "1acffc1d", 32), ("length", "0", 16), ("op", "02", 8)], "1acffc1d000002"),
    ],
)
def test_the_length_and_the_count_of_a_ccsds_header_fill_themselves_in_and_nothing_else_does(tmp_path, parts, wanted):
    mission = written(tmp_path, fixed(*parts)).mission
    assert encode(mission.commanding, mission.command("go"), {}, count=5).data.hex() == wanted


def test_descriptions_are_kept_and_warn_of_nothing(tmp_path):
    found = telemetry(tmp_path)
    assert (found.mission.descriptions, found.omissions) == ({"b": "The second"}, [])


def test_what_is_not_known_in_a_type_leaves_its_values_out_and_in_a_container_the_packet(tmp_path):
    found = telemetry(tmp_path, in_type='<Scaling factor="2"/>')
    assert Decoder(found.mission).decode(b"\0\1\2").readings.values == {"b": 2}
    assert found.omissions[0].is_left_out and "Scaling" in found.omissions[0].text
    found = telemetry(tmp_path, in_container='<Compression kind="rice"/>')
    assert found.mission.packets == () and "Compression" in found.omissions[0].text
