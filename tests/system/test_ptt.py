"""The daemon, its modem and the watchdog as real processes: the radio is unkeyed whatever dies, in whatever order."""

import os
import signal
import time

import pytest

from tests.support.own_satellite import OWN
from tests.support.programs import eventually
from tests.support.ptt import Relay, child, is_keyed
from tests.support.station_file import write_elements, write_station

pytestmark = pytest.mark.long
COMPILING_S = 240
MUTE = OWN[: OWN.index("replies = [{")].replace("rate_bps", 'modulation = "fsk", framing = "ax25-g3ruh", rate_bps')


def station(lab, folder, port, **modem):
    """Its satellite answers nothing, so leaving is all the success that a command can have."""
    (folder / "m.toml").write_text(MUTE + '[commands.note]\nopcode = "07"\n')
    write_elements(folder / "e.json")
    os.mkfifo(folder / "down")
    modem = {"input": "down", "output": "sent.wav", "ptt_url": f"tcp://127.0.0.1:{port}"} | modem
    return lab.daemon(write_station(folder, satellites=[{"mission": "m.toml", "elements": "e.json"}], modem=modem))


def gate(daemon):
    return next(each for each in daemon.json("status")["satellites"][0]["gate"] if each["name"] == "tnc")


def in_mid_burst(daemon, rigctld):
    eventually(lambda: gate(daemon)["ok"], COMPILING_S)
    processes = child(daemon, "worker"), child(daemon, "ptt_guard")
    daemon.cli("arm")
    number = daemon.json("commands", "send", "note")["id"]
    eventually(lambda: is_keyed(rigctld), step_s=0.02)
    return number, *processes


def test_while_rigctld_is_down_the_gate_is_shut_and_nothing_is_sent(lab, tmp_path):
    rigctld = lab.rigctld()
    daemon = station(lab, tmp_path, rigctld.port)
    eventually(lambda: gate(daemon)["ok"], COMPILING_S)
    rigctld.stop()
    eventually(lambda: "cannot reach the radio" in gate(daemon)["detail"])
    daemon.cli("arm")
    refused = daemon.cli("commands", "send", "note", "--wait", "--expires", "3s", check=False)
    assert (refused.returncode, "ended as expired" in refused.stderr) == (1, True)
    assert not (tmp_path / "sent.wav").exists()
    assert "modem_output/main" in [each["id"] for each in daemon.json("alarms", "list") if each["is_present"]]
    rigctld.start()
    assert daemon.json("commands", "send", "note", "--wait")["outcome"] == "succeeded"
    assert (tmp_path / "sent.wav").exists()
    # The pipe that is the modem's source has had no writer all this time.
    eventually(lambda: "link_down/modem" in [each["id"] for each in daemon.json("alarms", "list")])


def test_whatever_dies_under_a_daemon_the_radio_is_unkeyed_and_the_command_is_unknown(lab, tmp_path):
    rigctld = lab.rigctld()
    daemon = station(lab, tmp_path, rigctld.port, tx_delay_ms=2000)
    for victims in (["worker"], ["ptt_guard"], ["ptt_guard", "worker"]):
        number, worker, watchdog = in_mid_burst(daemon, rigctld)
        for victim in victims:
            {"worker": worker, "ptt_guard": watchdog}[victim].kill()
        eventually(lambda: not is_keyed(rigctld), 15)
        eventually(lambda number=number: daemon.json("commands", "show", number)["stage"] == "unknown")


def test_whatever_dies_with_the_daemon_the_radio_is_unkeyed(lab, tmp_path):
    rigctld = lab.rigctld()
    lab.callback((relay := Relay(rigctld)).close)
    daemon = station(lab, tmp_path, relay.port, tx_delay_ms=2500)

    _, worker, watchdog = in_mid_burst(daemon, rigctld)
    relay.delay_s = 1
    daemon.stop(signal.SIGKILL)
    time.sleep(0.3)
    watchdog.terminate()
    eventually(lambda: not is_keyed(rigctld), 15)
    relay.delay_s = 0

    daemon.start()
    _, worker, watchdog = in_mid_burst(daemon, rigctld)
    watchdog.kill()
    daemon.stop(signal.SIGKILL)
    eventually(lambda: not is_keyed(rigctld), 15)

    daemon.start()
    _, worker, watchdog = in_mid_burst(daemon, rigctld)
    daemon.process.send_signal(signal.SIGSTOP)
    worker.suspend()
    watchdog.kill()
    worker.kill()
    daemon.process.kill()
    daemon.process.wait()
    assert is_keyed(rigctld)
    daemon.start()
    eventually(lambda: not is_keyed(rigctld), 15)

    _, worker, _ = in_mid_burst(daemon, rigctld)
    daemon.process.send_signal(signal.SIGSTOP)  # or it would replace the modem
    worker.suspend()
    lab.callback(worker.resume)
    eventually(lambda: not is_keyed(rigctld), 15)
