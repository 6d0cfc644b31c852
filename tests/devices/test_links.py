"""The TNC and Hamlib links, against pseudo-terminals, real daemons, and peers that misbehave."""

import asyncio
import logging
import os
import termios
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.clock import Clock, SimulatedClock
from groundstation.devices import hamlib
from groundstation.devices.air.base import tnc_class
from groundstation.devices.link import LinkError, PeerLink
from groundstation.devices.radio import Radio
from groundstation.devices.rotator import Rotator
from groundstation.operations.tracking.rotator_frame import Advertised, frame_for
from groundstation.protocol import kiss
from groundstation.settings import sections
from tests.support.peers import background, serving, soon

MODE = SimpleNamespace(name="any")


def make_tnc(settings, link, on_delivered):
    return tnc_class(settings)(settings, link, on_delivered)


def into(heard):
    async def on_frames(frames):
        heard.extend(frames)

    return on_frames


async def test_a_serial_tnc_gets_its_parameters_and_carries_every_byte_value(tmp_path):
    heard, everything, device = [], bytes(range(256)), tmp_path / "tty"
    settings = sections.TncSection(url=f"serial://{device}?baud=38400", port=1, tx_delay_ms=300, full_duplex=True)
    tnc = make_tnc(settings, PeerLink("tnc", Clock()), into(heard))
    async with background(tnc.run()):
        for connection in (1, 2):  # The second is the cable plugged in again.
            far_end, near_end = os.openpty()
            os.set_blocking(far_end, False)
            device.unlink(missing_ok=True)
            device.symlink_to(os.ttyname(near_end))
            await soon(lambda n=connection: tnc.link.connections == n and tnc.is_ready)
            await tnc.send([everything], MODE)
            os.write(far_end, kiss.encode(everything, 2))
            await soon(lambda n=connection: len(heard) == n)
            await asyncio.sleep(0.1)
            assert os.read(far_end, 999) == bytes.fromhex("c0111ec0 c01501c0") + kiss.encode(everything, 1)
            os.close(far_end)
            os.close(near_end)
    assert [(frame.port, frame.data) for frame in heard] == [(2, everything)] * 2


async def test_a_serial_tnc_is_put_into_kiss_before_anything_else_and_can_have_flow_control(monkeypatch):
    monkeypatch.setattr("groundstation.devices.air.streams.STARTUP_PAUSE_S", 0.01)
    far_end, near_end = os.openpty()
    startup = {"startup": ["KISS ON", "RESTART"], "rts_cts": True, "tx_delay_ms": 300}
    tnc = make_tnc(
        sections.TncSection(url=f"serial://{os.ttyname(near_end)}", **startup), PeerLink("tnc", Clock()), into([])
    )
    async with background(tnc.run()):
        await soon(lambda: tnc.is_ready)
        await asyncio.sleep(0.1)
        assert os.read(far_end, 999) == b"KISS ON\rRESTART\r" + bytes.fromhex("c0011ec0")
        assert termios.tcgetattr(near_end)[2] & termios.CRTSCTS
    os.close(far_end)
    os.close(near_end)


async def test_a_tnc_that_closes_in_mid_frame_again_and_again_spoils_nothing_and_floods_no_log(caplog):
    caplog.set_level(logging.INFO)

    async def peer(_reader, writer):
        writer.write(b"tail\xc0\x00\xc0" + kiss.encode(b"whole") + b"\xc0\x00half")

    heard, clock = [], SimulatedClock(0)
    async with serving(peer) as url:
        tnc = make_tnc(sections.TncSection(url=url), PeerLink("tnc", clock), into(heard))
        async with background(clock.run()), background(tnc.run()):
            await soon(lambda: len(heard) >= 30)
    assert {frame.data for frame in heard} == {b"whole"}
    assert len(caplog.records) <= 4


