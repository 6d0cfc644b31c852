"""Several channels, other framings, and a TNC that hangs."""

import asyncio
import math
import os

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.messages.mail_requests import OpenTerminal
from groundstation.protocol import ax25, kiss
from groundstation.settings.load import load_settings
from tests.support.peers import serving
from tests.support.scene import scene
from tests.support.station_file import write_station

BARE = """
name = "bare"
callsign = "BA1RE"
modes = [{ name = "fsk", rate_bps = 9600, framing = "ax100-golay" }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
commanding = { envelope = "plain" }
packets = [{ name = "beacon", match = { hex = "761a" }, fields = [{ name = "level", offset = 2, type = "u8" }] }]
commands.set_level = { opcode = "01", arguments = [{ name = "to", type = "u8" }], confirm = { level = "to" } }
"""


class OtherTnc:
    def __init__(self):
        self.given, self.writer = [], None

    async def serve(self, reader, writer):
        self.writer, splitter = writer, kiss.Splitter()
        while data := await reader.read(999):
            self.given += [frame.data for frame in splitter.feed(data)]


async def test_a_satellite_without_ax25_is_flown_on_a_channel_of_its_own(tmp_path):
    (tmp_path / "bare.toml").write_text(BARE)
    other, satellites = OtherTnc(), [{"mission": "pansat"}, {"mission": "bare.toml", "priority": 1}]
    async with serving(other.serve) as url:
        channels = [{"name": "uhf", "tnc": {"url": url}, "satellites": ["bare"]}]
        async with scene(tmp_path, satellites=satellites, channels=channels) as s:
            await s.into_pass()
            other.writer.write(kiss.encode(b"\x76\x1a\x01"))
            await s.clock.sleep(1)
            [record] = await s.ask(requests.Submit([("set_level", {"to": 7})], "bare"))
            await s.clock.sleep(1)
            other.writer.write(kiss.encode(b"\x76\x1a\x07"))
            assert ((await s.finish(record)).stage, other.given, s.uplinks) == ("confirmed", [b"\x01\x07"], [])
            [_, frame] = s.archive.frames.between(0, math.inf)
            assert (frame.satellite, frame.channel) == ("bare", "uhf")
            assert s.daemon.status().links.keys() == {"tnc", "uhf/tnc"}


async def test_an_answer_that_only_a_listening_channel_hears_counts_and_so_does_a_packet_that_two_hear_once(tmp_path):
    other = OtherTnc()
    async with (
        serving(other.serve) as url,
        scene(tmp_path, channels=[{"name": "sdr", "tnc": {"url": url}, "transmits": False}]) as s,
    ):
        await s.clock.sleep(1)
        [main] = s.simulator.clients
        s.simulator.clients = {other.writer}
        await s.into_pass()
        assert ((await s.command("set_power", dbm=35)).stage, s.telemetry.frames_stale) == ("confirmed", 0)
        s.simulator.clients = {other.writer, main}
        await s.command("status")
        await s.clock.sleep(1)
        assert (s.telemetry.frames_stale, other.given) == (1, [])
        assert "collided" not in {each.fate for each in s.uplinks}


async def test_each_mode_can_have_its_own_channel(tmp_path):
    other = OtherTnc()
    async with (
        serving(other.serve) as url,
        scene(tmp_path, channels=[{"name": "fast", "tnc": {"url": url}, "modes": ["narrow"]}]) as s,
    ):
        await s.into_pass()
        assert other.given == []
        await s.command("set_mode", mode="narrow")
        assert ax25.decode(other.given[0]).info[5] == 0x03  # the keeping of the change


async def test_each_frame_is_parsed_once(tmp_path, monkeypatch):
    async with scene(tmp_path, satellites=[{"mission": "pansat"}, {"mission": "quetzal1"}]) as s:
        parsed, decode = [], ax25.decode
        monkeypatch.setattr(ax25, "decode", lambda data: parsed.append(data) or decode(data))
        await s.into_pass()
        await s.command("set_power", dbm=35)
        heard = [frame.data for frame in s.archive.frames.between(0, math.inf)]
        assert len(heard) > 4
        assert [parsed.count(each) for each in heard] == [1] * len(heard)


async def test_a_tnc_on_this_host_that_stops_reading_is_given_one_frame_and_raises_an_alarm(tmp_path):
    async with scene(tmp_path) as s:
        await s.into_pass()
        [tnc], before = s.simulator.clients, len(s.uplinks)
        tnc.transport.pause_reading()
        record = await s.command("set_power", dbm=35)
        await s.clock.sleep(60)
        assert (record.stage, s.alarms["tnc_stalled/main"].is_present) == ("unknown", True)
        s.disarm()
        tnc.transport.resume_reading()
        await s.clock.sleep(10)
        assert (len(s.uplinks), s.alarms["tnc_stalled/main"].is_present) == (before + 1, False)


async def test_a_tnc_that_cannot_be_seen_to_read_is_given_a_bounded_number_of_frames(tmp_path):
    far_end, near_end = os.openpty()
    os.set_blocking(far_end, False)
    async with scene(tmp_path, tnc={"url": f"serial://{os.ttyname(near_end)}"}) as s:
        await s.really_until(lambda: s.daemon.status().links["tnc"].up)
        await s.into_pass()
        for _ in range(9):
            await s.submit("status")
        await s.clock.sleep(250)
        assert "may have hung" in next(check.detail for check in s.view.gate if not check.ok)
        async with s.frozen():  # Or the pass could end while the bytes cross the terminal.
            await asyncio.sleep(0.1)
        assert len(kiss.Splitter().feed(os.read(far_end, 99_999))) == 32
        assert (await s.command("transmitter_off")).history[1].stage == "sent"
    os.close(far_end)
    os.close(near_end)


TNC = {"url": "tcp://127.0.0.1:1"}


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"name": "main", "tnc": {"url": "tcp://127.0.0.1:2"}}, r"channels\[1\].name: the name 'main' is taken"),
        ({"name": "b", "tnc": TNC}, r"channels\[1\].tnc: another channel has this tnc"),
        ({"name": "b"}, r"channels\[1\]: give it a tnc"),
        ({"name": "b", "tnc": {"url": "tcp://127.0.0.1:2"}, "satellites": ["pansta"]}, "did you mean 'pansat'"),
        ({"name": "b", "tnc": {"url": "tcp://127.0.0.1:2"}, "modes": ["narow"]}, "did you mean 'narrow'"),
    ],
)
def test_mistakes_in_channels_are_named(tmp_path, channel, message):
    with pytest.raises(StationError, match=message):
        load_settings(write_station(tmp_path, tnc=TNC, channels=[channel]))


async def test_a_channel_that_only_listens_calls_no_station_on_the_ground(tmp_path):
    async with (
        serving(lambda reader, _: reader.read()) as url,
        scene(tmp_path, channels=[{"name": "rx", "transmits": False, "tnc": {"url": url}}]) as s,
    ):
        await s.clock.sleep(3)
        s.arm()
        with pytest.raises(StationError, match="that transmits"):
            await s.ask(OpenTerminal("AB1CD", local_baud=1200, channel="rx"))
