"""A pass with real rotctld, rigctld and Mosquitto, each restarted in mid-pass, and the TNC too."""

import socket
import threading
import time
from contextlib import suppress

import pytest

from groundstation.protocol import kiss
from tests.support.programs import eventually, free_port, http_get
from tests.support.station_file import write_elements, write_station


class Relay:
    """The TNC: passes bytes between the daemon and the simulator, and notes each whole frame that it delivers."""

    def __init__(self, tnc, simulator_port):
        self.tnc, self.simulator_port, self.delivered = tnc, simulator_port, []
        self._turn = threading.Lock()

    def start(self):
        near, far = self.tnc.accept(), socket.create_connection(("127.0.0.1", self.simulator_port))
        near.settimeout(None)
        self.ends, decoder = (near, far), kiss.Splitter()

        def up():
            with suppress(OSError):
                while data := near.recv(4096):
                    far.sendall(data)

        def down():
            with suppress(OSError), far:
                while data := far.recv(4096):
                    for frame in decoder.feed(data):
                        with self._turn:
                            near.sendall(kiss.encode(frame.data))
                            self.delivered.append(frame.data.hex())

        for direction in (up, down):
            threading.Thread(target=direction, daemon=True).start()

    def stop(self):
        with self._turn:
            self.ends[0].sendall(b"\xc0\x00cut off in mid-frame")
            self.ends[0].shutdown(socket.SHUT_WR)
            self.ends[1].shutdown(socket.SHUT_RDWR)


def hamlib(program, request):
    with socket.create_connection(("127.0.0.1", program.port), timeout=10) as connection:
        connection.sendall(request + b"\n")
        time.sleep(0.1)
        return [float(word) for word in connection.recv(999).split()]


@pytest.mark.long
def test_every_peer_restarts_in_mid_pass_and_the_station_carries_on(lab, tmp_path):
    broker, rotctld, rigctld = lab.mosquitto(), lab.rotctld(), lab.rigctld()
    tnc, simulator_port, http_port = lab.tnc(), free_port(), free_port()
    write_elements(tmp_path / "e.json", time.time() - 5)
    path = write_station(
        tmp_path,
        satellites=[{"mission": "pansat", "elements": "e.json"}],
        tnc=tnc.section,
        mqtt=broker.section,
        http={"listen": f"127.0.0.1:{http_port}"},
        rotator={
            "url": f"tcp://127.0.0.1:{rotctld.port}",
            "azimuth_range_deg": [0, 450],
            "elevation_range_deg": [0, 180],
        },
        radio={"url": f"tcp://127.0.0.1:{rigctld.port}"},
    )
    simulator = lab.simulator(path, simulator_port)

    before = hamlib(rotctld, b"p"), hamlib(rigctld, b"f")
    daemon_less = lab.doctor(path)
    assert {each["check"] for each in daemon_less if each["result"] == "ok"} >= {
        "broker",
        "tnc",
        "rotator",
        "radio",
        "disk",
    }
    assert ((hamlib(rotctld, b"p"), hamlib(rigctld, b"f")), tnc.accept().recv(99)) == (before, b"")

    daemon, relay = lab.daemon(path), Relay(tnc, simulator_port)
    relay.start()
    daemon.cli("arm")
    daemon.cli("rf", "set", "tx", "--amplifier", 2, "--oscillator", 2, "--controller", "B", "--at", "8s")
    for name, program in (("rotator", rotctld), ("radio", rigctld), ("mqtt", broker)):
        daemon.wait_for_links()
        program.stop()
        eventually(
            lambda name=name: (
                f'link_up{{link="{name}",station="nps"}} 0' in http_get(f"http://127.0.0.1:{http_port}/metrics")
            )
        )
        program.start()
    eventually(lambda: len(relay.delivered) > 1, 120)  # The dummy rotator starts again from north, at 6° a second.
    relay.stop()
    relay.start()

    eventually(lambda: daemon.json("commands", "show", 1)["stage"] == "confirmed", 90)
    daemon.wait_for_links()
    viewer = lab.subscriber(broker.port)
    eventually(lambda: viewer.on("nps/pansat/track")[-1]["pointing_error_deg"] < 3)
    daemon.cli("disarm")
    eventually(lambda: abs(hamlib(rigctld, b"f")[0] - 436.5e6 - viewer.on("nps/pansat/track")[-1]["doppler_hz"]) < 200)
    eventually(lambda: [frame["hex"] for frame in daemon.json("frames", "list")] == relay.delivered)
    assert sum(" executed " in line and line.endswith(" 11020201") for line in simulator.output.splitlines()) == 1
    assert len(daemon.output.splitlines()) < 40

    daemon.cli("rotator", "stop")
    [finding] = [each for each in lab.doctor(path) if each["result"] == "failed"]
    assert "rotator resume" in finding["advice"]
