"""From frames to packets: several in a frame, one across many, and what a gap or a copy does to them."""

import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from spacepackets.ecss import PusTm

from groundstation.api import Decoder, StationError
from groundstation.base.serialise import from_plain, plain
from groundstation.mission.encode.encoder import encode
from groundstation.operations.telemetry.identify import PacketReader
from groundstation.protocol import reassembly
from groundstation.protocol.framing import Frame
from tests.support.data import real
from tests.support.flight_software import (
    FIRST,
    FRAMED,
    MIDDLE,
    numbered,
    rest_of,
    segments,
    space_packet,
    tm_frame,
    tm_frames,
)
from tests.support.missions import NOW, all_shown, written

BARE = FRAMED.replace('{ type = "tm", spacecraft_id = 42 }, ', "")
HEADERS = """
format = 3
name = "any"
layers = [{layer}, "ccsds"]
[[packets]]
name = "any"
fields = [{{ name = "virtual_channel" }}, {{ name = "apid" }},
  {{ name = "sequence_count" }}, {{ name = "data_length" }}]
"""


@pytest.fixture(scope="module")
def framed(tmp_path_factory):
    return written(tmp_path_factory.mktemp("m"), FRAMED)


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return written(tmp_path_factory.mktemp("m"), BARE)


def contents(shown):
    return [(p.values["number"], bytes.fromhex(p.text["rest"])) for frame in shown for p in frame.packets]


def as_sent(sizes, numbers):
    return [(number, rest_of(number, sizes[number])) for number in numbers]


@pytest.mark.parametrize("name", ["tm_1", "tm_large_packets", "tm_gap_1", "aos_1"])
def test_every_packet_of_another_librarys_frames_comes_out(cli, tmp_path, name):
    layer = '{ type = "aos", ocf = true, fecf = false }' if "aos" in name else '{ type = "tm", fecf = false }'
    written(tmp_path, HEADERS.format(layer=layer))
    frames = cli(
        "frames", "decode", real(f"transfer-frames/{name}.hex"), "--mission", tmp_path / "m.toml", "--json"
    ).json
    found = [list(packet["values"].values()) for frame in frames for packet in frame["packets"]]
    assert found == json.loads(real("transfer-frames/packets.json").read_text())[name]
    assert sum(frame["frames_missing"] for frame in frames) == (4 if "gap" in name else 0)
    assert [frame["reason"] for frame in frames if frame["reason"]] == []


def test_the_commands_in_another_librarys_tc_frames_come_out(cli, tmp_path):
    written(tmp_path, HEADERS.format(layer='{ type = "tc", fecf = false, segment_header = true }'))
    path = real("transfer-frames/tc_plain_1.hex")
    frames = cli("frames", "decode", path, "--mission", tmp_path / "m.toml", "--json").json
    assert (sum(len(frame["packets"]) for frame in frames), [w for f in frames for w in f["warnings"]]) == (30, [])


TC = """
format = 3
name = "m"
modes = [{ name = "fsk", rate_bps = 9600, framing = "raw" }]
[commanding]
layers = [{ type = "tc", spacecraft_id = 0x44 }, "ccsds"]
set = { apid = 0, sequence_count = 0 }
[commands.text]
opcode = "000001000001"
arguments = [{ name = "text", type = "text", length = "u16" }]
"""


def test_a_command_in_a_bypass_frame_is_what_fprime_gds_makes(tmp_path):
    mission = written(tmp_path, TC)
    rules, command = mission.commanding, mission.command("text")
    assert encode(rules, command, {"text": "hi"}).data.hex() == "20440016001000c0000009000001000001000268697a3a"
    assert len(encode(rules, command, {"text": "x" * 1003}).data) == 1024
    with pytest.raises(StationError, match="frame_length"):
        encode(rules, command, {"text": "x" * 1004})


SIZES = st.lists(st.integers(8, 40) | st.integers(8, 400), min_size=1, max_size=25)


@given(SIZES, st.integers(1, 90), st.integers(0, 255), st.randoms(use_true_random=False), st.floats(0, 0.4))
def test_a_gap_loses_exactly_the_packets_that_it_touches(framed, sizes, size, first_count, chance, loss):
    frames, touched = tm_frames([numbered(*each) for each in enumerate(sizes)], max(size, 7), first_count)
    heard = [index for index in range(len(frames)) if chance.random() >= loss]
    shown = all_shown([framed], [(NOW + index, frames[index]) for index in heard])
    assert contents(shown) == as_sent(sizes, [n for n, own in enumerate(touched) if own <= set(heard)])
    assert sum(each.frames_missing for each in shown) == (heard[-1] - heard[0] + 1 - len(heard) if heard else 0)


