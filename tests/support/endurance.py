"""The steps of the endurance test: its station, the traffic of each pass, and the faults."""

import asyncio
import gc
import itertools
import random
import signal
import socket
import subprocess
from collections import Counter
from contextlib import asynccontextmanager
from typing import NamedTuple

import psutil

from groundstation.base.times import DAY_S
from groundstation.protocol import ax25, kiss
from groundstation.protocol.waveform import Waveform
from tests.support.mail import send
from tests.support.peers import serving
from tests.support.programs import PASSWORD, eventually, free_port, need
from tests.support.scene import START, Scene, scene
from tests.support.signals import bursts, send_udp
from tests.support.station_file import write_elements, write_station

QUETZAL = Waveform("fsk", 4800, "ax25-g3ruh")
SATELLITES = [
    {"mission": "pansat", "elements": "p.json", "priority": 1},
    {"mission": "quetzal1", "elements": "q.json"},
    {"name": "listened", "elements": "l.json", "downlink_hz": 145.8e6, "callsign": "L1STEN"},
]


class Usage(NamedTuple):
    """The resources that the process holds at one time."""

    day: float
    mib: float
    objects: int
    tasks: int
    descriptors: int


class DiscardingList(list):
    def append(self, _event):
        """Keep nothing, since the test must not grow either."""


class Subscriber:
    """A mosquitto_sub that logs what the station publishes."""

    def __init__(self, lab, broker):
        self._address = ("-h", "127.0.0.1", "-p", str(broker.port))
        leaves = ("frames", "history", "telemetry", "commands", "mail", "mark")
        topics = [word for leaf in leaves for word in ("-t", f"groundstation/nps/+/{leaf}")]
        login = (*self._address, "-u", "viewer", "-P", PASSWORD)
        self.program = lab.run(need("mosquitto_sub"), *login, "-v", "-q", 1, *topics)

    def catch_up(self, mark):
        """Publish a mark until the subscriber has logged it."""
        eventually(lambda: self._receives(mark))

    def _receives(self, mark):
        login = (*self._address, "-u", "nps", "-P", PASSWORD)
        subprocess.run([need("mosquitto_pub"), *login, "-t", "groundstation/nps/test/mark", "-m", mark], check=True)
        with self.program.log.open("rb") as log:
            log.seek(max(self.program.log.stat().st_size - 10_000, 0))
            return mark.encode() in log.read()


