"""Three satellites, mail, a modem, a partner, and a fault in nearly every pass. `make endurance` runs thirty days."""

import itertools
import json
import math
import os
from collections import Counter

import pytest

from groundstation.base.times import DAY_S
from tests.support.endurance import FAULTS, endurance_run
from tests.support.mail import received

DAYS = float(os.environ.get("ENDURANCE_DAYS", 1.5))
LAST_FAULT = list(FAULTS)[-1]


@pytest.mark.long
@pytest.mark.first
async def test_left_alone_with_faults_throughout_nothing_is_lost(lab, tmp_path):
    async with endurance_run(lab, tmp_path) as run:
        s = run.scene
        for fault in itertools.cycle(FAULTS):
            if s.clock.monotonic() > DAYS * DAY_S:
                break
            await run.begin_pass()
            await run.make_traffic()
            # Restarts would hide a leak, so one daemon lives through the last two thirds.
            if fault != "kill" or s.clock.monotonic() < DAYS * DAY_S / 3:
                await run.inject(fault)
            await run.end_pass()
            if fault == LAST_FAULT:
                await run.measure_usage()
        await run.wait_for_mail(until_day=DAYS + 3)
        s.disarm()
        await run.drain_outbox()
        run.subscriber.catch_up("the last mark")

        archived = Archived(s)
        messages = published_messages(run.subscriber)
        announced = Counter(leaf for leaf, _ in messages)
        print_summary(run, archived, announced)

        assert s.archive.problems() == []
        check_messages_match_the_archive(messages, archived)
        check_everything_archived_was_published(messages, archived)
        assert sorted(received(s)) == sorted(run.letters)
        check_each_partner_frame_is_stored_once(run, archived)
        check_no_beacon_was_lost(run, archived)
        assert set(run.faults) == set(FAULTS)
        assert min(announced[leaf] for leaf in ("frames", "history", "telemetry", "commands")) > 10
        if DAYS >= 10:  # A shorter run measures its usage too seldom to show growth.
            check_nothing_grew_in_the_second_half(run.usage)


class Archived:
    """What the archive holds at the end, by id."""

    def __init__(self, s):
        archive = s.archive
        self.frames = {frame.id: frame for frame in archive.frames.between(0, math.inf)}
        self.frame_counts = Counter(frame.satellite for frame in self.frames.values())
        self.samples = {
            each.id: each.values
            for name in s.tracking.satellites
            for each in archive.samples.between(name, 0, math.inf)
        }
        self.stages = {record.id: [entry.stage for entry in record.history] for record in archive.commands.newest()}
        self.mail = {each.id: each for each in archive.mail.every()}


def published_messages(subscriber):
    """Return each JSON message that the subscriber logged, after the last part of its topic."""
    lines = (line.partition(" ") for line in subscriber.program.output.splitlines() if line.endswith("}"))
    return [(topic.rpartition("/")[2], json.loads(payload)) for topic, _, payload in lines]


def print_summary(run, archived, announced):
    letter_bytes = sum(map(len, run.letters))
    print(f"\nletters: {len(run.letters)}, of {letter_bytes} bytes; partner's frames: {len(run.partner_frames)}")
    print(f"faults: {dict(run.faults)}\nframes: {dict(archived.frame_counts)}\nannounced: {dict(announced)}")
    print("day, MiB, objects, tasks, descriptors")
    for each in run.usage:
        print(f"{each.day:.1f}, {each.mib:.1f}, {each.objects}, {each.tasks}, {each.descriptors}")


def check_messages_match_the_archive(messages, archived):
    for leaf, message in messages:
        if leaf == "frames":
            assert archived.frames[message["id"]].data.hex() == message["hex"]
        elif leaf == "commands":
            assert message["stage"] in archived.stages[message["id"]]
        elif leaf == "mail":
            assert message["title"] in (archived.mail[message["id"]].title, "", None)
        else:
            assert archived.samples[message["id"]] == message["values"]


def check_everything_archived_was_published(messages, archived):
    published = {
        (leaf.replace("history", "telemetry"), message["id"], message.get("stage", message.get("state")))
        for leaf, message in messages
    }
    expected = {("frames", number, None) for number in archived.frames}
    expected |= {("telemetry", number, None) for number in archived.samples}
    expected |= {("commands", number, stage) for number, stages in archived.stages.items() for stage in stages}
    expected |= {("mail", number, each.state) for number, each in archived.mail.items()}
    assert expected - published == set()


def check_each_partner_frame_is_stored_once(run, archived):
    theirs = [each for each in archived.frames.values() if b"PARTNR" in bytes(c >> 1 for c in each.data[7:13])]
    assert sorted(each.data for each in theirs) == sorted(run.partner_frames)
    assert {run.scene.archive.partners.who_heard([each.id])[each.id] for each in theirs} == {("second",)}


def check_no_beacon_was_lost(run, archived):
    heard, sent = archived.frame_counts, run.sent
    assert (heard["quetzal1"], heard["listened"]) == (sent["quetzal1"], sent["listened"])


def check_nothing_grew_in_the_second_half(usage):
    assert len(usage) >= 4
    _, mib, objects, tasks, descriptors = zip(*usage[len(usage) // 2 - 1 :], strict=True)
    assert mib[-1] < mib[0] + 8
    assert objects[-1] < objects[0] + 5000
    assert max(tasks) - min(tasks) <= 2
    assert max(descriptors) - min(descriptors) <= 2
