import csv

import ax25 as pyham
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.errors import StationError
from groundstation.base.times import parse_time
from groundstation.protocol import ax25, kiss
from groundstation.protocol.frame_files import parse_frames, read_frames
from tests.support.data import real

AWKWARD_BYTES = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00 A\n"), min_size=1, max_size=30).map(bytes)
CALLSIGNS = st.from_regex(r"[A-Z][0-9][A-Z]{1,4}(-([1-9]|1[0-5]))?", fullmatch=True)


def feed(*chunks, **options):
    decoder = kiss.Splitter(**options)
    return [frame for chunk in chunks for frame in decoder.feed(chunk)]


def test_two_frames_share_a_frame_end_wherever_the_stream_is_cut():
    stream = bytes.fromhex("c0 00 41 c0 00 42 c0")
    for cut in range(len(stream) + 1):
        assert [frame.data for frame in feed(stream[:cut], stream[cut:])] == [b"A", b"B"]


def test_escapes_white_space_ports_and_frames_that_are_none():
    assert feed(bytes.fromhex("c0 00 db dd dc c0"))[0].data == b"\xdb\xdc"
    assert feed(bytes.fromhex("c0 00 41 20 c0"))[0].data == b"A "
    found = feed(bytes.fromhex("c0 00 c0 10 41 c0 09 41 c0 0c 41 c0"))
    assert [(frame.port, frame.is_data) for frame in found] == [(0, False), (1, True), (0, False), (0, False)]


@given(st.lists(st.tuples(st.integers(0, 15), AWKWARD_BYTES), max_size=5), st.binary(max_size=300))
def test_frames_survive_a_byte_at_a_time_after_any_noise(frames, noise):
    stream = noise + b"".join(kiss.encode(data, port) for port, data in frames)
    found = feed(*(stream[i : i + 1] for i in range(len(stream))), max_frame_bytes=40)
    assert found == feed(stream, max_frame_bytes=40)
    assert [(frame.port, frame.data) for frame in found[len(found) - len(frames) :]] == frames


def test_an_endless_frame_is_dropped_and_the_next_is_read():
    decoder = kiss.Splitter(100)
    decoder.feed(b"\xc0\x00")
    assert not any(decoder.feed(b"x" * 300) or decoder.is_mid_frame for _ in range(100))
    assert (decoder.feed(kiss.encode(b"ok"))[0].data, decoder.oversized) == (b"ok", 1)


@given(CALLSIGNS, CALLSIGNS, st.binary(min_size=1, max_size=256))
def test_our_frames_are_what_another_library_reads(destination, source, info):
    frame = ax25.encode(destination, source, info)
    theirs = pyham.Frame.unpack(frame)
    assert (str(theirs.dst), str(theirs.src), theirs.data, theirs.pid) == (destination, source, info, 0xF0)
    assert (frame[6] >> 7, frame[13] >> 7) == (1, 0)
    assert ax25.decode(frame) == ax25.Ax25Frame(destination, source, (), 3, 0xF0, info)


@pytest.mark.parametrize("kind", [pyham.FrameType.RR, pyham.FrameType.SABM, pyham.FrameType.I])
@pytest.mark.parametrize("is_poll", [False, True])
def test_we_read_another_librarys_frames(kind, is_poll):
    has_info = kind is pyham.FrameType.I
    body = {"pid": 0xF0, "data": b"hi"} if has_info else {}
    frame = pyham.Frame("W1AW", "K6ABC-3", via=["WIDE1-1"], control=pyham.Control(kind, poll_final=is_poll), **body)
    ours = ax25.decode(frame.pack())
    assert (ours.source, ours.path, bool(ours.control & 0x10), ours.info) == (
        "K6ABC-3",
        ("WIDE1-1",),
        is_poll,
        b"hi" * has_info,
    )


@pytest.mark.parametrize("callsign", ["K6ABC-16", "TOOLONG1", "", "A*B"])
def test_a_callsign_that_cannot_be_sent_is_refused(callsign):
    with pytest.raises(StationError, match="no callsign"):
        ax25.encode("CQ", callsign, b"")


@given(st.binary(max_size=90))
def test_any_bytes_decode_to_printable_addresses_or_to_nothing(data):
    frame = ax25.decode(data)
    assert (frame is None) == (len(data) < 15)
    assert frame is None or (data.endswith(frame.info) and (frame.source + frame.destination).isprintable())


def test_real_satellites_that_break_the_rules_are_read():
    rows = list(csv.DictReader(real("frames/real_frames.csv").read_text().splitlines()))
    frames = [frame.data for frame in read_frames(real("frames/real_frames.kiss")).frames]
    assert frames == [bytes.fromhex(row["hex"]) for row in rows]
    assert frames == [frame.data for frame in read_frames(real("frames/real_frames.csv")).frames]
    heard = {(frame.source, frame.destination) for frame in map(ax25.decode, frames)}
    assert heard >= {("ON01SE", "ON01SE"), ("", ""), ("HNATIG", 'CQ   "'), ("AO27 T", "N4USI"), ("KOYOSC", "GS-H20")}


@pytest.mark.parametrize(
    "content",
    [
        kiss.encode((1_600_000_000_000).to_bytes(8, "big"), kind=9) + kiss.encode(b"\x01\xc0"),
        b"2020-09-13 12:26:40|01C0\n",
        "My frames\r\n\r\nTimestamp;Frame\r\n2020-09-13T12:26:40Z;01 c0\r\n;\r\n".encode("utf-16"),
        b'# exported\n"2020-09-13 12:26:40|01c0",,\n'.replace(b'"', b""),
    ],
)
def test_frame_files_give_their_frames_and_times(content):
    [frame] = parse_frames(content).frames
    assert (frame.data, frame.time) == (b"\x01\xc0", parse_time("2020-09-13 12:26:40"))


def test_a_damaged_frame_file_keeps_what_is_whole_and_says_where_it_is_not():
    lines = parse_frames(b"0102\n01g2\n0x03 0x04\n", "f")
    assert ([frame.data for frame in lines.frames], lines.problems[0][:10]) == ([b"\1\2", b"\3\4"], "f, line 2:")
    assert "ends in the middle" in parse_frames(kiss.encode(b"a") + b"\xc0\x00b").problems[0]


@given(st.binary(max_size=60) | st.text('0af |,;"\n-:2\0', max_size=40).map(str.encode))
def test_any_file_gives_frames_or_a_clear_error(data):
    try:
        assert all(frame.data for frame in parse_frames(data).frames)
    except StationError as error:
        assert "holds no frames" in str(error)
