import sqlite3
import statistics
import threading
import time
from contextlib import closing

from groundstation.mission.load import load_mission
from groundstation.protocol import ax25, kiss
from groundstation.protocol.envelope import Envelope
from groundstation.simulator.spacecraft import Spacecraft
from tests.support.programs import eventually
from tests.support.station_file import write_station

COUNT = 30_000
RADIO_FRAMES_S = 60


def status_frames(count):
    """PANSAT's status packet: 23 values, six of them thermistors with limits."""
    envelope = Envelope("PANSAT", None)
    spacecraft, frames = Spacecraft(load_mission("pansat"), envelope), {}
    build = spacecraft.hear(envelope.seal_command(1, b"\x01"), -90)[-1]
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


def measure(lab):
    broker, tnc, frames = lab.mosquitto(), lab.tnc(), status_frames(1200 + COUNT)
    viewer = lab.subscriber(broker.port)
    daemon = lab.daemon(write_station(lab.folder, tnc=tnc.section, mqtt=broker.section))
    connection, sent_s = tnc.accept(), []
    daemon.wait_for_links()
    for frame in frames[:1200]:
        sent_s.append(time.monotonic())
        connection.sendall(frame)
        time.sleep(1 / RADIO_FRAMES_S)
    eventually(lambda: len(viewer.on("+/+/frames")) == 1200)
    got_s = [message.timestamp for message in viewer.messages if message.topic.endswith("/frames")]
    cuts = statistics.quantiles([1000 * (got - sent) for sent, got in zip(sent_s, got_s, strict=True)], n=100)
    print(
        f"KISS socket to subscriber at {RADIO_FRAMES_S} frames/s: "
        f"median {cuts[49]:.1f} ms, 99th percentile {cuts[98]:.1f} ms (target 50)"
    )
    viewer.close()

    stream = b"".join(frames[1200:])
    with closing(sqlite3.connect(lab.folder / "state/archive.sqlite")) as archive:
        began = time.perf_counter()
        threading.Thread(target=connection.sendall, args=(stream,)).start()
        eventually(
            lambda: archive.execute("SELECT satellite FROM frames WHERE id = ?", [COUNT + 1200]).fetchall()[0][0], 120
        )
        rate = COUNT / (time.perf_counter() - began)
        assert archive.execute("SELECT count(*) FROM samples").fetchone()[0] == COUNT + 1200, "some were stale"
    daemon.stop()
    bare = bare_frames_s(lab.folder / "bare.sqlite", stream)
    print(f"KISS socket to archive, decoded, MQTT on: {rate:,.0f} frames/s")
    print(f"bare KISS splitting and inserts: {bare:,.0f} frames/s, {bare / rate:.0f} times ours (target 12)")
