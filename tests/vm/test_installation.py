"""docs/station.md's own commands, under systemd. The tests share one machine, and each goes on from the one before."""

import re
import shlex
import time
from contextlib import contextmanager

import pytest

from tests.support.programs import Lab, eventually, free_port
from tests.support.station_file import write_elements, write_station
from tests.vm.image import page_block
from tests.vm.machine import Machine

pytestmark = pytest.mark.vm

STATION_FILE = "/etc/groundstation/station.toml"
UNITS = "groundstation groundstation-rotctld groundstation-rigctld groundstation-direwolf"
PATIENCE_S = 300
# The machine is many times slower than a real one.
SLOW_TNC = "reply_allowance_s = 6"
REAL_STATION = 's/N0CALL/TEST1/; s/^key_file.*/&\\nelements = "pansat.json"/'
HAS_EQUIPMENT = r"s/^# \(\[\|url\)/\1/"


def follow(machine, block, **edits):
    """`editor` stands for the operator, who changes each file by the given sed script."""
    cases = " ".join(f'*/{name}.*) sed -i {shlex.quote(script)} "$1";;' for name, script in edits.items())
    machine.write("/usr/local/bin/editor", f'#!/bin/sh\ncase "$1" in {cases} *) exit 1;; esac\n')
    machine.run("chmod +x /usr/local/bin/editor")
    return machine.run("cd /root/clone\n" + block.replace("YOUR_USER", "alice"))


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("vm")) as lab:
        yield Machine(lab, free_port())


def links_up(machine, *names):
    def are_up():
        done = machine.attempt("groundstation status --json")
        return not done["code"] and all(machine.json("status")["links"][name]["up"] for name in names)

    eventually(are_up, PATIENCE_S)


def use(machine, sections):
    """Puts these in place of the station's equipment."""
    text = re.sub(r"^\[(tnc|rotator|radio|modem)\]\n(.+\n)*", "", machine.read(STATION_FILE), flags=re.MULTILINE)
    machine.write(STATION_FILE, f"{text}\n{sections}\n")
    machine.run("groundstation reload")


@contextmanager
def a_pass(machine):
    """It is just beginning. The satellite is on this side of the cable."""
    folder = machine.folder / "sky"
    path = write_station(folder, satellites=[{"mission": "pansat", "elements": "pansat.json"}])
    write_elements(folder / "pansat.json", time.time() - 10)
    (folder / "pansat.key").write_text(machine.read("/etc/groundstation/keys/pansat.key"))
    (folder / "pansat.key").chmod(0o600)
    machine.write("/etc/groundstation/pansat.json", (folder / "pansat.json").read_text())
    simulator = machine.lab.simulator(path, machine.tnc_port)
    try:
        machine.run("groundstation reload")
        yield simulator
    finally:
        simulator.stop()


def set_power(machine, dbm, user="alice"):
    machine.run("groundstation arm", user)
    record = machine.json(f"commands send set_power dbm={dbm} --wait", user)
    assert (record["stage"], record["operator"]) == ("confirmed", user)
    return record


def everything_in_the_archive(machine):
    frames = [(each["id"], each["hex"], each["values"]) for each in machine.json("frames list")]
    commands = [(each["id"], each["name"], each["stage"], each["operator"]) for each in machine.json("commands list")]
    return {*map(repr, frames), *map(repr, commands), *machine.run("groundstation telemetry --format csv").splitlines()}


def is_valid(machine):
    machine.run("groundstation archive backup /tmp/checked.sqlite && rm /tmp/checked.sqlite")
    return machine.run("systemctl show -P NRestarts groundstation") == "0\n"


def test_the_page_ends_well_with_its_secrets_private(machine):
    machine.run("for name in alice bob mallory; do useradd -m -s /bin/bash $name; done; mkdir /etc/groundstation")
    write_elements(machine.folder / "first.json", time.time() - 3600)
    machine.write("/etc/groundstation/pansat.json", (machine.folder / "first.json").read_text())
    follow(machine, page_block("install"))
    print(follow(machine, page_block("set up"), station=REAL_STATION))
    links_up(machine, "mqtt", "prometheus")
    for secret in ("mosquitto/groundstation.passwords", "groundstation/keys/mqtt.password"):
        assert machine.run(f"stat -c %a /etc/{secret}") == "600\n"
    machine.run("amtool --alertmanager.url=http://127.0.0.1:9093 alert add Trial")


def test_hamlib_and_dire_wolf_run_under_their_units_and_all_listen_on_loopback(machine):
    hamlib = "s/^ROTCTLD_OPTIONS=/&-m 1/; s/^RIGCTLD_OPTIONS=/&-m 1 -P RIG/"
    print(
        follow(machine, page_block("equipment"), hamlib=hamlib, direwolf="s/plughw:1/plughw:0/", station=HAS_EQUIPMENT)
    )
    links_up(machine, "tnc", "rotator", "radio")
    listening = {line.split()[4] for line in machine.run("ss -Hltun").splitlines()}
    assert {each for each in listening if not each.startswith(("127.0.0.1:", "[::1]:"))} == set()
    assert {f"127.0.0.1:{port}" for port in (1883, 4532, 4533, 9090, 9093, 9436)} <= listening
    for unit in ("groundstation-direwolf", "groundstation"):
        machine.run(f"systemctl restart {unit}")
        links_up(machine, "tnc")


