"""The links to a board: UDP, a port that listens, and a stream in the wrong framing."""

import socket
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from groundstation.base.clock import Clock
from groundstation.devices.air.base import tnc_class
from groundstation.devices.air.deframer import Deframer
from groundstation.devices.link import PeerLink
from groundstation.mission.importers.xtce.importer import import_xtce
from groundstation.protocol import kiss
from groundstation.protocol.frame_files import read_frames
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.settings.load import settings_on_a_wire
from groundstation.settings.sections import SatelliteEntry, TncSection
from tests.support import fprime_board
from tests.support.data import real
from tests.support.flight_software import space_packet
from tests.support.peers import background, soon
from tests.support.programs import free_port, is_listening

MODE = SimpleNamespace(name="any")
PACKETS = [space_packet(5, n, b"\xc0\x00values") for n in range(4)]


@asynccontextmanager
async def device(url, framing, **keys):
    async def hear(frames):
        tnc.heard += [each.data for each in frames]

    settings = TncSection(url=url, **keys)
    tnc = tnc_class(settings)(settings, PeerLink("tnc", Clock()), hear, LinkFormat(framing, frozenset({5})))
    tnc.heard = []
    async with background(tnc.run()):
        yield tnc


@asynccontextmanager
async def listening(framing, **keys):
    port = free_port()
    async with device(f"tcp-listen://127.0.0.1:{port}", framing, **keys) as tnc:
        await soon(lambda: tnc.link.detail.startswith("waiting") and is_listening(port))
        tnc.connect = lambda: socket.create_connection(("127.0.0.1", port), 5)
        yield tnc


async def test_udp_carries_a_frame_to_a_datagram_and_doubts_one_that_met_a_closed_port():
    own, far = free_port(), free_port()
    async with device(f"udp://127.0.0.1:{own}?send_to=127.0.0.1:{far}", "datagram") as tnc:
        await soon(lambda: tnc.link.is_up)
        await tnc.send([b"lost"], MODE)
        await soon(lambda: tnc.doubt)
        with socket.socket(type=socket.SOCK_DGRAM) as board:
            board.bind(("127.0.0.1", far))
            await tnc.send([b"one", b"two"], MODE)
            assert [board.recv(99), board.recv(99)] == [b"one", b"two"]
            for packet in PACKETS:
                board.sendto(packet, ("127.0.0.1", own))
            await soon(lambda: tnc.heard == PACKETS)
        assert tnc.doubt is None


async def test_udp_without_an_address_to_send_to_shuts_the_gate():
    async with device(f"udp://127.0.0.1:{free_port()}", "datagram") as tnc:
        await soon(lambda: tnc.link.is_up)
        assert "send_to" in tnc.problem(MODE)


async def test_a_board_that_is_reset_replaces_the_connection_that_it_never_closed():
    first, second = fprime_board.frame(b"first"), fprime_board.frame(b"second")
    async with listening("fprime") as tnc:
        with tnc.connect() as old:
            old.sendall(first + second[:10])
            await soon(lambda: tnc.heard == [first])
            with tnc.connect() as new:
                new.sendall(second)
                await soon(lambda: tnc.heard == [first, second] and tnc.problem(MODE) is None)
                await tnc.send([first], MODE)
                assert new.recv(99) == first
        await soon(lambda: tnc.problem(MODE))


async def test_a_header_that_is_junk_holds_up_the_frames_behind_it_only_for_a_while(monkeypatch):
    monkeypatch.setattr("groundstation.devices.air.streams.PATIENCE_S", 0.05)
    async with listening("ccsds") as tnc:
        with tnc.connect() as board:
            board.sendall(space_packet(5, 0, bytes(3000))[:20] + b"".join(PACKETS))
            await soon(lambda: tnc.heard == PACKETS)
            assert tnc.losses["junk"] == 20


async def test_on_a_cable_the_beginning_of_a_packet_is_not_completed_by_what_comes_after_a_silence(monkeypatch):
    monkeypatch.setattr("groundstation.devices.air.streams.PATIENCE_S", 0.05)
    async with listening("ccsds", wired=True) as tnc:
        with tnc.connect() as board:
            board.sendall(PACKETS[0][:8])
            await soon(lambda: tnc.losses["junk"] == 8)
            board.sendall(b"booting up again" + PACKETS[1])
            await soon(lambda: tnc.heard)
            assert tnc.heard == [PACKETS[1]]


@pytest.mark.parametrize(
    ("framing", "wrong", "right", "words"),
    [
        ("kiss", b"".join(PACKETS), kiss.encode(b"frame"), "not KISS but CCSDS space packets"),
        ("kiss", fprime_board.frame(b"\xc0\0a\xc0"), kiss.encode(b"frame"), "not KISS but F Prime frames"),
        ("ccsds", kiss.encode(PACKETS[0]), PACKETS[0], "not CCSDS space packets but KISS"),
        ("fprime", PACKETS[0], fprime_board.frame(b"frame"), "not F Prime frames but CCSDS"),
    ],
)
async def test_the_wrong_framing_is_named_gives_no_frames_and_shuts_the_gate(framing, wrong, right, words):
    async with listening(framing) as tnc:
        with tnc.connect() as board:
            board.sendall(wrong)
            await soon(lambda: words in tnc.link.detail)
            assert (tnc.link.is_up, tnc.heard) == (False, [])
            assert words in tnc.problem(MODE)
            board.sendall(right)
            await soon(lambda: tnc.heard and tnc.link.is_up)


async def test_bytes_of_no_framing_are_said_to_be_so():
    async with listening("kiss") as tnc:
        with tnc.connect() as board:
            board.sendall(b"cmd: MONITOR ON\r\n" * 20)
            await soon(lambda: tnc.link.notes)
            assert "is not KISS" in tnc.link.notes[0].text
            board.sendall(kiss.encode(b"frame"))
            await soon(lambda: tnc.heard and not tnc.link.notes)


@pytest.mark.parametrize(
    ("framing", "junk", "frames"),
    [
        ("fprime", b"\xc0\0\xfe\xc0", [fprime_board.frame(bytes([n]) * 30) for n in range(5)]),
        ("kiss", PACKETS[0], None),
    ],
)
def test_junk_that_looks_like_another_framing_costs_no_frame_even_in_small_reads(framing, junk, frames):
    stream = b"".join(frames or [kiss.encode(b"a frame of text") for _ in range(5)])
    deframer = Deframer(LinkFormat(framing), 4096, link := PeerLink("tnc", Clock()))
    assert deframer.feed(junk) == [] and deframer.mismatch
    found = [each.data for at in range(0, len(stream), 7) for each in deframer.feed(stream[at : at + 7])]
    assert found[-5:] == (frames or [b"a frame of text"] * 5) and link.is_up


@pytest.mark.parametrize("name", ["idex", "ctim", "jpss1"])
def test_a_real_xtce_missions_packets_all_come_off_a_stream(tmp_path, name):
    [definition] = real("xtce").glob(f"{name}*.xml")
    (tmp_path / "m.toml").write_text(import_xtce(definition, name, tmp_path / "m.toml").text)
    settings = settings_on_a_wire(SatelliteEntry(mission=str(tmp_path / "m.toml")))
    form = settings.link_format(settings.channels[0], settings.file.tnc)
    packets = [each.data for each in read_frames(real(f"xtce/{name}.ccsds")).frames][:50]
    stream, deframer = b"".join(packets), Deframer(form, 65_542, PeerLink("tnc", Clock()))
    assert [each.data for at in range(0, len(stream), 16) for each in deframer.feed(stream[at : at + 16])] == packets
