"""`mission import`, against space_packet_parser's output for three real definitions, and against XTCE's own rules."""

import json
import re
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.api import StationError
from groundstation.mission.encode.encoder import encode
from groundstation.mission.importers.xtce.importer import import_xtce
from groundstation.protocol.frame_files import parse_frames
from tests.support.data import real
from tests.support.missions import shown


@pytest.mark.parametrize("name", ["jpss1", "idex", "ctim"])
def test_real_definitions_give_their_expected_values(cli, tmp_path, name):
    output = tmp_path / "m.toml"
    assert cli("mission", "import", real(f"xtce/{name}.xml"), "--name", name, "--output", output).code == 0
    assert cli("mission", "check", output).code == 0
    frames = cli("frames", "decode", real(f"xtce/{name}.ccsds"), "--mission", output, "--json").json
    expected = json.loads(real(f"xtce/{name}.expected.json").read_text())["packets"]
    assert [each["values"] | each["text"] for each in frames] == [each["values"] for each in expected]
    for frame, packet in zip(frames, expected, strict=True):
        assert packet["raw_where_different"].items() <= frame["values"].items()


def test_a_cut_file_of_packets_keeps_the_whole_ones():
    found = parse_frames(real("xtce/jpss1.ccsds").read_bytes()[:-3], "f")
    assert (len(found.frames), found.problems) == (
        199,
        ["f: the 68 bytes from byte 14129 on are no whole CCSDS packet"],
    )


