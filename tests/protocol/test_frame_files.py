"""Other programs' logs give their frames exactly, or are refused. None gives a wrong frame."""

import json
import random
import subprocess
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.api import Decoder, StationError, load_mission, read_frames
from groundstation.base.times import parse_time
from groundstation.protocol import ax25, kiss
from groundstation.protocol.frame_files import parse_frames
from tests.support.data import case
from tests.support.programs import need

FRAME = bytes.fromhex("86A240404040608AB062A682A86103F001D700")
LONG = ax25.encode("CQ", "EX1SAT", b"ab cd  12 \xc0\xdb" + bytes(range(40)) + b"01 02;")
NOON = parse_time("2026-06-01 12:00")
RESAVINGS = {
    "as it is": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "a title": lambda text: f"Pass of Monday\n{text}".encode(),
    "upper case": lambda text: text.upper().encode(),
    "squeezed": lambda text: "\n".join(" ".join(line.split()) for line in text.splitlines()).encode(),
    "twice": lambda text: (text + "\n" + text).encode(),
}


def frames_in(text):
    return [each.data for each in parse_frames(text if isinstance(text, bytes) else text.encode()).frames]


@pytest.mark.parametrize("how", RESAVINGS)
@pytest.mark.parametrize("name", ["hexdump.txt", "getkiss.txt", "logger.dmp", "satnogs.json"])
def test_the_logs_of_other_programs_however_they_were_saved(name, how):
    found = parse_frames(RESAVINGS[how](case(f"frames-{name}").read_text())).frames
    assert [(each.data, each.time) for each in found] == [(FRAME, None if "hexdump" in name else NOON)] * (
        1 + (how == "twice")
    )
    assert Decoder(load_mission(case("exsat.toml"))).decode(found[0].data).readings.values == {"battery": 21.5}


@pytest.mark.parametrize("command", [("od", "-Ax", "-tx1z", "-v"), ("od", "-tx1", "-v"), ("od", "-Ad", "-tx1", "-v")])
@pytest.mark.parametrize("content", [LONG, kiss.encode(LONG)])
def test_the_dumps_of_od(command, content):
    assert frames_in(subprocess.run([need(command[0]), *command[1:]], input=content, capture_output=True).stdout) == [
        LONG
    ]


def test_what_real_dire_wolf_prints_with_and_without_its_dumps(tmp_path):
    lines = b"EX1SAT>CQ,RELAY*,WIDE2-1:<0x01><0xd7><0x00>ab 12  [9 Bytes <0x0a>000:  01 02\nEX1SAT-11>CQ:plain;"
    subprocess.run([need("gen_packets"), "-o", tmp_path / "a.wav", "-"], input=lines, capture_output=True, check=True)
    dumped, shown = (
        frames_in(subprocess.run([need("atest"), *options, tmp_path / "a.wav"], capture_output=True).stdout)
        for options in (["-h"], [])
    )
    assert [ax25.decode(each) for each in dumped] == [ax25.decode(each) for each in shown]
    assert [ax25.decode(each).info for each in dumped] == [b"\x01\xd7\x00ab 12  [9 Bytes \n000:  01 02\n", b"plain;"]


def test_dire_wolfs_own_transmissions_are_left_out_and_its_times_are_kept():
    row = "U frame UI: p/f=0, length = 3\n  000:  01 02 {0}    ...\n"
    log = f"[0L 2026-06-01 11:59:00] A>B:x\n{row.format('03')}[0.3 2026-06-01 12:00:00] B>A:y\n{row.format('04')}"
    assert [(each.data, each.time) for each in parse_frames(log.encode()).frames] == [(b"\1\2\4", NOON)]


@pytest.mark.parametrize(
    "line",
    [
        "2026-06-01 12:00:00 {plain}",
        "[2026-06-01T12:00:00Z] {spaced}",
        "2026-06-01 12:00:00.000 UTC: {spaced}",
        "2026-06-01 12:00:00|19|{plain}",
        "2026-06-01 12:00:00|{plain}|1234567|N0CALL-AA00aa",
        "2026-06-01 12:00:00,99910,EXSAT,{plain}",
        "1780315200;{plain}",
        "2026-06-01 12:00:00 | len: 19 | {spaced}",
        "2026-06-01 12:00:00|C0 00 {spaced} C0",
        "2026-06-01 12:00:00,{commas}",
        "Date;Time;Frame\n2026-06-01;12:00:00;{plain}",
        '{{"pdu": "hqJAQEBAYIqwYqaCqGED8AHXAA==", "time": "2026-06-01T12:00:00Z"}}',
    ],
)
def test_lines_of_other_shapes(line):
    text = line.format(plain=FRAME.hex(), spaced=FRAME.hex(" "), commas=FRAME.hex(","))
    assert [(each.data, each.time) for each in parse_frames(text.encode()).frames] == [(FRAME, NOON)]