class EnduranceRun:
    """Drives the station through its passes, and records what it was given."""

    def __init__(self, s, partner, broker, subscriber, http_port, udp_port):
        self.scene = s
        self.subscriber = subscriber
        self.letters = []
        self.partner_frames = []
        self.sent = Counter()
        self.faults = Counter()
        self.usage = []
        self._partner = partner
        self._broker = broker
        self._http_port, self._udp_port = http_port, udp_port
        self._chance = random.Random(30)
        self._numbers = itertools.count()
        self._process = psutil.Process()

    async def begin_pass(self):
        s = self.scene
        while not s.tracking.on_antenna():
            await s.clock.sleep(min(max(s.tracking.next_slot()[1].start - s.clock.now(), 0.1), 3600))
        s.arm(20)

    async def make_traffic(self):
        """Give PANSAT a command and a letter if it has the antenna, and let the partner and the TNC hear frames."""
        s, chance = self.scene, self._chance
        if s.tracking.on_antenna() == "pansat":
            await s.submit("set_power", dbm=chance.randint(34, 37))
            if not s.parts.mail.boxes.under_way:
                self.letters.append(chance.randbytes(chance.choice([300, 3000, 60_000])))
                await send(s, "TEST1", self.letters[-1])
        await self._hear_by_partner()
        self._transmit_beacon()
        self._transmit(kiss.encode(ax25.encode("CQ", "L1STEN", b"hello")), "listened")
        await s.clock.sleep(chance.uniform(1, 40))

    async def inject(self, fault):
        self.faults[fault] += 1
        await FAULTS[fault](self)

    async def end_pass(self):
        await self.scene.until(lambda: not self.scene.tracking.on_antenna(), 3600, 5)

    async def measure_usage(self):
        await self.drain_outbox()
        gc.collect()
        objects = len(gc.get_objects()) - len(self.scene.craft.records)
        day = self.scene.clock.monotonic() / DAY_S
        mib = self._process.memory_info().rss / 2**20
        self.usage.append(Usage(day, mib, objects, len(asyncio.all_tasks()), self._process.num_fds()))

    async def wait_for_mail(self, until_day):
        s = self.scene
        while len(s.archive.mail.in_state("received")) < len(self.letters):
            assert s.clock.monotonic() < until_day * DAY_S, "the mail did not arrive"
            await s.into_pass()
            await s.past_los()

    async def drain_outbox(self):
        s = self.scene
        await s.clock.sleep(30)
        outlet = s.parts.supervisor.links["mqtt"]
        await s.really_until(lambda: outlet.is_up and s.archive.outbox.count() == 0, 120)

    async def kill_daemon(self):
        await self.scene.restart(after_s=5)
        self.scene.arm(20)

    async def restart_broker(self):
        # A subscriber that is not there is the broker's loss, not the station's. So the daemon is
        # held, and nothing is in the broker's hands, until the subscriber is back.
        await self.drain_outbox()
        mark = f"mark {next(self._numbers)}"
        self.subscriber.catch_up(f"{mark} before")
        self._broker.restart()
        self.subscriber.catch_up(f"{mark} after")

    async def send_noise(self):
        self._transmit(self._chance.randbytes(20_000) + b"\xc0\x00" + b"x" * 20_000 + b"\xc0")

    async def fill_disk(self):
        s = self.scene
        await s.fill_the_disk()
        for _ in range(300):
            self._transmit_beacon()
        await s.clock.sleep(40)
        assert s.alarms["archive"].is_present
        await s.free_the_disk()

    async def freeze_broker(self):
        self._broker.process.send_signal(signal.SIGSTOP)
        await self.scene.clock.sleep(120)
        # The first time, wait long enough for the publication, and then a new login, to time out.
        async with self.scene.frozen():
            await asyncio.sleep(17 if self.faults["frozen broker"] == 1 else 0)
        self._broker.process.send_signal(signal.SIGCONT)

    async def read_http_slowly(self):
        with socket.socket() as reader:
            reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            reader.connect(("127.0.0.1", self._http_port))
            reader.sendall(b"GET /status.json HTTP/1.1\r\nHost: x\r\n\r\n" * 300 + b"GET /")
            await self.scene.clock.sleep(60)

    async def step_clock(self):
        self.scene.clock.step(self._chance.choice([3 * 3600, -3600, 30, -30]))

    async def restart_tnc(self):
        self.scene.simulator.hang_up()

    async def signal_modem(self, signal_number):
        await self._hear_by_modem()
        children = self._process.children()
        worker = next((each for each in children if "groundstation.modem.worker" in each.cmdline()), None)
        worker.send_signal(signal_number)
        await self.scene.clock.sleep(60)
        await self.scene.really_until(lambda: not worker.is_running(), 60)
        await self._hear_by_modem()

    async def restart_partner(self):
        await self._partner.restart(after_s=20)

    async def jam_rotator(self):
        self.scene.rotator.jammed_axes = {0}
        await self.scene.clock.sleep(60)
        self.scene.rotator.jammed_axes = set()

    def _transmit(self, data, satellite=None):
        for client in self.scene.simulator.clients:
            client.write(data)
            self.sent[satellite] += 1

    def _transmit_beacon(self):
        payload = bytes(4) + b"QUETZAL1" + next(self._numbers).to_bytes(4) * 33
        self._transmit(kiss.encode(ax25.encode("CQ", "Q1", payload)), "quetzal1")

    def _is_archived(self, data):
        query = "SELECT count(*) FROM frames WHERE time > ? AND data = ?"
        return self.scene.archive.one(query, [self.scene.clock.now() - 600, data])

    async def _hear_by_modem(self):
        """Send audio until the modem is back and has a frame. Those before it are lost, as on the air."""
        s, frames = self.scene, []
        async with s.frozen():
            for _ in range(600):
                frame = ax25.encode("CQ", "AUD1O", b"%d" % next(self._numbers))
                await asyncio.to_thread(send_udp, self._udp_port, 0.5 * bursts(QUETZAL, [frame]))
                frames.append(frame)
                if s.parts.supervisor.links["sdr/modem"].is_up and any(map(self._is_archived, frames[-3:])):
                    return
        raise AssertionError("the modem did not come back")

    async def _hear_by_partner(self):
        """Send one frame that only the partner hears, and one that both stations hear."""
        s = self.scene
        links = (s.parts.supervisor.links["partners"], *self._partner.parts.supervisor.links.values())
        await s.clock.sleep(10)
        await s.really_until(lambda: all(each.is_up for each in links), 120)
        pair = [ax25.encode("CQ", "PARTNR", b"%d" % next(self._numbers)) for _ in range(2)]
        self.partner_frames += pair
        self._partner.hear(*pair)
        s.inject(pair[1])
        await s.really_until(lambda: sum(each[1].data in pair for each in s.parts.partners._waiting) == 2)