XML = """<SpaceSystem name="Sat" xmlns="http://www.omg.org/spec/XTCE/20180204"><TelemetryMetaData>
<ParameterTypeSet>
<IntegerParameterType name="u8"><IntegerDataEncoding/></IntegerParameterType>
<FloatParameterType name="temp"><UnitSet><Unit>degC</Unit></UnitSet>
 <IntegerDataEncoding sizeInBits="16" encoding="twosComplement" byteOrder="leastSignificantByteFirst">
  <DefaultCalibrator><PolynomialCalibrator><Term exponent="2" coefficient="0.5"/><Term exponent="0" coefficient="1"/>
  </PolynomialCalibrator></DefaultCalibrator></IntegerDataEncoding>
 <DefaultAlarm minViolations="2"><StaticAlarmRanges><WarningRange minInclusive="0" maxInclusive="40"/>
  <WatchRange maxInclusive="30"/>
  <CriticalRange maxInclusive="60"/></StaticAlarmRanges></DefaultAlarm></FloatParameterType>
<FloatParameterType name="spline"><IntegerDataEncoding><DefaultCalibrator><SplineCalibrator>
 <SplinePoint raw="0" calibrated="10"/><SplinePoint raw="10" calibrated="30"/></SplineCalibrator></DefaultCalibrator>
 </IntegerDataEncoding></FloatParameterType>
<FloatParameterType name="math"><IntegerDataEncoding><DefaultCalibrator><MathOperationCalibrator>
 <ValueOperand>100</ValueOperand><ThisParameterOperand/><Operator>/</Operator></MathOperationCalibrator>
 </DefaultCalibrator><ContextCalibratorList><ContextCalibrator><ContextMatch>
 <Comparison parameterRef="mode" value="SAFE"/></ContextMatch><Calibrator><PolynomialCalibrator>
 <Term exponent="1" coefficient="-1"/></PolynomialCalibrator></Calibrator></ContextCalibrator></ContextCalibratorList>
 </IntegerDataEncoding></FloatParameterType>
<FloatParameterType name="steps"><IntegerDataEncoding><DefaultCalibrator>
 <SplineCalibrator order="0"><SplinePoint raw="0" calibrated="1"/><SplinePoint raw="9" calibrated="2"/>
 </SplineCalibrator></DefaultCalibrator></IntegerDataEncoding></FloatParameterType>
<IntegerParameterType name="bcd">
 <IntegerDataEncoding encoding="packedBCD"/></IntegerParameterType>
<EnumeratedParameterType name="mode"><IntegerDataEncoding/><EnumerationList><Enumeration value="0" label="SAFE"/>
 <Enumeration value="1" label="say &quot;hi&quot;"/></EnumerationList><DefaultAlarm><EnumerationAlarmList>
 <EnumerationAlarm alarmLevel="critical" enumerationLabel="SAFE"/></EnumerationAlarmList></DefaultAlarm>
 </EnumeratedParameterType>
<AbsoluteTimeParameterType name="time"><Encoding scale="0.5"><IntegerDataEncoding/></Encoding>
 <ReferenceTime><Epoch>2000-01-01T00:00:00Z</Epoch></ReferenceTime></AbsoluteTimeParameterType>
<AggregateParameterType name="pair"><MemberList><Member name="x" typeRef="u8"/><Member name="y" typeRef="u8"/>
 </MemberList></AggregateParameterType>
<ArrayParameterType name="pairs" arrayTypeRef="pair"><DimensionList><Dimension><StartingIndex><FixedValue>0</FixedValue>
 </StartingIndex><EndingIndex><DynamicValue><ParameterInstanceRef parameterRef="id"/><LinearAdjustment intercept="-1"/>
 </DynamicValue></EndingIndex></Dimension></DimensionList></ArrayParameterType>
</ParameterTypeSet><ParameterSet>
<Parameter name="id" parameterTypeRef="u8"/><Parameter name="mode" parameterTypeRef="/Sat/mode"/>
<Parameter name="3V3-temp" parameterTypeRef="temp"/><Parameter name="spline" parameterTypeRef="spline"/>
<Parameter name="math" parameterTypeRef="math"/><Parameter name="steps" parameterTypeRef="steps"/>
<Parameter name="bcd" parameterTypeRef="bcd"/><Parameter name="time" parameterTypeRef="time"/>
<Parameter name="pairs" parameterTypeRef="pairs"/><Parameter name="far" parameterTypeRef="u8"/>
<Parameter name="maybe" parameterTypeRef="u8"/>
</ParameterSet><ContainerSet>
<SequenceContainer name="head" abstract="true"><EntryList><ParameterRefEntry parameterRef="id"/>
 <ParameterRefEntry parameterRef="mode"/></EntryList></SequenceContainer>
<SequenceContainer name="one"><EntryList><ParameterRefEntry parameterRef="3V3-temp"/>
 <ParameterRefEntry parameterRef="spline"/><ParameterRefEntry parameterRef="math"/>
 <ParameterRefEntry parameterRef="steps"/><ParameterRefEntry parameterRef="bcd"/>
 <ParameterRefEntry parameterRef="time"/>
 <ParameterRefEntry parameterRef="maybe"><IncludeCondition><Comparison parameterRef="3V3-temp" value="-4"
  useCalibratedValue="false" comparisonOperator="&lt;"/></IncludeCondition></ParameterRefEntry>
 <ParameterRefEntry parameterRef="far"><LocationInContainerInBits referenceLocation="containerStart">
  <FixedValue>84</FixedValue></LocationInContainerInBits></ParameterRefEntry></EntryList>
 <BaseContainer containerRef="head"><RestrictionCriteria><Comparison parameterRef="id" value="1"/>
 </RestrictionCriteria></BaseContainer></SequenceContainer>
<SequenceContainer name="two"><EntryList><ParameterRefEntry parameterRef="pairs"/>
 <IndirectParameterRefEntry/>
 <ParameterRefEntry parameterRef="far"/></EntryList>
 <BaseContainer containerRef="head"><RestrictionCriteria><BooleanExpression><ORedConditions>
 <Condition><ParameterInstanceRef parameterRef="id"/><ComparisonOperator>==</ComparisonOperator><Value>2</Value>
 </Condition>
 <Condition><ParameterInstanceRef parameterRef="id"/><ComparisonOperator>==</ComparisonOperator><Value>3</Value>
 </Condition>
 </ORedConditions></BooleanExpression></RestrictionCriteria></BaseContainer></SequenceContainer>
<SequenceContainer name="custom"><EntryList/><BaseContainer containerRef="head"><RestrictionCriteria>
 <CustomAlgorithm/></RestrictionCriteria></BaseContainer></SequenceContainer>
</ContainerSet>
<AlgorithmSet><CustomAlgorithm name="derive"/></AlgorithmSet>
</TelemetryMetaData><CommandMetaData><ArgumentTypeSet>
<IntegerArgumentType name="u4"><IntegerDataEncoding sizeInBits="4"/><ValidRangeSet><ValidRange minInclusive="1"
 maxExclusive="9"/></ValidRangeSet></IntegerArgumentType>
<FloatArgumentType name="volts"><IntegerDataEncoding sizeInBits="16"><DefaultCalibrator><PolynomialCalibrator>
 <Term exponent="1" coefficient="1000"/><Term exponent="0" coefficient="5"/></PolynomialCalibrator></DefaultCalibrator>
 </IntegerDataEncoding></FloatArgumentType>
<EnumeratedArgumentType name="switch"><IntegerDataEncoding/><EnumerationList><Enumeration value="0" label="OFF"/>
 <Enumeration value="7" label="ON"/></EnumerationList></EnumeratedArgumentType>
<IntegerArgumentType name="odd"><IntegerDataEncoding encoding="onesComplement"/></IntegerArgumentType>
</ArgumentTypeSet><MetaCommandSet>
<MetaCommand name="base" abstract="true"><ArgumentList><Argument name="op" argumentTypeRef="u4"/></ArgumentList>
 <CommandContainer name="base"><EntryList><FixedValueEntry binaryValue="0ABC" sizeInBits="12"/>
 <ArgumentRefEntry argumentRef="op"/></EntryList></CommandContainer></MetaCommand>
<MetaCommand name="power" shortDescription="Set the bus"><BaseMetaCommand metaCommandRef="base"><ArgumentAssignmentList>
 <ArgumentAssignment argumentName="op" argumentValue="3"/></ArgumentAssignmentList></BaseMetaCommand>
 <ArgumentList><Argument name="v" argumentTypeRef="volts"/>
 <Argument name="s" argumentTypeRef="switch" initialValue="ON"/>
 </ArgumentList><CommandContainer name="power"><EntryList><ArgumentRefEntry argumentRef="v"/>
 <ArgumentRefEntry argumentRef="s"/></EntryList><BaseContainer containerRef="base"/></CommandContainer>
 <TransmissionConstraintList><TransmissionConstraint><Comparison parameterRef="3V3-temp" comparisonOperator="&lt;"
 value="50"/></TransmissionConstraint></TransmissionConstraintList>
 <DefaultSignificance consequenceLevel="critical" reasonForWarning="it can brown out"/>
 <VerifierSet><CompleteVerifier/></VerifierSet></MetaCommand>
<MetaCommand name="strange"><ArgumentList><Argument name="o" argumentTypeRef="odd"/></ArgumentList>
 <CommandContainer name="strange"><EntryList><ArgumentRefEntry argumentRef="o"/></EntryList></CommandContainer>
 </MetaCommand>
</MetaCommandSet></CommandMetaData></SpaceSystem>
"""


