"""A wired channel skips the checks of orbit, pointing, power and callsign. Nothing else may."""

import asyncio
import math
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest

from groundstation.base.clock import SimulatedClock
from groundstation.base.errors import StationError
from groundstation.messages.commands import Order
from groundstation.mission.importers.fprime.importer import import_fprime
from groundstation.protocol import kiss
from groundstation.settings.load import load_settings
from tests.support import fprime_board
from tests.support.flight_software import CUBESAT, beacon
from tests.support.own_satellite import OWN, OwnSatellite
from tests.support.programs import free_port
from tests.support.scene import START, Scene
from tests.support.station_file import write_station

WIRE = {"url": "tcp://127.0.0.1:1", "wired": True}


@asynccontextmanager
async def on_a_desk(folder, mission, answer=lambda _: [], is_wired=True):
    """No callsign, too much power, and a satellite that is below the horizon."""
    (folder / "m.toml").write_text(mission)
    port, writers = free_port(), []
    path = write_station(
        folder,
        station={"callsign": "N0CALL"},
        transmitter={"power_w": 500},
        tnc={"url": f"tcp://127.0.0.1:{port}", "wired": is_wired},
        satellites=[{"mission": "m.toml"}],
    )
    s = Scene(path, SimulatedClock(START), load_settings(path).satellites[0].name)
    s.sent = []

    async def serve(reader, writer):
        writers.append(writer)
        splitter = kiss.Splitter()
        while data := await reader.read(4096):
            for frame in splitter.feed(data):
                s.sent.append(frame.data)
                writer.write(b"".join(map(kiss.encode, answer(frame.data))))

    async def hear(*frames):
        before = s.view.frames_received
        writers[-1].write(b"".join(map(kiss.encode, frames)))
        await s.until(lambda: s.view.frames_received == before + len(frames))

    s.hear = hear
    async with await asyncio.start_server(serve, "127.0.0.1", port):
        await s.start()
        ticking = asyncio.create_task(s.clock.run())
        try:
            await s.until(lambda: writers and s.daemon.status().links["tnc"].up)
            yield s
        finally:
            await s.stop()
            ticking.cancel()


def failing(s):
    return {str(check.name) for check in s.view.gate if not check.ok}


async def test_a_wired_channel_sends_once_it_is_armed_and_the_archive_marks_both_directions(tmp_path):
    async with on_a_desk(tmp_path, OWN, OwnSatellite().hear) as s:
        assert failing(s) == {"armed"}
        [record] = await s.parts.commander.queue.submit(
            s.parts.context.settings.satellites[0], [Order("ping", {})], "t"
        )
        await s.clock.sleep(30)
        assert s.sent == []
        s.parts.context.arming.arm(5, 720, "t")
        record = await s.parts.commander.queue.finished(record.id)
        assert (record.outcome, len(s.sent)) == ("succeeded", 1)
        assert "attempt 1, on a wire" in [each.detail for each in record.history]
        assert (s.daemon.status().wired, s.view.wired, s.view.next_passes, s.alarms) == (True, True, [], {})
        assert [each.is_wired for each in s.archive.frames.between(0, math.inf)] == [True]
        with closing(sqlite3.connect(s.archive.path)) as database:
            assert database.execute("SELECT is_wired FROM transmissions").fetchall() == [(1,)]


async def test_the_same_link_is_behind_the_whole_gate_unless_it_is_declared_wired(tmp_path):
    async with on_a_desk(tmp_path, OWN, is_wired=False) as s:
        s.parts.context.arming.arm(5, 720, "t")
        assert {"callsign", "power", "horizon", "schedule"} <= failing(s)
        assert not s.daemon.status().wired


async def test_a_reload_that_takes_wired_away_shuts_the_gate(tmp_path):
    async with on_a_desk(tmp_path, OWN) as s:
        s.parts.context.arming.arm(5, 720, "t")
        assert failing(s) == set()
        path = tmp_path / "station.toml"
        path.write_text(path.read_text().replace("wired = true", "wired = false"))
        await s.daemon.reload()
        assert {"callsign", "power", "horizon"} <= failing(s)


