"""The PACSAT formats against FalconSAT-3's own frames, and files from pieces that cannot be trusted."""

import gzip
import hashlib
import io
import json
import random
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.api import StationError, read_frames
from groundstation.archive.archive import Archive
from groundstation.ingest.inbox import Inbox
from groundstation.protocol import ax25
from groundstation.protocol.link.frames import FrameKind, unpack
from groundstation.protocol.pacsat import broadcast, capture, contents, ftl0
from groundstation.protocol.pacsat.broadcast import FilePiece
from groundstation.protocol.pacsat.header import FileHeader, Item, message_header, parse_header
from tests.support.data import real


def test_falconsat_3s_capture_gives_its_two_files_and_its_directory(cli, tmp_path):
    expected = json.loads(real("pacsat/falconsat3.json").read_text())
    found = cli("mail", "extract", real("pacsat/falconsat3.kiss"), "--output", tmp_path / "out", "--json").json
    whole = {
        each["number"]: hashlib.sha256(Path(each["path"]).read_bytes()).hexdigest()
        for each in found
        if each["complete"]
    }
    assert whole == {each["number"]: each["sha256"] for each in expected["complete_files"]}
    assert {e["number"]: e["held_bytes"] for e in found if not e["complete"]} == {
        e["number"]: e["bytes_held"] for e in expected["incomplete_files"]
    }
    directory = json.loads((tmp_path / "out/directory.json").read_text())
    assert {e["number"]: (e["size_bytes"], e["upload_time"]) for e in directory} == {
        e["number"]: (e["size"], e["upload_time"]) for e in expected["directory_last_seen"]
    }
    assert cli("mail", "extract", real("pacsat/falconsat3.kiss"), "--output", tmp_path / "out", "--json").json == found


def test_falconsat_3s_half_of_an_upload():
    frames = (unpack(each.data, 8) for each in read_frames(real("pacsat/falconsat3.kiss")).frames)
    packets = [ftl0.take_packet(bytearray(each.info)) for each in frames if each and each.kind is FrameKind.I]
    expected = json.loads(real("pacsat/falconsat3.json").read_text())["ftl0"]
    assert [each.to_bytes().hex() for each in packets] == [each["hex"] for each in expected]
    assert (packets[1].type, packets[1].numbers, packets[4].code) == (
        ftl0.Ftl0Type.GO,
        (479, 0),
        ftl0.Ftl0Error.ALREADY_COMPLETE,
    )


@pytest.mark.parametrize("text", [b"PB: CALL1 TEST1\\D\r", b"PB CALL1 TEST1/D\0"])
def test_the_queue_as_each_server_writes_it(text):
    assert broadcast.parse(ax25.decode(ax25.encode("PBLIST", "PFS3-11", text))) == (True, ["CALL1", "TEST1"])


def file_of(body, number=7, to="TEST1"):
    return (
        message_header("AB1CD", [to], "title", "", 1000, len(body), sum(body)).changed({Item.NUMBER: number}).to_bytes()
        + body
    )


def pieces_of(data, size, number=7):
    return [FilePiece(number, at, data[at : at + size]) for at in range(0, len(data), size)]


@pytest.fixture
def store(tmp_path):
    with closing(Archive(tmp_path)) as archive, archive.transaction():
        yield archive.mail


@given(st.integers(), st.integers(0, 6))
def test_damaged_doubled_and_contradictory_pieces_never_make_a_wrong_file(tmp_path_factory, seed, forgeries):
    chance = random.Random(seed)
    data, other = file_of(chance.randbytes(2000)), file_of(chance.randbytes(chance.choice([1500, 2000])))
    good = pieces_of(data, 244) + pieces_of(data, 191)
    bad = chance.sample(
        pieces_of(other, 244)[1:] + [each._replace(offset=each.offset + 9000) for each in good], forgeries
    )
    mixed = chance.sample(good + bad, len(good + bad))
    assert capture.whole_file(mixed) in ([data, None] if bad else [data])
    with closing(Archive(tmp_path_factory.mktemp("a"))) as archive, archive.transaction():
        inbox = Inbox(archive.mail, "s", "TEST1", 0, 10**6)
        for piece in mixed + good * 3:
            inbox.add_piece(piece)
        [item] = archive.mail.every()
        assert (item.state, b"".join(archive.mail.chunks(item.id, 0, len(data)))) == ("received", data)


