"""The links to a board: UDP, a port that listens, and a stream in the wrong framing."""

import socket
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from groundstation.base.clock import Clock
from groundstation.devices.air.base import tnc_class
from groundstation.devices.link import PeerLink
from groundstation.protocol import kiss
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.settings.sections import TncSection
from tests.support import fprime_board
from tests.support.flight_software import space_packet
from tests.support.peers import background, soon
from tests.support.programs import free_port, is_listening

MODE = SimpleNamespace(name="any")
PACKETS = [space_packet(5, n, b"\xc0\x00values") for n in range(4)]


@asynccontextmanager
async def device(url, framing):
    async def hear(frames):
        tnc.heard += [each.data for each in frames]

    settings = TncSection(url=url)
    tnc = tnc_class(settings)(settings, PeerLink("tnc", Clock()), hear, LinkFormat(framing, frozenset({5})))
    tnc.heard = []
    async with background(tnc.run()):
        yield tnc


@asynccontextmanager
async def listening(framing):
    port = free_port()
    async with device(f"tcp-listen://127.0.0.1:{port}", framing) as tnc:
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