def test_after_a_reboot_all_comes_back_in_order(machine):
    machine.reboot()
    links_up(machine, "tnc", "rotator", "radio", "mqtt", "prometheus")
    began = {
        unit: int(machine.run(f"systemctl show -P ExecMainStartTimestampMonotonic {unit}")) for unit in UNITS.split()
    }
    assert began["groundstation-rigctld"] < began["groundstation-direwolf"] < began["groundstation"]
    assert is_valid(machine)
    machine.run("groundstation doctor", "alice")
    use(machine, "")
    machine.run("systemctl disable --now groundstation-rotctld groundstation-rigctld groundstation-direwolf")


def test_a_whole_pass_over_a_serial_port_with_a_power_cut_in_it(machine):
    use(machine, f'[tnc]\nurl = "serial:///dev/ttyS1?baud=38400"\n{SLOW_TNC}')
    with a_pass(machine) as simulator:
        first = set_power(machine, 33)
        kept = {each["hex"] for each in machine.json("frames list")}
        machine.cut_the_power()
        links_up(machine, "tnc")
        assert not machine.json("status")["armed"]
        assert kept <= {each["hex"] for each in machine.json("frames list")}
        assert machine.json(f"commands show {first['id']}")["stage"] == "confirmed"
        assert set_power(machine, 30)["counter"] > first["counter"]
        assert (simulator.output.count(" set_power "), " refused " in simulator.output) == (2, False)
        page = f"/var/lib/groundstation/reports/pass-{machine.json('report')['id']}.html"
        eventually(lambda: "set_power" in machine.attempt(f"cat {page}", "alice")["out"], 600)
    assert is_valid(machine)


def test_a_usb_adapter_plugged_in_late_carries_a_command(machine):
    """Since the last boot only the daemon's unit has run, so no other has loaded the driver for it."""
    use(machine, f'[tnc]\nurl = "serial:///dev/ttyUSB0?baud=38400"\n{SLOW_TNC}')
    assert not machine.json("status")["links"]["tnc"]["up"]
    with a_pass(machine):
        machine.plug_in_usb_adapter()
        links_up(machine, "tnc")
        set_power(machine, 35)
    assert is_valid(machine)


def test_an_operator_can_command_and_read_but_has_no_key_and_a_stranger_has_nothing(machine):
    assert machine.json("frames list", "alice")
    assert machine.attempt("cat /etc/groundstation/keys/pansat.key", "alice")["code"]
    for refused in ("arm", "frames list"):
        assert machine.attempt(f"groundstation {refused}", "mallory")["code"] == 1
    machine.run("addgroup students && adduser bob students")
    before = machine.read(STATION_FILE)
    machine.write(STATION_FILE, f'{before}\n[operators]\nobserver_group = "students"\n')
    machine.run("systemctl restart groundstation")
    assert "needs the role operator" in machine.attempt("groundstation arm", "bob")["err"]
    machine.run("groundstation disarm && groundstation doctor --wait 60 | grep 'ok  *disk'", "alice")
    assert [each["operator"] for each in machine.json("audit", "bob")[-2:]] == ["bob", "alice"]
    assert "set_power" in machine.run("cat /var/lib/groundstation/reports/pass-*.html", "bob")
    assert machine.attempt(": >> /var/lib/groundstation/archive.sqlite", "alice")["code"]


def test_the_modem_reaches_its_sound_card_and_keeps_its_compiled_code(machine):
    machine.write(STATION_FILE, machine.read(STATION_FILE) + '\n[[satellites]]\nmission = "irazu"\n')
    use(machine, '[modem]\ninput = "soundcard:hw:0,0"')
    eventually(lambda: time.sleep(10) or machine.json("status")["links"]["modem"]["up"], 900)
    assert machine.run("find /var/cache/groundstation -name '*.nbc'")
    use(machine, "")


def test_an_upgrade_from_the_released_version_keeps_its_archive_whole(machine):
    machine.run(
        """systemctl stop groundstation
        rm -r /var/lib/groundstation
        cd /root/released
        /opt/groundstation/bin/pip uninstall -y groundstation && /opt/groundstation/bin/pip install .
        cp deploy/groundstation.service /etc/systemd/system/ && systemctl daemon-reload"""
    )
    old = machine.read("/root/released/config/service.toml")
    machine.write(STATION_FILE, old.replace('"tcp://127.0.0.1:8001"', f'"serial:///dev/ttyS1"\n{SLOW_TNC}'))
    machine.run(f"sed -i {shlex.quote(REAL_STATION)} {STATION_FILE} && systemctl start groundstation")
    assert machine.attempt("groundstation audit")["code"] == 2
    with a_pass(machine):
        first = set_power(machine, 33)
        machine.run("systemctl stop groundstation")
        before = everything_in_the_archive(machine)
        follow(machine, page_block("upgrade"))
    assert (len(before) > 10, before - everything_in_the_archive(machine)) == (True, set())
    machine.run("test -s /var/lib/groundstation/archive-schema-1.sqlite")
    with a_pass(machine):
        assert set_power(machine, 30)["counter"] > first["counter"]
    assert is_valid(machine)