@pytest.mark.parametrize(
    "text",
    [
        f"{FRAME[:16].hex(' ')}\n01 d7 00\n",
        f"{LONG[:30].hex()}\n{LONG[30:60].hex()}\n{LONG[60:].hex()}\n",
        f"{bytes(range(16)).hex()}\n{bytes(range(16)).hex()}\n0102\n",
        "0000000 a286 4040 4040 8a60 62b0 82a6 61a8 f003\n0000010 d701 0000\n0000013\n",
        "0000 86a2 4040 4040 608a b062 a682 a861 03f0\n0010 01d7 00\n",
        f"12:00:00 {FRAME.hex()}\n",
        f"1780315200 {FRAME.hex()}\n",
        f"2026-06-01 12:00:00|{FRAME.hex()}|{FRAME.hex()}\n",
        f"2026-06-01 12:00:00|19|{FRAME.hex()[:-1]}Z\n",
        f"2026-06-01 12:00:00 | len: 20 | {FRAME.hex()}\n",
        "10,20,30,40\n",
        "c0 00 01 02 03 c0\n",
        "0010: 01 d7 00\n",
        "pdu length = 19 bytes\npdu vector contents =\n0000: 86 a2 40 40 40 40 60 8a b0 62 a6 82 a8 61 03 f0\n",
        "0000: 86 a2 40 40 40 40 60 8a b0 62 a6 82 a8 61 03 f0\n0020: 01 d7 00\n",
        "1:Fm EX1SAT To CQ <UI R Pid=F0 Len=3> [12:00:00R]\n01 D7 00\n",
        "chan,utime,isotime,source,heard,level,error,dti\n0,1780315200,2026-06-01T12:00:00Z,EX1SAT,EX1SAT,50(26/24),0,\n",
        "[0.3] EX1SAT>CQ:<0x01>×<0x00>\n",
        "-> Packet from 9k6 FSK downlink\nContainer:\n    samples = ListContainer:\n        12\n        34\n",
    ],
)
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(StationError):
        frames_in(text)


def test_a_heading_settles_a_doubt_and_our_own_json_and_satnogs_raw_files_are_read(tmp_path):
    assert frames_in(f"hex\n{FRAME[:16].hex()}\nc0000102c0\n") == [FRAME[:16], b"\xc0\0\1\2\xc0"]
    assert (
        frames_in(json.dumps([{"values": {"a": 1}, "text": "{", "hex": FRAME.hex(), "time": None}] * 2)) == [FRAME] * 2
    )
    (path := tmp_path / "data_1234_2026-06-01T12-00-00_1").write_bytes(FRAME)
    assert [(each.data, each.time) for each in read_frames(path).frames] == [(FRAME, NOON)]


@given(
    st.integers(), st.sampled_from(["gr-satellites", "Dire Wolf", "logger"]), st.sampled_from(["none", "line", "end"])
)
def test_a_log_with_a_line_lost_or_its_end_cut_off_gives_only_frames_that_were_in_it(seed, style, damage):
    chance, lines = random.Random(seed), []
    frames = [bytes(chance.choices(b"ab 01.\xc0\0,", k=chance.randint(1, 70))) for _ in range(4)]
    for frame in frames:
        data = kiss.encode(frame) if style == "logger" else frame
        heading, form = {
            "gr-satellites": (f"pdu length = {len(data)} bytes", "{at:04x}: {digits}"),
            "Dire Wolf": (f"U frame UI: p/f=0, length = {len(data)}", "  {at:03x}:  {digits:<47}  {letters}"),
            "logger": (f"2026-06-01 12:00:00.000 UTC: [{len(data)} Bytes KISS Frame]", "{count:4} > {digits}"),
        }[style]
        lines.append(heading)
        for at in range(0, len(data), 16):
            letters = "".join(chr(each) if 32 <= each < 127 else "." for each in data[at : at + 16])
            lines.append(form.format(at=at, count=at + 1, digits=data[at : at + 16].hex(" "), letters=letters))
    if damage == "line":
        del lines[chance.randrange(len(lines))]
    text = "\n".join(lines)
    if damage == "none":
        assert frames_in(text) == frames
    with suppress(StationError):
        assert set(frames_in(text[: chance.randrange(len(text))] if damage == "end" else text)) <= set(frames)