@given(SIZES, st.integers(7, 90), st.integers(0, 255), st.randoms(use_true_random=False))
def test_frames_that_come_late_or_twice_give_each_packet_once(framed, sizes, size, first_count, chance):
    frames, touched = tm_frames([numbered(*each) for each in enumerate(sizes)], size, first_count)
    # Each frame comes from up to two stations, one of which is up to 40 frames behind and has a clock that is off.
    copies = [
        (index + late, index, error)
        for index in range(len(frames))
        for late, error in ((0, 0), (chance.uniform(1, 40), 2))
    ]
    heard = sorted(each for each in copies if chance.random() < 0.8)
    shown = all_shown([framed], [(NOW + index / 4 + error, frames[index]) for _, index, error in heard])
    whole = [n for n, own in enumerate(touched) if own <= {index for _, index, _ in heard}]
    assert sorted(contents(shown)) == as_sent(sizes, whole)


@given(SIZES, SIZES, st.randoms(use_true_random=False))
def test_virtual_channels_are_kept_apart_across_a_restart_at_every_frame(framed, one, other, chance):
    sizes = one + other
    queues = [
        tm_frames([numbered(n, sizes[n]) for n in own], 31, 250, channel)[0]
        for channel, own in enumerate((range(len(one)), range(len(one), len(sizes))))
    ]
    streams, found, decoders = {}, [], [Decoder(framed)]
    while any(queues):
        reader = PacketReader(decoders, from_plain(dict[str, dict[str, reassembly.Stream]], plain(streams)))
        identified = reader.read(Frame(chance.choice([each for each in queues if each]).pop(0)), NOW)
        assert not (identified.gaps or identified.warnings)
        found += [(p.readings.values["number"], bytes.fromhex(p.readings.text["rest"])) for p in identified.packets]
        streams = reader.streams
    assert sorted(found) == as_sent(sizes, range(len(sizes)))


@given(SIZES, st.integers(5, 60), st.integers(0, 16383), st.randoms(use_true_random=False), st.floats(0, 0.3))
def test_segments_are_joined_and_a_missing_one_loses_only_its_packet(bare, sizes, size, count, chance, loss):
    heard, whole = [], []
    for number, own in enumerate(sizes):
        pieces = segments(5, count, number.to_bytes(2) + rest_of(number, own), size)
        count += len(pieces)
        kept = [each for each in pieces if chance.random() >= loss]
        heard += kept
        whole += [number] if kept == pieces else []
    assert contents(all_shown([bare], heard, NOW)) == as_sent(sizes, whole)


def test_segments_inside_transfer_frames_are_joined(framed):
    pieces = segments(5, 9, (3).to_bytes(2) + rest_of(3, 300), 70)
    shown = all_shown([framed], tm_frames([*pieces[:2], numbered(4, 20), *pieces[2:]], 50)[0])
    assert contents(shown) == [(4, rest_of(4, 20)), (3, rest_of(3, 300))]
    assert [w for each in shown for w in each.warnings] == []


def test_a_lone_segment_gives_no_values_and_the_reason(bare):
    first, _, last = segments(5, 0, bytes(range(30)), 10)
    for segment, words in ((first, "first segment of a packet of APID 5"), (last, "one before it is missing")):
        [shown] = all_shown([bare], [segment])
        assert (shown.satellite, shown.values, shown.packets, words in shown.reason) == ("framed", {}, [], True)


def test_flags_that_were_never_set_are_no_segments_in_older_formats_or_when_the_mission_says_so(tmp_path):
    packet = space_packet(5, 0, b"\0\7", MIDDLE)
    texts = (
        BARE,
        BARE.replace("format = 3", "format = 2"),
        BARE.replace('"ccsds"', '{ type = "ccsds", segments = false }'),
    )
    assert [all_shown([written(tmp_path, each)], [packet])[0].values for each in texts] == [{}, *[{"number": 7}] * 2]


def test_three_packets_of_a_frame_stay_three_and_one_that_fits_nothing_is_said(bare):
    packets = [numbered(10, 9), numbered(11, 9), space_packet(6, 0, b"?"), numbered(12, 9), numbered(13, 30)[:20]]
    [shown] = all_shown([bare], [b"".join(packets)])
    assert ([each.values["number"] for each in shown.packets], shown.values) == ([10, 11, 12], {"number": 12})
    assert [each.split(":")[0] for each in shown.warnings] == [
        "its last 20 bytes are no whole space packet",
        "a packet in it is not decoded",
    ]


