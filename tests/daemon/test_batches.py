"""Frames are taken in batches. None may be lost, repeated or put out of order by that."""

import asyncio
import threading
from contextlib import closing

import pytest

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.archive.samples import Sample
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry import receiver
from groundstation.protocol import ax25, kiss
from groundstation.protocol.framing import Frame
from tests.support.scene import scene

COUNTER = """
name = "counter"
callsign = "COUNT1"
modes = [{ name = "fsk", rate_bps = 9600 }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
packets = [{ name = "beacon", match = { hex = "76" }, fields = [{ name = "number", offset = 1, type = "u16" }] }]
"""
BATCH, COUNT = 200, 700
FRAMES = [ax25.encode("CQ", "COUNT1", b"\x76" + number.to_bytes(2)) for number in range(COUNT)]


@pytest.fixture
def station(tmp_path, monkeypatch):
    monkeypatch.setattr(receiver, "_BATCH", BATCH)
    (tmp_path / "counter.toml").write_text(COUNTER)
    return scene(tmp_path, satellites=[{"mission": "pansat"}, {"mission": "counter.toml"}])


def values_told(s):
    return [each.values for each in s.events if isinstance(each, Sample) and each.satellite == "counter"]


def assert_each_is_there_once_and_in_order(s):
    assert values_told(s) == [{"number": number} for number in range(COUNT)]
    query = "SELECT data FROM samples JOIN frames ON frames.id = frame_id WHERE frames.satellite = 'counter'"
    assert [data for (data,) in s.archive.run(f"{query} ORDER BY samples.id")] == FRAMES


async def leave_undecoded(s, frames):
    await s.stop()
    with closing(Archive(s.path.parent / "state")) as archive:
        archive.frames.add_many([(s.clock.now(), 0, data, None, "main", None) for data in frames])


@pytest.mark.parametrize("failing", [(), (0,), (1, 2, 4)])
async def test_a_flood_comes_through_whole_though_storing_its_values_fails_at_times(station, monkeypatch, failing):
    ingest, sizes = receiver.ingest, []

    def store_or_fail(stores, frames, *others, **options):
        sizes.append(len(frames))
        ingested = ingest(stores, frames, *others, **options)
        if len(sizes) - 1 in failing:
            raise ArchiveError("disk I/O error")
        return ingested

    async with station as s:
        await s.until(lambda: s.simulator.clients)
        monkeypatch.setattr(receiver, "ingest", store_or_fail)
        s.inject(*FRAMES)
        await s.until(lambda: len(values_told(s)) >= COUNT)
        assert len(sizes) >= 4 + len(failing)
        assert_each_is_there_once_and_in_order(s)


async def test_a_flood_of_the_longest_frames_is_made_to_wait_and_none_is_dropped(tmp_path):
    async with scene(tmp_path) as s:
        longest = Frame(ax25.encode("CQ", "OTHER1", b"").ljust(kiss.MAX_FRAME_BYTES))
        reads = receiver.MAX_BACKLOG_BYTES // (16 * kiss.MAX_FRAME_BYTES)
        for _ in range(reads):
            await s.parts.receiver.hear([Reception(longest, s.clock.now(), 0, "main", 0, None)] * 16)
        assert s.parts.receiver.frames_dropped == 0
        await s.until(lambda: s.parts.live.unknown_frames == 16 * reads)


async def test_a_stop_in_a_flood_first_finishes_what_has_been_stored_raw(station):
    async with station as s, s.frozen():
        await leave_undecoded(s, FRAMES)
        await s.start()
        while not values_told(s):
            await asyncio.sleep(0)
        assert len(values_told(s)) < COUNT
        await s.stop()
        with closing(Archive(s.path.parent / "state")) as s.archive:
            assert_each_is_there_once_and_in_order(s)


async def test_a_slow_decoder_holds_up_neither_the_raw_frame_nor_a_command(station, monkeypatch):
    decode, begun, go_on = receiver.PacketReader.read, threading.Event(), threading.Event()

    def slowly(*arguments, **options):
        begun.set()
        assert go_on.wait(30)
        return decode(*arguments, **options)

    async with station as s:
        await s.until(lambda: s.simulator.clients)
        monkeypatch.setattr(receiver.PacketReader, "read", slowly)
        s.inject(FRAMES[7])
        await s.really_until(begun.is_set)
        record = await s.submit("status")
        assert [each.data for each in s.archive.frames.not_yet_decoded()] == [FRAMES[7]]
        assert s.archive.commands.get(record.id).name == "status"
        go_on.set()
        await s.until(lambda: values_told(s) == [{"number": 7}])


async def test_frames_whose_samples_could_not_be_stored_are_read_again_after_a_reload(station, monkeypatch, tmp_path):
    ingest, failures = receiver.ingest, []

    def fail(*_, **__):
        failures.append(ArchiveError("disk I/O error"))
        raise failures[-1]

    async with station as s:
        await leave_undecoded(s, FRAMES)
        monkeypatch.setattr(receiver, "ingest", fail)
        await s.start()
        await s.until(lambda: failures)
        (tmp_path / "counter.toml").write_text(COUNTER.replace('"number"', '"renamed"'))
        async with s.frozen():
            await s.daemon.reload()
        monkeypatch.setattr(receiver, "ingest", ingest)
        await s.until(lambda: len(values_told(s)) >= COUNT)
        assert values_told(s) == [{"renamed": number} for number in range(COUNT)]