async def test_during_a_reload_to_wired_nothing_goes_through_the_device_that_was_not(tmp_path):
    async with on_a_desk(tmp_path, OWN, is_wired=False) as s:
        s.parts.context.arming.arm(5, 720, "t")
        path = tmp_path / "station.toml"
        path.write_text(path.read_text().replace("wired = false", "wired = true"))
        await s.parts.apply(load_settings(path))  # The devices are replaced only after this.
        assert failing(s) == {"tnc"}


async def test_a_command_that_was_given_for_the_bench_is_asked_about_again_before_it_may_go_on_the_air(tmp_path):
    async with on_a_desk(tmp_path, OWN) as s:
        await s.parts.commander.queue.submit(s.parts.context.settings.satellites[0], [Order("deploy", {})], "t")
        path = tmp_path / "station.toml"
        path.write_text(path.read_text().replace("wired = true", "wired = false"))
        await s.daemon.reload()
        assert "address" in s.daemon.status().approvals[0].changes


async def test_the_late_completion_of_one_f_prime_command_does_not_confirm_the_next(tmp_path):
    def answer(frame):
        dispatched = fprime_board.told(1, frame[12:16], s.clock.now())
        return [dispatched] if len(s.sent) == 1 else [dispatched, fprime_board.told(2, frame[12:16], s.clock.now())]

    text = import_fprime(fprime_board.write_dictionary(tmp_path), "ours", tmp_path).text
    async with on_a_desk(tmp_path, text.replace('link_framing = "fprime"', 'link_framing = "kiss"'), answer) as s:
        s.parts.context.arming.arm(60, 720, "t")
        assert [(await s.command("cmdDisp.CMD_NO_OP")).stage for _ in range(2)] == ["unknown", "unknown"]
        await s.clock.sleep(400)
        assert (await s.command("cmdDisp.CMD_NO_OP")).stage == "confirmed"


async def test_a_restart_of_the_flight_software_makes_no_packet_stale(tmp_path):
    async with on_a_desk(tmp_path, OWN) as s:
        for board in (OwnSatellite(), OwnSatellite()):
            await s.hear(*(board.beacon() for _ in range(20)))
        await s.hear(OwnSatellite().beacon())
        assert (s.view.frames_stale, s.view.telemetry["beacons"].value) == (0, 1)
        assert not s.view.telemetry["beacons"].is_doubtful


async def test_a_boards_wrong_clock_is_said_and_hides_no_live_value_but_a_playback_is_still_not_the_present(tmp_path):
    async with on_a_desk(tmp_path, CUBESAT) as s:
        slow = s.clock.now() - 3 * 86_400
        await s.hear(beacon(slow, 8000), beacon(slow - 3600, 7500))
        assert s.telemetry.value("vbat") == 8
        assert "3.0 days behind" in s.alarms["cubesat/clock"].message
        await s.clock.sleep(10)
        await s.hear(beacon(5, 7900))
        assert (s.telemetry.value("vbat"), s.view.telemetry["vbat"].is_doubtful) == (7.9, False)
        assert sorted(each.stored for each in s.archive.samples.between("cubesat", 0, math.inf)) == [False, False, True]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"radio": {}}, "beside a radio"),
        ({"rotator": {}}, "beside a radio"),
        ({"channels": [{"name": "uhf", "tnc": {"url": "tcp://127.0.0.1:2"}}]}, "a channel that is not wired too"),
    ],
)
def test_a_wired_channel_is_refused_beside_anything_that_could_radiate(tmp_path, sections, words):
    with pytest.raises(StationError, match=words):
        load_settings(write_station(tmp_path, tnc=WIRE, **sections))


def test_a_link_of_bare_packets_is_refused_for_commands_that_go_in_ax25(tmp_path):
    with pytest.raises(StationError, match=r"have no AX\.25 header"):
        load_settings(write_station(tmp_path, tnc={"url": "tcp://127.0.0.1:1", "framing": "ccsds"}))