async def test_real_rotctld_narrows_the_limits_and_is_never_told_to_leave_them(lab):
    settings = sections.RotatorSection(azimuth_range_deg=(0, 450), elevation_range_deg=(0, 180))
    async with hamlib.connect(f"tcp://127.0.0.1:{lab.rotctld('min_az=0,max_az=360,max_el=90').port}") as connection:
        rotator = await Rotator.open(connection, settings)
        assert (rotator.limits.azimuth_range_deg, rotator.limits.elevation_range_deg) == ((0, 360), (0, 90))
        with pytest.raises(hamlib.Refused):
            await connection.ask("set_pos", 400, -0.01)
        with pytest.raises(ValueError, match="finite"):
            await rotator.move(float("nan"), 0)
        await rotator.move(400, -0.01)
        await asyncio.sleep(0.2)
        azimuth, elevation = await rotator.position()
        assert (azimuth > 0, elevation) == (True, 0)


@pytest.mark.parametrize("options", [(), ("--vfo",)])
async def test_real_rigctld_with_and_without_vfo_mode(lab, options):
    async with hamlib.connect(f"tcp://127.0.0.1:{lab.rigctld(*options).port}") as connection:
        radio = await Radio.open(connection)
        vfo = ["currVFO"] if options else []
        await radio.start_split("VFOB")
        await radio.tune(436_510_000)
        await radio.tune(145_900_000, split_transmit=True)
        assert await radio.frequency_hz() == 436_510_000
        assert (await connection.ask("get_split_freq", *vfo)).number("TX Frequency") == 145_900_000
        assert not await radio.is_keyed()
        await connection.ask("set_ptt", *vfo, 1)
        assert await radio.is_keyed()
        with pytest.raises(LinkError, match="offsets"):
            await radio.tune(-5)


@asynccontextmanager
async def scripted(*answers):
    async def peer(reader, writer):
        with suppress(OSError):
            for delay_s, answer in answers:
                await reader.readline()
                await asyncio.sleep(delay_s)
                for byte in answer:
                    writer.write(bytes([byte]))
                    await asyncio.sleep(0)

    async with serving(peer) as url, hamlib.connect(url) as connection:
        yield connection


async def test_replies_are_read_byte_by_byte_and_an_error_is_no_position():
    frequency = b"get_freq:\r\nFrequency: 14242000.000000\r\nRPRT 0\r\n"
    async with scripted((0, b"get_pos:\nRPRT -6\n"), (0, b"RPRT -5\n"), (0, frequency)) as connection:
        for _ in range(2):
            with pytest.raises(hamlib.Refused):
                await connection.ask("get_pos")
        assert await Radio(connection, False).frequency_hz() == 14_242_000


async def test_a_late_reply_is_never_taken_for_the_next(monkeypatch):
    monkeypatch.setattr(hamlib, "REPLY_TIMEOUT_S", 0.05)
    async with scripted((1, b"get_freq:\nFrequency: 1\nRPRT 0\n")) as connection:
        with pytest.raises(TimeoutError):
            await connection.ask("get_freq")
        with pytest.raises(LinkError, match="closed"):
            await connection.ask("get_freq")


@pytest.mark.parametrize(
    "answer", [b"set_pos:\nRPRT 0\n", b"x\n" * 300, b"get_pos:\nAzimuth: nan\nRPRT 0\n", b"get_pos:\n"]
)
async def test_a_reply_that_makes_no_sense_is_a_link_error(answer):
    async with scripted((0, answer)) as connection:
        with pytest.raises(LinkError):
            await Rotator(connection, frame_for(sections.RotatorSection(), Advertised())).position()


LINES = st.sampled_from(["get_pos:", "Azimuth: 1,5", "Azimuth: inf", "RPRT 0", "RPRT", "RPRT x", "Azimuth"]) | st.text(
    max_size=9
)


@given(st.lists(LINES, min_size=1, max_size=4))
def test_any_reply_gives_a_finite_number_or_a_link_error(lines):
    with suppress(LinkError):
        assert hamlib.Reply("get_pos", lines).number("Azimuth") == 1.5


async def test_a_tnc_whose_connection_has_filled_up_is_not_ready():
    async def deaf(_reader, writer):
        writer.transport.pause_reading()
        await asyncio.Event().wait()

    async with serving(deaf) as url:
        tnc = make_tnc(sections.TncSection(url=url), PeerLink("tnc", Clock()), into([]))
        async with background(tnc.run()):
            await soon(lambda: tnc.is_ready)
            await tnc.send([bytes(20_000_000)], MODE)
            assert not tnc.is_ready
