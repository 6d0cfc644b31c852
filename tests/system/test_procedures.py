"""Scripts as real processes: against a real daemon, and in rehearsal."""

import json
import signal
import subprocess
import sysconfig
import time
from pathlib import Path

import pytest

from groundstation import api
from tests.support.data import ROOT
from tests.support.programs import GROUNDSTATION, eventually, free_port
from tests.support.station_file import write_elements, write_station

EXAMPLE = ROOT / "procedures/commission_pansat.py"
QUEUES = """
import time
from groundstation.api import connect
with connect() as station:
    station.queue("set_power", dbm=30)
    station.send_mail("W6ABC", "Hello")
    station.step("queued \\x1b[2J")
    {then}
"""


def run(*arguments):
    return subprocess.run([*GROUNDSTATION, *map(str, arguments)], capture_output=True, text=True, timeout=200)


def test_the_client_commands_reads_waits_and_moves_mail(lab, tmp_path):
    write_elements(tmp_path / "e.json")
    satellites, port = [{"mission": "pansat", "elements": "e.json"}], free_port()
    path = write_station(tmp_path, satellites=satellites, tnc={"url": f"tcp://127.0.0.1:{port}"})
    lab.simulator(path, port)
    lab.daemon(path)
    with api.connect(path) as station:
        assert (station.value("power_dbm"), station.wait_for_aos().satellite) == (None, "pansat")
        with pytest.raises(api.TimedOut):
            station.wait_for_value("power_dbm", timeout_s=0.2)
        station.arm(5)
        assert (station.send("set_power", dbm=33).stage, station.value("power_dbm")) == ("confirmed", 33)
        assert station.history("power_dbm", since="1h")[-1][1] == 33
        assert (len(station.frames()) > 1, station.commands(1)[0].name) == (True, "set_power")
        item = station.wait_for_mail(station.send_mail("W6ABC", "Hello", "Greetings"), 60)
        assert (item.state, station.read_mail(item.id), station.mail()[0].title) == ("sent", b"Hello", "Greetings")
        for mistake in (
            lambda: station.value("pwer_dbm"),
            lambda: station.send("reset"),
            lambda: station.send("set_power"),
        ):
            with pytest.raises(api.StationError):
                mistake()


@pytest.mark.parametrize("ending", ["killed", "stopped", pytest.param("raises", marks=pytest.mark.long)])
def test_one_that_does_not_end_well_leaves_nothing_queued(lab, tmp_path, ending):
    daemon = lab.daemon(path := write_station(tmp_path))
    (script := tmp_path / "a.py").write_text(QUEUES.format(then="1 / 0" if ending == "raises" else "time.sleep(300)"))
    runner = lab.run(*GROUNDSTATION, "--config", path, "procedure", "run", script)
    eventually(lambda: "queued \\x1b" in runner.output)
    if ending == "killed":
        runner.process.send_signal(signal.SIGKILL)
    elif ending == "stopped":
        daemon.cli("procedure", "stop")
    assert runner.process.wait(30) != 0
    eventually(lambda: [each["state"] for each in daemon.json("mail", "list")] == ["cancelled"])
    [ran], [command] = daemon.json("procedure", "list"), daemon.json("commands", "list")
    assert (ran["state"], command["stage"]) == (
        {"killed": "died", "stopped": "stopped", "raises": "failed"}[ending],
        "cancelled",
    )
    assert ending != "raises" or "a.py, line 8: ZeroDivisionError" in ran["detail"]
    assert "Traceback" not in runner.output


@pytest.mark.long
def test_it_waits_for_the_next_aos_and_stands_still_while_paused(lab, tmp_path):
    write_elements(tmp_path / "e.json", aos := time.time() + 20)
    daemon = lab.daemon(path := write_station(tmp_path, satellites=[{"mission": "pansat", "elements": "e.json"}]))
    script = "from groundstation.api import connect\nfor n in range(6):\n"
    script += "    connect().sleep(1)\n    connect().step(f'tick {n}')\n"
    (tmp_path / "a.py").write_text(script)
    runner = lab.run(*GROUNDSTATION, "--config", path, "procedure", "run", tmp_path / "a.py", "--next-pass")
    eventually(lambda: "tick 0" in runner.output)
    daemon.cli("procedure", "pause")
    time.sleep(7)
    assert runner.process.poll() is None
    daemon.cli("procedure", "resume")
    assert runner.process.wait(30) == 0
    steps = daemon.json("procedure", "show", 1)["steps"]
    texts = [each["text"] for each in steps]
    assert texts[texts.index("paused by " + subprocess.getoutput("id -un")) + 1].startswith("resumed")
    assert api.parse_time(steps[texts.index("tick 0")]["time"]) > aos
    assert daemon.json("report")["procedures"][0]["state"] == "succeeded"


@pytest.mark.parametrize("fault", [(), pytest.param(("--fault", "dead:LNA-2"), marks=pytest.mark.long)])
def test_the_commissioning_is_rehearsed_with_no_station_and_finds_a_dead_part(fault):
    done = run("procedure", "run", EXAMPLE, "--rehearse", "--json", *fault)
    ran = json.loads(done.stdout)
    assert (ran["state"], done.returncode) == (("failed", 1) if fault else ("succeeded", 0)), done.stderr
    assert "failed for set_rx_path;" in ran["detail"] if fault else ran["steps"][-1]["text"] == "PANSAT is commissioned"


@pytest.mark.long
def test_a_rehearsal_cannot_reach_the_real_station_even_by_name(lab, tmp_path):
    daemon = lab.daemon(path := write_station(tmp_path, operators={"second_person": True}))
    (tmp_path / "a.py").write_text(
        f"import subprocess\nfrom groundstation.api import connect\nstation = connect({str(path)!r})\n"
        f"subprocess.run({[*GROUNDSTATION, '--config', str(path), 'arm']!r}, check=True)\n"
        "station.send('reset', accept_hazard=True, check=True)\nstation.wait_for_los()\nstation.sleep(3600)\n"
    )
    done = run("--config", path, "procedure", "run", tmp_path / "a.py", "--rehearse")
    assert (done.returncode, "reset: acknowledged" in done.stderr) == (0, True), done.stderr
    assert [each["action"] for each in daemon.json("audit")] == ["start"]


def test_a_rehearsal_starts_from_the_folder_that_holds_a_clone(tmp_path):
    (tmp_path / "groundstation").mkdir()
    (tmp_path / "p.py").write_text("")
    program = Path(sysconfig.get_path("scripts"), "groundstation")
    done = subprocess.run([program, "procedure", "run", "p.py", "--rehearse"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
