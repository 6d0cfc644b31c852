import sqlite3
import statistics
import threading
import time
from contextlib import closing

from groundstation.mission.load import load_mission
from groundstation.protocol import ax25, kiss
from groundstation.protocol.envelope import Envelope
from groundstation.simulator.pansat.spacecraft import PansatSpacecraft
from tests.support.programs import eventually
from tests.support.station_file import write_station

COUNT = 30_000
RADIO_FRAMES_S = 60
TURNS, BARE_RUNS = 7, 5


def status_frames(count):
    """PANSAT's status packet: 23 values, six of them thermistors with limits."""
    envelope = Envelope("PANSAT", None)
    spacecraft, frames = PansatSpacecraft(load_mission("pansat"), envelope), {}
    build = spacecraft.hear(envelope.encode_command(1, b"\x01"), -90)[-1]
    while (index := len(frames)) < count:
        # Its clock keeps pace with the sending. A packet that is taken for a replay would cost less.
        spacecraft.advance(spacecraft.now_s + 1 / (RADIO_FRAMES_S if index < 1200 else 2000), is_sunlit=True)
        frames[kiss.encode(ax25.encode("TEST1", "PANSAT", build()))] = None
    return list(frames)


def bare_frames_s(path, stream):
    with closing(sqlite3.connect(path)) as database:
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE f (time, data)")
        decoder, began = kiss.Splitter(), time.perf_counter()
        for at in range(0, len(stream), 1 << 15):
            with database:
                database.executemany(
                    "INSERT INTO f VALUES (?, ?)", ((at, f.data) for f in decoder.feed(stream[at : at + (1 << 15)]))
                )
    return COUNT / (time.perf_counter() - began)


def station(lab, folder, broker):
    """A new daemon with an empty archive, and its connection to our TNC."""
    tnc = lab.tnc()
    daemon = lab.daemon(write_station(folder, tnc=tnc.section, mqtt=broker.section))
    connection = tnc.accept()
    daemon.wait_for_links()
    return daemon, connection


def measure_latency(lab, broker, frames):
    viewer, sent_s = lab.subscriber(broker.port), []
    daemon, connection = station(lab, lab.folder / "latency", broker)
    for frame in frames:
        sent_s.append(time.monotonic())
        connection.sendall(frame)
        time.sleep(1 / RADIO_FRAMES_S)
    eventually(lambda: len(viewer.on("+/+/frames")) == len(frames))
    got_s = [message.timestamp for message in viewer.messages if message.topic.endswith("/frames")]
    cuts = statistics.quantiles([1000 * (got - sent) for sent, got in zip(sent_s, got_s, strict=True)], n=100)
    print(
        f"KISS socket to subscriber at {RADIO_FRAMES_S} frames/s: "
        f"median {cuts[49]:.1f} ms, 99th percentile {cuts[98]:.1f} ms (target 50)"
    )
    viewer.close()
    daemon.stop()


def our_frames_s(lab, folder, broker, stream):
    daemon, connection = station(lab, folder, broker)
    with closing(sqlite3.connect(folder / "state/archive.sqlite")) as archive:
        last = f"SELECT satellite FROM frames WHERE id = {COUNT}"
        began = time.perf_counter()
        threading.Thread(target=connection.sendall, args=(stream,)).start()
        eventually(lambda: archive.execute(last).fetchall()[0][0], 120, step_s=0.02)
        rate = COUNT / (time.perf_counter() - began)
        assert archive.execute("SELECT count(*) FROM samples").fetchone()[0] == COUNT, "some were stale"
    daemon.stop()  # Or its publishing would slow the bare inserts.
    return rate


def measure(lab):
    broker, frames = lab.mosquitto(), status_frames(1200 + COUNT)
    measure_latency(lab, broker, frames[:1200])
    stream, ours, bare = b"".join(frames[1200:]), [], []
    for turn in range(TURNS):
        folder = lab.folder / f"turn-{turn}"
        ours.append(our_frames_s(lab, folder, broker, stream))
        # One run is so short that it would catch the machine at its best or its worst.
        bare.append(statistics.median(bare_frames_s(folder / f"bare-{n}.sqlite", stream) for n in range(BARE_RUNS)))
    ratios = [theirs / own for theirs, own in zip(bare, ours, strict=True)]
    print(f"KISS socket to archive, decoded, MQTT on: {statistics.median(ours):,.0f} frames/s")
    print(
        f"bare KISS splitting and inserts: {statistics.median(bare):,.0f} frames/s, "
        f"{statistics.median(ratios):.1f} times ours; turns from {min(ratios):.1f} to {max(ratios):.1f}"
    )
