"""`bench` as a process, with boards that are not ours, and with the simulator."""

import os
import socket
import struct
import time
import tty
from contextlib import closing

import pytest

from tests.support import fprime_board
from tests.support.flight_software import space_packet
from tests.support.programs import GROUNDSTATION, eventually, free_port, http_get

CFS = """
format = 3
name = "cfs"
layers = ["ccsds"]
packets = [{ name = "hk", match.values.apid = 1, fields = [{ name = "accepted", type = "u8" }] }]
commanding = { layers = ["cfs"], set = { apid = 6 } }
commands.noop.set.function_code = 0
"""


@pytest.fixture
def fprime(cli, tmp_path):
    path = fprime_board.write_dictionary(tmp_path)
    assert cli("mission", "import", path, "--name", "ours", "--output", tmp_path / "ours.toml").code == 0
    return tmp_path / "ours.toml"


@pytest.fixture
def cfs(tmp_path):
    (tmp_path / "cfs.toml").write_text(CFS)
    return tmp_path / "cfs.toml"


def test_two_commands_lead_from_a_dictionary_to_values_events_verified_commands_mqtt_and_metrics(lab, fprime):
    port, mqtt_port = free_port(), free_port()
    bench = lab.bench(fprime, f"tcp-listen://127.0.0.1:{port}", "--mqtt-port", mqtt_port)
    viewer = eventually(lambda: lab.subscriber(mqtt_port))
    with closing(eventually(lambda: fprime_board.Board(port))) as board:
        board.send(b"booting\r\n" + fprime_board.telemetry(board.now(), ticks=500))
        eventually(lambda: bench.value("obc.Ticks") == 500)
        bench.cli("commands", "send", "cmdDisp.CMD_NO_OP")
        assert (bench.status().commands[0].cause, board.commands) == ("armed", [])
        assert "WIRED" in bench.cli("arm").stdout
        eventually(lambda: bench.status().commands[0].stage == "confirmed")
        assert "error = EXECUTION_ERROR" in bench.cli("commands", "send", "obc.FAIL", "--wait", check=False).stderr
    # After its restart the board has a clock that is a day slow.
    with closing(fprime_board.Board(port, behind_s=86_400)) as board:
        board.send(fprime_board.telemetry(board.now(), ticks=1))
        time.sleep(5)
        board.send(fprime_board.telemetry(board.now(), ticks=2))
        eventually(lambda: bench.value("obc.Ticks") == 2)
        assert bench.json("commands", "send", "cmdDisp.CMD_NO_OP", "--wait")["stage"] == "confirmed"
    assert "Opcode 0x700: EXECUTION_ERROR" in [each["text"] for each in bench.json("events")]
    assert 'groundstation_wired{satellite="ours",station="bench"} 1' in http_get(
        f"http://127.0.0.1:{bench.http_port}/metrics"
    )
    assert all(each["wired"] for each in eventually(lambda: viewer.on("bench/ours/frames")))
    assert bench.stop() == 0
    assert "WIRED" in bench.cli("telemetry").stderr


def test_udp_with_a_port_each_way(lab, cfs):
    port = free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as board:
        board.bind(("127.0.0.1", 0))
        board.settimeout(30)
        bench = lab.bench(cfs, f"udp://127.0.0.1:{port}?send_to=127.0.0.1:{board.getsockname()[1]}", "--armed")
        assert bench.json("commands", "send", "noop", "--wait")["outcome"] == "succeeded"
        assert board.recv(99) == struct.pack(">HHHBB", 0x1806, 0xC001, 1, 0, 0x21)
        board.sendto(space_packet(1, 0, b"\1"), ("127.0.0.1", port))
        eventually(lambda: bench.value("accepted") == 1)
    assert "it may not have left" in bench.cli("commands", "send", "noop", "--wait", check=False).stderr


def test_space_packets_on_a_serial_line_between_boot_messages(lab, cfs):
    far_end, near_end = os.openpty()
    tty.setraw(near_end)
    bench = lab.bench(cfs, f"serial://{os.ttyname(near_end)}?baud=115200")
    eventually(lambda: bench.status().links["tnc"].up)
    os.write(far_end, b"".join(b"boot\r\n" + space_packet(1, n, bytes([n])) for n in range(5)))
    eventually(lambda: bench.value("accepted") == 4)
    assert "30 bytes of junk skipped" in bench.cli("status").stdout
    os.close(far_end)
    os.close(near_end)


@pytest.mark.long
@pytest.mark.parametrize("framing", ["fprime", "tm"])
def test_the_simulator_is_a_board_for_the_bench(lab, cli, tmp_path, framing):
    constants = [
        {"qualifiedName": f"ComCfg.{k}", "value": v} for k, v in (("SpacecraftId", 68), ("TmFrameFixedSize", 64))
    ]
    path, mission, port = fprime_board.write_dictionary(tmp_path, constants=constants), tmp_path / "m.toml", free_port()
    assert cli("mission", "import", path, "--output", mission, "--framing", framing).code == 0
    lab.run(
        *GROUNDSTATION,
        "simulate",
        "--mission",
        mission,
        "--listen",
        f"127.0.0.1:{port}",
        "--value",
        "eps.Volts=6",
        port=port,
    )
    bench = lab.bench(mission, f"tcp://127.0.0.1:{port}", "--armed")
    eventually(lambda: [each.id for each in bench.status().alarms] == ["Desk/limit/eps.Volts"])
    assert bench.json("commands", "send", "cmdDisp.CMD_NO_OP", "--wait")["stage"] == "confirmed"


@pytest.mark.long
def test_pansat_is_polled_commanded_and_sent_mail_on_a_wire(lab, tmp_path):
    port, key = free_port(), tmp_path / "pansat.key"
    lab.run(
        *GROUNDSTATION, "simulate", "--mission", "pansat", "--key-file", key, "--listen", f"127.0.0.1:{port}", port=port
    )
    bench = lab.bench("pansat", f"tcp://127.0.0.1:{port}", "--armed", "--key-file", key, "--callsign", "TEST1")
    eventually(lambda: bench.value("hpa_1"))
    assert bench.json("commands", "send", "set_power", "dbm=27", "--wait")["stage"] == "confirmed"
    bench.cli("mail", "send", "DEMO2", "--text", "Hello")
    eventually(lambda: "sent" in [each["state"] for each in bench.json("mail", "list")])


def test_a_real_stations_folder_is_not_taken_over(cli, cfs, tmp_path):
    (tmp_path / "station.toml").write_text("[station]\n")
    done = cli("bench", cfs, "--url", "udp://127.0.0.1:1", "--state-dir", tmp_path)
    assert "a real station's file" in done.err and (tmp_path / "station.toml").read_text() == "[station]\n"
