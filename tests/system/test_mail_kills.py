"""Two daemons as real processes, killed again and again while one leaves a file for the other."""

import random
import signal
import time

import pytest

from groundstation.mission.load import bundled_missions
from groundstation.scripting import mailbox
from tests.support.programs import free_port
from tests.support.station_file import write_elements, write_station


@pytest.mark.long
@pytest.mark.first
def test_500_kb_cross_with_a_fifth_of_all_frames_lost_and_both_daemons_killed(lab, tmp_path):
    # PANSAT, with a link that is quick enough, and strong enough, for one pass in real time.
    mission = (
        bundled_missions()["pansat"]
        .read_text()
        .replace('rate_bps = 9842.5, spread = true, modulation = "dsss"', "rate_bps = 400_000")
    )
    mission = mission.replace("antenna_gain_db = -2.7", "antenna_gain_db = 25").replace(
        "turnaround_s = 0.25", "turnaround_s = 0.03"
    )
    (tmp_path / "quick.toml").write_text(mission)
    write_elements(tmp_path / "e.json", aos=time.time() - 10)
    port, body = free_port(), random.Random(0).randbytes(500_000)
    (tmp_path / "software.bin").write_bytes(body)
    entry = {"mission": "../quick.toml", "elements": "../e.json", "key_file": "../pansat.key"}
    tnc = {"url": f"tcp://127.0.0.1:{port}", "reply_allowance_s": 0.4}
    paths = [
        write_station(tmp_path / call, station={"callsign": call}, tnc=tnc, satellites=[entry])
        for call in ("TEST1", "TEST2")
    ]
    lab.simulator(paths[0], port, "--loss", 0.2)
    sender, receiver = daemons = [lab.daemon(path) for path in paths]
    sender.cli("mail", "send", "TEST2", tmp_path / "software.bin")
    kills, deadline = {"sending": 0, "receiving": 0}, time.monotonic() + 300
    for daemon in daemons:
        daemon.cli("arm")
    # Asked from this process: starting the program for every look would take a core from the daemons.
    while not any(each.state == "received" for each in mailbox.listed(paths[1])):
        assert time.monotonic() < deadline, [daemon.json("mail", "list") for daemon in daemons]
        time.sleep(0.2)
        for daemon, path, moving in zip(daemons, paths, kills, strict=True):
            done = [each.done_bytes for each in mailbox.listed(path) if each.state == moving]
            if done and done[0] > (kills[moving] + 0.2) * 150_000:
                daemon.stop(signal.SIGKILL)
                daemon.start()
                daemon.cli("arm")
                kills[moving] += 1
    assert min(kills.values()) >= 1, kills
    [arrived] = [each for each in receiver.json("mail", "list") if each["state"] == "received"]
    receiver.cli("mail", "save", arrived["id"], "--output", tmp_path / "arrived.bin")
    assert (tmp_path / "arrived.bin").read_bytes() == body
    assert [each["state"] for each in sender.json("mail", "list") if each["box"] == "out"] == ["sent"]
    assert len(receiver.json("mail", "list", "--all")) == 1