@pytest.mark.parametrize("damaged", [b"title", b"body"])
def test_a_file_with_a_wrong_sum_in_its_header_or_its_body_is_not_received(store, damaged):
    pieces = pieces_of(file_of(b"the body").replace(damaged, damaged.upper()), 50)
    inbox = Inbox(store, "sat", "TEST1", 0, 1 << 20)
    for piece in pieces:
        inbox.add_piece(piece)
    assert (store.in_state("received"), capture.whole_file(pieces)) == ([], None)
    assert capture.whole_file(pieces_of(file_of(b"the body"), 50)) == file_of(b"the body")


def test_two_pieces_that_no_sum_can_tell_apart_are_both_doubted(store):
    data = file_of(bytes(range(200)) * 3)
    *rest, last = pieces_of(data, 244)
    swapped = last._replace(data=last.data[::-1])
    assert capture.whole_file([swapped, last, swapped, *rest]) is None
    inbox = Inbox(store, "s", "TEST1", 0, 10**6)
    for piece in (swapped, last, *rest):
        inbox.add_piece(piece)
    assert store.every()[0].state == "receiving"
    inbox.add_piece(last)
    assert b"".join(store.chunks(1)) == data


def test_overheard_files_cannot_fill_the_disk_and_give_way_to_our_own(store):
    for number in range(1, 200):
        inbox = Inbox(store, "s", "TEST1", number, 50_000)
        for piece in pieces_of(file_of(bytes(3000), number, "TEST1" if number % 50 == 0 else "OTHER"), 244, number):
            inbox.add_piece(piece)
    assert store.stored_bytes() <= 50_000
    assert [each.number for each in store.unread()] == [50, 100, 150]


def test_a_number_that_is_used_again_is_another_file(store):
    inbox, files = Inbox(store, "s", "TEST1", 0, 10**6), [file_of(b"first"), file_of(b"second")]
    for data in (files[0], files[0], files[1]):
        inbox.add_entry(parse_header(data), (0, 1))
        inbox.add_piece(FilePiece(7, 0, data))
    assert [b"".join(store.chunks(each.id)) for each in store.unread()] == files


def test_nothing_unpacks_past_the_limit_or_chooses_a_path():
    def unpack_as(compression, data):
        return sum(
            map(len, contents.unpacked(FileHeader(((Item.COMPRESSION, bytes([compression])),)), io.BytesIO(data)))
        )

    def zipped(data):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("../../evil", data)
        return buffer.getvalue()

    assert unpack_as(2, zipped(b"hello")) == unpack_as(3, gzip.compress(b"hello")) == 5
    huge = bytes(contents.MAX_UNPACKED_BYTES + 1)
    for compression, data in ((2, zipped(huge)), (3, gzip.compress(huge, 1)), (2, b"PK junk"), (3, b"junk"), (1, b"")):
        with pytest.raises(StationError, match="--raw"):
            unpack_as(compression, data)
    assert [contents.safe_name(each) for each in ("../../a b", "C:\\x\\-rf", "..", ".bashrc", "\x1b[2J")] == [
        "a_b",
        "rf",
        "file",
        "bashrc",
        "2J",
    ]


@given(st.binary(max_size=300), st.sampled_from([0xBB, 0xBD, 0xF0]), st.sampled_from(["QST-1", "PBLIST", "TEST1"]))
def test_any_frame_is_a_piece_or_nothing(info, pid, destination):
    found = capture.read_capture([ax25.encode(destination, "PFS3-11", broadcast._with_crc(b"\2" + info), pid=pid)])
    assert not found.directory and not any(map(capture.whole_file, found.pieces.values()))
    assert (header := parse_header(b"\xaa\x55" + info)) is None or header.file_name.isprintable()
