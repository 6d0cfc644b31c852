"""Releases with archive schema 2 left references in the outbox. A subscriber must not be able to tell."""

import itertools
import json
import random
from contextlib import closing

from groundstation.archive.archive import Archive
from groundstation.archive.samples import Sample
from groundstation.base.serialise import plain
from groundstation.messages.modem import Measurement
from groundstation.mission.load import load_mission
from groundstation.operations.telemetry.summaries import FrameSummary
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Envelope
from groundstation.simulator.faults import parse_fault
from groundstation.simulator.pansat.spacecraft import PansatSpacecraft
from tests.support.scene import scene

BARE = """
name = "bare"
modes = [{ name = "fsk", rate_bps = 9600, framing = "ax100-golay" }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
packets = [{ name = "beacon", match = { hex = "761a" }, fields = [{ name = "level", offset = 2, type = "u8" }] }]
"""
TOPICS = {FrameSummary: "frames", Sample: "telemetry"}


def medley(now):
    """Rows for the archive: two satellites' packets, among repeats, strangers and frames with guessed bits."""
    envelope, chance, frames = Envelope("PANSAT", None), random.Random(1), []
    spacecraft = PansatSpacecraft(load_mission("pansat"), envelope)
    spacecraft.hardware.faults.append(parse_fault("open:lna_1"))
    status = spacecraft.hear(envelope.encode_command(1, b"\x01"), -90)[-1]
    for number in range(100):
        spacecraft.advance(spacecraft.now_s + 1, is_sunlit=True)
        own, stranger = ax25.encode("TEST1", "PANSAT", status()), ax25.encode("CQ", "OTHER1", b"%d" % number)
        for data in [own, b"\x76\x1a" + bytes([number]) * 20, *chance.choice([[], [own], [stranger]])]:
            measurement = chance.choice([None, Measurement(9.5, -120.0, 436.5e6, number % 9 == 1, 9600.0)])
            frames.append((now - 100 + number, 0, data, "pansat", chance.choice(["main", "dongle"]), measurement))
    return frames


def as_references(archive):
    """Rewrites each frame's two messages as such a release stored them, and counts them."""
    rows, count = archive.outbox.after(0, 9999), 0
    for (number, frame), (_, sample) in itertools.pairwise(rows):
        if frame.topic.endswith("/frames") and sample.topic.endswith("/telemetry"):
            fields = json.loads(frame.payload)
            for at, topic in enumerate(["#frame" if fields["source"] else "#bare frame", "#sample"], number):
                archive.run("REPLACE INTO outbox VALUES (?, ?, ?, 0)", [at, topic, fields["id"]])
                count += 1
    return count


async def test_its_messages_are_whole_and_in_order_after_a_restart_but_for_those_of_a_deleted_frame(lab, tmp_path):
    (tmp_path / "bare.toml").write_text(BARE)
    broker, satellites = lab.mosquitto(), [{"mission": "pansat"}, {"mission": "bare.toml"}]
    broker.stop()
    async with scene(tmp_path, mqtt=broker.section, satellites=satellites) as s, s.frozen():
        await s.stop()
        with closing(Archive(tmp_path / "state")) as archive:
            stored = archive.frames.add_many(medley(s.clock.now()))
        await s.start()
        await s.really_until(lambda: sum(isinstance(each, FrameSummary) for each in s.events) == len(stored))
        first, its_sample, *told = (each for each in s.events if type(each) in TOPICS)
        assert (first.id, its_sample.faults) == (stored[0].id, {"lna_1": "open"})
        assert as_references(s.archive) > 300
        for name in ("pansat", "bare"):
            newest = [each for each in told if isinstance(each, Sample) and each.satellite == name][-1]
            assert json.loads(s.parts.context.publisher.retained[f"{name}/telemetry"].payload) == plain(newest)
        await s.sql(f"DELETE FROM frames WHERE id = {first.id}")
        await s.sql(f"DELETE FROM samples WHERE id = {its_sample.id}")
        await s.stop()

        broker.start()
        viewer = lab.subscriber(broker.port)
        await s.start()

        def received():
            every = ((each.topic.split("/")[2:], each.payload) for each in viewer.messages[:])
            return [(topic, json.loads(payload)) for topic, payload in every if topic[-1] in TOPICS.values()]

        await s.really_until(lambda: len(received()) >= len(told), 60)
        assert received() == [([each.satellite, TOPICS[type(each)]], plain(each)) for each in told]