def test_an_idle_packet_is_nothing_even_where_packets_have_a_checksum(tmp_path):
    mission = written(tmp_path, BARE.replace('"ccsds"', '{ type = "pus", time_bytes = 7 }'))
    idle, report = (
        space_packet(0x7FF, 0, b"\x55" * 9),
        PusTm(3, 25, timestamp=bytes(7), source_data=b"\0\1", apid=5).pack(),
    )
    alone, beside = all_shown([mission], [idle, idle + bytes(report) + idle])
    assert (alone.satellite, alone.packets, alone.reason, alone.warnings) == ("framed", [], None, [])
    assert (beside.values, beside.warnings) == ({"number": 1}, [])


def test_another_spacecrafts_frame_or_a_damaged_one_touches_nothing(framed):
    frames, _ = tm_frames([numbered(1, 60)], 20)
    foreign, damaged = tm_frame(1, 0x7FF, bytes(20), spacecraft=43), frames[1][:-3] + b"???"
    shown = all_shown([framed], [frames[0], foreign, damaged, *frames[1:]])
    assert ("spacecraft id is 43" in shown[1].reason, "FECF" in shown[2].reason) == (True, True)
    assert contents(shown) == [(1, rest_of(1, 60))]


def test_pieces_of_different_passes_or_that_disagree_with_the_pointer_are_not_joined(framed):
    (first, _, _), (_, second, third) = (tm_frames([numbered(n, 60)], 20)[0] for n in (1, 2))
    assert contents(all_shown([framed], [(NOW, first), (NOW + 5000, second), (NOW + 5001, third)])) == []
    shown = all_shown([framed], [first, tm_frame(1, 11, bytes(11) + numbered(3, 9))])
    assert (contents(shown), "disagree" in shown[1].warnings[0]) == ([(3, rest_of(3, 9))], True)


def test_a_count_that_begins_again_is_a_gap_of_unknown_length(framed):
    shown = all_shown([framed], [tm_frame(count, 0, numbered(n, 20)) for n, count in enumerate((0, 1, 2, 0, 1))])
    assert [each.warnings for each in shown if each.warnings] == [["the count of virtual channel 0 has begun again"]]
    assert (len(contents(shown)), sum(each.frames_missing for each in shown)) == (5, 0)


def test_frames_from_long_ago_are_joined_among_themselves_and_leave_the_present_alone(framed):
    now, long_ago = (tm_frames([numbered(n, 200)], 20, 7)[0] for n in (1, 2))
    mixed = [each for new, old in zip(now, long_ago, strict=True) for each in ((NOW, new), (NOW - 300, old))]
    assert contents(all_shown([framed], mixed)) == [(1, rest_of(1, 200)), (2, rest_of(2, 200))]


def test_memory_is_bounded_whatever_comes_and_what_is_dropped_is_said(tmp_path):
    reader = PacketReader([Decoder(written(tmp_path, BARE.replace("match.values.apid = 5", 'match.when = "1"')))])
    chance, warnings = random.Random(1), set()
    beginnings = [space_packet(apid, 0, chance.randbytes(9000), FIRST) for apid in range(400)]
    endless = [space_packet(399, count, chance.randbytes(9000), MIDDLE) for count in range(1, 60)]
    for second, frame in enumerate(beginnings + endless):
        warnings.update(reader.read(Frame(frame), NOW + second).warnings)
        streams = reader.streams["framed"]
        assert len(streams) <= reassembly.MAX_STREAMS
        assert sum(len(each.data) for own in streams.values() for each in own.waiting) <= reassembly.MAX_WAITING_BYTES
    assert sorted(each.split(" ")[:2] for each in warnings) == [["a", "packet"], ["over", "1"]]


@given(st.lists(st.tuples(st.integers(0, 255), st.sampled_from([0, 1, 5, 11, 0x7FE, 0x7FF]), st.binary(max_size=24))))
def test_any_frames_at_all_give_packets_that_were_in_them_or_nothing(framed, frames):
    shown = all_shown([framed], [tm_frame(count, pointer, b"\0\5" + data) for count, pointer, data in frames], NOW)
    assert sum(len(rest) + 8 for _, rest in contents(shown)) <= sum(len(data) + 2 for _, _, data in frames)
    assert all(each.satellite == "framed" or each.reason for each in shown)
