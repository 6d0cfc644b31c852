"""The daemon as a process, against real Mosquitto and real Prometheus."""

import json
import math
import os
import signal
import socket
import stat
import subprocess

import pytest

from groundstation.protocol import ax25, kiss
from groundstation.protocol.frame_files import read_frames
from tests.support.data import real
from tests.support.programs import PASSWORD, eventually, free_port, http_get, need
from tests.support.station_file import write_elements, write_station

PANSAT = [{"mission": "pansat", "elements": "e.json"}]
SPARE = ("--amplifier", 2, "--oscillator", 2, "--controller", "B")


def numbered(first, last):
    return [ax25.encode("CQ", "OTHER1", b"%d" % number) for number in range(first, last)]


@pytest.mark.long
def test_a_pass_reaches_mosquitto_and_prometheus_beside_a_second_station(lab, tmp_path):
    broker, tnc_port, http_port, second_http_port = lab.mosquitto(), free_port(), free_port(), free_port()
    prometheus, viewer = lab.prometheus(http_port, second_http_port), lab.subscriber(broker.port)
    write_elements(tmp_path / "e.json")
    path = write_station(
        tmp_path,
        satellites=PANSAT,
        mqtt=broker.section,
        tnc={"url": f"tcp://127.0.0.1:{tnc_port}"},
        http={"listen": f"127.0.0.1:{http_port}"},
    )
    lab.simulator(path, tnc_port)
    daemon = lab.daemon(path)
    place = {"name": "second", "latitude_deg": -33.9, "longitude_deg": 18.4}
    login = broker.section | {"username": "second"}
    lab.daemon(
        write_station(tmp_path / "second", station=place, mqtt=login, http={"listen": f"127.0.0.1:{second_http_port}"})
    )

    assert daemon.json("arm", "--minutes", 5)["armed"]
    record = daemon.json("rf", "set", "rx", *SPARE, "--wait")
    assert (record["stage"], record["operator"]) == ("confirmed", subprocess.getoutput("id -un"))

    eventually(lambda: viewer.on("nps/pansat/commands")[-1]["stage"] == "confirmed")
    eventually(lambda: viewer.on("nps/pansat/rf")[-1]["reported"]["rx"]["amplifier"] == 2)
    track = viewer.on("nps/pansat/track")[-1]
    assert track["downlink_margin_db"] == pytest.approx(
        8.35 + 9 + 20 * math.log10(1461.05 / track["slant_range_km"]), abs=0.02
    )
    heard = viewer.on("nps/pansat/telemetry")[-1]["values"]
    assert 5 < heard["hpa_1"] < 35

    def value(expression):
        return float(eventually(lambda: prometheus.query(expression))[0]["value"][1])

    ours = 'station="nps", satellite="pansat"'
    assert value(f"groundstation_temperature_celsius{{{ours}, sensor='hpa_1'}}") == pytest.approx(heard["hpa_1"], abs=3)
    assert (
        value(f"groundstation_rf_path_info{{{ours}, source='reported', mode='rx', amplifier='2', controller='B'}}") == 1
    )
    assert 408e3 < value(f"groundstation_slant_range_meters{{{ours}}}") < 1500e3
    assert 10 < value(f"groundstation_link_margin_decibels{{{ours}, direction='uplink'}}") < 23
    assert value(f"groundstation_frames_received_total{{{ours}}} > 2")
    assert value("count(count by (station) (groundstation_elevation_degrees)) == 2")
    assert eventually(lambda: viewer.on("second/pansat/track"))[-1]["azimuth_deg"] != track["azimuth_deg"]

    metrics = http_get(f"http://127.0.0.1:{http_port}/metrics")
    checked = subprocess.run([need("promtool"), "check", "metrics"], input=metrics, capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert http_get(f"http://127.0.0.1:{http_port}/healthz") == "ok\n"
    assert stat.S_IMODE((tmp_path / "state/control.sock").stat().st_mode) == 0o660
    assert "already running" in daemon.cli("run", check=False).stderr
    assert "LNA-2/OSC-2/DCS-B  LNA-2/OSC-2/DCS-B" in daemon.cli("rf", "show").stdout

    assert daemon.stop() == 0
    eventually(lambda: viewer.on("nps/status")[-1]["state"] == "offline")
    key = (tmp_path / "pansat.key").read_text().strip()
    assert key not in daemon.output + metrics + "".join(message.payload.decode() for message in viewer.messages)
    assert "Traceback" not in daemon.output


def test_off_air_frames_arrive_byte_for_byte_and_quetzal_1_shows_as_temperatures(lab, tmp_path):
    tnc, mqtt_port, http_port = lab.tnc(), free_port(), free_port()
    sections = {
        "mqtt": {"url": f"mqtt://127.0.0.1:{mqtt_port}", "embedded": True},
        "http": {"listen": f"127.0.0.1:{http_port}"},
    }
    daemon = lab.daemon(
        write_station(
            tmp_path, satellites=[{"mission": "pansat"}, {"mission": "quetzal1"}], tnc=tnc.section, **sections
        )
    )
    connection = tnc.accept()
    daemon.wait_for_links()
    viewer, path = lab.subscriber(mqtt_port), real("frames/real_frames.kiss")
    sent = [frame.data.hex() for frame in read_frames(path).frames]
    connection.sendall(path.read_bytes())
    eventually(lambda: len(viewer.on("nps/+/frames")) == 19)
    assert [each["hex"] for each in viewer.on("nps/+/frames")] == sent
    assert [each["hex"] for each in daemon.json("frames", "list")] == sent
    assert len(viewer.on("nps/unknown/frames")) == 18

    connection.sendall(b"".join(kiss.encode(f.data) for f in read_frames(real("frames/quetzal1.kiss")).frames[:3]))
    eventually(lambda: len(viewer.on("nps/quetzal1/telemetry")) == 4)
    before = http_get(f"http://127.0.0.1:{http_port}/metrics")
    assert (
        'groundstation_temperature_celsius{satellite="quetzal1",sensor="imu_temperature",station="nps"} 20.0' in before
    )
    assert 'groundstation_temperature_celsius{satellite="quetzal1",sensor="battery_temperature"' not in before
    assert 'groundstation_frames_undecoded_total{satellite="unknown",station="nps"} 18.0' in before

    hostile = [bytes(c << 1 for c in b"CQ    0" + b"\x1b#/+%02d" % n) + b"\x61\x03\xf0" for n in range(99)]
    connection.sendall(b"".join(map(kiss.encode, hostile)))
    eventually(lambda: len(viewer.on("nps/unknown/frames")) == 18 + 99)
    assert http_get(f"http://127.0.0.1:{http_port}/metrics").count("\n") == before.count("\n")
    assert "\x1b" not in daemon.cli("frames", "list").stdout


@pytest.mark.long
def test_what_arises_while_the_broker_is_down_is_published_in_order_across_a_restart(lab, tmp_path):
    broker, tnc = lab.mosquitto(), lab.tnc()
    viewer = lab.subscriber(broker.port)
    daemon = lab.daemon(write_station(tmp_path, tnc=tnc.section, mqtt=broker.section))
    eventually(lambda: viewer.on("nps/status"))
    daemon.stop(signal.SIGKILL)
    eventually(lambda: viewer.on("nps/status")[-1]["state"] == "offline")  # the will
    tnc.accept()

    broker.stop()
    for first in (0, 50):
        daemon.start()
        tnc.accept().sendall(b"".join(map(kiss.encode, numbered(first, first + 50))))
        eventually(lambda count=first + 50: len(daemon.json("frames", "list")) == count)
        daemon.cli("commands", "send", "status")
        daemon.stop(signal.SIGKILL)
    viewer.is_subscribed.clear()
    broker.start()
    assert viewer.is_subscribed.wait(20)
    daemon.start()
    eventually(lambda: len(viewer.on("nps/pansat/commands")) == 4)
    assert [bytes.fromhex(each["hex"]) for each in viewer.on("nps/unknown/frames")] == numbered(0, 100)
    assert [(each["id"], each["stage"]) for each in viewer.on("nps/pansat/commands")] == [
        (1, "queued"),
        (1, "waiting"),
        (2, "queued"),
        (2, "waiting"),
    ]

    broker.restart()
    late = lab.subscriber(broker.port)
    eventually(
        lambda: late.on("nps/pansat/passes") and late.on("nps/pansat/rf") and late.on("nps/status")[-1]["online"]
    )


@pytest.mark.long
def test_tls_logins_and_the_access_list(lab, tmp_path):
    def certificate(name):
        subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
        files = ["-keyout", tmp_path / f"{name}.pem", "-out", tmp_path / f"{name}.crt"]
        kind = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        subprocess.run([need("openssl"), "req", "-x509", *kind, *subject, *files], check=True, capture_output=True)

    certificate("broker")
    certificate("stranger")
    port = free_port()
    broker = lab.mosquitto(
        f"user {subprocess.getoutput('id -un')}\nlistener {port} 127.0.0.1\n"
        f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.pem\n"
    )
    viewer = lab.subscriber(broker.port)
    (tmp_path / "password").write_text(PASSWORD + "\r\n")
    good = {"url": f"mqtts://127.0.0.1:{port}", "username": "nps", "password_file": "password", "ca_file": "broker.crt"}

    def doctor(mqtt):
        found = lab.doctor(write_station(tmp_path, mqtt=mqtt))
        return next(f"{each['result']}: {each['detail']}" for each in found if each["check"] == "broker")

    assert "certificate verify failed" in doctor(good | {"ca_file": "stranger.crt"})
    assert "Not authorized" in doctor(good | {"username": "nobody"})
    assert doctor(good).startswith("ok")
    impostor = lab.daemon(write_station(tmp_path / "impostor", station={"name": "impostor"}, mqtt=broker.section))
    eventually(lambda: "denies" in impostor.output)
    lab.daemon(write_station(tmp_path, mqtt=good))
    eventually(lambda: viewer.on("nps/pansat/track"))
    assert viewer.on("impostor/#") == []


def test_systemd_hears_of_readiness_and_health_and_sighup_reloads(lab, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0groundstation-test-{os.getpid()}")
        systemd.settimeout(30)
        given = {"NOTIFY_SOCKET": f"@groundstation-test-{os.getpid()}", "WATCHDOG_USEC": "3000000"}
        daemon = lab.daemon(write_station(tmp_path, log={"format": "json"}), env=os.environ | given)
        assert {systemd.recv(99) for _ in range(3)} == {b"READY=1", b"WATCHDOG=1"}
    (tmp_path / "station.toml").write_text("[station]\nname = ")
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: "stays as it was" in daemon.output)
    assert daemon.json("status")["callsign"] == "TEST1"
    write_station(tmp_path, station={"callsign": "TEST2"})
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: daemon.json("status")["callsign"] == "TEST2")
    assert {json.loads(line)["level"] for line in daemon.output.splitlines()} >= {"info", "error"}
