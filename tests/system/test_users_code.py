"""Neither a plug-in nor a procedure's child can hold up a reload, a stop or a withdrawal."""

import signal

import psutil
import pytest

from groundstation.protocol import kiss
from tests.support.own_satellite import OWN, acknowledgement
from tests.support.programs import GROUNDSTATION, eventually
from tests.support.station_file import write_elements, write_station

pytestmark = pytest.mark.long
# This never lets go of the interpreter, so no thread beside it could run.
SPIN = 'import re, pathlib; pathlib.Path(__file__).with_name("spinning").touch(); re.match("(a*)*b", "a" * 99)'
SOUND = "def seal(payload, count):\n    print('sealing')\n    return payload\n"
FORKS = """
import ctypes, os, sys, time
from groundstation.api import connect
connect().queue("deploy")
if os.fork() == 0:
    sys.exit()
os.wait()
if ctypes.CDLL(None).fork() == 0:
    time.sleep(60)
    os._exit(0)
print("forked", flush=True)
time.sleep(60)
"""


def station(lab, folder, plugin=None):
    (folder / "m.toml").write_text(OWN)
    (folder / "auth.py").write_text(plugin or "")
    write_elements(folder / "e.json")
    tnc, entry = lab.tnc(), {"mission": "m.toml", "elements": "e.json"} | ({"plugin": "auth.py"} if plugin else {})
    daemon = lab.daemon(write_station(folder, satellites=[entry], tnc=tnc.section))
    return daemon, tnc.accept()


def alarms(daemon):
    return {each["id"]: each["message"] for each in daemon.json("alarms", "list") if each["is_present"]}


def test_a_plug_in_that_hangs_in_seal_is_an_alarm_and_a_reload_mends_it(lab, tmp_path):
    daemon, connection = station(lab, tmp_path, f"def seal(payload, count):\n    {SPIN}\n")
    daemon.cli("arm")
    daemon.cli("commands", "send", "deploy")
    assert "took more than 5 s in seal()" in eventually(lambda: alarms(daemon)["own/plugin"])
    assert len(psutil.Process(daemon.process.pid).children()) <= 1
    (tmp_path / "auth.py").write_text(SOUND)
    daemon.cli("reload")
    daemon.cli("commands", "approve", 1)
    assert (connection.recv(99)[-4:-1], alarms(daemon)) == (b"\x02\0\0", {})


@pytest.mark.parametrize("place", ["seal", "is_genuine", "load"])
def test_a_plug_in_that_hangs_does_not_keep_the_daemon_from_stopping(lab, tmp_path, place):
    hanging = f"def {place}(one, other):\n    {SPIN}\n"
    daemon, connection = station(lab, tmp_path, SOUND + hanging)
    if place == "load":
        (tmp_path / "auth.py").write_text(SPIN)
        daemon.process.send_signal(signal.SIGHUP)
    else:
        daemon.cli("arm")
        daemon.cli("commands", "send", "deploy")
    if place == "is_genuine":
        connection.recv(99)
        connection.sendall(kiss.encode(acknowledgement(1)))
        assert "in is_genuine()" in eventually(lambda: alarms(daemon)["own/plugin"])
        assert daemon.json("commands", "show", 1)["stage"] == "sent"
    eventually((tmp_path / "spinning").exists)
    children = psutil.Process(daemon.process.pid).children()
    assert (daemon.stop(), "took more than 10 s" in daemon.output) == (0, False)
    assert not any(each.is_running() for each in children)


def test_a_procedure_that_is_killed_is_withdrawn_though_its_child_lives(lab, tmp_path):
    daemon, _ = station(lab, tmp_path)
    (tmp_path / "forks.py").write_text(FORKS)
    script = lab.run(*GROUNDSTATION, "--config", tmp_path / "station.toml", "procedure", "run", tmp_path / "forks.py")
    eventually(lambda: "forked" in script.output)
    [forked] = psutil.Process(script.process.pid).children()
    lab.callback(forked.kill)
    assert daemon.json("procedure", "show", 1)["state"] == "running"
    script.stop(signal.SIGKILL)
    eventually(lambda: daemon.json("commands", "show", 1)["stage"] == "cancelled", 15)
    assert (daemon.json("procedure", "show", 1)["state"], forked.is_running()) == ("died", True)
