"""Real programs, each started on loopback and ended by its own process id."""

import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.parse
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import paho.mqtt.client as paho
import pytest
import yaml

from groundstation.base.errors import StationError
from groundstation.messages.requests import GetStatus
from groundstation.scripting import client
from tests.support.data import ROOT

GROUNDSTATION = [sys.executable, "-m", "groundstation"]
PASSWORD = "only-for-this-test"
QUIET_CHROMIUM = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# Below the range that the kernel hands out, and a block for each worker.
_ports = itertools.cycle(range(1000))
_FIRST_PORT = 21_000 + 1000 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:])


def free_port():
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", _FIRST_PORT + next(_ports)))
            return probe.getsockname()[1]


def need(program):
    path = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")
    if path is None:
        pytest.skip(f"needs the program {program}; .ci/run names its Debian package")
    return path


def eventually(probe, limit_s=40, step_s=0.1):
    """The probe's first true result. The limit only ends a failure; it measures nothing."""
    deadline = time.monotonic() + limit_s
    while True:
        try:
            if result := probe():
                return result
        except (OSError, LookupError) as error:
            result = error
        assert time.monotonic() < deadline, f"it did not happen; last: {result!r}"
        time.sleep(step_s)


def http_get(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as reply:
        return reply.read().decode()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Program:
    def __init__(self, arguments, log, port=None, **options):
        self.arguments, self.log, self.port, self.options = [str(each) for each in arguments], log, port, options
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.arguments, **{"stdout": log, "stderr": log} | self.options)
        if self.port:
            eventually(lambda: is_listening(self.port) or self.process.poll() is not None)
            assert self.process.poll() is None, self.output
            # Hamlib's daemons may drop a connection that comes while they are closing the one that found them.
            time.sleep(0.1 * self.arguments[0].endswith("ctld"))

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.send_signal(signal.SIGCONT)
        try:
            return self.process.wait(20)
        finally:
            self.process.kill()

    def restart(self):
        self.stop(signal.SIGKILL)
        self.start()


