"""kill -9 at each stage of a command. The test plays the satellite, so that it can stop the command there."""

import signal

import pytest

from groundstation.protocol import ax25, kiss
from groundstation.protocol.envelope import Acknowledgement, Envelope
from groundstation.settings.keys import generate_key, read_key
from tests.support.programs import eventually
from tests.support.station_file import write_elements, write_station

TRANSMITTER_ON, POLL = b"\x21", b"\x01"


@pytest.mark.long
@pytest.mark.parametrize(("stage", "after"), [("waiting", "waiting"), ("sent", "unknown"), ("acknowledged", "unknown")])
def test_after_a_kill_the_stage_is_true_and_nothing_is_sent_again(lab, tmp_path, stage, after):
    tnc = lab.tnc()
    write_elements(tmp_path / "e.json")
    generate_key(tmp_path / "pansat.key")
    envelope = Envelope("PANSAT", read_key(tmp_path / "pansat.key"))
    daemon = lab.daemon(
        write_station(tmp_path, satellites=[{"mission": "pansat", "elements": "e.json"}], tnc=tnc.section)
    )

    def uplinks():
        decoder = kiss.Splitter()
        while True:
            for frame in decoder.feed(tnc.connection.recv(4096)):
                yield ax25.decode(frame.data).info

    tnc.accept()
    daemon.cli("rf", "on")
    counter = 0
    if stage != "waiting":
        daemon.cli("arm")
        info = next(uplinks())
        counter, payload = envelope.decode_command(info)
        assert payload == TRANSMITTER_ON
    if stage == "acknowledged":
        answer = envelope.encode_acknowledgement(Acknowledgement(counter, 0, counter), info)
        tnc.connection.sendall(kiss.encode(ax25.encode("TEST1", "PANSAT", answer)))
    eventually(lambda: daemon.json("commands", "show", 1)["stage"] == stage)
    daemon.stop(signal.SIGKILL)

    daemon.start()
    tnc.accept()
    assert (daemon.json("status")["armed"], daemon.json("commands", "list")[0]["stage"]) == (False, after)
    daemon.cli("arm")
    next_counter, payload = envelope.decode_command(next(uplinks()))
    assert (next_counter > counter, payload) == (True, TRANSMITTER_ON if stage == "waiting" else POLL)


def test_another_satellites_command_needs_only_its_mission_file(lab, tmp_path):
    (tmp_path / "other.toml").write_text("""
        name = "other"
        callsign = "OT1HER"
        modes = [{ name = "afsk", rate_bps = 1200 }]
        commanding = { envelope = "plain", byte_order = "little" }
        packets = [{ name = "beacon", fields = [{ name = "period_s", offset = 0, type = "u16" }] }]
        [commands.set_period]
        opcode = "aa55"
        arguments = [{ name = "seconds", type = "u16", min = 10 }]
        confirm = { period_s = "seconds" }
    """)
    tnc = lab.tnc()
    write_elements(tmp_path / "e.json")
    daemon = lab.daemon(
        write_station(tmp_path, satellites=[{"mission": "other.toml", "elements": "e.json"}], tnc=tnc.section)
    )
    connection = tnc.accept()
    connection.sendall(kiss.encode(ax25.encode("CQ", "OT1HER", b"\x00\x3c")))
    eventually(lambda: daemon.json("status")["satellites"][0]["telemetry"])
    daemon.cli("arm")
    (tmp_path / "plan").write_text("set_period seconds=300\n")
    daemon.cli("commands", "load", tmp_path / "plan")
    assert connection.recv(999) == kiss.encode(ax25.encode("OT1HER", "TEST1", b"\xaa\x55\x2c\x01"))
    connection.sendall(kiss.encode(ax25.encode("CQ", "OT1HER", b"\x01\x2c")))
    eventually(lambda: daemon.json("commands", "show", 1)["stage"] == "confirmed")
