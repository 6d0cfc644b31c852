"""Three satellites, with a fault in nearly every pass. `make endurance` runs thirty days of it."""

import asyncio
import gc
import itertools
import json
import math
import os
import random
import signal
import socket
from collections import Counter

import psutil

from groundstation.protocol import ax25, kiss
from groundstation.times import DAY_S
from tests.support.programs import PASSWORD, free_port, need
from tests.support.scene import START, scene
from tests.support.station_file import write_elements

DAYS = float(os.environ.get("ENDURANCE_DAYS", 2))
FAULTS = (
    "kill",
    "broker restart",
    "noise",
    "full disk",
    "frozen broker",
    "slow reader",
    "clock step",
    "tnc restart",
    "jam",
)


class Forgetful(list):
    def append(self, _event):
        """The test must not grow either."""


def beacon(number):
    return kiss.encode(ax25.encode("CQ", "Q1", bytes(4) + b"QUETZAL1" + number.to_bytes(4) * 33))


async def test_left_alone_with_faults_throughout_nothing_is_lost_and_nothing_grows(lab, tmp_path):
    chance, broker, http_port, process = random.Random(30), lab.mosquitto(), free_port(), psutil.Process()
    topics = [
        word
        for leaf in ("frames", "history", "telemetry", "commands")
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
    sizes, faults, numbers, sent = [], Counter(), itertools.count(), Counter()

    async with scene(
        tmp_path, start=START, loss=0.1, satellites=satellites, rotator={"elevation_range_deg": [0, 180]}, **sections
    ) as s:
        s.log, s.listeners[:] = Forgetful(), []
        await s.restart()

        def transmit(data, name=None):
            for client in s.simulator.clients:
                client.write(data)
                sent[name] += 1

        async def suffer(fault):
            if fault == "kill":
                await s.restart(after_s=5)
                s.arm(20)
            elif fault == "broker restart":
                broker.restart()
            elif fault == "noise":
                transmit(chance.randbytes(20_000) + b"\xc0\x00" + b"x" * 20_000 + b"\xc0")
            elif fault == "full disk":
                s.station.archive.remember("ballast", "x" * 4096 * s.station.archive.one("PRAGMA freelist_count"))
                s.station.archive.run(f"PRAGMA max_page_count = {s.station.archive.one('PRAGMA page_count')}")
                for _ in range(300):
                    transmit(beacon(next(numbers)), "quetzal1")
                await s.clock.sleep(40)
                assert s.station.alarms.open["archive"].is_present
                s.station.archive.run("PRAGMA max_page_count = 1000000000")
                s.station.archive.remember("ballast", "")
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
            elif fault == "jam":
                s.rotator.jammed_axes = {0}
                await s.clock.sleep(60)
                s.rotator.jammed_axes = set()

        async def settle():
            await s.clock.sleep(30)
            outlet = s.station.links["mqtt"]
            await s.really_until(lambda: outlet.is_up and s.station.archive.outbox.count() == 0, 120)

        for fault in itertools.cycle(FAULTS):
            if s.clock.monotonic() > DAYS * DAY_S:
                break
            while not s.station.on_antenna():
                await s.clock.sleep(min(max(s.station.next_slot()[1].start - s.clock.now(), 0.1), 3600))
            s.arm(20)
            if s.station.on_antenna() is s.satellite:
                await s.submit("set_power", dbm=chance.randint(34, 37))
            transmit(beacon(next(numbers)), "quetzal1")
            transmit(kiss.encode(ax25.encode("CQ", "L1STEN", b"hello")), "listened")
            await s.clock.sleep(chance.uniform(1, 40))
            # Restarts would hide a leak, so one daemon lives through the last two thirds.
            if fault != "kill" or s.clock.monotonic() < DAYS * DAY_S / 3:
                faults[fault] += 1
                await suffer(fault)
            await s.until(lambda: not s.station.on_antenna(), 3600, 5)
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
        await settle()

        archive = s.station.archive
        frames = {frame.id: frame for frame in archive.frames.between(0, math.inf)}
        samples = {
            each.id: each.values for name in s.station.satellites for each in archive.samples.between(name, 0, math.inf)
        }
        commands = {record.id: [entry.stage for entry in record.history] for record in archive.commands.newest()}
        announced = Counter()
        for topic, _, payload in (
            line.partition(" ") for line in listener.output.splitlines() if line.startswith("ground")
        ):
            leaf, message = topic.rpartition("/")[2], json.loads(payload)
            announced[leaf] += 1
            if leaf == "frames":
                assert frames[message["id"]].data.hex() == message["hex"]
            elif leaf == "commands":
                assert message["stage"] in commands[message["id"]]
            else:
                assert samples[message["id"]] == message["values"]
        heard = Counter(frame.satellite for frame in frames.values())
        print(
            f"\nfaults: {dict(faults)}\nframes: {dict(heard)}\nannounced: {dict(announced)}",
            "\nday, MiB, objects, tasks, descriptors",
        )
        print(
            *(f"{day:.1f}, {mib:.1f}, {objects}, {tasks}, {files}" for day, mib, objects, tasks, files in sizes),
            sep="\n",
        )

        assert archive.problems() == []
        assert (heard["quetzal1"], heard["listened"]) == (sent["quetzal1"], sent["listened"])
        assert set(faults) == set(FAULTS)
        assert min(announced[leaf] for leaf in ("frames", "history", "telemetry", "commands")) > 10
        _, mib, objects, tasks, files = zip(*sizes[len(sizes) // 2 - 1 :], strict=True)
        assert mib[-1] < mib[0] + 8
        assert objects[-1] < objects[0] + 5000
        assert max(tasks) - min(tasks) <= 2
        assert max(files) - min(files) <= 2