def imported(folder, text=XML):
    (folder / "x.xml").write_text(text)
    return import_xtce(folder / "x.xml", None, folder / "m.toml")


def test_calibrators_enumerations_times_locations_and_conditions(tmp_path):
    mission = imported(tmp_path).mission
    found = shown([mission], b"\1\1" + struct.pack("<h", -3) + b"\5\4\1\x99\3" + b"\0\x0a\xb0")
    assert found.values == {
        "id": 1,
        "mode": 1,
        "3V3-temp": 5.5,
        "spline": 20,
        "math": 25,
        "time": 946684801.5,
        "far": 0xAB,
    }
    assert found.text == {"mode": 'say "hi"', "time": "2000-01-01T00:00:01.500Z"}
    found = shown([mission], b"\1\0" + struct.pack("<h", -5) + b"\5\4\1\x99\3" + b"\x09\x0a\xb0")
    assert (found.values["math"], found.values["maybe"], mission.units["3V3-temp"]) == (-4, 9, "°C")
    assert shown([mission], b"\2\1\5\6\7\x08\x09").values == {
        "id": 2,
        "mode": 1,
        "pairs.x_1": 5,
        "pairs.y_1": 6,
        "pairs.x_2": 7,
        "pairs.y_2": 8,
    }
    assert shown([mission], b"\x09" + bytes(20)).packet is None


