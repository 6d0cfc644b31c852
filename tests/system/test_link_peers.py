"""Our connected mode against gensio and Dire Wolf: calling and called, in both versions, clean and with loss."""

import os
import random
import socket
import subprocess
import threading

import pytest

from groundstation.protocol.link.connection import LinkPhase
from groundstation.protocol.link.terms import Timing
from tests.support.direwolf import in_own_network, two_modems
from tests.support.link_peers import AgwEnd, OurEnd, gensio_arguments, run_until
from tests.support.programs import GROUNDSTATION, eventually, free_port
from tests.support.station_file import write_elements, write_station

UP, DOWN = random.Random(1).randbytes(6000), random.Random(2).randbytes(6000)
CASES = [(calls, extended, loss) for calls in (True, False) for extended in (True, False) for loss in (0, 0.1)]


class Gensio:
    def __init__(self, lab, port, **how):
        arguments = gensio_arguments(port, "TEST2-1", "TEST1", **how)
        self.process = lab.run(*arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0).process
        os.set_blocking(self.process.stdout.fileno(), False)
        self.got = b""

    def step(self):
        self.got += self.process.stdout.read() or b""


@pytest.mark.parametrize(("calls", "extended", "loss"), CASES)
def test_with_gensio(lab, calls, extended, loss):
    tnc = lab.tnc()
    peer = Gensio(lab, tnc.port, is_extended=extended, is_caller=not calls)
    ours = OurEnd(tnc.accept(), "TEST1", "TEST2-1", Timing(1e6, 1e6, reply_s=0.2), loss=loss)
    ours.link.write(UP)
    if calls:
        ours.link.call()
    run_until(lambda: ours.link.phase is LinkPhase.CONNECTED, ours)
    peer.process.stdin.write(DOWN)
    run_until(lambda: len(ours.got) >= len(DOWN) and len(peer.got) >= len(UP), ours, peer)
    assert (ours.got, peer.got) == (DOWN, UP)
    assert loss or ours.link.terms.modulo == (128 if extended else 8)
    ours.link.close()
    run_until(lambda: ours.ended, ours)
    assert ours.ended.problem is None


@pytest.mark.long
@in_own_network
def test_with_dire_wolf(lab, tmp_path):
    """All eight at once, each with two modems of its own, since the audio runs at its real speed."""
    results = {}

    def converse(case, modems, agw_port):
        calls, extended, loss = case
        connection = lab.enter_context(socket.create_connection(("127.0.0.1", modems[0].port)))
        ours = OurEnd(
            connection, "TEST1", "TEST2", Timing(9600, 9600, 2.75), may_extend=extended or not calls, loss=loss
        )
        peer = AgwEnd(agw_port, "TEST2", "TEST1")
        lab.callback(peer.close)
        ours.link.call() if calls else peer.ask(b"C")
        run_until(lambda: peer.is_connected and ours.link.phase is LinkPhase.CONNECTED, ours, peer)
        ours.link.write(UP)
        run_until(lambda: len(peer.got) >= len(UP), ours, peer, limit_s=150)
        peer.write(DOWN)
        run_until(lambda: len(ours.got) >= len(DOWN), ours, peer, limit_s=150)
        results[case] = (
            peer.got == UP,
            ours.got == DOWN,
            bool(loss) or ours.link.terms.modulo == (128 if extended else 8),
        )

    threads = []
    for case in CASES:
        agw_port = free_port()
        extra = f"AGWPORT {agw_port}\nMYCALL TEST2\nPACLEN 256\n" + "MAXV22 0\n" * (not case[1])
        threads.append(
            threading.Thread(
                target=converse,
                args=(case, two_modems(lab, tmp_path, ("FULLDUP OFF\n", "FULLDUP OFF\n" + extra)), agw_port),
            )
        )
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert results == dict.fromkeys(CASES, (True, True, True))


@pytest.mark.parametrize("options", [(), ("--local", "--v20", "--baud", "9600")])
def test_connect_is_a_terminal_through_the_daemon_and_its_gate(lab, tmp_path, options):
    listener = lab.enter_context(socket.create_server(("127.0.0.1", port := free_port())))
    peer = Gensio(lab, port, is_extended=True, is_caller=False)
    theirs, _ = listener.accept()
    write_elements(tmp_path / "e.json", aos=1e9 if options else None)
    satellites = [
        {"name": "relay", "elements": "e.json", "downlink_hz": 437e6, "modes": [{"name": "fsk", "rate_bps": 9600}]}
    ]
    daemon = lab.daemon(write_station(tmp_path, tnc={"url": f"tcp://127.0.0.1:{port}"}, satellites=satellites))
    ours, _ = listener.accept()

    def carry(source, sink):
        with source:
            while data := source.recv(4096):
                sink.sendall(data)

    for pair in ((ours, theirs), (theirs, ours)):
        threading.Thread(target=carry, args=pair, daemon=True).start()
    command = [*GROUNDSTATION, "--config", tmp_path / "station.toml", "connect", "test2-1", "--linger", "1", *options]
    refused = subprocess.run(command, input=b"x", capture_output=True, timeout=60)
    assert (refused.returncode, b"disarmed" in refused.stderr) == (1, True), refused.stderr
    daemon.cli("arm")
    terminal = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    lab.callback(terminal.kill)
    terminal.stdin.write(UP[:2000])
    terminal.stdin.flush()
    eventually(lambda: peer.step() or peer.got == UP[:2000])
    peer.process.stdin.write(DOWN[:1000])
    assert (terminal.communicate(timeout=60)[0], terminal.returncode) == (DOWN[:1000], 0)
