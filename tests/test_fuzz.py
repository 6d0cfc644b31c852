"""Valid input, damaged at random, for each parser of what comes off the air or out of a recording.

`make fuzz` runs many more rounds, with the bounds of every array checked in the compiled loops.
"""

import gzip
import io
import json
import math
import os
import random
import zipfile
from contextlib import closing, suppress

import numpy as np
import pytest
import soundfile

from groundstation.archive.archive import Archive
from groundstation.base.errors import StationError
from groundstation.ingest.inbox import Inbox
from groundstation.modem.demodulate import read_recording
from groundstation.modem.framers.table import FRAMERS
from groundstation.modem.samples.recording import open_recording
from groundstation.protocol import ax25
from groundstation.protocol.link.connection import Connection
from groundstation.protocol.link.terms import Timing
from groundstation.protocol.pacsat import broadcast, capture, contents, ftl0
from groundstation.protocol.pacsat.header import FileHeader, Item, is_whole_file, message_header, parse_header
from groundstation.protocol.waveform import Waveform
from tests.support.signals import BELL, G3RUH, RATE, bursts, hear, some_frames

SCALE = int(os.environ.get("FUZZ_SCALE", 1))
EDGES = (b"\0", b"\xff", b"\x7f", b"\x80", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\1\0\0\0")


def rounds(count):
    for seed in range(count * SCALE):
        yield random.Random(seed)


def damaged(chance, data, within=None):
    """Damage the data at random. Headers lie at the front, so `within` keeps the damage there."""
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at, kind = chance.randint(0, min(len(data), within or len(data))), chance.randrange(6)
        new = chance.choice(EDGES) if kind % 2 else chance.randbytes(chance.randint(1, 4))
        match kind:
            case 0 | 1:
                data[at : at + len(new)] = new
            case 2 if at < len(data):
                data[at] ^= 1 << chance.randrange(8)
            case 3:
                data[at:at] = new
            case 4:
                del data[at : at + chance.choice([1, 2, 9, len(data)])]
            case _:
                data[at:at] = data[max(at - 9, 0) : at]
    return bytes(data)


def test_a_connection_survives_damaged_frames_and_comes_to_rest():
    for chance in rounds(150):
        timing, now_s = Timing(9600, 9600, reply_s=1.0), 0.0
        ends = [Connection(a, b, timing, may_extend=chance.random() < 0.7) for a, b in ("AB", "BA")]
        ends[0].call()
        for end in ends:
            end.write(bytes(4000))
        for turn in range(400):
            if (due_s := min(each.due_s for each in ends)) == math.inf:
                break
            now_s = max(now_s + 0.01, due_s)
            for end, other in (ends, ends[::-1]):
                for frame in end.burst(now_s):
                    assert len(frame) <= 14 + 3 + 256
                    # After a while the peer is gone.
                    if turn < 30:
                        other.receive(
                            frame[:14] + damaged(chance, frame[14:], 24) if chance.random() < 0.3 else frame, now_s
                        )
        assert [each.due_s for each in ends] == [math.inf] * 2


def pacsat_frames(chance):
    """The damage is done before the sums are made, as a faulty server would, or they would stop it all."""
    body = chance.randbytes(500)
    header = message_header("AB1CD", ["TEST1"], "title", "a.txt", 1000, len(body), sum(body)).changed({Item.NUMBER: 7})
    items = tuple((key, damaged(chance, data)[:255] if chance.random() < 0.03 else data) for key, data in header.items)
    head = FileHeader(items).changed({}).to_bytes()
    data = (damaged(chance, head) if chance.random() < 0.2 else head) + body
    pieces = (broadcast.FilePiece(7, at, data[at : at + 244]) for at in range(0, len(data), 244))
    entry = broadcast.directory_frame(broadcast.DirectoryPiece(7, 0, head, (5, 9)), is_last=True, is_newest=True)
    sent = [(broadcast.FILE_PID, broadcast.file_frame(each, 0, is_last=False)) for each in pieces]
    for pid, info in [(broadcast.DIRECTORY_PID, entry), *sent] * 2:
        own = broadcast._with_crc(damaged(chance, info[:-2], 20)) if chance.random() < 0.15 else info
        yield ax25.encode(broadcast.EVERYONE, "PFS3-11", own, pid=pid)


def test_a_faulty_pacsat_server_gives_whole_files_or_none(tmp_path):
    received = 0
    with closing(Archive(tmp_path)) as archive, archive.transaction():
        for chance in rounds(300):
            found = capture.read_capture(list(pacsat_frames(chance)))
            files = [data for data in map(capture.whole_file, found.pieces.values()) if data]
            inbox = Inbox(archive.mail, "s", "TEST1", 0, 10**6)
            for header in found.directory.values():
                inbox.add_entry(header, (5, 9))
            for piece in (each for pieces in found.pieces.values() for each in pieces):
                inbox.add_piece(piece)
            for item in archive.mail.every():
                if item.state == "received":
                    files.append(b"".join(archive.mail.chunks(item.id, 0, item.size_bytes)))
                archive.mail.delete(item.id)
            assert all(is_whole_file([data], parse_header(data)) for data in files)
            received += bool(files)
    assert received > 30


def test_any_stream_is_ftl0_packets_and_a_rest():
    for chance in rounds(500):
        given = damaged(chance, ftl0.with_numbers(ftl0.Ftl0Type.GO, 7, 0).to_bytes() * 30)
        stream, taken = bytearray(given), b""
        while packet := ftl0.take_packet(stream):
            assert ftl0.explain(packet.code) and max(packet.numbers) < 2**32
            taken += packet.to_bytes()
        assert taken + stream == given


def test_a_damaged_archive_in_the_mail_gives_its_contents_or_a_clear_error():
    text = b"a line of mail\n" * 40
    with zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", text)
    for chance in rounds(1000):
        compression, data = chance.choice([(2, zipped.getvalue()), (3, gzip.compress(text))])
        header = FileHeader(((Item.COMPRESSION, bytes([compression])),))
        with suppress(StationError):
            assert b"".join(contents.unpacked(header, io.BytesIO(damaged(chance, data)))) in (text, b"")


@pytest.mark.parametrize("name", FRAMERS)
def test_a_deframer_keeps_within_its_symbols(name):
    framer = FRAMERS[name]
    for chance in rounds(60):
        frame = chance.randbytes(chance.randint(15, 222))
        bits = np.packbits(np.concatenate([framer.bits(frame, 64)] * 2).astype(np.uint8)).tobytes()
        levels = 2.0 * np.unpackbits(np.frombuffer(damaged(chance, bits), np.uint8)) - 1
        levels *= np.random.default_rng(chance.getrandbits(32)).random(len(levels))
        found, needed_from = framer.find(levels, repairs=chance.random() < 0.5)
        assert 0 <= needed_from <= len(levels)
        for each in found:
            assert each.start < each.end <= len(levels)
            assert framer.min_frame_bytes <= len(each.data) <= framer.max_frame_bytes


@pytest.mark.parametrize("kind", ["PCM_16.wav", "FLOAT.wav", "PCM_24.wav", "VORBIS.ogg", "PCM_16.flac", ".sigmf-meta"])
def test_a_damaged_recording_gives_its_frames_or_a_clear_error(tmp_path, kind):
    frames, path = some_frames(1), tmp_path / f"a{kind}"
    audio = 0.5 * bursts(G3RUH, frames)
    if kind == ".sigmf-meta":
        path.write_text(json.dumps({"global": {"core:datatype": "rf32_le", "core:sample_rate": RATE}}))
        audio.tofile(path.with_suffix(".sigmf-data"))
    else:
        soundfile.write(path, audio, RATE, kind.partition(".")[0])
    sound = path.read_bytes()
    for chance in rounds(20):
        path.write_bytes(damaged(chance, sound, chance.choice([44, 200, None])))
        with suppress(StationError), open_recording(str(path)) as recording:
            heard = [each.hex for each in read_recording(recording, [G3RUH])]
            assert heard == frames or (not heard and recording.problems)


@pytest.mark.parametrize("is_iq", [False, True])
@pytest.mark.parametrize("waveform", [G3RUH, BELL, Waveform("bpsk", 1200, "ax25")], ids=str)
def test_a_receiver_hears_again_after_samples_that_are_no_signal(waveform, is_iq):
    frames = some_frames(1)
    burst = bursts(waveform, frames, is_iq=is_iq, ebn0_db=25)
    for chance in rounds(2):
        wild = np.frombuffer(
            damaged(chance, chance.choice([chance.randbytes(4), bytes(4)]) * 500).ljust(2400)[:2400], np.float32
        )
        wild = np.concatenate([wild, np.frombuffer(chance.randbytes(800), np.float32)])
        quiet = np.random.default_rng(0).normal(0, 0.01, 2 * RATE).astype(burst.dtype)
        samples = np.concatenate([wild.view(burst.dtype), quiet, burst, burst])
        assert {each.hex for each in hear(waveform, samples)} == set(frames)