def test_alarms_become_limits(tmp_path):
    limits = imported(tmp_path).mission.limits
    assert limits["3V3-temp"].model_dump(exclude_unset=True) == {
        "warning_low": 0,
        "warning_high": 40,
        "critical_high": 60,
        "persistence": 2,
    }
    assert limits["mode"].critical_values == (0,)


def test_commands_keep_their_bytes_hazards_and_constraints(tmp_path):
    mission = imported(tmp_path).mission
    [(name, command)] = mission.commands.items()
    assert encode(mission.commanding, command, command.check({"v": 3.3})).data == b"\xab\xc3" + struct.pack(
        ">HB", 3305, 7
    )
    assert (name, command.help, command.hazard) == ("power", "Set the bus", "it can brown out")
    assert [(each.value, each.below) for each in command.conditions] == [("3V3-temp", 50)]


@pytest.mark.parametrize(
    ("marker", "words"),
    [
        ("<WatchRange", "WatchRange is left out"),
        ('order="0"', "type steps are left out"),
        ("packedBCD", "bcd is left out"),
        ("<IndirectParameterRefEntry", "IndirectParameterRefEntry is not supported"),
        ("<CustomAlgorithm/>", "container custom is left out"),
        ("<AlgorithmSet", "AlgorithmSet"),
        ("<VerifierSet", "VerifierSet"),
        ("onesComplement", "command strange is left out"),
    ],
)
def test_what_is_not_carried_over_is_named_with_its_line(tmp_path, marker, words):
    result, line = imported(tmp_path), XML[: XML.index(marker)].count("\n") + 1
    assert any(each.line == line and words in each.text for each in result.omissions), result.omissions
    assert re.search(rf"#   x.xml, line {line}: .*{words}", result.text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "file:///etc/hostname">]><SpaceSystem>&e;</SpaceSystem>', "line 1: a DOCTYPE"),
        ("\n\n<SpaceSystem>\n<a></SpaceSystem>", "line 4: not valid XML"),
        ("<SpaceSystem>" + "<a>" * 100, "64 levels"),
        ("<html/>", "where XTCE has SpaceSystem"),
        ('<SpaceSystem name="s"/>', "no packet or command"),
    ],
)
def test_what_is_no_plain_xtce_is_refused(tmp_path, text, message):
    with pytest.raises(StationError, match=message):
        imported(tmp_path, text)


def test_an_edited_mission_file_is_not_overwritten(cli, tmp_path):
    (tmp_path / "x.xml").write_text(XML)
    (tmp_path / "m.toml").write_text("# mine")
    assert cli("mission", "import", tmp_path / "x.xml", "--output", tmp_path / "m.toml").code == 1
    assert (tmp_path / "m.toml").read_text() == "# mine"


SPOTS = [each.span(1) for each in re.finditer(r'="([^"]*)"', XML)] + [
    e.span(1) for e in re.finditer(r">([^<>\s]+)<", XML)
]
SPOTS += [each.span() for each in re.finditer(r"<\w+( [^<>]*)?/>", XML)]
WORDS = [
    "",
    "0",
    "-1",
    "3",
    "65",
    "1e400",
    "9" * 30,
    "0.5",
    "x y",
    "head",
    "one",
    "pair",
    "pairs",
    "base",
    "power",
    "id",
    "math",
    "true",
    "../..",
    "\u202e",
]


@given(
    st.lists(st.tuples(st.sampled_from(SPOTS), st.sampled_from(WORDS)), min_size=1, max_size=3), st.binary(max_size=20)
)
def test_any_damage_gives_a_sound_mission_or_a_clear_error(tmp_path_factory, edits, packet):
    text = XML
    for (start, end), word in sorted(dict(edits).items(), reverse=True):
        text = text[:start] + word + text[end:]
    try:
        mission = imported(tmp_path_factory.mktemp("x"), text).mission
    except StationError as error:
        assert "x.xml" in str(error) and "no sound mission" not in str(error)
        return
    found = shown([mission], b"\1" + packet)
    assert found.reason or found.values.keys() <= mission.units.keys()
