"""Several users, by their real ids, and two stations on real Mosquitto."""

import itertools
import socket
import threading
import time
from contextlib import suppress

import pytest

from groundstation.protocol import ax25, kiss
from groundstation.protocol.envelope import is_acknowledgement
from tests.support.programs import eventually, free_port
from tests.support.station_file import write_elements, write_station
from tests.support.users import DIRECTORS, OBSERVERS, OPERATORS, ROLES, User

FLIGHT = """
from groundstation.api import connect
with connect() as station:
    station.wait_for_aos()
    station.arm(10)
    station.send("set_power", dbm=33, check=True)
    station.send("reset", accept_hazard=True, check=True)
"""


@pytest.mark.long
def test_each_role_can_do_its_part_and_none_can_alter_the_record(folder, lab):
    daemon = lab.daemon(path := write_station(folder, operators=ROLES))
    stranger, observer, operator, director = (
        User(61_100 + n, path, *groups) for n, groups in enumerate([(), (OBSERVERS,), (7, OPERATORS), (DIRECTORS,)])
    )
    assert "has no role" in stranger.refusal("status")
    assert (observer.json("status")["armed"], observer.json("commands", "counter")["counter"]) == (False, 0)
    for forbidden in (["arm"], ["commands", "send", "status"], ["alarms", "ack", "--all"], ["rotator", "stop"]):
        assert "needs the role operator" in observer.refusal(*forbidden)
    assert operator.json("arm")["armed_by"] == operator.name
    for forbidden in (["reload"], ["commands", "counter", "--set", 5], ["frames", "redecode"]):
        assert "needs the role director" in operator.refusal(*forbidden)
    (folder / "frames.txt").write_text("2026-06-01 12:00:00|0102\n" * 150)
    assert [operator.json("frames", "import", folder / "frames.txt")["added"] for _ in range(2)] == [150, 0]
    assert director.json("frames", "redecode")["frames"] == 150
    director.cli("reload")

    state = folder / "state"
    for user in (observer, operator, director):
        assert user.can(f"cat {state}/archive.sqlite {state}/archive.sqlite-wal {state}/archive.sqlite-shm")
        for tampering in (
            ": >> {}/archive.sqlite",
            ": >> {}/archive.sqlite-wal",
            "touch {}/new",
            "rm -f {}/archive.sqlite",
        ):
            assert not user.can(tampering.format(state))
    assert not stranger.can(f"cat {state}/archive.sqlite")
    while_running = operator.json("audit")
    daemon.stop()
    assert observer.json("audit") == while_running
    assert "only the daemon writes" in director.refusal("commands", "counter", "--set", 5)
    done = [(each["operator"], each["action"]) for each in while_running if not each["refusal"]]
    assert {(operator.name, "arm"), (director.name, "reload"), (operator.name, "import_frames")} <= set(done)
    assert sum(each["operator"] == observer.name and bool(each["refusal"]) for each in while_running) == 4

    lab.daemon(write_station(folder)).stop()
    assert (state.stat().st_mode & 0o777, (state / "archive.sqlite").stat().st_mode & 0o777) == (0o770, 0o660)


def relay(lab, simulator_port, uplinks, is_deaf_to):
    """One station's TNC. It notes what the station transmits, and when."""
    tnc = lab.tnc()

    def carry(source, sink, passes):
        splitter = kiss.Splitter()
        with suppress(OSError):
            while data := source.recv(4096):
                sink.sendall(
                    b"".join(kiss.encode(each.data) for each in splitter.feed(data) if passes(ax25.decode(each.data)))
                )

    def note(frame):
        uplinks.append((time.time(), frame))
        return True

    def start():
        near, far = tnc.accept(), lab.enter_context(socket.create_connection(("127.0.0.1", simulator_port)))
        near.settimeout(None)
        threading.Thread(target=carry, args=(near, far, note), daemon=True).start()
        carry(far, near, lambda frame: not is_deaf_to(frame))

    threading.Thread(target=start, daemon=True).start()
    return tnc.section


@pytest.mark.long
@pytest.mark.first
def test_two_users_and_two_stations_fly_a_pass_by_procedure(folder, lab):
    broker, port, uplinks = lab.mosquitto(), free_port(), []

    def answers_the_reset(frame):
        resets = [each.info[1:5] for _, each in uplinks if each.destination == "PANSAT" and each.info[5] == 0x30]
        return is_acknowledgement(frame.info) and frame.info[1:5] in resets

    def station(name, callsign, partner, is_deaf_to, **more):
        own = {"mission": "pansat", "elements": "../e.json", "key_file": "../pansat.key", "shared_with": [partner]}
        return write_station(
            folder / name,
            station={"name": name, "callsign": callsign},
            satellites=[own],
            tnc=relay(lab, port, uplinks, is_deaf_to),
            mqtt=broker.section | {"username": name},
            partners={"stations": [partner], "turn_s": 20},
            **more,
        )

    write_elements(folder / "e.json", time.time() - 5)
    path = station("nps", "TEST1", "second", answers_the_reset, operators=ROLES | {"second_person": True})
    simulator = lab.simulator(path, port)
    ours, theirs = lab.daemon(path), lab.daemon(station("second", "TEST2", "nps", lambda _: False))
    for daemon in (ours, theirs):
        daemon.wait_for_links()
    alice, bob = User(61_111, path, OPERATORS), User(61_112, path, OPERATORS)
    (folder / "flight.py").write_text(FLIGHT)
    flight = lab.run(*alice.command, "procedure", "run", folder / "flight.py")

    eventually(lambda: "waits for approval" in flight.output or flight.process.poll() is not None, 90)
    [asked] = bob.json("status")["approvals"]
    assert "someone else" in alice.refusal("commands", "approve", asked["id"])
    bob.cli("commands", "approve", asked["id"])
    assert flight.process.wait(60) == 0, flight.output
    reset = bob.json("commands", "show", asked["id"])
    assert (reset["stage"], reset["detail"]) == ("acknowledged", "heard by second")
    assert (reset["operator"], reset["approved_by"]) == (alice.name, bob.name)
    assert sum(" executed " in line and line.endswith(" 30") for line in simulator.output.splitlines()) == 1
    only_theirs = eventually(lambda: [each for each in bob.json("frames", "list") if not each["channel"]])
    assert {(each["packet"], *each["partners"]) for each in only_theirs} == {("acknowledgement", "second")}
    report = bob.json("report")
    assert (report["procedures"][0]["state"], report["procedures"][0]["operator"]) == ("succeeded", alice.name)
    assert theirs.json("commands", "counter")["counter"] >= reset["counter"]

    # Both want the satellite, and the broker goes away.
    theirs.cli("arm")
    broker.stop()
    assert theirs.json("commands", "send", "set_power", "dbm=30", "--wait")["stage"] == "confirmed"
    assert alice.json("commands", "send", "set_power", "dbm=27", "--wait")["stage"] == "confirmed"
    changes = [b[0] - a[0] for a, b in itertools.pairwise(uplinks) if a[1].source != b[1].source]
    assert (len(changes) >= 2, min(changes) > 3) == (True, True)
    commands = [frame for _, frame in uplinks if frame.destination == "PANSAT"]
    counters = [{frame.info[1:5] for frame in commands if frame.source == name} for name in ("TEST1", "TEST2")]
    assert not counters[0] & counters[1]