FAULTS = {
    "kill": EnduranceRun.kill_daemon,
    "broker restart": EnduranceRun.restart_broker,
    "noise": EnduranceRun.send_noise,
    "full disk": EnduranceRun.fill_disk,
    "frozen broker": EnduranceRun.freeze_broker,
    "slow reader": EnduranceRun.read_http_slowly,
    "clock step": EnduranceRun.step_clock,
    "tnc restart": EnduranceRun.restart_tnc,
    "modem killed": lambda run: run.signal_modem(signal.SIGKILL),
    "modem starved": lambda run: run.signal_modem(signal.SIGSTOP),
    "partner restart": EnduranceRun.restart_partner,
    "jam": EnduranceRun.jam_rotator,
}


@asynccontextmanager
async def endurance_run(lab, folder):
    """Start a broker, a subscriber, the station with its simulator, and a partner station."""
    broker = lab.mosquitto()
    http_port, udp_port = free_port(), free_port()
    subscriber = Subscriber(lab, broker)
    for name, number, offset_s in (("p", 25520, 200), ("q", 45598, 350), ("l", 7, 20_000)):
        write_elements(folder / f"{name}.json", START + offset_s, number)
    sections = {
        "mqtt": broker.section,
        "http": {"listen": f"127.0.0.1:{http_port}"},
        "elements": {"max_age_days": 60},
        "partners": {"stations": ["second"]},
        "channels": [{"name": "sdr", "modem": {"input": f"udp://127.0.0.1:{udp_port}"}, "satellites": ["quetzal1"]}],
        "rotator": {"elevation_range_deg": [0, 180]},
    }
    subscriber.catch_up("mark 0")
    async with (
        scene(folder, start=START, loss=0.1, has_mailbox=True, satellites=SATELLITES, **sections) as s,
        _partner_of(s, folder / "second", broker) as partner,
    ):
        s.log = DiscardingList()
        s.listeners.clear()
        await s.restart()
        yield EnduranceRun(s, partner, broker, subscriber, http_port, udp_port)


@asynccontextmanager
async def _partner_of(first, folder, broker):
    """Start a second daemon on the same clock and broker, whose TNC hears what is passed to its `hear`."""
    writers = []

    async def tnc(reader, writer):
        writers[:] = [writer]
        await reader.read()

    async with serving(tnc) as url:
        station = {"name": "second", "idle_interval_s": 300}
        mqtt = broker.section | {"username": "second"}
        satellites = [{"name": "listened", "elements": "../l.json", "downlink_hz": 145.8e6}]
        path = write_station(folder, station=station, satellites=satellites, tnc={"url": url}, mqtt=mqtt)
        second = Scene(path, first.clock)
        second.listeners = []
        second.hear = lambda *frames: writers[0].write(b"".join(map(kiss.encode, frames)))
        await second.start()
        try:
            yield second
        finally:
            await second.stop()
