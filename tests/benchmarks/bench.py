"""A board of F Prime on `bench`, with as many packets as the reference deployment, a broker and a subscriber."""

import sqlite3
import statistics
import subprocess
import time
from contextlib import closing
from functools import partial

from groundstation.api import connect
from tests.support import fprime_board
from tests.support.fprime_board import DICTIONARY, Board
from tests.support.programs import GROUNDSTATION, eventually, free_port, need

PACKETS_S, SECONDS, COMMANDS = 1000, 20, 100
TICKS = 3


def packet(channels, first, when):
    items = (fprime_board.item(TICKS, (first + n).to_bytes(4), when + n * 1e-5) for n in range(channels))
    return fprime_board.frame((1).to_bytes(4) + b"".join(items))


def measure_commands(bench, board):
    delays_ms = []
    with connect(bench.station_file) as station:
        for _ in range(COMMANDS):
            asked_s = time.monotonic()
            station.queue("cmdDisp.CMD_NO_OP")
            eventually(lambda: board.commands, 5, 0.001)
            delays_ms.append(1000 * (board.commands.pop()[0] - asked_s))
            time.sleep(0.1)
    cuts = statistics.quantiles(delays_ms, n=100)
    print(f"from Python to the board's socket: median {cuts[49]:.0f} ms, 99th percentile {cuts[98]:.0f} ms (target 50)")


def measure_packets(bench, board, viewer, channels):
    with closing(sqlite3.connect(bench.station_file.replace("station.toml", "archive.sqlite"))) as archive:

        def samples():
            return archive.execute("SELECT max(id) FROM samples").fetchone()[0]

        wanted, began_s = samples() + PACKETS_S * SECONDS * channels, time.monotonic()
        viewer.messages.clear()
        for tick in range(100 * SECONDS):
            time.sleep(max(began_s + tick / 100 - time.monotonic(), 0))
            now, count = time.time(), PACKETS_S // 100
            board.send(b"".join(packet(channels, tick, now + n * 1e-3) for n in range(count)))
        eventually(lambda: samples() >= wanted, 60, 0.01)
        stored_s = time.monotonic() - began_s - SECONDS
        eventually(lambda: not archive.execute("SELECT count(*) FROM outbox").fetchone()[0], 120)
        published_s = time.monotonic() - began_s - SECONDS
    heard = sum(each.topic.endswith("/frames") for each in viewer.messages)
    print(
        f"{PACKETS_S} packets/s of {channels} channels for {SECONDS} s: all stored {stored_s:.2f} s after the last, "
        f"and published {published_s:.1f} s after it; the subscriber has {heard} frames"
    )


def measure(lab):
    mission, port, broker_port = lab.folder / "ref.toml", free_port(), free_port()
    others = [{"name": f"other.N{n}", "id": 100 + n, "type": fprime_board.integer(32)} for n in range(340)]
    dictionary = fprime_board.write_dictionary(lab.folder, telemetryChannels=others + DICTIONARY["telemetryChannels"])
    subprocess.run([*GROUNDSTATION, "mission", "import", dictionary, "-o", mission], check=True, capture_output=True)
    config = lab.folder / "mosquitto.conf"
    config.write_text(f"listener {broker_port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n")
    for broker in ("Mosquitto", "the embedded broker"):
        print(f"with {broker}:")
        if broker == "Mosquitto":
            lab.run(need("mosquitto"), "-c", config, port=broker_port)
            options = ("--mqtt", f"mqtt://127.0.0.1:{broker_port}")
        else:
            options = ("--mqtt-port", broker_port := free_port())
        bench = lab.bench(mission, f"tcp-listen://127.0.0.1:{port}", "--armed", *options)
        with closing(eventually(partial(lab.subscriber, broker_port))) as viewer, closing(Board(port)) as board:
            bench.wait_for_links()
            measure_commands(bench, board)
            for channels in (1, 4) if broker == "Mosquitto" else (1,):
                measure_packets(bench, board, viewer, channels)
        bench.stop()
