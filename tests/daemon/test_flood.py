"""In a flood the outbox only refers to frames. A subscriber must not be able to tell."""

import json
import random
from contextlib import closing

from groundstation.archive.archive import Archive
from groundstation.archive.references import is_reference
from groundstation.archive.samples import Sample
from groundstation.messages.modem import Measurement
from groundstation.mission.load import load_mission
from groundstation.operations.crediting import FrameSummary
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Envelope
from groundstation.serialise import plain
from groundstation.simulator.faults import parse_fault
from groundstation.simulator.spacecraft import Spacecraft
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
    spacecraft = Spacecraft(load_mission("pansat"), envelope)
    spacecraft.hardware.faults.append(parse_fault("open:lna_1"))
    status = spacecraft.hear(envelope.seal_command(1, b"\x01"), -90)[-1]
    for number in range(100):
        spacecraft.advance(spacecraft.now_s + 1, is_sunlit=True)
        own, stranger = ax25.encode("TEST1", "PANSAT", status()), ax25.encode("CQ", "OTHER1", b"%d" % number)
        for data in [own, b"\x76\x1a" + bytes([number]) * 20, *chance.choice([[], [own], [stranger]])]:
            measurement = chance.choice([None, Measurement(9.5, -120.0, 436.5e6, number % 9 == 1, 9600.0)])
            frames.append((now - 100 + number, 0, data, "pansat", chance.choice(["main", "dongle"]), measurement))
    return frames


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
        assert sum(is_reference(each) for _, each in s.archive.outbox.after(0, 9999)) > 300
        for name in ("pansat", "bare"):
            newest = [each for each in told if isinstance(each, Sample) and each.satellite == name][-1]
            assert json.loads(s.parts.commons.announcer.retained[f"{name}/telemetry"].payload) == plain(newest)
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
