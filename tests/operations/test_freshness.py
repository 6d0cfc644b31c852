"""The freshness filter, which tells a new packet from an old one."""

import random
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.serialise import from_plain, plain
from groundstation.operations.telemetry.freshness import Challenge, Evidence, FreshnessFilter, Stamp


class Listener:
    """Remembers digests as the archive does, and passes its filter through JSON at every packet."""

    def __init__(self):
        self.filter, self.heard = FreshnessFilter(), {}

    def hear(self, time, content, stamp=None, *, size=40, is_relayed=False, counter=None, challenge=None):
        digest = hash((content, repr(stamp)))
        evidence = Evidence(time, "p", digest, size, self.heard.get(digest), is_relayed, stamp, counter)
        self.heard.setdefault(digest, time)
        result = self.filter.judge(evidence, 30, challenge)
        self.filter = from_plain(FreshnessFilter, plain(asdict(self.filter)))
        return result

    def clocked(self, time, clock_s, boot=0, **others):
        return self.hear(time, 0, Stamp(boot, clock_s, True), **others).freshness


@given(
    st.lists(st.tuples(st.floats(0.5, 50_000), st.booleans(), st.integers(0, 99)), max_size=30), st.floats(-1e-3, 1e-3)
)
def test_a_true_packet_is_never_stale_and_an_earlier_one_between_them_always(steps, drift):
    listener, now, boot, booted, made = Listener(), 0.0, 0, 0.0, []
    for gap_s, restarts, pick in steps:
        unheard = Stamp(boot, (now + 0.1 - booted) * (1 + drift), True)
        now += gap_s
        if restarts:
            boot, booted = boot + 1, now - 0.2
        stamp = Stamp(boot, (now - booted) * (1 + drift), True)
        assert listener.hear(now, 0, stamp).freshness != "stale"
        made += [stamp, unheard]
        assert listener.hear(now + 0.1, 0, made[pick % len(made)]).freshness == "stale"


def test_a_packet_newer_than_the_last_but_long_on_its_way_is_stale_and_one_a_little_late_keeps_its_true_time():
    listener = Listener()
    assert (listener.clocked(0, 1000), listener.clocked(7200, 4600)) == ("fresh", "stale")
    assert listener.hear(7220, 0, Stamp(0, 8185, True)).taken == pytest.approx(7200, abs=1)


def test_a_satellite_whose_clock_is_set_back_is_believed_at_its_third_packet():
    listener = Listener()
    listener.clocked(0, 9000)
    assert [listener.clocked(100 + at, at) for at in (0, 30, 60, 700)] == ["stale", "stale", "doubtful", "fresh"]


def test_a_recording_is_not_believed_of_a_satellite_that_could_name_our_counter():
    for challenge, start_s, last in (
        (Challenge(50, 3600), 9500, "stale"),
        (None, 5000, "stale"),
        (None, 9500, "doubtful"),
    ):
        listener = Listener()
        listener.clocked(0, 9000, counter=9, challenge=Challenge(9, 0))
        found = [listener.clocked(3600 + at, start_s + at, counter=9, challenge=challenge) for at in (0, 30, 60, 90)]
        assert found == ["stale", "stale", last, last]
        assert listener.clocked(3701, 12, counter=51, challenge=Challenge(51, 3700)) == "fresh"


@pytest.mark.parametrize(("counter", "second"), [(9, "doubtful"), (None, "fresh")])
def test_the_first_packet_of_a_boot_could_be_of_any_age(counter, second):
    listener = Listener()
    listener.clocked(0, 9000, counter=counter, challenge=Challenge(9, 0))
    assert [listener.clocked(50_000 + at, 60 + at, boot=1, counter=counter) for at in (0, 30)] == ["doubtful", second]


def test_a_count_that_wraps_costs_two_packets_a_turn():
    listener = Listener()
    found = [listener.hear(30 * at, 0, Stamp(0, at % 256, False)).freshness for at in range(1000)]
    assert (found.count("stale"), found.count("doubtful")) == (6, 3)


@pytest.mark.parametrize("size", [8, 40])
def test_a_beacon_of_few_states_is_believed_once_its_habit_is_known(size):
    listener, chance = Listener(), random.Random(1)
    found = [listener.hear(30 * at, chance.randrange(36), size=size).freshness for at in range(300)]
    assert set(found[100:]) == {"fresh"}