class Station(Program):
    @property
    def station_file(self):
        return self.arguments[-2]

    def cli(self, *arguments, check=True):
        done = subprocess.run(
            [*GROUNDSTATION, "--config", self.station_file, *map(str, arguments)],
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert not check or done.returncode == 0, done.stderr
        return done

    def json(self, *arguments):
        return json.loads(self.cli(*arguments, "--json").stdout)

    def start(self):
        super().start()
        eventually(lambda: self.process.poll() is not None or self._is_answering())
        assert self.process.poll() is None, self.output

    def _is_answering(self):
        # Asked from this process first: starting the program for every look would take a core from the daemon.
        try:
            client.ask(Path(self.station_file), GetStatus())
        except StationError:
            return False
        return self.cli("status", check=False).returncode == 0

    def wait_for_links(self):
        eventually(lambda: all(link["up"] for link in self.json("status")["links"].values()))


class Bench(Station):
    @property
    def station_file(self):
        return self.arguments[self.arguments.index("--state-dir") + 1] + "/station.toml"

    def status(self):
        return client.ask(Path(self.station_file), GetStatus())

    def value(self, name):
        return self.status().satellites[0].telemetry[name].value


class Prometheus(Program):
    def api(self, path, **parameters):
        reply = json.loads(http_get(f"http://127.0.0.1:{self.port}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"))
        return reply["data"]

    def query(self, expression):
        return self.api("query", query=expression)["result"]


class Subscriber:
    def __init__(self, port, username="viewer", password=PASSWORD, ca_file=None):
        self.messages = []
        self.is_subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.username_pw_set(username, password)
        if ca_file:
            self.client.tls_set(str(ca_file))
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.on_connect = lambda client, *_: client.subscribe("groundstation/#", qos=1)
        self.client.on_subscribe = lambda *_: self.is_subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert self.is_subscribed.wait(20)

    def on(self, pattern):
        matching = (m for m in self.messages[:] if paho.topic_matches_sub(f"groundstation/{pattern}", m.topic))
        return [json.loads(message.payload) for message in matching]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Lab(ExitStack):
    """Starts programs, and ends them when the test ends."""

    def __init__(self, folder, shows_logs=True):
        super().__init__()
        self.folder, self._shows_logs = folder, shows_logs
        self._numbers = itertools.count()

    def run(self, *arguments, kind=Program, port=None, **options):
        program = kind(arguments, self.folder / f"program-{next(self._numbers)}.log", port, **options)
        if self._shows_logs:
            self.callback(lambda: print(*program.arguments, "\n", program.output[-4000:]))
        self.callback(program.stop)
        return program

    def daemon(self, station_file, **options):
        return self.run(*GROUNDSTATION, "--config", station_file, "run", kind=Station, **options)

    def bench(self, mission, url, *options):
        """A bench in the folder `bench`. Its `cli` reaches it, and `http_port` is that of its pages."""
        state, port = self.folder / "bench", free_port()
        broker = () if "--mqtt" in options else ("--mqtt-port", free_port())
        arguments = (mission, "--url", url, "--state-dir", state, "--http-port", port, *broker, *options)
        bench = self.run(*GROUNDSTATION, "bench", *arguments, kind=Bench)
        bench.http_port = port
        return bench

    def doctor(self, station_file):
        done = subprocess.run([*GROUNDSTATION, "--config", station_file, "doctor", "--json"], capture_output=True)
        return json.loads(done.stdout)

    def simulator(self, station_file, port, *options):
        arguments = ("--config", station_file, "simulate", "--listen", f"127.0.0.1:{port}", *options)
        return self.run(*GROUNDSTATION, *arguments, port=port)

    def subscriber(self, port, **options):
        subscriber = Subscriber(port, **options)
        self.callback(subscriber.close)
        return subscriber

    def mosquitto(self, extra=""):
        """With the configuration and access list that we ship."""
        program, port = need("mosquitto"), free_port()
        # Started by root, it reads its files as another user.
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o777)
        shutil.copy(ROOT / "services/mosquitto/groundstation.acl", folder)
        passwords = folder / "groundstation.passwords"
        passwords.write_text("".join(f"{user}:{PASSWORD}\n" for user in ("viewer", "nps", "demo", "second")))
        subprocess.run([need("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
        passwords.chmod(0o644)
        shipped = (ROOT / "services/mosquitto/mosquitto.conf").read_text()
        config = folder / "mosquitto.conf"
        config.write_text(shipped.replace("/etc/mosquitto", str(folder)).replace("1883", str(port)) + extra)
        broker = self.run(program, "-c", config, port=port)
        broker.section = {"url": f"mqtt://127.0.0.1:{port}", "username": "nps", "password": PASSWORD}
        return broker

    def prometheus(self, *http_ports, alertmanager_port=None):
        """With the configuration that we ship, but scraping faster."""
        program, port = need("prometheus"), free_port()
        config = yaml.safe_load((ROOT / "services/prometheus/prometheus.yml").read_text())
        config["global"]["scrape_interval"] = "1s"
        config["rule_files"] = [str(ROOT / "services/prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [f"127.0.0.1:{each}" for each in http_ports]
        [told] = config["alerting"]["alertmanagers"][0]["static_configs"]
        told["targets"] = [f"127.0.0.1:{alertmanager_port}"] if alertmanager_port else []
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        server = self.run(
            program,
            f"--config.file={self.folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={self.folder / 'tsdb'}",
            f"--web.listen-address=127.0.0.1:{port}",
            "--web.enable-remote-write-receiver",
            kind=Prometheus,
            port=port,
        )
        eventually(lambda: http_get(f"http://127.0.0.1:{port}/-/ready"))
        server.write_url = f"http://127.0.0.1:{port}/api/v1/write"
        return server

    def rotctld(self, limits="min_az=0,max_az=450,max_el=180"):
        port = free_port()
        return self.run(need("rotctld"), "-m", 1, "-T", "127.0.0.1", "-t", port, "-C", limits, port=port)

    def rigctld(self, *options):
        port = free_port()
        return self.run(need("rigctld"), "-m", 1, "-P", "RIG", "-T", "127.0.0.1", "-t", port, *options, port=port)

    def tnc(self):
        tnc = BareTnc()
        self.callback(tnc.close)
        return tnc


class BareTnc:
    """A KISS port that says only what the test tells it to."""

    def __init__(self):
        self.port = free_port()
        self.section = {"url": f"tcp://127.0.0.1:{self.port}"}
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._listener.settimeout(30)
        self.connection = None

    def accept(self):
        self.hang_up()
        self.connection, _ = self._listener.accept()
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection.settimeout(30)
        return self.connection

    def hang_up(self):
        if self.connection:
            self.connection.close()

    def close(self):
        self.hang_up()
        self._listener.close()
