"""Three satellites, mail, a modem, a partner, and a fault in nearly every pass. `make endurance` runs thirty days."""

import asyncio
import gc
import itertools
import json
import math
import os
import random
import signal
import socket
import subprocess
from collections import Counter
from contextlib import asynccontextmanager

import psutil
import pytest

from groundstation.protocol import ax25, kiss
from groundstation.protocol.waveform import Waveform
from groundstation.times import DAY_S
from tests.support.mail import received, send
from tests.support.peers import serving
from tests.support.programs import PASSWORD, eventually, free_port, need
from tests.support.scene import START, Scene, scene
from tests.support.signals import bursts, send_udp
from tests.support.station_file import write_elements, write_station

DAYS = float(os.environ.get("ENDURANCE_DAYS", 1.5))
QUETZAL = Waveform("fsk", 4800, "ax25-g3ruh")
FAULTS = (
    "kill",
    "broker restart",
    "noise",
    "full disk",
    "frozen broker",
    "slow reader",
    "clock step",
    "tnc restart",
    "modem killed",
    "modem starved",
    "partner restart",
    "jam",
)


class Forgetful(list):
    def append(self, _event):
        """The test must not grow either."""


def beacon(number):
    return kiss.encode(ax25.encode("CQ", "Q1", bytes(4) + b"QUETZAL1" + number.to_bytes(4) * 33))


@asynccontextmanager
async def partner_of(first, folder, broker):
    """A second daemon on the same clock and broker, whose TNC hears what the test says."""
    writers = []

    async def tnc(reader, writer):
        writers[:] = [writer]
        await reader.read()

    async with serving(tnc) as url:
        station, mqtt = {"name": "second", "idle_interval_s": 300}, broker.section | {"username": "second"}
        satellites = [{"name": "listened", "elements": "../l.json", "downlink_hz": 145.8e6}]
        second = Scene(
            write_station(folder, station=station, satellites=satellites, tnc={"url": url}, mqtt=mqtt), first.clock
        )
        second.listeners, second.hear = [], lambda *frames: writers[0].write(b"".join(map(kiss.encode, frames)))
        await second.start()
        try:
            yield second
        finally:
            await second.stop()