def test_two_answers_to_one_command_are_told_apart_by_their_clocks():
    listener, asked = Listener(), {"counter": 5, "challenge": Challenge(5, 100)}
    assert (listener.clocked(99.9, 49.9), listener.clocked(100.1, 49.95, **asked)) == ("fresh", "fresh")
    assert listener.clocked(100.2, 49.92, **asked) == "stale"
    assert (listener.clocked(104, 54, **asked), listener.clocked(105, 50.5, **asked)) == ("fresh", "stale")


def test_a_late_answer_to_us_does_not_displace_the_boot_that_another_station_has_since_begun():
    listener, challenge = Listener(), Challenge(5, 100)
    assert listener.clocked(99, 49, counter=4, challenge=Challenge(4, 98.9)) == "fresh"
    assert listener.clocked(102, 1, boot=1, counter=6, challenge=challenge) == "doubtful"
    assert listener.clocked(104, 50.1, counter=5, challenge=challenge) == "stale"


def test_a_counter_that_another_station_has_just_passed_proves_nothing():
    listener = Listener()
    assert listener.clocked(98, 23.2, counter=7) != "stale"
    assert listener.clocked(99, 0.4, boot=1, counter=10) == "doubtful"
    assert listener.clocked(101, 23.0, counter=5, challenge=Challenge(5, 100)) == "stale"
    assert listener.clocked(102.1, 3.5, boot=1, counter=11, challenge=Challenge(11, 102)) == "fresh"


def test_a_wild_packet_does_not_keep_out_the_answer_to_our_next_command():
    listener = Listener()
    assert listener.clocked(99, 49, counter=4, challenge=Challenge(4, 98.9)) == "fresh"
    assert listener.clocked(100, 1, boot=9, counter=999) == "doubtful"
    assert listener.clocked(101.1, 51.1, counter=5, challenge=Challenge(5, 101)) == "fresh"


@pytest.mark.parametrize("seed", range(5))
def test_what_is_believed_stays_in_order_while_two_stations_command_and_reset_and_answers_come_late(seed):
    chance, now, boot, booted, answers, challenges = random.Random(seed), 0.0, 0, 0.0, [], []
    for counter in range(1, 400):
        now += chance.uniform(0.1, 1)
        if chance.random() < 0.3:
            challenges.append(Challenge(counter, now - 0.01))
        if chance.random() < 0.1:
            boot, booted = boot + 1, now
        delay_s = chance.uniform(0.3, 6) if chance.random() < 0.2 else 0.01
        answers.append((now + delay_s, boot, now - booted, counter))
    listener, believed = Listener(), []
    for time, boot, clock_s, counter in sorted(answers):
        challenge = next((each for each in reversed(challenges) if each.time <= time), None)
        if listener.clocked(time, clock_s, boot, counter=counter, challenge=challenge) != "stale":
            believed.append((boot, clock_s))
    assert believed == sorted(believed)
    assert len(believed) > 0.75 * len(answers)


def test_a_count_puts_packets_in_order():
    listener = Listener()
    found = [listener.hear(at * 1000, 0, Stamp(0, count, False)).freshness for at, count in enumerate([5, 9, 7, 10])]
    assert found == ["fresh", "fresh", "stale", "fresh"]


@pytest.mark.parametrize(
    ("size", "heard", "last"),
    [
        (2, [(0, "a"), (10, "b"), (20, "a")], "doubtful"),
        (99, [(0, "a"), (10, "b"), (20, "a")], "stale"),
        (99, [(0, "a"), (10, "a")], "doubtful"),
        (99, [(0, "a"), (3600, "a")], "stale"),
        (99, [(0, "a"), (3600, "a"), (3600.1, "a"), (3600.2, "a"), (3600.3, "a")], "stale"),
        (99, [(0, "a"), (3600, "a"), (3630, "a"), (3660, "a")], "fresh"),
    ],
)
def test_without_a_clock_only_repetition_tells(size, heard, last):
    listener = Listener()
    assert [listener.hear(time, content, size=size).freshness for time, content in heard][-1] == last


def test_a_digipeated_packet_without_a_clock_never_vouches():
    listener = Listener()
    assert [listener.hear(at, "a", is_relayed=True).freshness for at in (0, 30, 60)] == ["doubtful", "stale", "stale"]
