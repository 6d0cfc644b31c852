"""Packets that span frames, in the running daemon: across restarts, failed writes, gaps and partners' copies."""

import itertools
import json
import math

import pytest

from groundstation.api import Decoder
from groundstation.archive.database import ArchiveError
from groundstation.archive.listing import summaries
from groundstation.base.times import iso
from groundstation.daemon.telemetry import receiver
from groundstation.ingest.redecoding import decode_batch, survey
from groundstation.reports.pass_report import gather
from tests.support.flight_software import FRAMED, numbered, rest_of, tm_frames
from tests.support.listening import hearing
from tests.support.programs import free_port

SIZES = [70, 9, 9, 130, 20, 45, 9, 200, 12]
FRAMES, TOUCHED = tm_frames([numbered(*each) for each in enumerate(SIZES)], 40, 250)
EVERY = list(range(len(SIZES)))
_ids = itertools.count(1)


def filed(s):
    samples = list(s.archive.samples.between("framed", 0, math.inf))
    assert all(each.text["rest"] == rest_of(n := each.values["number"], SIZES[n]).hex() for each in samples)
    return sorted(each.values["number"] for each in samples)


def with_partner(tmp_path):
    """No broker is there."""
    return hearing(tmp_path, FRAMED, mqtt={"url": f"mqtt://127.0.0.1:{free_port()}"}, partners={"stations": ["second"]})


def partner_hears(s, frame):
    message = {"id": next(_ids), "time": iso(s.clock.now() + 0.4), "hex": frame.hex(), "channel": "main"}
    s.parts.partners.take("groundstation/second/framed/frames", json.dumps(message).encode())


async def test_every_packet_comes_once_though_the_daemon_restarts_between_its_frames(tmp_path):
    async with hearing(tmp_path, FRAMED) as s:
        for first in range(0, len(FRAMES), 3):
            await s.restart()
            await s.hear(*FRAMES[first : first + 3])
            assert (s.view.gaps, s.counts.frames_undecoded) == (0, 0)
        assert filed(s) == EVERY


async def test_frames_whose_samples_could_not_be_stored_are_joined_again_from_where_they_began(tmp_path, monkeypatch):
    ingest, calls = receiver.ingest, itertools.count()

    def fail_every_other_time(*arguments):
        ingested = ingest(*arguments)
        if next(calls) % 2 == 0:
            raise ArchiveError("disk I/O error")
        return ingested

    monkeypatch.setattr(receiver, "ingest", fail_every_other_time)
    async with hearing(tmp_path, FRAMED) as s:
        for frame in FRAMES:
            await s.hear(frame)
        assert (filed(s), s.view.gaps) == (EVERY, 0)


async def test_a_gap_is_counted_and_shown_in_the_status_the_list_and_the_report(tmp_path):
    async with hearing(tmp_path, FRAMED) as s:
        await s.into_pass(arm=False)
        await s.hear(*FRAMES[:3], *FRAMES[5:])
        assert filed(s) == [number for number, own in enumerate(TOUCHED) if not own & {3, 4}]
        assert (s.view.gaps, s.view.frames_missing) == (1, 2)
        listed = list(
            summaries(s.archive, [Decoder(s.telemetry.mission)], s.archive.frames.between(0, math.inf, "framed"))
        )
        assert [w for each in listed for w in each.warnings] == [
            "virtual channel 0 lacks 2 frames before this one, and with that the packet in hand"
        ]
        assert ([p.values["number"] for each in listed for p in each.packets], {each.reason for each in listed}) == (
            filed(s),
            {None},
        )
        flown, settings = s.archive.log.passes("framed")[0], s.parts.context.settings
        report = gather(s.archive, flown, settings, s.telemetry.mission, s.clock.now()).report
        assert (report.gaps, report.frames_missing, report.frames_undecoded) == (1, 2, 0)


@pytest.mark.parametrize("we_miss", [(), (3,), (0, 4, 5, 9), range(6), range(1, 20, 2)])
async def test_a_partners_copies_double_nothing_and_fill_our_gaps(tmp_path, we_miss):
    async with with_partner(tmp_path) as s:
        for index, frame in enumerate(FRAMES):
            partner_hears(s, frame)
            if index not in we_miss:
                await s.hear(frame)
            await s.clock.sleep(0.7)
        await s.clock.sleep(10)
        assert filed(s) == EVERY
        ours = [number for number, own in enumerate(TOUCHED) if not own & set(we_miss)]
        assert s.telemetry.value("number") == (ours[-1] if ours else None)
        decoders = [Decoder(s.telemetry.mission)]
        assert survey(s.archive, decoders, 0, math.inf, lambda _: None).samples_lost == 0
        decode_batch(s.archive, decoders, 0, 0, math.inf)
        assert filed(s) == EVERY


async def test_a_packet_with_a_partners_bytes_in_it_never_shows_the_present(tmp_path):
    async with with_partner(tmp_path) as s:
        partner_hears(s, FRAMES[0])
        await s.clock.sleep(4)
        await s.hear(FRAMES[1])
        assert ([each.stored for each in s.archive.samples.between("framed", 0, math.inf)], filed(s)) == (
            [True, False],
            [0, 1],
        )


async def test_a_packet_is_as_old_as_its_first_frame(tmp_path):
    async with hearing(tmp_path, FRAMED) as s:
        first, *others = tm_frames([numbered(0, 70)], 40)[0]
        await s.hear(first)
        await s.clock.sleep(20)
        since_s = s.clock.monotonic()
        await s.hear(*others)
        assert (s.telemetry.value_since("number", since_s - 30), s.telemetry.value_since("number", since_s)) == (
            0,
            None,
        )