@pytest.mark.long
@pytest.mark.first
async def test_left_alone_with_faults_throughout_nothing_is_lost_and_nothing_grows(lab, tmp_path):
    chance, broker, http_port, process = random.Random(30), lab.mosquitto(), free_port(), psutil.Process()
    topics = [
        word
        for leaf in ("frames", "history", "telemetry", "commands", "mail", "mark")
        for word in ("-t", f"groundstation/nps/+/{leaf}")
    ]
    listener = lab.run(
        need("mosquitto_sub"),
        "-h",
        "127.0.0.1",
        "-p",
        broker.port,
        "-u",
        "viewer",
        "-P",
        PASSWORD,
        "-v",
        "-q",
        1,
        *topics,
    )
    for name, number, offset_s in (("p", 25520, 200), ("q", 45598, 350), ("l", 7, 20_000)):
        write_elements(tmp_path / f"{name}.json", START + offset_s, number)
    satellites = [
        {"mission": "pansat", "elements": "p.json", "priority": 1},
        {"mission": "quetzal1", "elements": "q.json"},
        {"name": "listened", "elements": "l.json", "downlink_hz": 145.8e6, "callsign": "L1STEN"},
    ]
    sections = {"mqtt": broker.section, "http": {"listen": f"127.0.0.1:{http_port}"}, "elements": {"max_age_days": 60}}
    udp_port, letters, by_partner, by_modem = free_port(), [], [], []
    sections["partners"] = {"stations": ["second"]}
    sections["channels"] = [
        {"name": "sdr", "modem": {"input": f"udp://127.0.0.1:{udp_port}"}, "satellites": ["quetzal1"]}
    ]
    sizes, faults, numbers, sent = [], Counter(), itertools.count(), Counter()

    def has_subscriber(mark):
        login = ("-h", "127.0.0.1", "-p", str(broker.port), "-u", "nps", "-P", PASSWORD)
        subprocess.run([need("mosquitto_pub"), *login, "-t", "groundstation/nps/test/mark", "-m", mark], check=True)
        with listener.log.open("rb") as log:
            log.seek(max(listener.log.stat().st_size - 10_000, 0))
            return mark.encode() in log.read()

    eventually(lambda: has_subscriber("mark 0"))

    sections["rotator"] = {"elevation_range_deg": [0, 180]}
    async with (
        scene(tmp_path, start=START, loss=0.1, has_mailbox=True, satellites=satellites, **sections) as s,
        partner_of(s, tmp_path / "second", broker) as partner,
    ):
        s.log, s.listeners[:] = Forgetful(), []
        await s.restart()

        def transmit(data, name=None):
            for client in s.simulator.clients:
                client.write(data)
                sent[name] += 1

        def is_archived(data):
            return s.archive.one("SELECT count(*) FROM frames WHERE time > ? AND data = ?", [s.clock.now() - 600, data])

        def modem_process():
            return next((each for each in process.children() if "groundstation.modem.worker" in each.cmdline()), None)

        async def hear_by_modem():
            """Audio goes on until the modem is back and has a frame. Those before it are lost, as on the air."""
            async with s.frozen():
                for _ in range(600):
                    frame = ax25.encode("CQ", "AUD1O", b"%d" % next(numbers))
                    await asyncio.to_thread(send_udp, udp_port, 0.5 * bursts(QUETZAL, [frame]))
                    by_modem.append(frame)
                    if s.parts.supervisor.links["sdr/modem"].is_up and any(map(is_archived, by_modem[-3:])):
                        return by_modem.clear()
            raise AssertionError("the modem did not come back")

        async def hear_by_partner():
            """One that it alone hears, and one that both do."""
            links = (s.parts.supervisor.links["partners"], *partner.parts.supervisor.links.values())
            await s.clock.sleep(10)
            await s.really_until(lambda: all(each.is_up for each in links), 120)
            by_partner.extend(pair := [ax25.encode("CQ", "PARTNR", b"%d" % next(numbers)) for _ in range(2)])
            partner.hear(*pair)
            s.inject(pair[1])
            await s.really_until(lambda: sum(each[1].data in pair for each in s.parts.partners._waiting) == 2)

        async def suffer(fault):
            if fault == "kill":
                await s.restart(after_s=5)
                s.arm(20)
            elif fault == "broker restart":
                # A subscriber that is not there is the broker's loss, not the station's. So the daemon is
                # held, and nothing is in the broker's hands, until the subscriber is back.
                await settle()
                mark = f"mark {next(numbers)}"
                eventually(lambda: has_subscriber(f"{mark} before"))
                broker.restart()
                eventually(lambda: has_subscriber(f"{mark} after"))
            elif fault == "noise":
                transmit(chance.randbytes(20_000) + b"\xc0\x00" + b"x" * 20_000 + b"\xc0")
            elif fault == "full disk":
                await s.fill_the_disk()
                for _ in range(300):
                    transmit(beacon(next(numbers)), "quetzal1")
                await s.clock.sleep(40)
                assert s.alarms["archive"].is_present
                await s.free_the_disk()
            elif fault == "frozen broker":
                broker.process.send_signal(signal.SIGSTOP)
                await s.clock.sleep(120)
                # Long enough for the publication, and then a new login, to time out.
                async with s.frozen():
                    await asyncio.sleep(17 if faults[fault] == 1 else 0)
                broker.process.send_signal(signal.SIGCONT)
            elif fault == "slow reader":
                with socket.socket() as reader:
                    reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
                    reader.connect(("127.0.0.1", http_port))
                    reader.sendall(b"GET /status.json HTTP/1.1\r\nHost: x\r\n\r\n" * 300 + b"GET /")
                    await s.clock.sleep(60)
            elif fault == "clock step":
                s.clock.step(chance.choice([3 * 3600, -3600, 30, -30]))
            elif fault == "tnc restart":
                s.simulator.hang_up()
            elif fault in ("modem killed", "modem starved"):
                await hear_by_modem()
                worker = modem_process()
                worker.send_signal(signal.SIGKILL if fault == "modem killed" else signal.SIGSTOP)
                await s.clock.sleep(60)
                await s.really_until(lambda: not worker.is_running(), 60)
                await hear_by_modem()
            elif fault == "partner restart":
                await partner.restart(after_s=20)
            elif fault == "jam":
                s.rotator.jammed_axes = {0}
                await s.clock.sleep(60)
                s.rotator.jammed_axes = set()

        async def settle():
            await s.clock.sleep(30)
            outlet = s.parts.supervisor.links["mqtt"]
            await s.really_until(lambda: outlet.is_up and s.archive.outbox.count() == 0, 120)

        for fault in itertools.cycle(FAULTS):
            if s.clock.monotonic() > DAYS * DAY_S:
                break
            while not s.sky.on_antenna():
                await s.clock.sleep(min(max(s.sky.next_slot()[1].start - s.clock.now(), 0.1), 3600))
            s.arm(20)
            if s.sky.on_antenna() == "pansat":
                await s.submit("set_power", dbm=chance.randint(34, 37))
                if not s.parts.mail.boxes.under_way:
                    letters.append(chance.randbytes(chance.choice([300, 3000, 60_000])))
                    await send(s, "TEST1", letters[-1])
            await hear_by_partner()
            transmit(beacon(next(numbers)), "quetzal1")
            transmit(kiss.encode(ax25.encode("CQ", "L1STEN", b"hello")), "listened")
            await s.clock.sleep(chance.uniform(1, 40))
            # Restarts would hide a leak, so one daemon lives through the last two thirds.
            if fault != "kill" or s.clock.monotonic() < DAYS * DAY_S / 3:
                faults[fault] += 1
                await suffer(fault)
            await s.until(lambda: not s.sky.on_antenna(), 3600, 5)
            if fault == FAULTS[-1]:
                await settle()
                gc.collect()
                objects = len(gc.get_objects()) - len(s.craft.records)
                sizes.append(
                    (
                        s.clock.monotonic() / DAY_S,
                        process.memory_info().rss / 2**20,
                        objects,
                        len(asyncio.all_tasks()),
                        process.num_fds(),
                    )
                )
        while len(s.archive.mail.in_state("received")) < len(letters):
            assert s.clock.monotonic() < (DAYS + 3) * DAY_S, "the mail did not arrive"
            await s.into_pass()
            await s.past_los()
        s.disarm()
        await settle()

        eventually(lambda: has_subscriber("the last mark"))
        archive = s.archive
        frames = {frame.id: frame for frame in archive.frames.between(0, math.inf)}
        samples = {
            each.id: each.values for name in s.sky.satellites for each in archive.samples.between(name, 0, math.inf)
        }
        commands = {record.id: [entry.stage for entry in record.history] for record in archive.commands.newest()}
        mail = {each.id: each for each in archive.mail.every()}
        announced, published = Counter(), set()
        for topic, _, payload in (line.partition(" ") for line in listener.output.splitlines() if line.endswith("}")):
            leaf, message = topic.rpartition("/")[2], json.loads(payload)
            announced[leaf] += 1
            published.add(
                (leaf.replace("history", "telemetry"), message["id"], message.get("stage", message.get("state")))
            )
            if leaf == "frames":
                assert frames[message["id"]].data.hex() == message["hex"]
            elif leaf == "commands":
                assert message["stage"] in commands[message["id"]]
            elif leaf == "mail":
                assert message["title"] in (mail[message["id"]].title, "", None)
            else:
                assert samples[message["id"]] == message["values"]
        heard = Counter(frame.satellite for frame in frames.values())
        print(
            f"\nletters: {len(letters)}, of {sum(map(len, letters))} bytes; partner's frames: {len(by_partner)}"
            f"\nfaults: {dict(faults)}\nframes: {dict(heard)}\nannounced: {dict(announced)}",
            "\nday, MiB, objects, tasks, descriptors",
        )
        print(
            *(f"{day:.1f}, {mib:.1f}, {objects}, {tasks}, {files}" for day, mib, objects, tasks, files in sizes),
            sep="\n",
        )

        assert archive.problems() == []
        archived = {("frames", number, None) for number in frames} | {("telemetry", number, None) for number in samples}
        archived |= {("commands", number, stage) for number, stages in commands.items() for stage in stages}
        archived |= {("mail", number, each.state) for number, each in mail.items()}
        assert archived - published == set()
        assert sorted(received(s)) == sorted(letters)
        theirs = [each for each in frames.values() if b"PARTNR" in bytes(c >> 1 for c in each.data[7:13])]
        assert sorted(each.data for each in theirs) == sorted(by_partner)
        assert {archive.partners.who_heard(each.id) for each in theirs} == {("second",)}
        assert (heard["quetzal1"], heard["listened"]) == (sent["quetzal1"], sent["listened"])
        assert set(faults) == set(FAULTS)
        assert min(announced[leaf] for leaf in ("frames", "history", "telemetry", "commands")) > 10
        _, mib, objects, tasks, files = zip(*sizes[len(sizes) // 2 - 1 :], strict=True)
        assert mib[-1] < mib[0] + 8
        assert objects[-1] < objects[0] + 5000
        assert max(tasks) - min(tasks) <= 2
        assert max(files) - min(files) <= 2
