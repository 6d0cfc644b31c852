"""Frames on a stream of bytes: however the stream is cut, and whatever junk lies between them."""

import random

import pytest

from groundstation.protocol import kiss
from groundstation.protocol.frame_files import parse_frames
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.protocol.link_framings.table import LINK_FRAMINGS, framing_of
from tests.support import fprime_board
from tests.support.flight_software import space_packet, tm_frame

FORMS = {
    "fprime": LinkFormat("fprime"),
    "tm": LinkFormat("tm", frame_bytes=48, spacecraft_id=42),
    "ccsds": LinkFormat("ccsds", frozenset({5, 700})),
}
BOOT_MESSAGE = b"\r\nU-Boot 2024.01\r\nStarting kernel ...\r\n"


def some_frames(name, chance, count=30):
    if name == "tm":
        return [tm_frame(n, 0, chance.randbytes(40)) for n in range(count)]
    bodies = [chance.randbytes(chance.randint(1, 200)) for _ in range(count)]
    if name == "fprime":
        return list(map(fprime_board.frame, bodies))
    return [space_packet(chance.choice([5, 700]), n, each) for n, each in enumerate(bodies)]


def read(form, stream, chance):
    framing, found, at = LINK_FRAMINGS[form.name](form), [], 0
    while at < len(stream):
        size = chance.choice([1, 7, 60, 4000])
        found, at = found + framing.feed(stream[at : at + size]), at + size
    while more := framing.stop_waiting():
        found += more
    return [each.data for each in found], framing.junk_bytes


@pytest.mark.parametrize("form", [*FORMS.values(), LinkFormat("ccsds")], ids=str)
def test_a_clean_stream_gives_every_frame_however_it_is_cut(form):
    for chance in map(random.Random, range(100)):
        frames = some_frames(form.name, chance)
        assert read(form, b"".join(frames), chance) == (frames, 0)


@pytest.mark.parametrize("name", FORMS)
def test_text_between_frames_is_counted_and_costs_none(name):
    for chance in map(random.Random, range(100)):
        frames = some_frames(name, chance)
        junk = [BOOT_MESSAGE * (chance.random() < 0.3) for _ in frames]
        stream = b"".join(each + frame for each, frame in zip(junk, frames, strict=True))
        assert read(FORMS[name], stream, chance) == (frames, sum(map(len, junk)))


@pytest.mark.parametrize(("name", "most_wrong"), [("fprime", 0), ("tm", 0), ("ccsds", 10)])
def test_after_noise_or_a_frame_cut_short_the_frames_that_follow_are_found(name, most_wrong):
    """Space packets have no checksum, so a few runs in a hundred give a wrong one. The stream must still recover."""
    wrong = 0
    for chance in map(random.Random, range(200)):
        frames = some_frames(name, chance)
        damage = chance.choice([chance.randbytes(300), frames[0][: len(frames[0]) // 2]])
        found, _ = read(FORMS[name], b"".join([*frames[:5], damage, *frames[5:]]), chance)
        assert found[:5] == frames[:5]
        assert found[-20:] == frames[-20:]
        wrong += found != frames
    assert wrong <= 2 * most_wrong


def test_a_packet_of_an_apid_that_the_mission_lacks_is_kept():
    frames = [space_packet(apid, 0, b"abc") for apid in (5, 99, 98, 5)]
    assert read(FORMS["ccsds"], b"".join(frames), random.Random(0)) == (frames, 0)


def test_a_frame_that_holds_a_frame_is_not_taken_apart_while_its_rest_is_on_the_way():
    outer = fprime_board.frame(fprime_board.frame(b"a log of frames") + bytes(50))
    framing = LINK_FRAMINGS["fprime"](FORMS["fprime"])
    assert [each.data for part in (outer[:-9], outer[-9:]) for each in framing.feed(part)] == [outer]


@pytest.mark.parametrize("name", FORMS)
def test_each_framing_is_known_by_its_first_frames_and_none_is_seen_inside_kiss(name):
    frames = some_frames(name, random.Random(1), 3)
    assert framing_of(b"".join(frames)) == framing_of(frames[0]) == name
    assert framing_of(b"".join(map(kiss.encode, frames))) == "kiss"
    assert framing_of(BOOT_MESSAGE) is None


@pytest.mark.parametrize("name", ["fprime", "tm"])
def test_a_capture_of_a_link_is_a_file_of_frames_and_its_damage_is_said(name):
    frames = some_frames(name, random.Random(1), 6)
    found = parse_frames(b"".join([*frames[:3], frames[3][:-1], *frames[4:]]))
    assert [each.data for each in found.frames] == frames[:3] + frames[4:]
    assert f"{len(frames[3]) - 1} bytes belong to no whole frame" in found.problems[0]


def test_f_prime_frames_inside_other_frames_do_not_make_a_file_a_capture():
    inner = some_frames("fprime", random.Random(1), 3)
    packets = [space_packet(5, n, each) for n, each in enumerate(inner)]
    assert [each.data for each in parse_frames(b"".join(packets)).frames] == packets
    assert [each.data for each in parse_frames(b"TNC ready" + b"".join(map(kiss.encode, packets))).frames] == packets
